"""`type: apc`."""
