"""`type: years_of_life_lost`."""
