"""What the report says, a module for each part."""
