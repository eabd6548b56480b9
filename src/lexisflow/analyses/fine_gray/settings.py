"""`type: fine_gray`."""

from typing import Literal

from pydantic import Field

from lexisflow.analyses.shared.settings.follow_up import (
    FollowUpAnalysis,
    require_formula_variables,
    require_single_events,
)
from lexisflow.analyses.shared.settings.formula import FormulaText
from lexisflow.rates.formula.parsing import Formula
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import ColumnName, Name, Several


class Settings(FollowUpAnalysis):
    """A Fine-Gray model of one event's cumulative risk, by time since entry."""

    type: Literal["fine_gray"]
    outcome: Name
    """The event whose risk is modelled. Those who had it before entry are left out."""
    formula: FormulaText
    """The covariates as they are at entry, such as `sex + ns(entry_age, df=3) + statin_exposed`."""
    competing: Several[Name] = Field(default_factory=list)
    """Events that compete with it, besides the absorbing ones."""
    censoring_by: Several[ColumnName] = Field(default_factory=list)
    """Covariates whose groups are censored at different rates."""

    @property
    def variables(self) -> list[str]:
        """What it needs to know of each person at entry."""
        return list(dict.fromkeys([*Formula.parse(self.formula).variables, *self.censoring_by]))

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        require_single_events(f"{key}.outcome", study, [self.outcome])
        require_single_events(f"{key}.competing", study, self.competing)
        if self.outcome in self.competing:
            raise ValueError(f"{key}.competing: '{self.outcome}' is the `outcome`. Remove it.")
        require_formula_variables(f"{key}.formula", study, self.variables, "Remove it.")
