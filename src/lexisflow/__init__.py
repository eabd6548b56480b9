"""Follow-up, drug exposure, rate tables and rate models for national health registers."""

from lexisflow.core.arguments.calls import exports

# The public names are in __init__.pyi. Each loads on first use, since every job is a fresh process.
__getattr__, __dir__, __all__ = exports(__name__, __file__)
