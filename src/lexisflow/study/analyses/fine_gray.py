"""`type: fine_gray`."""

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from lexisflow.rates.formula import Formula
from lexisflow.study.analyses._base import Analysis
from lexisflow.study.analyses._curves import require_single_events
from lexisflow.study.analyses._formula import FormulaText
from lexisflow.study.fields import ColumnName, Name, Several

if TYPE_CHECKING:
    from lexisflow.study.schema import Study

#: The names in a formula for the time scales at entry.
AT_ENTRY = {"entry_age": "age", "entry_period": "period"}


class Settings(Analysis):
    """A Fine-Gray model of one event's cumulative risk, by time since entry."""

    type: Literal["fine_gray"]
    event: Name
    """The event. Those who had it before entry are left out."""
    formula: FormulaText
    """The covariates as they are at entry, such as `sex + ns(entry_age, df=3) + statin_exposed`."""
    competing: Several[Name] = Field(default_factory=list)
    """Events that compete with it, besides the absorbing ones."""
    censoring_by: Several[ColumnName] = Field(default_factory=list)
    """Covariates whose groups are censored at different rates."""

    def reads_cohort(self) -> bool:
        return True

    def variables(self) -> list[str]:
        """What it needs to know of each person at entry."""
        return list(dict.fromkeys([*Formula.parse(self.formula).variables, *self.censoring_by]))

    def check(self, key: str, study: "Study") -> None:
        super().check(key, study)
        require_single_events(f"{key}.event", study, [self.event])
        require_single_events(f"{key}.competing", study, self.competing)
        if self.event in self.competing:
            raise ValueError(f"{key}.competing: '{self.event}' is the `event` itself. Remove it.")
        for name in self.variables():
            if name in AT_ENTRY.values():
                raise ValueError(f"{key}.formula: '{name}' changes. Use 'entry_{name}'.")
            if name in AT_ENTRY and name not in study.variables:
                study.require_variable(key, AT_ENTRY[name], "split")
            elif name != "state":
                study.require_variable(key, name, "by")
