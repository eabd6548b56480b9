"""The sources' rows, made fit to follow: a row per person, corrections netted, dates in order."""
