"""`type: rates`."""
