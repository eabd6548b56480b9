"""`type: cumulative_risk`."""

from typing import Literal

from pydantic import Field

from lexisflow.analyses.shared.settings.curves import ProbabilityCurves, SmoothRates, require_clock
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import Number, Several, StateName
from lexisflow.study.states import require_states

Given = Literal["age", "period"]


class Settings(SmoothRates, ProbabilityCurves):
    """The risk of each competing event, from a Poisson model of its rate in each group."""

    type: Literal["cumulative_risk"]
    from_states: Several[StateName] = Field(default_factory=list, alias="from")
    """The states at risk: by default the starting state or, with `outcome`, all of them."""
    given: dict[Given, Number] = Field(default_factory=dict)
    """Adds age or period to the models: `{age: 65}` gives the risks of a person who is 65 at the
    first time."""

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        require_states(f"{key}.from", study, self.from_states, self.outcome, entered=False)
        for name in self.given:
            require_clock(f"{key}.given", study, name)
        if self.scale in self.given:
            raise ValueError(f"{key}.given: {self.scale} is already the `scale`. Remove it.")
