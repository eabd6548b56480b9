"""`type: lee_carter`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lexisflow.analyses.shared.settings.cells import CellAnalysis, Knots, KnotsByTerm, OrOneNumber
from lexisflow.study.fields import Number
from lexisflow.study.sections.selections import Count


class LeeCarterKnots(KnotsByTerm):
    """For each curve, the number of knots or the knots themselves."""

    age: Knots = 6
    """The knots of the age effect."""
    period: Knots = 6
    """The knots of the period effect."""
    cohort: Knots = 6
    """The knots of the cohort effect."""
    period_multiplier: Knots = 6
    """The knots, in age, of the period effect's multiplier."""
    cohort_multiplier: Knots = 6
    """The knots, in age, of the cohort effect's multiplier."""


class Settings(CellAnalysis):
    """A Lee-Carter model, in which the effect of period or cohort is stronger at some ages."""

    type: Literal["lee_carter"]
    model: Literal["APa", "ACa", "APaC", "APCa", "APaCa"] = "APa"
    """P and C are the effects of period and cohort. An `a` after one lets its strength vary with
    age."""
    knots: Annotated[LeeCarterKnots, OrOneNumber()] = Field(default_factory=LeeCarterKnots)
    """The number of knots of all curves, 6 by default, or a setting for each."""
    ref_age: Number | dict[Literal["period", "cohort"], Number] | None = None
    """The age at which the multipliers are 1, or one for each. The cases' median by default."""
    limits: Literal["joint", "conditional"] = "joint"
    """The effects' limits. Conditional ones take other curves as known, and are too narrow."""
    all_models: bool = False
    """Whether to compare all five Lee-Carter models with the age-period-cohort models."""
    starts: Count | None = None
    """How many starting points to try: 12, or 40 for a model with both period and cohort."""
    max_iterations: Count = 100
    """The most steps from each starting point."""

    @model_validator(mode="after")
    def _has_enough_knots(self) -> Self:
        if any(count == 1 for _, count in self.knots):
            raise ValueError("`knots` must be at least 2.")
        return self
