"""Joinpoint regression: where a trend in rates changes, and by how much a year."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.fits import Fit
from lexisflow.core.frames import Column, Columns, Table, as_frame, beside, numbers
from lexisflow.core.groups import key_frame, missing_group_notes
from lexisflow.core.labels import label, some_of
from lexisflow.core.notes import announce
from lexisflow.core.options import listed, whole_number
from lexisflow.core.results import ResultTable, check_level, critical_value, limits_title
from lexisflow.surveillance.groups import Tables, fit_groups, group_places
from lexisflow.surveillance.joinpoints import best_joinpoints, broken_line, most_joinpoints

_CHANGE = ("start", "end", "estimate", "lower", "upper")
_FITTED = ("period", "cases", "person_years", "estimate", "lower", "upper", "std_error")
_OWN_COLUMNS = (*_CHANGE, *_FITTED, "fitted", "joinpoints", "sse", "wbic", "failure")
_FEWEST_PERIODS = 3
#: Log rates this near a line are on it. Rounding errors must not choose the joinpoints.
_EXACT = 1e-10


@dataclass(frozen=True, repr=False, eq=False)
class TrendFit(Fit):
    """A broken line through log rates. It prints its segments. Each table starts with `by`.

    Attributes
    ----------
    segments
        Each segment's `start` and `end`, and its annual percent change: `estimate`, `lower` and
        `upper`.
    average
        The same for the average annual percent change, over all periods and from each of
        `average_from`.
    models
        For each number of `joinpoints` that was tried, the least `sse` and its `wbic`.
    fitted
        Each `period` with its rate as `estimate`, its `std_error`, and the line's rate as `fitted`.
        The columns `cases`, `person_years`, `lower` and `upper` are kept if the data have them.
    failed
        The groups without a fit, and the `failure` of each.
    by
        The names of the groups' columns.
    level
        The confidence level of the limits.
    what
        What the rates are, with their unit if the data were a result that names it.
    """

    segments: pl.DataFrame
    average: pl.DataFrame
    models: pl.DataFrame
    fitted: pl.DataFrame
    failed: pl.DataFrame
    by: tuple[str, ...]
    level: float
    notes: tuple[str, ...] = ()
    what: str = "Rate"

    @property
    def title(self) -> str:
        return limits_title("Annual percent change", self.level)

    def to_frame(self) -> pl.DataFrame:
        return self.segments

    def _tables(self) -> dict[str, pl.DataFrame]:
        return {
            "Segments": self.segments,
            "Average annual percent change": self.average,
            "Models tried": self.models,
        }

    def predict(self, data: Table, *, period: Column = "period") -> pl.DataFrame:
        """Read the fitted line at any periods. Beyond the data, the outer segments go on.

        Parameters
        ----------
        data
            A table with a row for each rate wanted, and the columns of the fit's `by`.
        period
            The start of each period, in years.

        Returns
        -------
        polars.DataFrame
            The rows of `data`, with the rate as `estimate`. It has no limits, and is null for a
            group without a fit.
        """
        frame = as_frame(data)
        times, logs = numbers(frame, period, "period"), np.full(frame.height, np.nan)
        for own, wanted in group_places(self.fitted, frame, self.by):
            x, y, at = own["period"].to_numpy(), own["fitted"].log().to_numpy(), times[wanted]
            step = (np.searchsorted(x, at) - 1).clip(0, len(x) - 2)
            logs[wanted] = y[step] + (at - x[step]) * (np.diff(y) / np.diff(x))[step]
        return beside(frame, estimate=np.exp(logs))


def fit_trend(
    data: Table,
    *,
    period: Column = "period",
    rate: Column = "estimate",
    std_error: Column = "std_error",
    by: Columns = (),
    max_joinpoints: int = 5,
    average_from: float | Iterable[float] = (),
    level: float = 0.95,
) -> TrendFit:
    """Find the periods at which a trend in rates changes, and the percent change a year between.

    A continuous broken line is fitted to the log rates, weighted by (rate / std_error)². The number
    of joinpoints is that with the least weighted BIC. A group with fewer than three periods, or
    with a period without cases, has no fit and is named in a warning.

    Parameters
    ----------
    data
        A rate for each group and period, such as `rates.standardised_rates` and `rates.crude_rates`
        give when `by` has the period.
    period
        The start of each period, in years.
    rate, std_error
        Each rate, and its standard error.
    by
        The variables whose groups each get a line. Rows with a missing value form a group of their
        own, and are counted in a warning.
    max_joinpoints
        The most joinpoints to try. One needs 7 periods, and each further one 5 more.
    average_from
        Periods from which to give the average change up to the last, besides that from the first.
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    TrendFit
        The segments, the averages, the models tried and the fitted rates.

    See also
    --------
    lexisflow.plots.trend_lines : Draws it.

    Examples
    --------
    A rate that rises by 5% a year until 2010, and then falls by 3% a year:

    >>> from lexisflow import rates, surveillance
    >>> cases = [round(900 * 1.05 ** min(t, 0) * 0.97 ** max(t, 0)) for t in range(-10, 10)]
    >>> table = {"period": range(2000, 2020), "cases": cases, "person_years": 1e6}
    >>> fit = surveillance.fit_trend(rates.crude_rates(table, by="period"), max_joinpoints=1)
    >>> [(start, end, round(change, 1)) for start, end, change, *_ in fit.segments.rows()]
    [(2000.0, 2010.0, 5.0), (2010.0, 2019.0, -3.0)]
    """
    check_level(level)
    most = whole_number(max_joinpoints, "max_joinpoints", 0)
    frame = as_frame(data)
    if not frame.height:
        raise EstimationError("The table has no rows.")
    keys = key_frame(frame, by, taken=_OWN_COLUMNS)
    given = {name: frame[name] for name in _FITTED if name in frame.columns} | {
        "period": numbers(frame, period, "period"),
        "estimate": numbers(frame, rate, "rate"),
        "std_error": numbers(frame, std_error, "std_error"),
    }
    rows = beside(keys, **{name: given[name] for name in _FITTED if name in given}).sort("period")
    if not np.isfinite(rows["period"].to_numpy()).all():
        raise LexisflowError("A period is missing or has no start. Correct or remove its rows.")
    if rows.select(*keys.columns, "period").is_duplicated().any():
        raise LexisflowError(
            "A period has several rates. Name their groups with `by`, or make one rate of them "
            "with rates.standardised_rates or rates.crude_rates."
        )
    starts = sorted({float(start) for start in listed(average_from)})
    notes = [*missing_group_notes(keys)]
    tables, failures = fit_groups(
        rows, keys.columns, lambda group: _fit(group.drop(keys.columns), most, starts, level)
    )
    if lacking := [x for x in starts if (tables["average"]["start"] == x).sum() < _count(tables)]:
        notes.append(
            f"There is no average from {some_of([label(x) for x in lacking])} where that is not "
            "between the first period and the last. Choose another `average_from`."
        )
    is_named = isinstance(rate, str) and rate == "estimate"
    what = data.what if isinstance(data, ResultTable) and is_named else "Rate"
    told = announce(notes + failures)
    return TrendFit(**tables, by=tuple(keys.columns), level=level, notes=told, what=what)


def _count(tables: Tables) -> int:
    """The number of groups that have a fit."""
    return int((tables["models"]["joinpoints"] == 0).sum())


def _fit(rows: pl.DataFrame, most: int, starts: list[float], level: float) -> Tables:
    x, rate, error = rows.select("period", "estimate", "std_error").to_numpy().T
    _require_rates(x, rate, error)
    y, weights, n = np.log(rate), (rate / error) ** 2, len(x)
    sets = best_joinpoints(x, y, weights, min(most, most_joinpoints(n)))
    lines, sse = zip(*(broken_line(x, y, weights, each) for each in sets), strict=True)
    wbic = [
        math.log(max(total, _EXACT**2 * weights.sum()) / n)
        + (2 + len(each) * (2 + _most_explained(x, y, weights, each))) * math.log(n) / n
        for each, total in zip(sets, sse, strict=True)
    ]
    best = int(np.argmin(wbic))
    corners = [0, *sets[best], n - 1]
    edges, df = x[corners], n - 3 * best - 2
    slopes = np.diff(lines[best][corners]) / np.diff(edges)
    variances = _slope_variances(x, y, weights, sets[best], df)

    def change(start: float, end: float) -> tuple[float, ...]:
        shares = np.diff(edges.clip(start, end)) / (end - start)
        quantile = critical_value(level, df=df if np.count_nonzero(shares) == 1 else None)
        reach = quantile * math.sqrt(shares**2 @ variances)
        return start, end, *100 * np.expm1(shares @ slopes + np.array([0, -reach, reach]))

    spans = {
        "segments": pairwise(edges),
        "average": [(start, x[-1]) for start in [x[0], *(s for s in starts if x[0] < s < x[-1])]],
    }
    return {
        **{
            name: pl.DataFrame(np.array([change(*span) for span in each]), _CHANGE, orient="row")
            for name, each in spans.items()
        },
        "models": pl.DataFrame({"joinpoints": range(len(sets)), "sse": sse, "wbic": wbic}),
        "fitted": rows.with_columns(fitted=np.exp(lines[best])),
    }


def _require_rates(x: np.ndarray, rate: np.ndarray, error: np.ndarray) -> None:
    if len(x) < _FEWEST_PERIODS:
        raise EstimationError(
            f"A trend needs at least {_FEWEST_PERIODS} periods, and the data have {len(x)}. Give "
            "more years, or narrower periods."
        )
    faults = {
        "There are no cases in {}, so there is no log rate. Use wider periods, or leave those "
        "out.": rate == 0,
        "There is no rate in {}, as when a band of age has no person-time. Use wider bands of age "
        "or wider periods, or leave those out.": np.isnan(rate),
        "The rate or its standard error is not a positive number in {}. Correct it.": ~(
            (rate > 0) & (error > 0) & np.isfinite(rate + error)
        ),
    }
    for fault, where in faults.items():
        if where.any():
            raise EstimationError(fault.format(some_of([label(each) for each in x[where]], 5)))


def _most_explained(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, joinpoints: tuple[int, ...]
) -> float:
    """The largest share of a straight line's sum of squares that a bend removes around it."""
    edges, shares = [-1, *joinpoints, len(x) - 1], [0.0]
    for before, point, after in zip(edges, joinpoints, edges[2:], strict=False):
        near = [values[before + 1 : after + 1] for values in (x, y, weights)]
        straight, bent = (
            broken_line(near[0], near[1], near[2], bend)[1] for bend in ((), (point - before - 1,))
        )
        shares.append(1 - bent / straight if straight else 0)
    return max(shares)


def _slope_variances(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, joinpoints: tuple[int, ...], df: int
) -> np.ndarray:
    """From a line of its own for each segment, without the points at joinpoints."""
    sse, spreads = 0.0, []
    for before, after in pairwise([-1, *joinpoints, len(x)]):
        own = slice(before + 1, after)
        sse += broken_line(x[own], y[own], weights[own])[1]
        spreads.append(weights[own] @ (x[own] - np.average(x[own], weights=weights[own])) ** 2)
    return sse / df / np.array(spreads)
