"""Whether each type of analysis recovers a known truth. docs/calibration.md has the results."""
