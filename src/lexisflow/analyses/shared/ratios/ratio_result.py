"""The sheets, words and forest plot of a rate or risk ratio."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import cast

import polars as pl

from lexisflow.analyses.offer import IN_EFFECT
from lexisflow.analyses.result import (
    AnalysisResult,
    Caution,
    Finding,
    Release,
    ResultFigure,
    ResultSheet,
    Support,
)
from lexisflow.analyses.shared.bands import band_name, study_read, table_scales
from lexisflow.analyses.shared.exposure import CASES, Compared, comparison_name, missing_cautions
from lexisflow.analyses.shared.figures import forest
from lexisflow.analyses.shared.persons.weighted import supports
from lexisflow.analyses.shared.ratios.e_value import E_VALUE_METHODS, with_e_value
from lexisflow.analyses.shared.ratios.ratio_comparison import (
    DISTINCT_SUPPORT,
    SUPPORT,
    Comparison,
    RatioMeasure,
    Row,
)
from lexisflow.analyses.shared.ratios.variance import FEW_CLUSTERS
from lexisflow.analyses.shared.scope import Scope
from lexisflow.analyses.shared.settings.ratios import RatioAnalysis
from lexisflow.analyses.shared.words import (
    by_words,
    counted,
    finding,
    joined,
    limits_words,
    names_of,
    readable,
    variable_words,
)
from lexisflow.core.errors import EstimationError
from lexisflow.study import Study
from lexisflow.study.names import heading, method_name

#: Each kind is drawn if the forest plot then has at most so many rows.
_MOST_ROWS_DRAWN = {"subgroups": 60, "strata": 30}
_METHODS = {
    "score": "the score interval",
    "miettinen_nurminen": "Miettinen and Nurminen's score interval",
    "skew_corrected": "the score interval with Gart and Nam's correction for skewness",
    "log": "Wald limits on the log ratio",
    "log_adjusted": "Wald limits on the log ratio, with 0.5 added to cases and totals",
    "support": "the likelihood support interval",
    "exact": "the exact interval, conditional on the number of cases",
    "exact_tosst": "the exact unconditional interval from two one-sided score tests",
    "exact_otsst": "the exact unconditional interval from one two-sided score test",
    "mantel_haenszel": "the Mantel-Haenszel estimate with Greenland and Robins' variance",
    "maximum_likelihood": "the maximum-likelihood estimate with score limits",
    "gart_nam": "the maximum-likelihood estimate with Gart's score limits",
    "gart_nam_skew_corrected": "Gart's score limits with Gart and Nam's correction for skewness",
    "clustered_tau": "a logistic model with Williams' weights and t limits",
    "clustered_phi": "a quasi-likelihood model with t limits",
    "clustered_rao_scott": "Rao and Scott's design effect with t limits",
    "matched_score": "Tang, Tang and Chan's score interval for pairs",
    "matched_wald": "t limits on the log ratio for pairs",
    "sandwich": "the ratio of weighted rates, with Wald limits on the log ratio",
    "aalen_johansen": "Aalen-Johansen risks, with Wald limits on the log ratio",
}
_DESIGNS = {"stratified": "adjusted for", "clustered": "in clusters of", "paired": "paired by"}
_CAPTIONS = {
    "estimates": "{}",
    "risks": "Each group's risk",
    "subgroups": "{}, by subgroup",
    "homogeneity": "Tests that strata or subgroups share one ratio",
}


def ratio_result(
    measure: RatioMeasure,
    rows: pl.DataFrame,
    groups: Compared,
    scope: Scope,
    *,
    about: str = "",
    cautions: Sequence[str | Caution] = (),
) -> AnalysisResult:
    """Compare the `groups` of `labelled` rows. `about` begins the paragraph on methods."""
    settings = measure.settings
    rows = rows.filter(groups.is_among)
    if not rows[CASES].sum():
        raise EstimationError("No group that is compared has a case, so there is no ratio.")
    comparisons = [
        Comparison(measure, exposed, groups.reference, groups.name(exposed), groups.study)
        for exposed in groups.exposed
    ]
    for comparison in comparisons:
        comparison.analyse(rows)
    found = [caution for comparison in comparisons for caution in comparison.cautions]
    if not any(comparison.main for comparison in comparisons):
        raise EstimationError(" ".join(map(str, comparisons[0].cautions)))
    what = heading(measure.what) + scope.outcome
    tables = {
        name: ResultSheet(_frame(sheet), caption.format(what), _release(measure, name, sheet, what))
        for name, caption in _CAPTIONS.items()
        if (sheet := [row for comparison in comparisons for row in getattr(comparison, name)])
    }
    if settings.strata:
        tables["strata"] = ResultSheet(_strata(comparisons, settings.strata), f"{what}, by stratum")
    missing = missing_cautions(rows, [*settings.strata, *settings.subgroups], groups.study)
    frames = {name: sheet.frame for name, sheet in tables.items()}
    return AnalysisResult(
        title=measure.what.capitalize()
        + scope.outcome
        + by_words([settings.exposure], study=groups.study),
        findings=[
            _finding(each, place, scope, groups.study) for place, each in enumerate(comparisons)
        ],
        methods=f"{about} {_methods(measure, groups.study)}".strip(),
        tables=tables,
        figures=ratio_figures(
            settings, frames, groups.study, measure.what + scope.outcome, groups.breaks
        ),
        cautions=list(dict.fromkeys([*cautions, *groups.cautions, *missing, *found])),
    )


def _release(measure: RatioMeasure, sheet: str, rows: Sequence[Row], what: str) -> Release | None:
    if sheet not in ("estimates", "subgroups"):
        return None
    settings, labels = measure.settings, ["method", "exposed", "reference"]
    counts = pl.DataFrame(rows, list(SUPPORT if measure.size == "total" else SUPPORT[::2]))
    groups = [Support.of_events(count, measure.most_each) for count in counts]
    if DISTINCT_SUPPORT[0] in rows[0]:
        cases, distinct = (pl.DataFrame(rows, list(x)) for x in (SUPPORT[::2], DISTINCT_SUPPORT))
        pairs = zip(cases, distinct, strict=True)
        groups = [x for pair in pairs for x in supports(*pair, measure.most_each)] + (
            groups[1::2] if measure.size == "total" else []
        )
    events, sizes = ([name, f"reference_{name}"] for name in ("cases", measure.size))
    declared = partial(Release, counts=events, person_years=sizes)
    if measure.size == "total":
        declared = partial(Release, counts=[events[0], sizes[0], events[1], sizes[1]])
    if rows[0][IN_EFFECT] is not None:
        declared = partial(declared, in_effect=pl.Series([row[IN_EFFECT] for row in rows]))
    if sheet == "subgroups":
        totals = [[name, settings.exposure] for name in settings.subgroups]
        return declared(
            f"{what}, by subgroup",
            ["variable", "value", *labels],
            groups,
            totals,
            subgroups=["value"],
        )
    return declared(what, labels, groups, [[settings.exposure]])


def _frame(rows: Sequence[Row]) -> pl.DataFrame:
    return (
        pl.DataFrame(rows, infer_schema_length=None)
        .drop(*SUPPORT, *DISTINCT_SUPPORT, IN_EFFECT, strict=False)
        .fill_nan(None)
    )


def _strata(comparisons: Sequence[Comparison], names: Sequence[str]) -> pl.DataFrame:
    frame = _frame([row for comparison in comparisons for row in comparison.strata])
    keys = [key for comparison in comparisons for key in comparison.stratum_keys]
    header = [f"stratum_{name}" if name in frame.columns else name for name in names]
    return pl.DataFrame(keys, header, orient="row").hstack(frame)


def _design(settings: RatioAnalysis, study: Study | None) -> str:
    return f"{_DESIGNS[settings.design]} {joined(variable_words(settings.adjusted_for, study))}"


def _finding(comparison: Comparison, place: int, scope: Scope, study: Study | None) -> Finding:
    """About the main method's row among those of the comparison at `place`."""
    measure, settings, main = comparison.measure, comparison.measure.settings, comparison.main
    how = _DESIGNS.get(settings.design, "")
    how = how if measure.is_adjusted(measure.main_method) else f"not {how}"
    adjusted = scope.adjusted(variable_words(settings.adjusted_for, study), how)
    subject = f"The {measure.what}{scope.outcome} for {comparison.name}{scope.span}{adjusted}"
    own = measure.methods.index(measure.main_method)
    row = place * len(measure.methods) + own
    if main is None:
        return Finding(f"{subject} could not be estimated.", subject, "estimates", None)
    level = round(main.level, 5)
    sentences = [
        finding(
            subject,
            (main.ratio, main.lower, main.upper),
            level,
            _basis(measure, comparison.estimates[own], scope.noun),
        )
    ]
    if main.ratio < 1 and main.lower < main.upper and settings.states_prevented_fraction(study):
        fraction = (main.pf, main.pf_lower, main.pf_upper)
        sentences.append(finding("The prevented fraction", fraction, level))
    is_prevented = settings.states_prevented_fraction(study)
    found = Finding(
        " ".join(sentences),
        subject,
        "estimates",
        row,
        level,
        prevented_fraction=is_prevented,
        noun=scope.noun,
    )
    if settings.compares_arms(study):
        return with_e_value(found, (main.ratio, main.lower, main.upper))
    return found


