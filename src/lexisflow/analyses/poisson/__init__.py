"""`type: poisson`."""
