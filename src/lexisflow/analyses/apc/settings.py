"""`type: apc`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lexisflow.analyses.shared.settings.cells import CellAnalysis, Knots, KnotsByTerm, OrOneNumber
from lexisflow.study.fields import ColumnName, Kind, Number, Section

_FEWEST_KNOTS = {"natural": 2, "bspline": 3}


class KnotsByScale(KnotsByTerm):
    """For each scale, the number of knots or the knots themselves."""

    age: Knots = 5
    """The knots of the age effect."""
    period: Knots = 5
    """The knots of the period effect."""
    cohort: Knots = 5
    """The knots of the cohort effect."""


class WeightColumn(Section):
    """Weights that a tabulated source holds."""

    column: ColumnName
    """The column with each row's weight."""


class Settings(CellAnalysis):
    """An age-period-cohort model."""

    type: Literal["apc"]
    basis: Literal["natural", "bspline", "linear", "factor"] = "natural"
    """Natural, cubic or linear splines, or a parameter for each age, period and cohort."""
    knots: Annotated[KnotsByScale, OrOneNumber()] = Field(default_factory=KnotsByScale)
    """The number of knots on all scales, 5 by default, or a setting for each. A factor has none."""
    parametrisation: Literal["ACP", "APC", "AdCP", "AdPC", "Ad-C-P", "Ad-P-C", "AC-P", "AP-C"] = (
        "ACP"
    )
    """Which effect holds the drift, and whether the effects are fitted together or in turn."""
    drift_weights: (
        Literal["person_years", "cases", "rate", "equal"]
        | Annotated[Number, Field(ge=0)]
        | WeightColumn
    ) = "person_years"
    """Each cell's weight when the drift is separated from the curvature. A number k means cases + k
    × person-years."""
    family: Literal["poisson", "binomial"] = "poisson"
    """With `binomial`, the `person_years` column of a `source` holds the numbers at risk."""
    constrain: bool = False
    """Whether to give effects that the data cannot determine, by setting some parameters to 0. Such
    effects are arbitrary."""

    def grouping(self) -> dict[str, Kind]:
        grouping = super().grouping()
        if isinstance(self.drift_weights, WeightColumn):
            grouping[self.drift_weights.column] = "number"
        return grouping

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        tabulated = self.source is not None and self.population is None
        if not tabulated and self.family == "binomial":
            raise ValueError("`family: binomial` needs a tabulated `source` with numbers at risk.")
        if not tabulated and isinstance(self.drift_weights, WeightColumn):
            raise ValueError("A column of `drift_weights` needs a tabulated `source`.")
        fewest = _FEWEST_KNOTS.get(self.basis, 1)
        if any(isinstance(count, int) and count < fewest for _, count in self.knots):
            raise ValueError(f"With the {self.basis} basis, `knots` must be at least {fewest}.")
        return self
