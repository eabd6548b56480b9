"""`type: lee_carter`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import cycle

import polars as pl

from lexisflow import apc
from lexisflow.analyses.lee_carter.settings import Settings
from lexisflow.analyses.result import AnalysisResult, Caution, Finding, ResultFigure, ResultSheet
from lexisflow.analyses.shared.cell_fits import (
    ALL_CASES,
    FIT_NOTES,
    Basis,
    Fits,
    Group,
    cells_sentence,
    fitted,
    overlays,
)
from lexisflow.analyses.shared.curve_figures import group_legend
from lexisflow.analyses.shared.figures import new_panels
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.scope import outcome_words
from lexisflow.analyses.shared.words import by_words, limits_words, noted, row_finding
from lexisflow.core.labels import rate_unit
from lexisflow.core.results import critical_value
from lexisflow.plots.lee_carter import lee_carter_effects, model_comparison
from lexisflow.plots.shared.style import COLOURS, DASHES, new_figure
from lexisflow.study import Study

_EFFECTS = ("age", "period", "cohort", "period_multiplier", "cohort_multiplier")
#: An effect is clear if it lies this many standard errors from 1 somewhere. A multiplier is a
#: ratio to that effect, and near 5 its limits covered 85% in the fits that looked clear by chance.
_CLEAR_EFFECT = 10


@dataclass(frozen=True)
class _Curves:
    """What the plot reads of a fit."""

    unit: str
    effects: Mapping[str, pl.DataFrame]


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    options = settings.model_dump(
        include={"knots", "ref_age", "limits", "starts", "max_iterations"}
    )
    fits = Fits.of(settings, inputs, apc.fit_lee_carter, model=settings.model, **options)
    tables = {name: _effect(fits, name) for name in fits.groups[0].fit.effects}
    tables["deviance"] = fits.sheet(_deviance, "Deviance of the model")
    drawn = figures(
        settings, {name: sheet.frame for name, sheet in tables.items()}, inputs.labelled
    )
    cautions = fits.cautions(lambda fit: (fit.df_residual, fit.deviance))
    for group in fits.groups:
        cautions += map(group.warns, _weak_effects(group.fit, settings.level))
    if settings.all_models:
        compared = {
            group: fitted(apc.compare_models, settings, group.cells, **options)
            for group in fits.groups
        }
        tables["models"] = fits.sheet(lambda g: compared[g].to_frame(), "All nine models")
        for group, each in compared.items():
            cautions += map(group.warns, noted(each.notes, FIT_NOTES))
        drawn |= _comparisons(fits, compared)
    return AnalysisResult(
        title=f"Lee-Carter model {settings.model} of the rate"
        + outcome_words(settings, inputs.labelled),
        findings=fits.findings(partial(_findings, settings.level), tables),
        methods=_methods(settings, inputs.labelled),
        tables=tables | fits.common_sheets(),
        figures=drawn | fits.observed_rates(),
        cautions=cautions,
    )


def _comparisons(
    fits: Fits[apc.LeeCarterFit], compared: Mapping[Group[apc.LeeCarterFit], apc.ModelComparison]
) -> dict[str, ResultFigure]:
    drawn = {}
    for suffix, group in fits.singles():
        figure = new_figure(height=4.6)
        model_comparison(compared[group], figure.subplots())
        caption = "Each model's deviance, with arrows to the models that extend it"
        drawn[f"models{suffix}"] = ResultFigure(figure, group.says(caption))
    return drawn


def _effect(fits: Fits[apc.LeeCarterFit], name: str) -> ResultSheet:
    first = fits.groups[0].fit
    along, what = first.effects[name].columns[0], name.replace("_", " ").capitalize()
    what = {"age": first.unit, "period": "Period effect", "cohort": "Cohort effect"}.get(name, what)
    return fits.released(
        lambda group: group.fit.effects[name],
        what,
        along,
        name,
        quotes_cases=name not in ("age", "period", "cohort"),
    )


def _deviance(group: Group[apc.LeeCarterFit]) -> pl.DataFrame:
    fit = group.fit
    return pl.DataFrame({"model": fit.model, "df": fit.df_residual, "deviance": fit.deviance})


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    effects = {x: rows for x, rows in sheets.items() if x in _EFFECTS and rows.height}
    count, drawn = len(effects), {}
    for suffix, groups in overlays(settings, effects, study):
        figure, axes = new_panels(count)
        for own, colour, dashes in zip(groups.values(), cycle(COLOURS), cycle(DASHES)):
            curves = _Curves(rate_unit(settings.per), own)
            lee_carter_effects(curves, axes, colour=colour, linestyle=dashes)
        group_legend(figure, list(groups))
        of = outcome_words(settings, study) + by_words(settings.by, ", by {}", study)
        caption = f"Each curve of the model of the rate{of}, with {limits_words(settings.level)}."
        drawn[f"effects{suffix}"] = ResultFigure(figure, caption)
    return drawn


def _findings(level: float, fit: apc.LeeCarterFit, whose: str, basis: Basis) -> list[str | Finding]:
    """Where each effect is weakest and strongest."""
    findings: list[str | Finding] = []
    for scale in ("period", "cohort"):
        if (multiplier := fit.effects.get(name := f"{scale}_multiplier")) is None:
            continue
        rows = multiplier.select("age", "estimate", "lower", "upper").with_row_index()
        ends = rows.sort("estimate", maintain_order=True)[[0, -1]].rows()
        findings.append(
            f"The multiplier of the {scale} effect on the rate{whose} is lowest at age "
            f"{ends[0][1]:.4g} and highest at age {ends[1][1]:.4g}. The effect is relative to "
            f"{fit.references[scale]:g}, and shown at age {fit.references[name]:.4g}."
        )
        # At the reference age it is 1 by definition.
        for row, age, *values in (end for end in ends if end[3] != end[4]):
            subject = f"At age {age:.4g}, the multiplier of the {scale} effect on the rate{whose}"
            found = row_finding(subject, values, level, name, row, basis.words(" in all"))
            findings.append(basis.released(found, ALL_CASES, " in all"))
    return findings


def _weak_effects(fit: apc.LeeCarterFit, level: float) -> list[Caution]:
    """A multiplier of an effect that may be absent is a ratio of noise, and Wald's limits fail."""
    error = (pl.col("upper") / pl.col("lower")).log() / (2 * critical_value(level))
    is_clear = pl.col("estimate").log().abs() > pl.max_horizontal(_CLEAR_EFFECT * error, 1e-9)
    texts = [
        f"The {scale} effect is too weak for the data to tell how it varies with age, so the "
        "limits of it and of its multiplier may be too narrow. Use fewer knots, or `apc`."
        for scale in ("period", "cohort")
        if f"{scale}_multiplier" in fit.effects and fit.effects[scale].filter(is_clear).is_empty()
    ]
    return [Caution(text, text, is_main=True) for text in texts]


def _methods(settings: Settings, study: Study) -> str:
    terms = ["f(age)"]
    for letter, scale in (("P", "period"), ("C", "cohort")):
        if letter in settings.model:
            multiplier = f"b{letter.lower()}(age) × " * (f"{letter}a" in settings.model)
            terms.append(f"{multiplier}k{letter.lower()}({scale})")
    limits = {
        "joint": "come from the observed information of all parameters together",
        "conditional": "of the effects take the multipliers as known, and the reverse",
    }
    starts = "one starting point" if settings.starts == 1 else "several starting points"
    return (
        f"A Poisson model with log rate = {' + '.join(terms)} was fitted by maximum likelihood "
        f"from {starts}, each curve being a natural spline. "
        f"{cells_sentence(settings, study)} Limits {limits[settings.limits]}."
    )
