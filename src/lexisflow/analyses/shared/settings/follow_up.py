"""What the settings of analyses that read each person's follow-up share."""

from collections.abc import Collection, Iterable, Sequence
from typing import Literal

from lexisflow.study.analyses import Analysis
from lexisflow.study.definitions import Definitions

#: The time scales on which everyone has a place from entry on.
TimeScale = Literal["age", "period", "since_entry"]
#: The names in a formula for the time scales at entry.
AT_ENTRY = {"entry_age": "age", "entry_period": "period"}


class FollowUpAnalysis(Analysis):
    """An analysis of each person's follow-up."""

    def reads_cohort(self) -> bool:
        return True


def require_variables(
    key: str, study: Definitions, names: Sequence[str], split: Collection[str]
) -> None:
    """Raise unless each of `names` is a grouping or is in `split`, and all of `split` is used."""
    for name in names:
        if name not in split and _is_scale(study, name):
            raise ValueError(f"{key}: '{name}' is a scale. Give its breaks under `split`.")
        study.require_variable(key, name, "split" if name in split else "by")
    for name in split:
        if name not in names:
            raise ValueError(f"{key}.split: The analysis does not use '{name}'. Remove it.")


def require_formula_variables(
    key: str, study: Definitions, names: Iterable[str], remedy: str
) -> None:
    """Raise unless each of `names` is a grouping, `state` or AT_ENTRY. `remedy` is for a scale."""
    for name in names:
        if name in AT_ENTRY and name not in study.variables:
            study.require_variable(key, AT_ENTRY[name], "split")
        elif _is_scale(study, name):
            at_entry = f" Use 'entry_{name}' for its value at entry." * (name in AT_ENTRY.values())
            raise ValueError(f"{key}: '{name}' changes during follow-up. {remedy}{at_entry}")
        elif name != "state":
            study.require_variable(key, name, "by")


def require_single_events(key: str, study: Definitions, names: Collection[str]) -> None:
    """Raise unless `names` can be an outcome, and a person has each at most once."""
    study.require_outcome(key, names)
    for name in names:
        if study.events[name].recurrent:
            raise ValueError(f"{key}: '{name}' is recurrent. Define an event for the first one.")


def _is_scale(study: Definitions, name: str) -> bool:
    return name in study.variables and "by" not in study.variables[name].roles
