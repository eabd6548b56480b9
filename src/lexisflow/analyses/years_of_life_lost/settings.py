"""`type: years_of_life_lost`."""

from typing import Literal

from lexisflow.analyses.shared.settings.curves import (
    GroupedCurves,
    SmoothRates,
    Times,
    require_clock,
)
from lexisflow.analyses.shared.settings.follow_up import require_single_events
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import Name, OneOrMore


class Settings(SmoothRates, GroupedCurves):
    """The expected remaining years with and without a disease, and their difference.

    Mortality with the disease is taken to depend on age alone, with no excess of deaths at onset.
    """

    type: Literal["years_of_life_lost"]
    disease: Name
    """The event from which on a person has the disease."""
    death: OneOrMore[Name]
    """The absorbing events that are deaths. Any other censors."""
    times: Times
    """The ages to report, as a list or as `{from, to, by}`. Years are counted until the last."""
    immune: bool = False
    """Whether to compare with a person who never gets the disease, rather than one who yet may."""

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        require_clock(f"{key}.times", study, "age")
        require_single_events(f"{key}.disease", study, [self.disease])
        if study.events[self.disease].absorbing:
            raise ValueError(f"{key}.disease: '{self.disease}' ends follow-up. Name another event.")
        study.require_outcome(f"{key}.death", self.death)
        for name in self.death:
            if not study.events[name].absorbing:
                raise ValueError(f"{key}.death: '{name}' is not absorbing. Name another event.")
