"""The groups' risks at each horizon, and their curves with the numbers at risk."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.analyses.result import Finding, Release, ResultSheet, Support
from lexisflow.analyses.risk_ratio.measures import RiskMeasure
from lexisflow.analyses.risk_ratio.records import ONCE, horizons_of
from lexisflow.analyses.risk_ratio.settings import Settings
from lexisflow.analyses.shared.exposure import SIZE, Compared
from lexisflow.analyses.shared.persons.first_events import SECONDS_PER_YEAR
from lexisflow.analyses.shared.persons.follow_up import TIME
from lexisflow.analyses.shared.persons.noon import CASE
from lexisflow.analyses.shared.ratios.ratio_comparison import EXPOSED
from lexisflow.analyses.shared.scope import Scope
from lexisflow.analyses.shared.words import cases_against, rounded, with_limits
from lexisflow.core.results import normal_quantile
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.ratios.estimate import logit_interval
from lexisflow.ratios.weighted import horizon_table

#: Numbers at risk are given after at most this many steps, each with this many points of a curve.
_STEPS = 5
_DAY_STEPS = (1, 2, 5, 7, 10, 14, 15, 20, 30, 50, 60, 90)


@dataclass(frozen=True)
class _Counts:
    """By time, one group's rows at risk just before and cases so far, and the persons of each."""

    at_risk: np.ndarray
    cases: np.ndarray
    persons_at_risk: np.ndarray
    persons_with_case: np.ndarray

    @classmethod
    def of(cls, rows: pl.DataFrame, times: np.ndarray) -> "_Counts":
        time, size, is_case, once = (rows[x].to_numpy() for x in (TIME, SIZE, CASE, ONCE))
        found = []
        for each in (size, size * once):
            found.append(np.array([each[time >= t].sum() for t in times]))
            found.append(np.array([each[is_case & (time <= t)].sum() for t in times]))
        return cls(*found)

    @classmethod
    def stacked(cls, parts: list["_Counts"]) -> "_Counts":
        return cls(*map(np.concatenate, zip(*(vars(x).values() for x in parts), strict=True)))

    @property
    def steps(self) -> list[Support]:
        return [Support(pl.Series(self.cases), pl.Series(self.persons_with_case))]

    @property
    def supports(self) -> list[Support]:
        """With two at risk, one case would move the risk by half."""
        counts = map(pl.Series, (self.persons_with_case, self.persons_at_risk))
        return [Support(count, count) for count in counts]


def horizon_sheets(
    measure: RiskMeasure, rows: pl.DataFrame, groups: Compared
) -> dict[str, ResultSheet]:
    """`horizons` and, for a design or several horizons, what a paper prints beside it."""
    settings = measure.settings
    times, z = horizons_of(settings), normal_quantile(settings.level)
    tables, counts, in_effect = [], [], []
    for exposed, both in _comparisons(rows, groups):
        own = [_Counts.of(both.filter(pl.col(EXPOSED) == x), times) for x in (True, False)]
        sizes = (np.column_stack([getattr(x, name) for x in own]) for name in ("at_risk", "cases"))
        at_risk, cases = sizes
        table = horizon_table(_years(times), at_risk, cases, *measure.risks(both, times), z)
        names = {"exposed": pl.lit(exposed), "reference": pl.lit(groups.reference)}
        tables.append(table.with_columns(**names))
        counts.append(own)
        in_effect.append(measure.cases_in_effect(both, times).min(axis=0))
    table, caption = pl.concat(tables), "Risks, their difference and their ratio by horizon"
    if len(times) == 1 and not settings.compares_arms(groups.study):
        return {"horizons": ResultSheet(table)}
    if settings.strata:
        # Its counts are not those of the strata that each estimate rests on.
        return {"horizons": ResultSheet(table, caption)}
    sides = [_Counts.stacked(list(side)) for side in zip(*counts, strict=True)]
    labels = ["exposed", "reference", "horizon"]

    def release(what: str, counts: Sequence[str] = (), larger: pl.Series | None = None) -> Release:
        rests_on, steps = sides[0].supports + sides[1].supports, sides[0].steps + sides[1].steps
        return Release(
            what,
            labels,
            rests_on,
            along="horizon",
            steps=steps,
            counts=counts,
            difference_of=larger,
            in_effect=pl.Series(np.concatenate(in_effect)),
            # The curves give every horizon, and `estimates` the last.
            given_elsewhere=1,
        )

    cases_of_both = ["cases", "reference_cases"]
    differences = table.select(
        *labels,
        *cases_of_both,
        estimate="difference",
        lower="difference_lower",
        upper="difference_upper",
    )
    beside = [f"{group}{name}" for group in ("", "reference_") for name in ("at_risk", "cases")]
    larger = table.select(pl.max_horizontal("risk", "reference_risk")).to_series()
    return {
        "horizons": ResultSheet(table, caption, release("Risk ratio by horizon", beside)),
        "differences": ResultSheet(
            differences, release=release("Risk difference by horizon", cases_of_both, larger)
        ),
        **_curve_sheets(measure, rows, groups),
    }


