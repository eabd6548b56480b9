"""`type: fine_gray`."""
