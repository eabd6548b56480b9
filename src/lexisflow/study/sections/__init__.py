"""The sections of a study file, a module each."""
