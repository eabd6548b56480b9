"""`type: risk_ratio`."""
