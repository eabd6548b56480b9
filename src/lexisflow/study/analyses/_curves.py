"""What the settings of analyses that give curves from each person's follow-up share."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

from pydantic import AfterValidator, Field

from lexisflow.study.analyses._base import Analysis
from lexisflow.study.fields import ColumnName, Name, Several
from lexisflow.study.tables import Breaks

if TYPE_CHECKING:
    from lexisflow.study.schema import Study

_MOST_TIMES = 2_000
_CLOCKS = ("since_entry", "age", "period", "since_event")
#: The columns of the results, beside which the groups are written.
_TAKEN = (
    *("time", "state", "estimate", "std_error", "lower", "upper", "median", "time_in_state"),
    *("at_risk", "entered", "gap", "from_state", "measure", "events", "transition"),
)


def _checked_grid(times: list[float]) -> list[float]:
    if not all(map(math.isfinite, times)) or len(times) > _MOST_TIMES:
        raise ValueError(f"Give up to {_MOST_TIMES:,} finite times.")
    return times


Grid = Annotated[Breaks, AfterValidator(_checked_grid)]
Knots = Annotated[int, Field(ge=1, le=20)]
Samples = Annotated[int, Field(ge=100, le=20_000)]
Seed = Annotated[int, Field(ge=0)]


class GroupedAnalysis(Analysis):
    """An analysis of each person's follow-up, done for each group by itself."""

    by: Several[ColumnName] = Field(default_factory=list)
    """Covariates and exposures whose values make the groups."""

    def reads_cohort(self) -> bool:
        return True

    def check(self, key: str, study: "Study") -> None:
        super().check(key, study)
        for name in self.by:
            study.require_variable(f"{key}.by", name, "by")
            if name in _TAKEN or self.by.count(name) > 1:
                raise ValueError(f"{key}.by: The results would have two columns '{name}'.")


class CurveAnalysis(GroupedAnalysis):
    """Probabilities along a time scale."""

    scale: str = "since_entry"
    """The time scale: `since_entry`, `age`, `period` or `since_<Event>`."""
    times: Grid
    """When to report, as a list or as `{from, to, by}`. The curves begin at the first time."""
    outcome: Several[Name] = Field(default_factory=list)
    """Events to treat as absorbing. Those who had one before entry are left out."""

    def check(self, key: str, study: "Study") -> None:
        super().check(key, study)
        require_clock(f"{key}.scale", study, self.scale)
        require_single_events(f"{key}.outcome", study, self.outcome)
        if study.variables[self.scale].of in self.outcome:
            raise ValueError(f"{key}: Follow-up would end where {self.scale} begins. Change one.")


def require_clock(key: str, study: "Study", name: str) -> None:
    """Raise unless the scale `name` runs with time and is never set back."""
    study.require_variable(key, name, "split")
    variable = study.variables[name]
    if variable.kind not in _CLOCKS:
        raise ValueError(f"{key}: Choose from since_entry, age, period and since_<Event>.")
    if variable.of:
        require_single_events(key, study, [variable.of])


def require_single_events(key: str, study: "Study", names: Iterable[str]) -> None:
    """Raise unless each of `names` is an event that a person has at most once."""
    for name in names:
        study.require_outcome(key, name)
        if study.events[name].recurrent:
            raise ValueError(f"{key}: '{name}' is recurrent. Define an event for the first one.")
