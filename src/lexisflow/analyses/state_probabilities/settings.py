"""`type: state_probabilities`."""

from typing import Literal

from lexisflow.analyses.shared.settings.curves import ProbabilityCurves
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import StateName
from lexisflow.study.states import require_states


class Settings(ProbabilityCurves):
    """The Aalen-Johansen probability of each state, by groups as they are at entry."""

    type: Literal["state_probabilities"]
    initial: StateName | None = None
    """The state in which all are taken to begin. By default, the states of those then at risk."""

    def supports_weights(self) -> bool:
        return True

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        if self.initial:
            require_states(f"{key}.initial", study, [self.initial], self.outcome, entered=False)
