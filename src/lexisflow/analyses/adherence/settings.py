"""`type: adherence`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lexisflow.analyses.shared.settings.follow_up import FollowUpAnalysis
from lexisflow.analyses.shared.settings.rates import require_once
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import ColumnName, Duration, Name, Number, OneOrMore, Several
from lexisflow.study.sections.selections import require_positive

#: The columns that its sheets have beside those of `by`.
_OWN = {"persons", "mean", "sd", "adherent", "share", "estimate", "lower", "upper", "proportion"}
_OWN |= {"ratio", "mean_lower", "mean_upper", "share_lower", "share_upper"}


class Settings(FollowUpAnalysis):
    """The proportion of days covered by a drug, and the share of persons who are adherent."""

    type: Literal["adherence"]
    drug: OneOrMore[Name]
    """The drug, or several. A day is covered if any of them covers it. They must have the same
    `paused_by`."""
    horizon: Duration | None = None
    """How much time from entry counts. By default, all follow-up does."""
    by: Several[ColumnName] = Field(default_factory=list)
    """Variables to group by, as they are at entry."""
    threshold: Annotated[Number, Field(gt=0)] = 0.8
    """A person is adherent if at least this proportion of their days is covered."""

    def supports_weights(self) -> bool:
        return True

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.threshold > 1:
            raise ValueError("`threshold` is a proportion. Write 80% as 0.8.")
        require_positive(self, "horizon")
        require_once(self.by)
        if taken := sorted(_OWN.intersection(self.by)):
            raise ValueError(
                f"The result has a column '{taken[0]}' of its own. Rename that in `by`."
            )
        return self

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        for name in self.drug:
            study.require_drug(f"{key}.drug", name)
            if study.drugs[name].paused_by != study.drugs[self.drug[0]].paused_by:
                raise ValueError(
                    f"{key}.drug: '{self.drug[0]}' and '{name}' differ in `paused_by`, so it is "
                    "unclear which days count. Give both the same stays."
                )
        for name in self.by:
            if name in study.variables and "by" not in study.variables[name].roles:
                raise ValueError(f"{key}.by: '{name}' is a scale. Group by covariates.")
            study.require_variable(f"{key}.by", name, "by")
