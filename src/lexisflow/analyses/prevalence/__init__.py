"""`type: prevalence`."""
