"""From a study to its jobs. Planning writes nothing, and imports no data library."""
