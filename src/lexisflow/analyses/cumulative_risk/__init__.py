"""`type: cumulative_risk`."""