def difference_findings(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], groups: Compared, scope: Scope
) -> Iterator[str | Finding]:
    """The two risks at the last horizon, and their difference. Strata have their own sheet."""
    rows = sheets["horizons"].with_row_index("lex_row").filter(horizon=pl.max("horizon"))
    for row in () if settings.strata else rows.iter_rows(named=True):
        values = [row[f"difference{end}"] for end in ("", "_lower", "_upper")]
        if None in values or not values[1] < values[2]:
            continue
        subject = (
            f"The difference in the risk{scope.outcome} for {groups.name(row['exposed'])}"
            f"{scope.span}{scope.adjusted()}"
        )
        gap, lower, upper = (100 * value for value in values)
        risks = " against ".join(f"{rounded(100 * row[x])}%" for x in ("risk", "reference_risk"))
        points, limits = with_limits(gap, lower, upper, settings.level).split(" ", 1)
        cases = cases_against(row["cases"], row["reference_cases"], scope.noun)
        text = f"{subject} is {points} percentage points {limits}: {risks}, based on {cases}."
        found = Finding(text, subject, "differences", row["lex_row"], percent=True, noun=scope.noun)
        yield found if "differences" in sheets else text


def _comparisons(rows: pl.DataFrame, groups: Compared) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each exposed group, and its rows with those of the reference."""
    group = pl.col(groups.variable).cast(pl.String)
    for exposed in groups.exposed:
        both = rows.filter(group.is_in([exposed, groups.reference]))
        yield exposed, both.with_columns((group == exposed).alias(EXPOSED))


def _years(times: np.ndarray) -> np.ndarray:
    return times / SECONDS_PER_YEAR


def _grid(settings: Settings) -> np.ndarray:
    """Round times in seconds, from 0 to the last horizon or beyond: years, or else whole days."""
    last, points = _years(horizons_of(settings))[-1], np.arange(_STEPS**2 + 1) / _STEPS
    if settings.is_in_days:
        days = round(last * DAYS_PER_YEAR, 3)
        steps = [x for x in _DAY_STEPS if x * _STEPS >= days]
        # 90 days are marked every 30, so that the last number at risk is that of the horizon.
        step = next((x for x in steps if not days % x and days >= 3 * x), steps[0])
        return np.rint(np.rint(points * step) / DAYS_PER_YEAR * SECONDS_PER_YEAR)
    power = 10.0 ** math.floor(math.log10(least := last / _STEPS))
    size = next(x * power for x in (1, 2, 2.5, 5, 10) if x * power >= least * (1 - 1e-9))
    return np.rint(points * size * SECONDS_PER_YEAR)


def _curve_sheets(
    measure: RiskMeasure, rows: pl.DataFrame, groups: Compared
) -> dict[str, ResultSheet]:
    """Curves at round times, since their true steps are the times of persons' events."""
    horizons, z = horizons_of(measure.settings), normal_quantile(measure.settings.level)
    grid = _grid(measure.settings)
    marks, times = grid[::_STEPS], np.union1d(grid[grid > 0], horizons)
    marks, times = marks[marks <= horizons[-1]], times[times <= horizons[-1]]
    curves, on_curve, at_marks, in_effect = {}, {}, {}, {}
    for exposed, both in _comparisons(rows, groups):
        risks, covariances = measure.risks(both, times, apart=True)
        cases = measure.cases_in_effect(both, times)
        for place, name in enumerate((exposed, groups.reference)):
            pairs = zip(risks[:, place], covariances[:, place, place], strict=True)
            curves[name] = np.array([logit_interval(*pair, z) for pair in pairs])
            own, in_effect[name] = both.filter(pl.col(EXPOSED) == (place == 0)), cases[place]
            on_curve[name], at_marks[name] = _Counts.of(own, times), _Counts.of(own, marks)

    def sheet(at: np.ndarray, **columns: np.ndarray) -> pl.DataFrame:
        time = np.tile(_years(at).round(6), len(curves))
        return pl.DataFrame({"group": np.repeat(list(curves), len(at)), "time": time, **columns})

    points, numbers = (_Counts.stacked(list(x.values())) for x in (on_curve, at_marks))
    limits = np.vstack(list(curves.values())).T
    table = sheet(times, estimate=limits[0], lower=limits[1], upper=limits[2]).fill_nan(None)
    labels = ["group", "time"]
    release = Release(
        "Risk",
        labels,
        points.supports,
        along="time",
        steps=points.steps,
        in_effect=pl.Series(np.concatenate(list(in_effect.values()))),
        given_elsewhere=pl.Series(np.tile(np.isin(times, horizons), len(curves))),
    )
    present = Support(pl.Series(numbers.at_risk), pl.Series(numbers.persons_at_risk))
    return {
        "curves": ResultSheet(table, release=release),
        "at_risk": ResultSheet(
            sheet(marks, estimate=numbers.at_risk),
            release=Release("Number at risk", labels, [present], is_count=True),
        ),
    }
