"""`type: apc`."""

import math
from itertools import pairwise

import polars as pl

from lexisflow import apc, plots
from lexisflow.core.errors import LexisflowError
from lexisflow.pipeline.analyses._inputs import CASES, PERSON_YEARS, Inputs
from lexisflow.pipeline.analyses._outcome import Outcome, Picture, Sheet, with_limits
from lexisflow.plots.style import new_figure
from lexisflow.study.analyses.apc import Settings


def run(settings: Settings, inputs: Inputs) -> Outcome:
    cells = inputs.rates(settings).filter((pl.col(CASES) > 0) | (pl.col(PERSON_YEARS) > 0))
    if settings.table is not None:
        scales = (settings.age, settings.period)
        cells = cells.with_columns(_centres(cells[name], inputs.breaks(name)) for name in scales)
    fit = apc.fit(
        cells,
        age=settings.age,
        period=settings.period,
        knots=settings.knots.model_dump(),
        ref_cohort=settings.ref_cohort,
        per=settings.per,
        level=settings.level,
    )
    figure = new_figure(9, 4)
    plots.apc_effects(fit, figure.subplots(1, 2))
    estimate, lower, upper = (100 * (value - 1) for value in fit.drift.row(0)[1:])
    drift = with_limits(estimate, lower, upper, settings.level)
    return Outcome(
        title="Age-period-cohort model",
        findings=[f"Rates changed by {drift} percent a year."],
        methods="A Poisson model with natural splines in age, period and cohort was fitted. The "
        f"age curve is that of the cohort born in {fit.ref_cohort:g}. The cohort effect holds the "
        "drift; the period effect has no level or slope when weighted by person-years.",
        tables={
            "age": Sheet(fit.age),
            "period": Sheet(fit.period),
            "cohort": Sheet(fit.cohort),
            "drift": Sheet(fit.drift, "Drift, as a rate ratio per year"),
            "deviance": Sheet(fit.deviance, "Deviance of each model"),
        },
        figures={"effects": Picture(figure, "Age, period and cohort effects, with their limits")},
    )


def _centres(left_edges: pl.Series, breaks: list[float]) -> pl.Series:
    centres = left_edges.replace_strict({a: (a + b) / 2 for a, b in pairwise(breaks)})
    if not all(math.isfinite(centre) for centre in centres.unique()):
        raise LexisflowError(f"An open band of {left_edges.name} has no centre. Close it.")
    return centres
