"""`type: cox`."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from lexisflow.rates.formula import Formula
from lexisflow.study.analyses._base import Analysis
from lexisflow.study.analyses._formula import FormulaText, RatioCurve, require_in_formula
from lexisflow.study.fields import Label, Name, Several
from lexisflow.study.tables import Breaks

if TYPE_CHECKING:
    from lexisflow.study.schema import Study

#: What a formula may use besides the columns of a table.
AT_ENTRY = ("entry_age", "entry_period")


class Settings(Analysis):
    """A Cox model of the persons' follow-up."""

    type: Literal["cox"]
    formula: FormulaText
    """Terms of covariates, exposures, `state`, `entry_age`, `entry_period` and split scales."""
    scale: Literal["age", "period", "since_entry"]
    """The time scale of the baseline hazard."""
    to: Annotated[Several[Label], Field(min_length=1)]
    """The state, or states, whose entries are the cases."""
    from_states: Several[Label] | None = Field(None, alias="from")
    """The states at risk. By default, persons are followed until their first event in `to`."""
    split: dict[str, Breaks] = Field(default_factory=dict)
    """Breaks for the scales in the formula. Follow-up outside them is left out."""
    ties: Literal["efron", "breslow"] = "efron"
    """The approximation for events at the same time."""
    errors: Literal["model", "robust"] = "model"
    """The model's variance, or the sandwich over persons."""
    compare: dict[Name, RatioCurve] = Field(default_factory=dict)
    """Named curves of hazard ratios."""

    def reads_cohort(self) -> bool:
        return True

    def groupings(self, study: "Study") -> list[str]:
        """The columns of the formula that a table would have in `by`."""
        made = {*self.split, "state", *(set(AT_ENTRY) - set(study.variables))}
        return [name for name in Formula.parse(self.formula).columns if name not in made]

    @model_validator(mode="after")
    def _fits_its_formula(self) -> Self:
        formula = Formula.parse(self.formula)
        if any(part.function == "s" for part in formula.parts):
            raise ValueError("A Cox model has no penalised splines. Use ns().")
        if not formula.terms:
            raise ValueError("The formula has no terms. Add a covariate.")
        for name, curve in self.compare.items():
            require_in_formula(f"compare.{name}", curve.at, formula)
        return self

    def check(self, key: str, study: "Study") -> None:
        super().check(key, study)
        for scale in (self.scale, *self.split):
            study.require_variable(key, scale, "split")
        if "entry_age" in Formula.parse(self.formula).columns:
            study.require_variable(f"{key}.formula", "age", "split")
        for name in self.groupings(study):
            if name in study.variables and "by" not in study.variables[name].roles:
                raise ValueError(
                    f"{key}.formula: '{name}' changes during follow-up. Give its breaks in "
                    f"`split`, or use one of {', '.join(AT_ENTRY)}."
                )
            study.require_variable(f"{key}.formula", name, "by")
