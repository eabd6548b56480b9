"""`type: standardised_rates`."""
