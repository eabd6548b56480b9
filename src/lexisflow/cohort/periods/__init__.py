"""When each person is followed, in which state, and on which drug."""
