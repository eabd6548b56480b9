"""The types of analysis, a folder each, and what a type of your own is made of.

A type has `Settings`, a subclass of `Analysis`, and `reduce(settings, inputs)`, which returns an
`AnalysisResult`. If it reads each person's follow-up, it also has `part(settings, follow_up)`,
which returns named frames for some of the persons. docs/architecture.md has a whole example.
"""

import lazy_loader

# The public names are in __init__.pyi. Each loads on first use, since every job is a fresh process.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
