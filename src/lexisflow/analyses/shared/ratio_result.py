"""The sheets, words and forest plot of a rate or risk ratio."""

from collections.abc import Sequence

import polars as pl

from lexisflow.analyses.result import AnalysisResult, Release, ResultFigure, ResultSheet, Support
from lexisflow.analyses.shared.exposure import CASES, Compared, missing_cautions
from lexisflow.analyses.shared.figures import forest
from lexisflow.analyses.shared.ratio_comparison import Comparison, RatioMeasure, Row
from lexisflow.analyses.shared.words import finding, joined
from lexisflow.core.errors import EstimationError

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
    cautions: Sequence[str] = (),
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
        raise EstimationError(" ".join(comparisons[0].cautions))
    tables = {
        name: ResultSheet(_frame(sheet), caption, _release(measure, name))
        for name, caption in _CAPTIONS.items()
        if (sheet := [row for comparison in comparisons for row in getattr(comparison, name)])
    }
    if settings.strata:
        tables["strata"] = ResultSheet(
            _strata(comparisons, settings.strata), "Estimates by stratum"
        )
    missing = missing_cautions(rows, [*settings.strata, *settings.subgroups])
    return AnalysisResult(
        title=f"{measure.what.capitalize()} by {settings.exposure}",
        findings=[_finding(comparison) for comparison in comparisons],
        methods=f"{about} {_methods(measure)}".strip(),
        tables=tables,
        figures={"forest": _forest(measure, comparisons)},
        cautions=list(dict.fromkeys([*cautions, *groups.cautions, *missing, *found])),
    )


def _release(measure: RatioMeasure, sheet: str) -> Release | None:
    settings, labels = measure.settings, ["method", "exposed", "reference"]
    counts = [pl.col("cases"), pl.col("reference_cases")]
    if measure.size == "total":
        counts += [pl.col("total") - counts[0], pl.col("reference_total") - counts[1]]
    groups = [Support.of_events(count, measure.most_each) for count in counts]
    what = measure.what.capitalize()
    if sheet == "subgroups":
        totals = [[name, settings.exposure] for name in settings.subgroups]
        return Release(f"{what} by subgroup", ["variable", "value", *labels], groups, totals)
    return Release(what, labels, groups, [[settings.exposure]]) if sheet == "estimates" else None


def _frame(rows: Sequence[Row]) -> pl.DataFrame:
    return pl.DataFrame(rows, infer_schema_length=None).fill_nan(None)


def _strata(comparisons: Sequence[Comparison], names: Sequence[str]) -> pl.DataFrame:
    frame = _frame([row for comparison in comparisons for row in comparison.strata])
    keys = [key for comparison in comparisons for key in comparison.stratum_keys]
    header = [f"stratum_{name}" if name in frame.columns else name for name in names]
    return pl.DataFrame(keys, header, orient="row").hstack(frame)


def _design(measure: RatioMeasure) -> str:
    settings = measure.settings
    return f"{_DESIGNS[settings.design]} {joined(settings.adjusted_for)}"


def _finding(comparison: Comparison) -> str:
    measure, main = comparison.measure, comparison.main
    subject = f"The {measure.what} for {comparison.name}"
    if measure.settings.design != "crude":
        subject += (
            f", {'' if measure.is_adjusted(measure.main_method) else 'not '}{_design(measure)},"
        )
    if main is None:
        return f"{subject} could not be estimated."
    level = round(main.level, 5)
    sentences = [finding(subject, (main.ratio, main.lower, main.upper), level)]
    if main.ratio < 1 and main.lower < main.upper:
        fraction = (main.pf, main.pf_lower, main.pf_upper)
        sentences.append(finding("The prevented fraction", fraction, level))
    return " ".join(sentences)


def _methods(measure: RatioMeasure) -> str:
    settings = measure.settings
    parts = []
    for method in measure.methods:
        words = f"{method}, {_METHODS[method]}"
        if k := measure.confidence(method).get("likelihood_ratio"):
            words += f" at 1/{k:g}"
        if settings.design != "crude":
            words += f" ({_design(measure) if measure.is_adjusted(method) else 'crude'})"
        parts.append(words)
    text = f"The {measure.what} was estimated by these methods: {'; '.join(parts)}. "
    if len(parts) > 1:
        text += f"The finding is that of {measure.main_method}. "
    if settings.strata:
        test = "a score" if measure.wald_method == "mantel_haenszel" else "Wald's"
        text += f"Homogeneity across strata was tested by {test} test. "
    if settings.subgroups:
        text += "Subgroups were compared by Wald's test on their log ratios. "
    return text + "The prevented fraction (pf) is 1 minus the ratio."


def _forest(measure: RatioMeasure, comparisons: Sequence[Comparison]) -> ResultFigure:
    settings, caption = measure.settings, f"{measure.what.capitalize()}s with their limits"
    # Each has, for every comparison, its frames by heading.
    overall, subgroups, strata = (list[dict[str, pl.DataFrame]]() for _ in range(3))
    for comparison in comparisons:
        prefix = f"{comparison.exposed}: " if len(comparisons) > 1 else ""
        is_crude = ~pl.col("adjusted") & bool(settings.strata)
        label = pl.when(is_crude).then(pl.col("method") + " (crude)").otherwise("method")
        overall.append({comparison.name: _frame(comparison.estimates).with_columns(label=label)})
        main = [row for row in comparison.subgroups if row["method"] == measure.main_method]
        subgroups.append(
            {
                f"{prefix}by {name}": _frame(main).filter(variable=name).rename({"value": "label"})
                for name in (settings.subgroups if main else ())
            }
        )
        strata.append({})
        if comparison.strata:
            keys = pl.Series([", ".join(key) for key in comparison.stratum_keys])
            used = _frame(comparison.strata).with_columns(label=keys).filter("used")
            strata[-1][f"{prefix}strata of {', '.join(settings.strata)}"] = used
    drawn = [overall]
    for name, sections in (("subgroups", subgroups), ("strata", strata)):
        frames = [frame for kind in (*drawn, sections) for part in kind for frame in part.values()]
        if sum(frame.height + 1 for frame in frames) <= _MOST_ROWS_DRAWN:
            drawn.append(sections)
        elif any(sections):
            caption += f"; the {name} are too many to draw"
    ordered = [item for parts in zip(*drawn, strict=True) for p in parts for item in p.items()]
    return forest(dict(ordered), measure.what.capitalize(), caption)
