"""Showing the line of a mistake and its corrected form. Only a faulty study imports this."""
