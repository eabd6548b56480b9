"""`type: poisson`."""

import polars as pl

from lexisflow.core.frames import beside
from lexisflow.core.notes import quietly
from lexisflow.pipeline.analyses._covariates import Covariates, knot_sentences
from lexisflow.pipeline.analyses._inputs import Inputs
from lexisflow.pipeline.analyses._model_report import ModelReport
from lexisflow.pipeline.analyses._outcome import Outcome, Sheet
from lexisflow.rates.design import complete
from lexisflow.rates.formula import Formula
from lexisflow.rates.poisson import PoissonFit, fit_poisson
from lexisflow.rates.predictions import predict
from lexisflow.study.analyses.poisson import Settings

_RATIOS = {"log": "rate ratio", "identity": "rate difference"}
_ERRORS = {
    "model": "Limits are Wald's, with the Poisson variance.",
    "robust": "Limits are Wald's, with the sandwich variance over {over}.",
    "overdispersed": "Limits are Wald's, with variances multiplied by Pearson's statistic over its "
    "degrees of freedom, {dispersion:.3g}.",
}


def run(settings: Settings, inputs: Inputs) -> Outcome:
    cells, formula = inputs.rates(settings), Formula.parse(settings.formula)
    covariates = Covariates(formula, inputs.scales())
    rows = covariates.of_cells(cells, has_means=settings.population is not None)
    with quietly():
        model = fit_poisson(
            rows,
            settings.formula,
            link=settings.link,
            per=settings.per,
            errors=settings.errors,
            cluster=settings.cluster,
        )
    ratio = _RATIOS.get(settings.link, f"difference on the {settings.link} scale")
    report = ModelReport(model, covariates, ratio, settings.level, model.cases)
    for name, grid in settings.predict.items():
        at = covariates.of_grid(grid, model.right_side.observed)
        found = predict(model, at, level=settings.level)
        report.add_grid(
            f"predict_{name}", found, f"Rate per {settings.per:,.10g} person-years", None
        )
    report.add_comparisons(settings.compare)
    used = pl.Series(complete(formula, rows)) & (rows["person_years"] > 0)
    expected = model.rate(rows.filter(used)) * rows["person_years"].filter(used).to_numpy()
    over = f"groups of {settings.cluster}" if settings.cluster else "cells"
    smooths = "".join(
        f"{name} is a penalised cubic spline with {df:.1f} effective degrees of freedom, chosen "
        "by restricted maximum likelihood. "
        for name, df in model.smooth_df.items()
    )
    return Outcome(
        title="Poisson model",
        findings=[
            f"The model rests on {model.cases:,.10g} cases in {model.person_years:,.0f} "
            "person-years.",
            *report.findings,
        ],
        methods=f"A Poisson model with the {settings.link} link and the formula {model.formula} "
        f"was fitted to {used.sum():,} cells, with rates per {settings.per:,.10g} person-years. "
        f"{covariates.methods()}{smooths}"
        + _ERRORS[settings.errors].format(over=over, dispersion=model.dispersion),
        tables={
            **report.tables,
            "fit": Sheet(_fit(model), "Goodness of fit"),
            "cells": Sheet(beside(cells.filter(used), fitted_cases=expected)),
        },
        details=knot_sentences(model),
        figures=report.figures,
        cautions=[*inputs.cautions, *report.cautions, *_poor_fit(model)],
    )


def _fit(model: PoissonFit) -> pl.DataFrame:
    names = ("person_years", "deviance", "df_residual", "df_model", "aic", "dispersion")
    return pl.DataFrame([{"cases": model.cases, **{name: getattr(model, name) for name in names}}])


def _poor_fit(model: PoissonFit) -> list[str]:
    df = model.df_residual
    if (
        model.errors != "model"
        or df < 1
        or model.deviance < max(1.5 * df, df + 4 * (2 * df) ** 0.5)
    ):
        return []
    return [
        f"The deviance is {model.deviance:,.0f} on {df:,.0f} degrees of freedom, so the model fits "
        "poorly and its limits may be too narrow. Add terms, or set `errors: overdispersed`."
    ]
