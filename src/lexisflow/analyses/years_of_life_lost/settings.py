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
    """The event that begins the disease."""
    death: OneOrMore[Name]
    """The absorbing events that are deaths. Any other absorbing event censors."""
    times: Times
    """The ages to report, as a list or as `{from, to, by}`. Years are counted until the last."""
    immune: bool = False
    """If true, the comparison is with a person who never gets the disease. If false, it is with one
    who is well now, but may get it later."""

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
