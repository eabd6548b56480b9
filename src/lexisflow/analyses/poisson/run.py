"""`type: poisson`."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from lexisflow.analyses.poisson.settings import Settings
from lexisflow.analyses.result import AnalysisResult, Caution, ResultFigure, ResultSheet
from lexisflow.analyses.shared.bands import study_read
from lexisflow.analyses.shared.figures import contrast_titles, model_figures
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.models.formula_values import FormulaValues
from lexisflow.analyses.shared.models.model_result import ModelResult
from lexisflow.analyses.shared.ratios.variance import at_least_model, on_few_clusters
from lexisflow.analyses.shared.scope import Scope, outcome_words
from lexisflow.analyses.shared.words import counted, poor_fit, rounded
from lexisflow.core.frames import beside
from lexisflow.core.groups import group_numbers
from lexisflow.core.labels import rate_unit
from lexisflow.core.notes import quietly
from lexisflow.rates.formula.design import complete
from lexisflow.rates.formula.parsing import Formula
from lexisflow.rates.inference.predictions import predict
from lexisflow.rates.poisson import Errors, PoissonFit, fit_poisson
from lexisflow.study import Study
from lexisflow.study.formula_words import terms_sentence

_RATIOS = {"log": "rate ratio", "identity": "rate difference"}
_VARIANCES = {
    "model": "the Poisson variance",
    "robust": "the sandwich variance over {0}, or the Poisson variance where an estimate rests on "
    "few {0} and that is larger",
    "overdispersed": "the Poisson variance multiplied by Pearson's statistic over its degrees of "
    "freedom, unless that would make it smaller",
}
_FIT = ("person_years", "deviance", "df_residual", "df_model", "aic", "dispersion")


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    cells, formula = inputs.rates(settings), Formula.parse(settings.formula)
    values = FormulaValues(formula, inputs.scales(), inputs.labelled)
    rows = values.of_cells(cells, has_means=settings.population is not None)
    inputs.check_middles(values.centred, settings.from_states)
    if "period" in formula.variables:
        inputs.check_entry_day(settings)
    used = pl.Series(complete(formula, rows)) & (rows["person_years"] > 0)
    model, cautions, variance = _fit(settings, rows, used)
    most_each = inputs.most_cases_each(settings.to)
    scope = Scope.of_rates(settings, inputs.labelled, scales=inputs.scales())
    report = ModelResult(
        model, values, _ratio(settings), settings.level, model.cases, most_each, scope=scope
    )
    for name, grid in settings.predict.items():
        at = values.of_grid(grid, model.right_side.observed)
        found = predict(model, at, level=settings.level)
        report.add_grid(f"predicted_{name}", found, rate_unit(settings.per, f"Rate{scope.outcome}"))
    report.add_contrasts(settings.contrasts)
    expected = model.rate(rows.filter(used)) * rows["person_years"].filter(used).to_numpy()
    report.tables["fitted"] = ResultSheet(beside(cells.filter(used), fitted_cases=expected))
    if settings.errors == "model":
        remedy = "Add terms, or set `errors: overdispersed`."
        report.cautions += poor_fit(model.deviance, model.df_residual, remedy)
    triangles = settings.population and settings.population.triangles
    number = "the centroid of its triangle" if triangles else "the middle of its band"
    smooths = "Penalised splines are cubic, and were chosen by restricted maximum likelihood. "
    smooths *= bool(model.smooth_df)
    return report.result(
        f"Poisson model of the rate{scope.outcome}",
        f"A Poisson model with the {settings.link} link was fitted, with "
        f"{rate_unit(settings.per, 'rates')}. {terms_sentence(formula, inputs.labelled.names)} "
        f"{values.methods(number)}{smooths}"
        f"Limits are Wald's, with {_VARIANCES[settings.errors].format(_units(settings))}.",
        {"cases": model.cases, **{name: getattr(model, name) for name in _FIT}},
        cautions,
        details=f"{_details(model, int(used.sum()))} {variance}".strip(),
    )


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    ratio, study = _ratio(settings), study_read(settings, study)
    outcome = outcome_words(settings, study)
    rate = rate_unit(settings.per, f"Rate{outcome}")
    grids = {f"predicted_{name}": rate for name in settings.predict}
    grids |= contrast_titles(ratio, settings.contrasts, study)
    return model_figures(
        sheets,
        ratio,
        study,
        grids,
        level=settings.level,
        is_ratio=settings.link == "log",
        outcome=outcome,
    )


def _ratio(settings: Settings) -> str:
    return _RATIOS.get(settings.link, f"difference on the {settings.link} scale")


def _units(settings: Settings) -> str:
    return f"groups of {settings.cluster}" if settings.cluster else "cells"


def _fit(
    settings: Settings, rows: pl.DataFrame, used: pl.Series
) -> tuple[PoissonFit, list[Caution], str]:
    """The model, with cautions and a sentence on the variance that it came to use."""

    def fit(errors: Errors, cluster: str | None = None) -> PoissonFit:
        options = settings.model_dump(include={"link", "per"})
        with quietly():
            return fit_poisson(rows, settings.formula, errors=errors, cluster=cluster, **options)

    model = fit(settings.errors, settings.cluster)
    if settings.errors == "model":
        return model, [], ""
    if settings.errors == "overdispersed":
        if model.dispersion >= 1:
            return model, [], f"The variances were multiplied by {rounded(model.dispersion)}."
        text = "The dispersion is{} below 1, so the Poisson variance was used."
        shown = text.format(f" {rounded(model.dispersion)}, which is")
        return fit("model"), [Caution(shown, text.format(""))], shown
    plain, cells = fit("model"), rows.filter(used)
    cluster = group_numbers(cells, [settings.cluster])[1] if settings.cluster else None
    is_few = on_few_clusters(plain, cells, np.arange(len(cells)) if cluster is None else cluster)
    model, cautions = at_least_model(model, plain, is_few, _units(settings), "Poisson")
    if cautions:
        return model, cautions, "The Poisson variance was used where the sandwich was smaller."
    return model, [], "The sandwich variance was used throughout."


def _details(model: PoissonFit, cells: int) -> str:
    sentences = [f"The model was fitted to {counted(cells, 'cell')}."]
    sentences += [
        f"{name} has {df:.1f} effective degrees of freedom." for name, df in model.smooth_df.items()
    ]
    return " ".join(sentences)
