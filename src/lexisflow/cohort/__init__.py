"""Who is followed, from when, in which state and on which drug, a part of the persons at a time."""
