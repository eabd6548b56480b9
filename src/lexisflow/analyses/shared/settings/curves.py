"""What the settings of analyses that give curves from each person's follow-up share."""

import math
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from lexisflow.analyses.shared.settings.follow_up import FollowUpAnalysis, require_single_events
from lexisflow.analyses.shared.settings.rates import ESTIMATE_COLUMNS, Seed, require_free
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import ColumnName, Name, Section, Several
from lexisflow.study.sections.tables import Breaks

_MOST_TIMES = 2_000
_CLOCKS = ("since_entry", "age", "period", "since_event")
#: The columns of the results, beside which the groups are written.
_RESULT_COLUMNS = (
    *ESTIMATE_COLUMNS[2:],
    *("time", "state", "median", "time_in_state", "at_risk", "entered", "gap", "from_state"),
    *("measure", "deaths", "events", "transition", "counted", "all_at_risk"),
)


def _checked_times(times: list[float]) -> list[float]:
    if not all(map(math.isfinite, times)) or len(times) > _MOST_TIMES:
        raise ValueError(f"Give up to {_MOST_TIMES:,} finite times.")
    return times


Times = Annotated[Breaks, AfterValidator(_checked_times)]


class GroupedCurves(FollowUpAnalysis):
    """Curves along a time scale, for each group by itself."""

    times: Times
    """When to report, as a list or as `{from, to, by}`. The curves begin at the first time."""
    by: Several[ColumnName] = Field(default_factory=list)
    """Covariates and exposures whose combinations of values each get a curve."""

    @model_validator(mode="after")
    def _groups_are_distinct(self) -> Self:
        require_free(self.by, _RESULT_COLUMNS)
        return self

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        for name in self.by:
            study.require_variable(f"{key}.by", name, "by")


class ProbabilityCurves(GroupedCurves):
    """The probabilities of states along a time scale."""

    scale: str = "since_entry"
    """The time scale: `since_entry`, `age`, `period` or `since_<Event>`."""
    outcome: Several[Name] = Field(default_factory=list)
    """Events that end follow-up, as if absorbing. Those who had one before entry are left out."""

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        require_clock(f"{key}.scale", study, self.scale)
        require_single_events(f"{key}.outcome", study, self.outcome)
        if study.variables[self.scale].of in self.outcome:
            raise ValueError(f"{key}: Follow-up would end where {self.scale} begins. Change one.")


class SmoothRates(Section):
    """Rates from spline models, with limits from draws of their coefficients."""

    max_knots: Annotated[int, Field(ge=1, le=20)] = 4
    """The most knots of each spline, which has fewer if events are few. 1 gives constant rates."""
    samples: Annotated[int, Field(ge=100, le=20_000)] = 1000
    """The number of draws of the coefficients, from which the limits come."""
    seed: Seed = 0
    """The seed of the draws."""


def require_clock(key: str, study: Definitions, name: str) -> None:
    """Raise unless the scale `name` runs with time and is never set back."""
    study.require_variable(key, name, "split")
    variable = study.variables[name]
    if variable.kind not in _CLOCKS:
        raise ValueError(f"{key}: Choose from since_entry, age, period and since_<Event>.")
    if variable.of and study.events[variable.of].recurrent:
        require_single_events(key, study, [variable.of])