def _basis(measure: RatioMeasure, row: Row, noun: str) -> str:
    """Such as "20 cases among 400 persons against 35 among 410"."""
    cases, size, other_cases, other_size = (
        cast(float, row[prefix + name])
        for prefix in ("", "reference_")
        for name in ("cases", measure.size)
    )
    word = "in" if measure.size == "person_years" else "among"
    # A source's subjects may be animals.
    unit = "person" if measure.size == "total" and measure.settings.reads_cohort() else measure.unit
    return (
        f"{counted(cases, noun)} {word} {counted(size, unit)} against "
        f"{counted(other_cases, noun)} {word} {counted(other_size, unit)}"
    )


def _methods(measure: RatioMeasure, study: Study | None) -> str:
    settings = measure.settings
    parts = []
    for method in measure.methods:
        words = _METHODS[method]
        if k := measure.confidence(method).get("likelihood_ratio"):
            words += f" at 1/{k:g}"
        if settings.design != "crude":
            words += f" ({_design(settings, study) if measure.is_adjusted(method) else 'crude'})"
        parts.append(words)
    main = parts.pop(measure.methods.index(measure.main_method))
    text = f"The {measure.what} and its limits come from {main}. "
    if parts:
        text += f"For comparison, the table also has: {'; '.join(parts)}. "
    if settings.strata:
        test = "a score" if measure.wald_method == "mantel_haenszel" else "Wald's"
        text += f"Homogeneity across strata was tested by {test} test. "
    if settings.subgroups:
        text += "Subgroups were compared by Wald's test on their log ratios. "
    if settings.cluster:
        text += (
            f"With fewer than {FEW_CLUSTERS} clusters in a group, limits are kept at least as wide "
            "as Wald's for independent observations. "
        )
    if settings.states_prevented_fraction(study):
        text += "The prevented fraction is 1 minus the ratio. "
    return (text + E_VALUE_METHODS * settings.compares_arms(study)).strip()


