"""`scenarios`: variants of the study."""

from typing import Any

from lexisflow.study.fields import Name

#: For each scenario, the keys of the study that it changes.
Scenarios = dict[Name, dict[str, Any]]
