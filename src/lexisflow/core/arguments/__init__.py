"""Explaining a call that failed through a wrong argument."""
