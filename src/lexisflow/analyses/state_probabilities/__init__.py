"""`type: state_probabilities`."""
