"""`type: years_of_life_lost`."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from lexisflow.study.analyses._curves import (
    Grid,
    GroupedAnalysis,
    Knots,
    Samples,
    Seed,
    require_clock,
    require_single_events,
)
from lexisflow.study.fields import Name, Several

if TYPE_CHECKING:
    from lexisflow.study.schema import Study


class Settings(GroupedAnalysis):
    """The expected remaining years with and without a disease, and their difference."""

    type: Literal["years_of_life_lost"]
    disease: Name
    """The event from which on a person has the disease."""
    death: Annotated[Several[Name], Field(min_length=1)]
    """The absorbing events that are deaths. Any other censors."""
    ages: Grid
    """The ages to report, as a list or as `{from, to, by}`. Years are counted until the last."""
    immune: bool = False
    """Whether to compare with a person who never gets the disease, rather than one who yet may."""
    knots: Knots = 4
    """The most knots of each rate's spline in age. 1 gives constant rates."""
    samples: Samples = 1000
    """The number of draws of the coefficients, from which the limits come."""
    seed: Seed = 0
    """The seed of those draws."""

    def check(self, key: str, study: "Study") -> None:
        super().check(key, study)
        require_clock(f"{key}.ages", study, "age")
        require_single_events(f"{key}.disease", study, [self.disease])
        if study.events[self.disease].absorbing:
            raise ValueError(f"{key}.disease: '{self.disease}' ends follow-up. Name another event.")
        for name in self.death:
            study.require_outcome(f"{key}.death", name)
            if not study.events[name].absorbing:
                raise ValueError(f"{key}.death: '{name}' is not absorbing. Name another event.")
