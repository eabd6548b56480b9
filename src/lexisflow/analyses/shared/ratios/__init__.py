"""What rate ratios and risk ratios share."""
