"""State probabilities, competing risks, simulation and years of life lost."""
