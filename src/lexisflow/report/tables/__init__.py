"""Results as tables for readers."""
