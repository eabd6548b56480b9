"""Splines and rate models."""
