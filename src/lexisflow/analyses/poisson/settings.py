"""`type: poisson`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from lexisflow.analyses.shared.settings.formula import (
    Contrast,
    FormulaText,
    Grid,
    require_in_formula,
)
from lexisflow.analyses.shared.settings.population import SCALES
from lexisflow.analyses.shared.settings.rates import Per, RateAnalysis
from lexisflow.rates.formula.parsing import Formula
from lexisflow.study.fields import ColumnName, Kind, Name, Several

_COUNTS = ("cases", "person_years")


class Settings(RateAnalysis):
    """A Poisson model of the rates."""

    type: Literal["poisson"]
    formula: FormulaText
    """The model's terms. A split scale enters as a number, the middle of its band, unless you write
    it as a factor: `C(age)`. Text is a factor."""
    link: Literal["log", "identity", "sqrt", "inverse"] = "log"
    """`log` gives rate ratios, and `identity` rate differences."""
    per: Per = 1000
    """Rates are per this many person-years."""
    errors: Literal["model", "robust", "overdispersed"] = "model"
    """The standard errors: Poisson's (`model`), a sandwich over cells or clusters (`robust`), or
    Poisson's scaled by the dispersion of the cells (`overdispersed`)."""
    cluster: ColumnName | None = None
    """With robust errors: the column within whose groups cells may depend on each other."""
    cells: Several[ColumnName] = Field(default_factory=list)
    """Further columns of the table to keep apart, so that the deviance and the errors are based on
    more cells."""
    predict: dict[Name, Grid] = Field(default_factory=dict)
    """Named sets of values, for every variable of the formula, at which to give the rate."""
    contrasts: dict[Name, Contrast] = Field(default_factory=dict)
    """Named curves of rate ratios or, under another link, of differences."""

    def checks_its_table(self) -> bool:
        return True

    def grouping(self) -> dict[str, Kind]:
        formula = Formula.parse(self.formula)
        names = [*formula.columns, *self.cells, *filter(None, [self.cluster])]
        numbers = formula.numbers | set(SCALES if self.population else ())
        return {
            name: "number" if name in numbers else "text" for name in names if name not in _COUNTS
        }

    @model_validator(mode="after")
    def _fits_its_formula(self) -> Self:
        formula = Formula.parse(self.formula)
        if formula.strata:
            raise ValueError("strata() belongs in a Cox model. Use C() in a Poisson model.")
        if set(formula.variables) & {*_COUNTS, self.cases, self.person_years}:
            raise ValueError("The model has the cases and person-years already. Take them out.")
        if self.cluster and self.errors != "robust":
            raise ValueError("`cluster` needs `errors: robust`. Add that.")
        for name, grid in self.predict.items():
            require_in_formula(f"predict.{name}", grid, formula)
            if lacking := [variable for variable in formula.variables if variable not in grid]:
                raise ValueError(f"predict.{name}: Give a value for {', '.join(lacking)} too.")
        for name, contrast in self.contrasts.items():
            require_in_formula(f"contrasts.{name}", contrast.at, formula)
        return self
