"""What follows from a fitted model: contrasts, predictions and their limits."""
