"""The types of analysis: a folder each, with `settings.py` and `run.py`."""
