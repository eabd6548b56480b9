"""`type: rate_ratio`."""
