"""`type: poisson`."""

import polars as pl

from lexisflow.analyses.inputs import Inputs
from lexisflow.analyses.poisson.settings import Settings
from lexisflow.analyses.result import AnalysisResult, ResultSheet
from lexisflow.analyses.shared.formula_values import FormulaValues
from lexisflow.analyses.shared.model_result import ModelResult
from lexisflow.analyses.shared.words import counted, poor_fit, rounded
from lexisflow.core.frames import beside
from lexisflow.core.labels import rate_unit
from lexisflow.core.notes import quietly
from lexisflow.rates.formula.design import complete
from lexisflow.rates.formula.parsing import Formula
from lexisflow.rates.inference.predictions import predict
from lexisflow.rates.poisson import PoissonFit, fit_poisson

_RATIOS = {"log": "rate ratio", "identity": "rate difference"}
_VARIANCES = {
    "model": "the Poisson variance",
    "robust": "the sandwich variance over {}",
    "overdispersed": "variances multiplied by Pearson's statistic over its degrees of freedom",
}
_FIT = ("person_years", "deviance", "df_residual", "df_model", "aic", "dispersion")


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    cells, formula = inputs.rates(settings), Formula.parse(settings.formula)
    values = FormulaValues(formula, inputs.scales())
    rows = values.of_cells(cells, has_means=settings.population is not None)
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
    report = ModelResult(
        model, values, ratio, settings.level, model.cases, inputs.most_cases_each(settings.to)
    )
    for name, grid in settings.predict.items():
        at = values.of_grid(grid, model.right_side.observed)
        found = predict(model, at, level=settings.level)
        report.add_grid(f"predicted_{name}", found, rate_unit(settings.per))
    report.add_contrasts(settings.contrasts)
    used = pl.Series(complete(formula, rows)) & (rows["person_years"] > 0)
    expected = model.rate(rows.filter(used)) * rows["person_years"].filter(used).to_numpy()
    report.tables["fitted"] = ResultSheet(beside(cells.filter(used), fitted_cases=expected))
    if settings.errors == "model":
        remedy = "Add terms, or set `errors: overdispersed`."
        report.cautions += poor_fit(model.deviance, model.df_residual, remedy)
    over = f"groups of {settings.cluster}" if settings.cluster else "cells"
    smooths = "".join(
        f"{name} is a penalised cubic spline, chosen by restricted maximum likelihood. "
        for name in model.smooth_df
    )
    return report.result(
        "Poisson model",
        f"A Poisson model with the {settings.link} link and the formula {model.formula} was "
        f"fitted, with {rate_unit(settings.per, 'rates')}. {values.methods()}{smooths}"
        f"Limits are Wald's, with {_VARIANCES[settings.errors].format(over)}.",
        {"cases": model.cases, **{name: getattr(model, name) for name in _FIT}},
        details=_details(model, int(used.sum())),
    )


def _details(model: PoissonFit, cells: int) -> str:
    sentences = [f"The model was fitted to {counted(cells, 'cell')}."]
    sentences += [
        f"{name} has {df:.1f} effective degrees of freedom." for name, df in model.smooth_df.items()
    ]
    if model.errors == "overdispersed":
        sentences.append(f"The variances were multiplied by {rounded(model.dispersion)}.")
    return " ".join(sentences)
