"""A module per analysis type, named as the type. Each has `run(settings, inputs) -> Outcome`.

The modules that start with an underscore hold what several types share.
"""