def ratio_figures(
    settings: RatioAnalysis,
    sheets: Mapping[str, pl.DataFrame],
    study: Study | None,
    what: str,
    breaks: Sequence[float] = (),
) -> dict[str, ResultFigure]:
    """The forest plot of a "rate ratio of death". A banded exposure has `breaks`."""
    named = [sheets[x]["exposed", "reference"] for x in ("estimates", "subgroups") if x in sheets]
    if not (pairs := list(dict.fromkeys(pair for rows in named for pair in rows.rows()))):
        return {}
    # A support interval has no confidence level.
    level = None if "support" in (settings.methods or ()) else settings.level
    study = study_read(settings, study)
    caption = f"{heading(what)}, with {limits_words(level) if level else 'limits'}"
    drawn = _main_sections(settings, sheets.get("estimates"), pairs, breaks, study)
    subgroups: dict[str, pl.DataFrame] = {}
    for exposed, reference in pairs if "subgroups" in sheets else ():
        name = comparison_name(settings.exposure, exposed, reference, breaks, study)
        rows = sheets["subgroups"].filter(exposed=exposed)
        subgroups |= _subgroup_sections(settings, rows, f"{name}: " * (len(pairs) > 1), study)
    strata = {}
    if "strata" in sheets and len(pairs) == 1:
        used = sheets["strata"].filter("used", exposed=pairs[0][0])
        columns = zip(settings.strata, used, strict=False)
        levels = [_level_names(settings, x, values, study) for x, values in columns]
        keys = pl.Series(list(map(", ".join, zip(*levels, strict=True))), dtype=pl.String)
        strata[by_words(settings.strata, "strata of {}", study)] = used.with_columns(label=keys)
    for name, sections in (("subgroups", subgroups), ("strata", strata)):
        if sum(x.height + 1 for x in (drawn | sections).values()) <= _MOST_ROWS_DRAWN[name]:
            drawn |= sections
        elif sections:
            caption += f"; the {name} are too many to draw"
    return {"forest": forest(drawn, heading(what), f"{caption}.", level)} if drawn else {}


