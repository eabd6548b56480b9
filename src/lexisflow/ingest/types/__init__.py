"""Reading values as dates, numbers and ids."""
