"""`type: net_survival`."""
