"""`type: case_control`."""
