"""The sheets, words and forest plot of a rate or risk ratio."""

from collections.abc import Mapping, Sequence

import polars as pl

from lexisflow.analyses.result import (
    AnalysisResult,
    Caution,
    Finding,
    Release,
    ResultFigure,
    ResultSheet,
    Support,
)
from lexisflow.analyses.shared.bands import study_read
from lexisflow.analyses.shared.e_value import E_VALUE_METHODS, with_e_value
from lexisflow.analyses.shared.exposure import CASES, Compared, comparison_name, missing_cautions
from lexisflow.analyses.shared.figures import forest
from lexisflow.analyses.shared.ratio_comparison import (
    DISTINCT_SUPPORT,
    SUPPORT,
    Comparison,
    RatioMeasure,
    Row,
)
from lexisflow.analyses.shared.settings.ratios import RatioAnalysis
from lexisflow.analyses.shared.variance import FEW_CLUSTERS
from lexisflow.analyses.shared.weighted import supports
from lexisflow.analyses.shared.words import finding, joined, variable_words
from lexisflow.core.errors import EstimationError
from lexisflow.study import Study

_MOST_ROWS_DRAWN = 60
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
    "estimates": "Estimates by method",
    "risks": "Each group's risk",
    "subgroups": "Estimates by subgroup",
    "homogeneity": "Tests that strata or subgroups share one ratio",
}


def ratio_result(
    measure: RatioMeasure,
    rows: pl.DataFrame,
    groups: Compared,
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
        Comparison(measure, exposed, groups.reference, groups.name(exposed))
        for exposed in groups.exposed
    ]
    for comparison in comparisons:
        comparison.analyse(rows)
    found = [caution for comparison in comparisons for caution in comparison.cautions]
    if not any(comparison.main for comparison in comparisons):
        raise EstimationError(" ".join(map(str, comparisons[0].cautions)))
    tables = {
        name: ResultSheet(_frame(sheet), caption, _release(measure, name, sheet))
        for name, caption in _CAPTIONS.items()
        if (sheet := [row for comparison in comparisons for row in getattr(comparison, name)])
    }
    if settings.strata:
        tables["strata"] = ResultSheet(
            _strata(comparisons, settings.strata), "Estimates by stratum"
        )
    missing = missing_cautions(rows, [*settings.strata, *settings.subgroups])
    frames = {name: sheet.frame for name, sheet in tables.items()}
    return AnalysisResult(
        title=f"{measure.what.capitalize()} by {settings.exposure}",
        findings=[_finding(each, place, groups.study) for place, each in enumerate(comparisons)],
        methods=f"{about} {_methods(measure, groups.study)}".strip(),
        tables=tables,
        figures=ratio_figures(settings, frames, groups.study, measure.what, groups.breaks),
        cautions=list(dict.fromkeys([*cautions, *groups.cautions, *missing, *found])),
    )


def _release(measure: RatioMeasure, sheet: str, rows: Sequence[Row]) -> Release | None:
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
    what = measure.what.capitalize()
    if sheet == "subgroups":
        totals = [[name, settings.exposure] for name in settings.subgroups]
        return Release(
            f"{what} by subgroup",
            ["variable", "value", *labels],
            groups,
            totals,
            subgroups=["value"],
        )
    return Release(what, labels, groups, [[settings.exposure]])


def _frame(rows: Sequence[Row]) -> pl.DataFrame:
    return (
        pl.DataFrame(rows, infer_schema_length=None)
        .drop(*SUPPORT, *DISTINCT_SUPPORT, strict=False)
        .fill_nan(None)
    )


def _strata(comparisons: Sequence[Comparison], names: Sequence[str]) -> pl.DataFrame:
    frame = _frame([row for comparison in comparisons for row in comparison.strata])
    keys = [key for comparison in comparisons for key in comparison.stratum_keys]
    header = [f"stratum_{name}" if name in frame.columns else name for name in names]
    return pl.DataFrame(keys, header, orient="row").hstack(frame)


def _design(settings: RatioAnalysis, study: Study | None) -> str:
    return f"{_DESIGNS[settings.design]} {joined(variable_words(settings.adjusted_for, study))}"


