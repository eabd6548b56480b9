"""`type: projection`."""
