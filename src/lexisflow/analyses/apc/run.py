"""`type: apc`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from lexisflow import apc
from lexisflow.analyses.apc.settings import Settings, WeightColumn
from lexisflow.analyses.result import AnalysisResult, Finding, ResultFigure, ResultSheet
from lexisflow.analyses.shared.at_risk import CASES
from lexisflow.analyses.shared.cell_fits import Basis, Fits, Group, cells_sentence, overlays
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.scope import outcome_words
from lexisflow.analyses.shared.words import by_words, finding, limits_words
from lexisflow.apc.effects import main_scale
from lexisflow.apc.nested import FULL
from lexisflow.core.labels import rate_unit
from lexisflow.plots.apc import apc_effects, local_drifts
from lexisflow.plots.shared.style import legend_above, new_figure
from lexisflow.study import Study

_BASES = {
    "natural": "natural splines",
    "bspline": "cubic B-splines",
    "linear": "linear splines",
    "factor": "a parameter for each value",
}
#: The sheets that are drawn, and their labels besides `by`.
_ALONG = {
    "age": ["age"],
    "period": ["period"],
    "cohort": ["cohort"],
    "local_drift": ["age"],
    "net_drift": [],
}
_WEIGHTS = {
    "person_years": "person-years",
    "cases": "cases",
    "rate": "squared person-years over cases",
    "equal": "equal",
}


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    weights = settings.drift_weights
    fits = Fits.of(
        settings,
        inputs,
        apc.fit_apc,
        drift_weights=pl.col(weights.column) if isinstance(weights, WeightColumn) else weights,
        **settings.model_dump(include={"basis", "knots", "parametrisation", "family", "constrain"}),
    )
    estimates = _estimates(fits, settings)
    frames = {name: sheet.frame for name, sheet in estimates.items()}
    return AnalysisResult(
        title=f"Age-period-cohort model of the rate{outcome_words(settings, inputs.labelled)}",
        findings=fits.findings(partial(_findings, settings), estimates),
        methods=_methods(settings, inputs.labelled),
        tables={
            **estimates,
            "drift": fits.sheet(lambda group: _percent(group.fit.drift), "Drift per year"),
            "deviance": fits.sheet(lambda group: group.fit.deviance, "Deviance of each model"),
            "tests": fits.sheet(lambda group: group.fit.tests, "Likelihood-ratio tests"),
            **fits.common_sheets(),
        },
        figures=figures(settings, frames, inputs.labelled) | fits.observed_rates(),
        cautions=fits.cautions(lambda fit: fit.deviance.filter(model=FULL).row(0)[1:3]),
    )


@dataclass(frozen=True)
class _Curves:
    """What the plots read of a fit."""

    unit: str
    family: str
    age: pl.DataFrame
    period: pl.DataFrame
    cohort: pl.DataFrame
    local_drift: pl.DataFrame
    net_drift: pl.DataFrame


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    limits = limits_words(settings.level)
    drawn, of = {}, outcome_words(settings, study) + by_words(settings.by, ", by {}", study)
    for suffix, groups in overlays(settings, {x: sheets[x] for x in _ALONG if x in sheets}, study):
        named = {name: _curves(settings, own) for name, own in groups.items()}
        has_rates = any(x.age["lower"].count() for x in named.values())
        has_ratios = any(
            x.period["lower"].count() + x.cohort["lower"].count() for x in named.values()
        )
        if has_rates and has_ratios:
            figure = new_figure()
            ages, dates = apc_effects(named, figure.subplots(1, 2))
            if (legend := ages.get_legend()) and (others := dates.get_legend()):
                keys = [*legend.legend_handles, *others.legend_handles]
                legend_above(figure, keys, [*named, "Cohort", "Period"])
            caption = f"Age, period and cohort effects on the rate{of}, with {limits}."
            drawn[f"effects{suffix}"] = ResultFigure(figure, caption)
        if any(x.local_drift.height for x in named.values()):
            figure = new_figure(height=3.2)
            local_drifts(named, figure.subplots())
            caption = f"The yearly change at each age in the rate{of}, with {limits}."
            drawn[f"local_drift{suffix}"] = ResultFigure(figure, caption)
    return drawn


def _curves(settings: Settings, sheets: Mapping[str, pl.DataFrame]) -> _Curves:
    frames = {}
    for name, along in _ALONG.items():
        blank = pl.DataFrame(
            schema=dict.fromkeys([*along, "estimate", "lower", "upper"], pl.Float64)
        )
        frames[name] = sheets.get(name, blank).select(blank.columns)
    if frames["net_drift"].is_empty():
        frames["net_drift"] = frames["net_drift"].clear(1)
    return _Curves(_unit(settings), settings.family, **frames)


def _unit(settings: Settings) -> str:
    if settings.family == "poisson":
        return rate_unit(settings.per)
    return "Risk" if settings.per == 1 else f"Risk per {settings.per:,.10g}"


def _estimates(fits: Fits[apc.ApcFit], settings: Settings) -> dict[str, ResultSheet]:
    sheets = {
        "age": fits.released(lambda group: group.fit.age, fits.groups[0].fit.unit, "age"),
        "period": fits.released(lambda group: group.fit.period, "Period effect", "period"),
        "cohort": fits.released(lambda group: group.fit.cohort, "Cohort effect", "cohort"),
        "net_drift": _as_drift(fits.released(_net_drift, "Net drift, as a ratio per year"), CASES),
        "local_drift": _as_drift(
            fits.released(
                lambda g: _percent(g.fit.local_drift), "Local drift, as a ratio per year", "age"
            )
        ),
    }
    # A parameter for each value reproduces the corner cells exactly.
    if settings.basis == "factor":
        return {name: ResultSheet(sheet.frame) for name, sheet in sheets.items()}
    return sheets


def _net_drift(group: Group[apc.ApcFit]) -> pl.DataFrame:
    return _percent(group.fit.net_drift).with_columns(pl.lit(group.cells[CASES].sum()).alias(CASES))


def _as_drift(sheet: ResultSheet, *counts: str) -> ResultSheet:
    assert sheet.release is not None
    return replace(sheet, release=replace(sheet.release, is_drift=True, counts=counts))


def _percent(ratios: pl.DataFrame) -> pl.DataFrame:
    names = {"percent": "estimate", "percent_lower": "lower", "percent_upper": "upper"}
    return ratios.with_columns(**{new: 100 * (pl.col(old) - 1) for new, old in names.items()})


def _findings(settings: Settings, fit: apc.ApcFit, whose: str, basis: Basis) -> list[Finding]:
    scale = main_scale(settings.parametrisation)
    what = "rate" if settings.family == "poisson" else "odds"
    drift = [None if ratio is None else ratio - 1 for ratio in fit.net_drift.row(0)]
    subject = f"The yearly change (net drift) in the {what}{whose}, adjusted for age,"
    text = finding(subject, drift, settings.level, basis.words(), percent=True)
    reference = f"The reference {scale} is {fit.references[scale]:g}."
    return [basis.released(Finding(f"{text} {reference}", subject, "net_drift", 0), CASES)]


def _methods(settings: Settings, study: Study) -> str:
    name, weights = settings.parametrisation, settings.drift_weights
    main = main_scale(name)
    other = "period" if main == "cohort" else "cohort"
    if "-" in name:
        first = "drift" if "d" in name else main
        later = f"The {main} effect and then the {other}" if "d" in name else f"The {other}"
        effects = (
            f"comes from the age-{first} model. {later} effect was fitted with what came before as "
            "a known offset."
        )
    elif "d" in name:
        effects = "comes from the full model. Neither the period nor the cohort effect has a slope."
    else:
        effects = f"comes from the full model. The {main} effect holds the drift; the {other} "
        effects += "effect has no slope."
    if isinstance(weights, WeightColumn):
        weighted = f"the column {weights.column}"
    elif isinstance(weights, str):
        weighted = _WEIGHTS[weights]
    else:
        weighted = f"cases plus {weights:g} times person-years"
    model, what = (
        ("Poisson", "rates") if settings.family == "poisson" else ("binomial (logit)", "odds")
    )
    # A release has the methods, but not a reference that the data chose.
    given = settings.ref_cohort if main == "cohort" else settings.ref_period
    reference = main if given is None else f"{main}, {given:g}"
    return (
        f"A {model} model with {_BASES[settings.basis]} of age, period and cohort was fitted. "
        f"{cells_sentence(settings, study)} The age curve is that of the reference {reference}, "
        f"and {effects} "
        f"The net drift is the slope of the full model (weights: {weighted}). "
        f"A local drift is the slope of its fitted log {what} over the periods at one age."
        + " Effects that the cells do not identify rest on an arbitrary constraint."
        * settings.constrain
    )
