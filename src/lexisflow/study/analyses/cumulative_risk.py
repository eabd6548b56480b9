"""`type: cumulative_risk`."""

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from lexisflow.study.analyses._curves import CurveAnalysis, Knots, Samples, Seed, require_clock
from lexisflow.study.fields import Label, Number, Several

if TYPE_CHECKING:
    from lexisflow.study.schema import Study


class Settings(CurveAnalysis):
    """The risk of each competing event, from a Poisson model of its rate in each group."""

    type: Literal["cumulative_risk"]
    from_states: Several[Label] = Field(default_factory=list, alias="from")
    """The states at risk: by default the starting state or, with `outcome`, all of them."""
    given: dict[Literal["age", "period"], Number] = Field(default_factory=dict)
    """Further scales in the models, and their values at the first time: `{age: 65}`."""
    knots: Knots = 4
    """The most knots of each spline. 1 gives constant rates."""
    samples: Samples = 1000
    """The number of draws of the coefficients, from which the limits come."""
    seed: Seed = 0
    """The seed of those draws."""

    def check(self, key: str, study: "Study") -> None:
        super().check(key, study)
        for name in self.given:
            require_clock(f"{key}.given", study, name)
        if self.scale in self.given:
            raise ValueError(f"{key}.given: {self.scale} is already the `scale`. Remove it.")
