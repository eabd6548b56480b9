"""Age-period-cohort and Lee-Carter models side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypedDict, Unpack, get_args

import polars as pl

from lexisflow.apc.bases import Knots
from lexisflow.apc.cells import SCALES, LexisCells
from lexisflow.apc.lee_carter import (
    EffectLimits,
    LeeCarterFit,
    LeeCarterModel,
    fit_lee_carter,
    natural_curves,
)
from lexisflow.apc.model import ApcFit, fit_apc
from lexisflow.core.errors import EstimationError
from lexisflow.core.frames import Column, Table, as_frame
from lexisflow.core.notes import announce, quietly
from lexisflow.core.results import Result

_ADDITIVE = {"Ad": "Age-drift", "AP": "Age-Period", "AC": "Age-Cohort", "APC": "Age-Period-Cohort"}
_SHARED_OPTIONS = ("ref_period", "ref_cohort", "per", "level")


class _Options(TypedDict, total=False):
    ref_age: float | Mapping[str, float] | None
    ref_period: float | None
    ref_cohort: float | None
    limits: EffectLimits
    per: float
    level: float
    starts: int | None
    max_iterations: int


@dataclass(frozen=True, repr=False, eq=False)
class ModelComparison(Result):
    """Nine models of the same cells with the same knots, as `compare_models` returns them.

    Attributes
    ----------
    apc
        The fit that holds the models Ad, AP, AC and APC.
    lee_carter
        Each Lee-Carter model that could be fitted, by its name.
    notes
        What was left out, and why a model has no fit.
    """

    apc: ApcFit
    lee_carter: Mapping[str, LeeCarterFit]
    notes: tuple[str, ...]

    @property
    def title(self) -> str:
        return "Age-period-cohort and Lee-Carter models"

    def to_frame(self) -> pl.DataFrame:
        """How well each model fits.

        Returns
        -------
        polars.DataFrame
            `model`, its residual `df`, `deviance` and `aic`. They are null for a model with no fit.
        """
        additive = self.apc.deviance.rows_by_key("model", unique=True)
        found = {short: additive[name][:2] for short, name in _ADDITIVE.items()}
        found |= {name: (each.df_residual, each.deviance) for name, each in self.lee_carter.items()}
        names = [*_ADDITIVE, *get_args(LeeCarterModel)]
        rows = [(name, *found.get(name, (None, None))) for name in names]
        # AIC is the deviance less twice the residual degrees of freedom, plus a constant.
        df, deviance, aic = additive["Age"]
        return pl.DataFrame(rows, ["model", "df", "deviance"], orient="row").with_columns(
            aic=pl.col("deviance") - 2 * pl.col("df") + (aic - deviance + 2 * df)
        )


def compare_models(
    data: Table,
    *,
    age: Column = "age",
    period: Column = "period",
    cases: Column = "cases",
    person_years: Column = "person_years",
    knots: Knots = 6,
    **options: Unpack[_Options],
) -> ModelComparison:
    """Fit the models Ad (age and drift), AP, AC and APC, and the five Lee-Carter models.

    Parameters
    ----------
    data, age, period, cases, person_years
        The cells, as for `fit_apc`.
    knots
        As for `fit_lee_carter`. All the models use the same knots.
    **options
        Any other options of `fit_lee_carter`, apart from `model`.

    Returns
    -------
    ModelComparison
        The fits, which print as a table of deviances and AIC.

    See also
    --------
    `apc.LCa` in R's Epi. `lexisflow.plots.model_comparison` draws the result.
    """
    frame = as_frame(data)
    columns: dict[str, Any] = {
        "age": age,
        "period": period,
        "cases": cases,
        "person_years": person_years,
    }
    curves = natural_curves(LexisCells.read(frame, **columns), knots, list(SCALES))
    shared: dict[str, Any] = {name: x for name, x in options.items() if name in _SHARED_OPTIONS}
    listed = {scale: curve.knots.tolist() for scale, curve in curves.items()}
    with quietly():
        additive = fit_apc(frame, **columns, knots=listed, **shared)
        fits, notes = {}, list(additive.notes)
        for name in get_args(LeeCarterModel):
            try:
                fits[name] = fit_lee_carter(frame, **columns, model=name, knots=knots, **options)
                notes += fits[name].notes
            except EstimationError as error:
                notes.append(f"The model {name} has no fit. {error}")
    return ModelComparison(additive, fits, announce(notes))
