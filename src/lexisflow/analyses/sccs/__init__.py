"""`type: sccs`."""
