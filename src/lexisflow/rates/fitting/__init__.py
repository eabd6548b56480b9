"""Fitting models to arrays."""
