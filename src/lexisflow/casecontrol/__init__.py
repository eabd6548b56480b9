"""Case-control sampling and analysis."""
