"""`type: adherence`."""
