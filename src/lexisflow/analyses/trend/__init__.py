"""`type: trend`."""
