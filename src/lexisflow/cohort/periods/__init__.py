"""When each person is followed, and in which state."""
