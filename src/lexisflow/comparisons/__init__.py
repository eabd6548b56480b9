"""Comparing treatments: self-controlled case series, comorbidity and adherence."""

import lazy_loader

# The public names are in __init__.pyi. Each loads on first use, since every job is a fresh process.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