def _finding(comparison: Comparison, place: int, study: Study | None) -> Finding:
    """About the main method's row among those of the comparison at `place`."""
    measure, settings, main = comparison.measure, comparison.measure.settings, comparison.main
    subject = f"The {measure.what} for {comparison.name}"
    if settings.design != "crude":
        is_adjusted = measure.is_adjusted(measure.main_method)
        subject += f", {'' if is_adjusted else 'not '}{_design(settings, study)},"
    row = place * len(measure.methods) + measure.methods.index(measure.main_method)
    if main is None:
        return Finding(f"{subject} could not be estimated.", subject, "estimates", None)
    level = round(main.level, 5)
    sentences = [finding(subject, (main.ratio, main.lower, main.upper), level)]
    if main.ratio < 1 and main.lower < main.upper and settings.states_prevented_fraction(study):
        fraction = (main.pf, main.pf_lower, main.pf_upper)
        sentences.append(finding("The prevented fraction", fraction, level))
    is_prevented = settings.states_prevented_fraction(study)
    found = Finding(
        " ".join(sentences), subject, "estimates", row, level, prevented_fraction=is_prevented
    )
    if settings.compares_arms(study):
        return with_e_value(found, (main.ratio, main.lower, main.upper))
    return found


def _methods(measure: RatioMeasure, study: Study | None) -> str:
    settings = measure.settings
    parts = []
    for method in measure.methods:
        words = f"{method}, {_METHODS[method]}"
        if k := measure.confidence(method).get("likelihood_ratio"):
            words += f" at 1/{k:g}"
        if settings.design != "crude":
            words += f" ({_design(settings, study) if measure.is_adjusted(method) else 'crude'})"
        parts.append(words)
    text = f"The {measure.what} was estimated by these methods: {'; '.join(parts)}. "
    if len(parts) > 1:
        text += f"The finding is that of {measure.main_method}. "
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
        text += "The prevented fraction (pf) is 1 minus the ratio. "
    return (text + E_VALUE_METHODS * settings.compares_arms(study)).strip()


def ratio_figures(
    settings: RatioAnalysis,
    sheets: Mapping[str, pl.DataFrame],
    study: Study | None,
    what: str,
    breaks: Sequence[float] = (),
) -> dict[str, ResultFigure]:
    """The forest plot of such ratios as "rate ratio". A banded exposure has `breaks`."""
    named = [sheets[x]["exposed", "reference"] for x in ("estimates", "subgroups") if x in sheets]
    if not (pairs := list(dict.fromkeys(pair for rows in named for pair in rows.rows()))):
        return {}
    study, caption = study_read(settings, study), f"{what.capitalize()}s with their limits"
    # Each has, for every comparison, its frames by heading.
    overall, subgroups, strata = (list[dict[str, pl.DataFrame]]() for _ in range(3))
    for exposed, reference in pairs:
        own = {name: x.filter(exposed=exposed) for name, x in sheets.items() if "exposed" in x}
        prefix = f"{exposed}: " if len(pairs) > 1 else ""
        name = comparison_name(settings.exposure, exposed, reference, breaks, study)
        rows = own.get("estimates", own.get("subgroups", pl.DataFrame()).clear())
        labels = pl.Series([_method_label(settings, x) for x in rows["method"]], dtype=pl.String)
        overall.append({name: rows.with_columns(label=labels)})
        subgroups.append(_subgroup_sections(settings, own.get("subgroups"), prefix))
        strata.append({})
        if "strata" in own:
            keys = pl.concat_str(pl.nth(range(len(settings.strata))), separator=", ")
            used = own["strata"].with_columns(label=keys).filter("used")
            strata[-1][f"{prefix}strata of {', '.join(settings.strata)}"] = used
    drawn = [overall]
    for name, sections in (("subgroups", subgroups), ("strata", strata)):
        frames = [frame for kind in (*drawn, sections) for part in kind for frame in part.values()]
        if sum(frame.height + 1 for frame in frames) <= _MOST_ROWS_DRAWN:
            drawn.append(sections)
        elif any(sections):
            caption += f"; the {name} are too many to draw"
    ordered = [item for parts in zip(*drawn, strict=True) for p in parts for item in p.items()]
    return {"forest": forest(dict(ordered), what.capitalize(), caption)}


def _method_label(settings: RatioAnalysis, method: str) -> str:
    return f"{method} (crude)" if settings.strata and not settings.is_adjusted(method) else method


def _subgroup_sections(
    settings: RatioAnalysis, rows: pl.DataFrame | None, prefix: str
) -> dict[str, pl.DataFrame]:
    """Each variable's subgroups, by the first method that allows for the design."""
    if rows is None or rows.is_empty():
        return {}
    method = next(filter(settings.is_adjusted, rows["method"]), rows["method"][0])
    parts = rows.filter(method=method).rename({"value": "label"}).partition_by("variable")
    label = _method_label(settings, method)
    return {f"{prefix}by {part['variable'][0]}: {label}": part for part in parts}
