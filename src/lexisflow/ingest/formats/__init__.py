"""Reading a file's columns untyped, whatever its format."""
