"""`type: lee_carter`."""
