"""Conditional Poisson regression on the frames of a case series.

It is written by hand because statsmodels' ConditionalPoisson needs all rows in memory, and loops
over persons in Python. Here each step reads one part at a time.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from lexisflow.comparisons.sccs_checks import doubts
from lexisflow.comparisons.sccs_series import (
    CHECKS,
    EXPECTED_UNIT,
    LEVELS,
    SERIES,
    SUPPORT,
    Factors,
)
from lexisflow.comparisons.sccs_windows import BASELINE, window_names
from lexisflow.core.errors import EstimationError
from lexisflow.core.fits import Fit
from lexisflow.core.frames import Column, Table, as_frame, beside, numbers
from lexisflow.core.results import limits_title, normal_quantile
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.kernels.case_series import UNITS, add_series
from lexisflow.rates.fitting.newton import Point, newton_steps

#: Gives a named frame of `case_series`, for one group of persons at a time.
Frames = Callable[[str], Iterable[pl.DataFrame]]

_MOST_STEPS = 200
#: A longer step in a log ratio could land where the likelihood is too flat to find the way back.
_LONGEST_STEP = 3.0
#: The log ratio of a level without cases, which leaves it no part in the likelihood.
_NEVER = -50.0
#: Where the information per case is below this, the data determine nothing.
_VANISHED = 1e-11
#: A level's part in such a direction is rounding noise below this.
_NOISE = 1e-5


@dataclass(frozen=True, repr=False, eq=False)
class SccsFit(Fit):
    """A self-controlled case series, as `fit_sccs` returns it. Its table is `windows`.

    Attributes
    ----------
    windows
        A row for the baseline and for each window, which is named by its first day: `window`,
        `cases`, `person_years`, and the relative incidence `ratio` with `lower` and `upper`.
    bands
        The same for each `band` of each `scale`, against the band with most cases.
    support
        For each row of `windows`, among the persons with time both in it and at baseline: the
        `compared_cases` in it and their `compared_persons`, and the same with `baseline_`.
    checks
        The `observed` and `expected` cases, and a `z` for their difference, in the time that each
        `check` looks at: the 28 days of baseline `before` the first window or the record, the 30
        days before a `death` or any `exit`, and the 30 days after a case, for a `repeat`.
    persons
        The number of persons with a case.
    level
        The confidence level of the limits.
    """

    windows: pl.DataFrame
    bands: pl.DataFrame
    support: pl.DataFrame
    checks: pl.DataFrame
    persons: int
    level: float
    notes: tuple[str, ...] = ()
    _breaks: tuple[float, ...] = ()

    @property
    def title(self) -> str:
        cases = f"{self.windows['cases'].sum():,} cases in {self.persons:,} persons"
        return limits_title(f"Relative incidence by days since exposure, from {cases}", self.level)

    def to_frame(self) -> pl.DataFrame:
        return self.windows

    def _tables(self) -> dict[str, pl.DataFrame]:
        return {"Windows": self.windows, "Bands": self.bands, "Checks": self.checks}

    def predict(self, data: Table, *, day: Column = "day") -> pl.DataFrame:
        """Predict the relative incidence on given days since an exposure.

        A case series compares each person with themselves, and so gives no absolute rates.

        Parameters
        ----------
        data
            A table with a row for each day wanted.
        day
            The days since exposure, where 0 is the day itself. Outside the windows the ratio is 1.

        Returns
        -------
        polars.DataFrame
            The rows of `data`, their `window`, and its ratio as `estimate`, `lower` and `upper`.
        """
        frame = as_frame(data)
        days = numbers(frame, day, "day")
        place = np.searchsorted(self._breaks, days, side="right") % len(self._breaks)
        found = self.windows.select("window", "ratio", "lower", "upper").rename(
            {"ratio": "estimate"}
        )
        rows = pl.Series(place).scatter(np.flatnonzero(np.isnan(days)), None)
        return beside(frame, **{column.name: column.gather(rows) for column in found})


def fit_series(factors: Factors, frames: Frames, level: float) -> SccsFit:
    """Fit the model. How persons are grouped among the `frames` changes no digit."""
    sizes, before = factors.sizes, factors.just_before
    levels = _summed(frames(LEVELS), int(sizes.sum()))
    cases = levels["cases"].to_numpy()
    _require_contrast(levels[: before + 1])
    references = [0, *(x + cases[x:y].argmax() for x, y in pairwise(sizes.cumsum()))]
    free = np.setdiff1d(np.arange(len(cases)), [*references, before])

    def of_levels(values: np.ndarray) -> Point:
        effects = np.zeros(len(cases))
        effects[free] = values
        return _likelihood(frames(SERIES), sizes, effects, cases)

    (_, score, information), values, covariance, is_known = _maximise(of_levels, free, cases)
    logs, errors = np.full((2, len(cases)), np.nan)
    logs[references] = 0
    logs[free[is_known]] = values[is_known]
    errors[free[is_known]] = np.sqrt(covariance.diagonal()[is_known])
    reach = normal_quantile(level) * errors
    limits = {"ratio": logs, "lower": logs - reach, "upper": logs + reach}
    table = levels.group_by(pl.col("level").replace(before, 0)).sum().sort("level")
    table = table.select(
        "cases",
        person_years=pl.col("ticks").cast(pl.Float64) / TICKS_PER_YEAR,
        **{x: pl.Series(np.exp(np.delete(y, before)), nan_to_null=True) for x, y in limits.items()},
    )
    windows = table[:before].insert_column(
        0, pl.Series("window", [BASELINE, *window_names(factors.windows)])
    )
    if not windows["lower"].count():
        raise EstimationError(
            "No window has a relative incidence: the persons with time both in a window and at "
            "baseline must have cases in each. Use wider windows, or wider bands in `split`."
        )
    named = [(scale, edge) for scale, edges in factors.split.items() for edge in edges[:-1]]
    bands = pl.DataFrame(named, {"scale": pl.String, "band": pl.Float64}, orient="row")
    shared = information[before, free]
    variance = information[before, before] - shared @ covariance @ shared
    persons, checks = _checks(frames, int(cases[before]), score[before], variance)
    support = _summed(frames(SUPPORT), before).drop("window")
    notes = tuple(doubt.text for doubt in doubts(factors.windows, windows, checks))
    bands = bands.hstack(table[before:])
    return SccsFit(windows, bands, support, checks, persons, level, notes, tuple(factors.windows))


def _summed(frames: Iterable[pl.DataFrame], count: int) -> pl.DataFrame:
    """The sums by the first column, with a row for each of its values from 0."""
    rows = pl.concat(frames)
    key = rows.columns[0]
    every = pl.DataFrame({key: range(count)}).join(rows, key, "left").fill_null(0)
    return every.group_by(key).sum().sort(key)


def _require_contrast(windows: pl.DataFrame) -> None:
    if not windows["cases"].sum():
        raise EstimationError(
            "Nobody has the outcome during follow-up. Check its definition, and that `split` "
            "takes in the ages and years of the cases."
        )
    if not (windows["ticks"][1:-1] > 0).any():
        raise EstimationError(
            "Nobody with the outcome is followed in any window. Check the records of exposure, "
            "and `windows`."
        )


def _likelihood(
    series: Iterable[pl.DataFrame], sizes: np.ndarray, effects: np.ndarray, cases: np.ndarray
) -> Point:
    """The log-likelihood, up to a constant, with the score and information of all levels."""
    count = len(effects)
    whole = np.zeros((1 + count * (1 + count), 2), np.int64)
    for frame in filter(len, series):
        bounds = np.append(0, frame["cell"].list.len().to_numpy().cumsum(dtype=np.int64))
        cell, days = (frame[name].explode().to_numpy() for name in ("cell", "days"))
        add_series(bounds, cell, days, frame["cases"].to_numpy(), sizes, effects, whole)
    sums = whole[:, 0] * UNITS[0] + whole[:, 1] * UNITS[1]
    half = sums[1 + count :].reshape(count, count)
    information = half + half.T - np.diag(half.diagonal())
    return float(cases @ effects - sums[0]), cases - sums[1 : 1 + count], information


def _maximise(
    of_levels: Callable[[np.ndarray], Point], free: np.ndarray, cases: np.ndarray
) -> tuple[Point, np.ndarray, np.ndarray, np.ndarray]:
    """At the maximum: the point, and the `free` values, their covariance and which are finite."""
    units = 1 / np.sqrt(1 + cases[free])

    def evaluate(values: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, Point]:
        point = of_levels(values)
        return point[0], point[1][free], point[2][np.ix_(free, free)], point

    def invert(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        amounts, directions = np.linalg.eigh(information * np.outer(units, units))
        has = amounts > _VANISHED
        scaled = directions[:, has] * units[:, None]
        return scaled / amounts[has] @ scaled.T, np.linalg.norm(
            directions[:, ~has], axis=1
        ) < _NOISE

    start = np.where(cases[free] > 0, 0, _NEVER)
    steps = newton_steps(evaluate, start, evaluate(start), lambda x: invert(x)[0], _MOST_STEPS)
    for values, (_, score, information, point), step in steps:
        if step @ score < 1e-16:
            return point, values, *invert(information)
        # In place, since this is the step that is taken next.
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
    raise EstimationError("The fit did not converge. Use wider windows or bands.")


def _checks(
    frames: Frames, before: int, excess: float, variance: float
) -> tuple[int, pl.DataFrame]:
    """The persons, and the checks. That of the days `before` is a score test of their ratio."""
    sums = pl.concat(frames(CHECKS)).group_by("check", maintain_order=True).sum()
    (_, persons, _), *others = sums.rows()
    counts = [("before", before, before - excess, variance)]
    counts += [(name, seen, *[parts * EXPECTED_UNIT] * 2) for name, seen, parts in others]
    rows = []
    for name, observed, expected, spread in counts:
        # Half a case is taken off the difference, as a correction for continuity.
        gap = math.copysign(max(abs(observed - expected) - 0.5, 0), observed - expected)
        rows.append((name, observed, expected, gap / math.sqrt(spread) if spread > 1e-6 else 0.0))
    return persons, pl.DataFrame(rows, ["check", "observed", "expected", "z"], orient="row")