def _main_sections(
    settings: RatioAnalysis,
    rows: pl.DataFrame | None,
    pairs: Sequence[tuple[str, str]],
    breaks: Sequence[float],
    study: Study | None,
) -> dict[str, pl.DataFrame]:
    """One comparison by each method or, for several, each method with a row for each group."""
    exposed, reference = pairs[0]
    name = comparison_name(settings.exposure, exposed, reference, breaks, study)
    if rows is None or rows.is_empty():
        return {name: pl.DataFrame()} if len(pairs) == 1 else {}
    main = next(filter(settings.is_adjusted, rows["method"]), rows["method"][0])
    rows = rows.with_columns(is_main=pl.col("method") == main)
    rows = rows.sort(~pl.col("is_main"), maintain_order=True)
    if len(pairs) == 1:
        labels = [_method_label(settings, method) for method in rows["method"]]
        return {name: rows.with_columns(label=pl.Series(labels))}
    variable, level = readable(settings.exposure, band_name(reference, breaks), study)
    groups = [readable(settings.exposure, band_name(x, breaks), study)[1] for x in rows["exposed"]]
    parts = rows.with_columns(label=pl.Series(groups)).partition_by("method", as_dict=True)
    return {
        f"{variable}, against {level}: {_method_label(settings, method)}": part
        for (method,), part in parts.items()
    }


def _method_label(settings: RatioAnalysis, method: str) -> str:
    is_crude = bool(settings.strata) and not settings.is_adjusted(method)
    return method_name(method) + " (crude)" * is_crude


def _level_names(
    settings: RatioAnalysis, variable: str, values: pl.Series, study: Study | None
) -> list[str]:
    """A sheet's values of a variable in words. Those of a scale are its bands' left edges."""
    breaks = (getattr(settings, "split", None) or table_scales(settings, study)).get(variable, ())
    return [readable(variable, band_name(value, breaks), study)[1] for value in values]


def _subgroup_sections(
    settings: RatioAnalysis, rows: pl.DataFrame | None, prefix: str, study: Study | None
) -> dict[str, pl.DataFrame]:
    """Each variable's subgroups, by the first method that allows for the design."""
    if rows is None or rows.is_empty():
        return {}
    method = next(filter(settings.is_adjusted, rows["method"]), rows["method"][0])
    sections, parts = {}, rows.filter(method=method).partition_by("variable", as_dict=True)
    for (variable,), part in parts.items():
        title = (
            f"{prefix}by {names_of(study).variable(variable)} ({_method_label(settings, method)})"
        )
        levels = pl.Series(_level_names(settings, variable, part["value"], study))
        sections[title] = part.with_columns(label=levels)
    return sections
