"""What several types of analysis use."""
