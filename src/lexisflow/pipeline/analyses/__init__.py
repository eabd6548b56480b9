"""A module per analysis type, named as the type. Each has `run(settings, inputs) -> Outcome`."""
