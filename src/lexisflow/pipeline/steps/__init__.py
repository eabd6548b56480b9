"""A module per rule. Each has `run(task)`."""
