"""`type: standardised_rates`."""

import math
from collections.abc import Mapping

import polars as pl

from lexisflow.analyses.inputs import CASES, PERSON_YEARS, Inputs
from lexisflow.analyses.result import (
    AnalysisResult,
    Caution,
    Release,
    ResultFigure,
    ResultSheet,
    Support,
)
from lexisflow.analyses.shared.bands import Scales, for_each_band
from lexisflow.analyses.shared.group_result import (
    LIMITS,
    estimate_figures,
    group_findings,
    grouped_rows,
)
from lexisflow.analyses.shared.words import by_words, noted
from lexisflow.analyses.standardised_rates.settings import Settings
from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.groups import pooled
from lexisflow.core.labels import band_labels, label, rate_unit
from lexisflow.core.notes import quietly
from lexisflow.rates.standards import standard_population, standardised_rates
from lexisflow.rates.tabulated import crude_rates
from lexisflow.study import Study

#: An open band loses nothing that matters if the data end at this age.
_OLDEST = 100
_NOTES = "Some rows lie outside the standard or lack a value of `by`, or some groups have no rate."
_NAMES = {
    "world": "Segi's World standard population",
    "who": "the WHO World standard population of 2000-2025",
    "european_1976": "the European standard population of 1976",
    "european_2013": "the European standard population of 2013",
    "nordic": "the Nordic standard population of 2000",
    "internal": "the person-years of all groups together",
}


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    rows = grouped_rows(settings, inputs).filter(pl.col(PERSON_YEARS) + pl.col(CASES) > 0)
    age, by, level = settings.age, settings.by, settings.level
    own = inputs.scales().get(age)
    standard = _standard(settings, rows, own)
    breaks = _breaks(settings, standard["age"].to_list(), own)
    with quietly():
        found = standardised_rates(
            rows,
            standard,
            age=age,
            breaks=breaks,
            by=by,
            limits=settings.limits,
            per=settings.per,
            level=level,
        )
    if found.frame["estimate"].null_count() == found.frame.height:
        raise EstimationError(f"{found.notes[-1]} `split` sets the bands.")
    rows = rows.with_columns(for_each_band(rows[age], breaks, breaks[:-1])).drop_nulls(age)
    with quietly():
        by_age = crude_rates(rows, by=[*by, age], per=settings.per, level=level).frame
    weights = standard.with_columns(for_each_band(standard["age"], breaks, breaks[:-1]))
    weights = pooled(weights.drop_nulls(), ["age"], ["weight"])
    share = weights["weight"].to_numpy().sum() / standard["weight"].to_numpy().sum()
    unit = rate_unit(settings.per, "").strip()
    name = _NAMES[settings.standard] if isinstance(settings.standard, str) else "the weights given"
    cautions = noted(found.notes, _NOTES)
    if share < 1 - 1e-9:
        ages = f"Ages {band_labels([breaks[0], breaks[-1]])[0]} hold {share:.0%} of the standard."
        truncated = "These truncated rates cannot be compared with rates for all ages."
        released = f"The ages cover only part of the standard. {truncated}"
        cautions.append(Caution(f"{ages} {truncated}", released, is_main=True))
    if own and own[-1] < min(breaks[-1], _OLDEST):
        text = f"The data end at age {label(own[-1])}, within the standard's open band."
        cautions.append(Caution(text, "The data end within the standard's open band."))
    what = f"standardised rate {unit}"
    weighted = rows.filter(pl.col(age).is_in(weights.filter(pl.col("weight") > 0)["age"].to_list()))
    counts = (_cases_of(found.frame, weighted, by), CASES)
    most_each = inputs.most_cases_each(settings.to)
    supports = [Support.of_events(cases, most_each) for cases in counts]
    release = Release(what.capitalize(), by, supports, [by], subgroups=by)
    return AnalysisResult(
        title=f"Age-standardised rates{by_words(by)}",
        findings=group_findings(what, found.frame, by, inputs, level),
        methods=f"Rates were directly standardised to {name}, with {LIMITS[settings.limits]}.",
        details=f"The bands of age have the breaks {', '.join(map(label, breaks))}.",
        tables={
            "estimates": ResultSheet(found.frame, f"Standardised and crude rates {unit}", release),
            "by_age": ResultSheet(by_age),
            "standard": ResultSheet(
                weights.with_columns(pl.col("weight") / pl.col("weight").sum())
            ),
        },
        figures=figures(settings, {"estimates": found.frame}, inputs.study, inputs.scales()),
        cautions=cautions,
    )


def figures(
    settings: Settings,
    sheets: Mapping[str, pl.DataFrame],
    study: Study | None,
    scales: Scales | None = None,
) -> dict[str, ResultFigure]:
    """The figure of the estimates. Only `reduce` knows the `scales` of population counts."""
    axis = rate_unit(settings.per, "Standardised rate").replace(" per", "\nper", 1)
    return estimate_figures(settings, sheets, study, axis, scales)


def _cases_of(groups: pl.DataFrame, rows: pl.DataFrame, by: list[str]) -> pl.Series | float:
    """The cases that `rows` have in each of the `groups`."""
    if not by:
        return float(rows[CASES].sum())
    sums = pooled(rows, by, [CASES])
    return groups.select(by).join(sums, by, "left", nulls_equal=True, maintain_order="left")[CASES]


def _standard(settings: Settings, rows: pl.DataFrame, own: list[float] | None) -> pl.DataFrame:
    if not isinstance(settings.standard, str):
        return pl.DataFrame({"age": settings.standard.ages, "weight": settings.standard.weights})
    if settings.standard != "internal":
        return standard_population(settings.standard)
    ages = rows[settings.age]
    if bands := settings.split.get("age") or own:
        ages = for_each_band(ages, bands, bands[:-1])
    # Bands without person-time get weight 0, and stay as breaks.
    empty = pl.DataFrame({"age": [x for x in bands or () if math.isfinite(x)]}, {"age": float})
    weights = pl.DataFrame({"age": ages, "weight": rows[PERSON_YEARS]}).drop_nulls()
    return pooled(pl.concat([weights, empty], how="diagonal"), ["age"], ["weight"])


def _breaks(settings: Settings, edges: list[float], own: list[float] | None) -> list[float]:
    """The bands asked for, or else the finest that the standard and the data share."""
    asked = settings.split.get("age")
    if own is None:
        return asked or [*edges, math.inf]
    # Data that reach into the standard's open band stand for all of it.
    available = [*own[:-1], math.inf] if own[-1] > edges[-1] else own
    if asked is None:
        shared = sorted(set(available) & {*edges, math.inf})
        if len(shared) < 3:
            raise LexisflowError(
                "The data and the standard share too few age breaks. Split at multiples of 5."
            )
        return shared
    if foreign := sorted(set(asked) - {*own, *available}):
        raise LexisflowError(
            f"`split` has the break {foreign[0]:g}, at which the data are not split."
        )
    return asked
