"""`type: sir`."""
