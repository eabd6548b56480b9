"""Writing files safely, and keeping data on disk."""
