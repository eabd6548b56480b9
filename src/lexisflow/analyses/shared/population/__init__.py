"""Counts of a population: their age classes, their person-years, and the cases in their cells."""
