"""`type: case_control`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lexisflow.analyses.shared.settings.follow_up import (
    FollowUpAnalysis,
    TimeScale,
    require_variables,
)
from lexisflow.analyses.shared.settings.rates import Seed, require_once
from lexisflow.analyses.shared.settings.ratios import ExposureAnalysis
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import ColumnName, Name, Several
from lexisflow.study.sections.tables import Breaks


class Settings(ExposureAnalysis, FollowUpAnalysis):
    """A case-control sample nested in the cohort, fitted by conditional logistic regression."""

    type: Literal["case_control"]
    outcome: Name
    """The event whose first occurrence makes a case."""
    scale: TimeScale = "period"
    """The time scale of the risk sets: controls are at risk on the case's date, at the case's age,
    or as long after entry."""
    match: Several[ColumnName] = Field(default_factory=list)
    """What controls share with their case at the index date."""
    adjust: Several[ColumnName] = Field(default_factory=list)
    """What the model adjusts for, as factors read at the index date."""
    split: dict[str, Breaks] = Field(default_factory=dict)
    """The breaks of any scale that is the exposure, or is in `match` or `adjust`."""
    controls: Annotated[int, Field(ge=1, le=100)] = 5
    """The controls for each case."""
    seed: Seed = 0
    """The seed of the draws."""

    @property
    def variables(self) -> list[str]:
        """All that it reads at the index date."""
        return [self.exposure, *self.adjust, *self.match]

    @model_validator(mode="after")
    def _uses_each_variable_once(self) -> Self:
        require_once(self.variables)
        return self

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        study.require_variable(f"{key}.scale", self.scale, "split")
        study.require_outcome(f"{key}.outcome", [self.outcome])
        require_variables(key, study, self.variables, self.split)
