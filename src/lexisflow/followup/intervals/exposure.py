"""A drug's exposure over time, from the whole history of its purchases."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.axes import CumulativeMeasure, Labels, TimeVaryingAxis
from lexisflow.followup.intervals.cutting import by_person, sorted_by_person
from lexisflow.kernels import exposure as kernel

Method = Literal["dose", "supply", "fixed", "extrapolate", "continuous"]
FirstPurchase = Literal["until_next", "lasts"]
USES = ("never", "current", "former")
#: These methods infer how long a purchase lasts from the other purchases.
_INFERRED = ("extrapolate", "continuous")


@dataclass(frozen=True)
class Coverage:
    """How long a purchase covers, in the units of the time scale."""

    method: Method
    #: For `dose`: the amount used per unit of time, unless each purchase has its own.
    dose_rate: float | None = None
    #: For `fixed`; and for a person's only purchase under `extrapolate` and `continuous`.
    lasts: float | None = None
    #: Added to the end of coverage, except under `fixed`.
    grace: float = 0.0
    #: Exposure at t is what it would be at t - lag, on every track and measure.
    lag: float = 0.0
    #: How long a purchase may wait for the one before to run out. It may be infinite.
    stockpile: float = 0.0
    #: Whether what is left when the next purchase is opened stays out of the dose.
    discard_leftover: bool = False
    #: For `continuous`: how far back the purchases go that set the pace of the last.
    window: float = math.inf
    #: For `extrapolate`: whether the first of several covers until the second, or as a lone one.
    first_purchase: FirstPurchase = "until_next"
    #: Whether each purchase covers its own time, beside the others, rather than replace them.
    concurrent: bool = False

    def __post_init__(self) -> None:
        require_known(self.method, get_args(Method), "method")
        for name in ("dose_rate", "lasts"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise LexisflowError(f"{name} must be a positive, finite number, not {value}.")
        for name in ("grace", "lag"):
            if not 0 <= getattr(self, name) < math.inf:
                raise LexisflowError(f"{name} cannot be negative or infinite. Use 0 for none.")
        if not self.stockpile >= 0:
            raise LexisflowError("stockpile cannot be negative. Use 0 for none.")
        if not self.window > 0:
            raise LexisflowError("window must be positive. Leave it out to use all purchases.")
        if self.method == "fixed" and self.lasts is None:
            raise LexisflowError("The method 'fixed' needs a positive lasts.")
        require_known(self.first_purchase, get_args(FirstPurchase), "first_purchase")
        if self.first_purchase == "lasts" and (self.method != "extrapolate" or self.lasts is None):
            raise LexisflowError("first_purchase='lasts' needs the method 'extrapolate' and lasts.")
        if self.method in _INFERRED and (self.stockpile or self.discard_leftover):
            raise LexisflowError(
                f"The method '{self.method}' leaves nothing over to stockpile or discard. "
                "Choose 'dose', 'supply' or 'fixed'."
            )
        if self.concurrent and (
            self.method in _INFERRED or self.stockpile or self.discard_leftover
        ):
            raise LexisflowError(
                "Concurrent purchases each cover their own time. Choose the method 'dose', "
                "'supply' or 'fixed', without stockpile or discard_leftover."
            )


@dataclass(frozen=True)
class Pauses:
    """Disjoint periods in which no supply is used, by person and start. An end may be infinite."""

    bounds: np.ndarray
    start: np.ndarray
    end: np.ndarray

    @classmethod
    def merged(
        cls, person: np.ndarray, start: np.ndarray, end: np.ndarray, persons: int
    ) -> "Pauses":
        """The pauses in periods [start, end), which may overlap and come in any order."""
        person, start, end = merged_periods(person, start, end)
        return cls(np.searchsorted(person, np.arange(persons + 1)), start, end)

    def running(self, bounds: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Instants, by person, on a clock that stands still in the pauses."""
        return kernel.running_times(bounds, time, self.bounds, self.start, self.end)

    def real(self, bounds: np.ndarray, shown: np.ndarray) -> np.ndarray:
        """When that clock first shows these times."""
        return kernel.real_times(bounds, shown, self.bounds, self.start, self.end, TOLERANCE)


def merged_periods(
    person: np.ndarray, start: np.ndarray, end: np.ndarray, gap: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Person, start and end of periods, sorted, with those at most `gap` apart made one."""
    schema = {"person": pl.Int64, "start": pl.Float64, "end": pl.Float64}
    periods = pl.DataFrame(dict(zip(schema, (person, start, end), strict=True)))
    reached = pl.col("end").cum_max().shift().over("person")
    is_apart = (pl.col("start") > reached + gap + TOLERANCE).fill_null(True)
    merged = (
        periods.cast(pl.Schema(schema))
        .sort(pl.all())
        .with_columns(run=is_apart.cum_sum())
        .group_by("run", maintain_order=True)
        .agg(pl.col("person", "start").first(), pl.col("end").max())
    )
    person, start, end = (merged[name].to_numpy(writable=True) for name in schema)
    return person, start, end


@dataclass(frozen=True)
class Exposure:
    """The instants, by person, at which use of a drug changes, and its standing at each."""

    bounds: np.ndarray
    time: np.ndarray
    exposed: np.ndarray
    time_on: np.ndarray
    dose: np.ndarray
    rate: np.ndarray

    @classmethod
    def from_purchases(
        cls,
        person: np.ndarray,
        time: np.ndarray,
        amount: np.ndarray,
        persons: int,
        coverage: Coverage,
        *,
        dose_rate: np.ndarray | None = None,
        supply: np.ndarray | None = None,
        pauses: Pauses | None = None,
    ) -> "Exposure":
        """Exposure of `persons` persons from their purchases, which may come in any order.

        Each purchase may have its own `dose_rate` (method `dose`) or duration of `supply` (method
        `supply`). Purchases at one instant become one: their amounts add up, and so do the
        durations that each would have alone, except under `fixed`. Concurrent ones stay apart.

        During `pauses` no supply, grace or stockpile time is used: whoever is covered as one
        begins, or buys during it, is exposed until it ends, and the dose stands still.
        """
        _require(
            np.isfinite(time) & np.isfinite(amount) & (amount >= 0),
            "have no time, or a missing or negative amount. Correct or remove them.",
        )
        supply = _own_supplies(coverage, amount, dose_rate, supply)
        if pauses is not None and coverage.method in _INFERRED:
            raise LexisflowError(
                f"The method '{coverage.method}' infers the pace of use from the purchases, so it "
                "cannot be paused. Choose 'dose', 'supply' or 'fixed'."
            )
        if coverage.concurrent:
            supply = _common_supplies(coverage, amount) if supply is None else supply
            # One order for any order of the rows, so that sums are rounded alike.
            order = np.lexsort((amount, supply, time, person))
            time, amount, supply = (
                np.asarray(x, np.float64)[order] for x in (time, amount, supply)
            )
            bounds = np.searchsorted(person[order], np.arange(persons + 1))
        else:
            # Sorting by the value too makes a day's sum the same for any order of the rows.
            if supply is not None:
                supply = _sum_by_instant(person, time, supply, persons)[2]
            bounds, time, amount = _sum_by_instant(person, time, amount, persons)
        clock = time if pauses is None else pauses.running(bounds, time)
        start, end, amount = _covered(coverage, bounds, clock, amount, supply)
        if coverage.concurrent or pauses is not None:
            changes = _changes(coverage, bounds, time, start, end, amount, pauses)
            bounds, time, *standing = kernel.accrue_changes(*changes, TOLERANCE)
        else:
            bounds, time, *standing = kernel.accrue(bounds, start, end, amount, TOLERANCE)
        return cls(bounds, time + coverage.lag if coverage.lag else time, *standing)

    def exposed_track(self, name: str) -> TimeVaryingAxis:
        """Whether a purchase covers the person."""
        return replace(self._exposed_track, labels=Labels(pl.Series(name, [False, True])))

    @cached_property
    def _exposed_track(self) -> TimeVaryingAxis:
        return TimeVaryingAxis.of_codes(pl.Series(), self.bounds, self.time, self.exposed, 0)

    def use_codes(self) -> np.ndarray:
        """The index in `USES` from each instant on."""
        return np.where(self.exposed, 1, 2 * (self.time_on > 0))

    def use_track(self, name: str) -> TimeVaryingAxis:
        """Whether the person is a never, current or former user, as text."""
        return TimeVaryingAxis.of_codes(
            pl.Series(name, USES), self.bounds, self.time, self.use_codes(), 0
        )

    def spells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Person, start and end of each unbroken time of exposure. An end may be infinite."""
        person = _persons_of(self.bounds)
        is_last = np.diff(person, append=-1) != 0
        until = np.where(is_last, np.inf, np.roll(self.time, -1))
        return merged_periods(person[self.exposed], self.time[self.exposed], until[self.exposed])

    def last_stops(self) -> np.ndarray:
        """When use last stopped, as of each instant, or NaN."""
        return kernel.last_stops(self.bounds, self.time, self.exposed)

    def measure(self, name: str) -> CumulativeMeasure:
        """`since_first`, `since_stop` (which runs during former use only), `time` or `dose`."""
        if name == "dose":
            return CumulativeMeasure(self.bounds, self.time, self.dose, self.rate, 0.0)
        if name == "time":
            return CumulativeMeasure(
                self.bounds, self.time, self.time_on, self.exposed.astype(float), 0.0
            )
        require_known(name, ("since_first", "since_stop"), "measure")
        if name == "since_stop":
            origin = np.where(self.exposed, np.nan, self.last_stops())
            slope = 1.0 - np.isnan(origin)
        else:
            steps = np.diff(self.bounds)
            origin = np.repeat(self.time[self.bounds[:-1][steps > 0]], steps[steps > 0])
            slope = np.ones(len(origin))
        elapsed = np.subtract(self.time, origin, out=origin)
        return CumulativeMeasure(self.bounds, self.time, elapsed, slope, np.nan)


def _require(is_usable: np.ndarray, otherwise: str) -> None:
    if unusable := len(is_usable) - np.count_nonzero(is_usable):
        raise LexisflowError(f"{unusable:,} purchases {otherwise}")


def _persons_of(bounds: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))


def _covered(
    coverage: Coverage,
    bounds: np.ndarray,
    time: np.ndarray,
    amount: np.ndarray,
    supply: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """When each purchase is opened, until when it would cover, and how much of it is used."""
    if coverage.method in _INFERRED:
        return time, _inferred_ends(coverage, bounds, time, amount), amount
    if supply is None:
        supply = _common_supplies(coverage, amount)
    start = time
    if coverage.stockpile or coverage.discard_leftover:
        start, share = kernel.stockpile(bounds, time, supply, float(coverage.stockpile))
        amount = amount * share if coverage.discard_leftover else amount
    return start, start + supply + (0.0 if coverage.method == "fixed" else coverage.grace), amount


def _changes(
    coverage: Coverage,
    bounds: np.ndarray,
    bought: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    amount: np.ndarray,
    pauses: Pauses | None,
) -> tuple[np.ndarray, ...]:
    """The arguments of `accrue_changes`. `start` and `end` are on the clock of the `pauses`."""
    person, opens, closes = _persons_of(bounds), start, end
    if pauses is not None:
        opens = np.maximum(bought, pauses.real(bounds, start))
        closes = np.maximum(opens, pauses.real(bounds, end))
    if not coverage.concurrent:
        has_next = np.diff(person, append=-1) == 0
        end = np.where(has_next, np.minimum(end, np.roll(start, -1)), end)
        closes = np.where(has_next, np.minimum(closes, np.roll(opens, -1)), closes)
    # An amount that has no time to be used in counts at once when its supply is closed.
    has_time = end - start > TOLERANCE
    pace = np.divide(amount, end - start, out=np.zeros(len(amount)), where=has_time)
    parts: list[tuple[np.ndarray | float, ...]] = [
        (person, opens, 1, pace, 0.0, 0),
        (person, closes, -1, -pace, np.where(has_time, 0.0, amount), 0),
    ]
    if pauses is not None:
        paused = _persons_of(pauses.bounds)
        parts += [(paused, pauses.start, 0, 0.0, 0.0, 1), (paused, pauses.end, 0, 0.0, 0.0, -1)]
    person, time, *changes = (
        np.concatenate(column)
        for column in zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    )
    rows = np.flatnonzero(np.isfinite(time))
    order, bounds = by_person(person[rows], time[rows], rows, len(bounds) - 1)
    return bounds, *(column[rows[order]] for column in (time, *changes))


def _sum_by_instant(
    person: np.ndarray, time: np.ndarray, value: np.ndarray, persons: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, bounds = sorted_by_person(person, time, value, persons)
    return kernel.sum_by_instant(bounds, rows, TOLERANCE)


def _own_supplies(
    coverage: Coverage, amount: np.ndarray, dose_rate: np.ndarray | None, supply: np.ndarray | None
) -> np.ndarray | None:
    """How long each purchase lasts by its own columns, if the method reads any."""
    if coverage.method == "supply":
        if supply is None:
            raise LexisflowError("The method 'supply' needs each purchase's supply.")
        _require(
            np.isfinite(supply) & (supply >= 0),
            "have a missing or negative supply. Correct or remove them.",
        )
        return supply
    if coverage.method != "dose" or dose_rate is None:
        return None
    _require(
        np.isfinite(dose_rate) & (dose_rate > 0),
        "have a dose rate that is missing or not positive. Correct or remove them.",
    )
    return amount / dose_rate


def _common_supplies(coverage: Coverage, amount: np.ndarray) -> np.ndarray:
    if coverage.method == "fixed":
        return np.full(len(amount), coverage.lasts, np.float64)
    if coverage.dose_rate is None:
        raise LexisflowError("The method 'dose' needs a positive dose_rate.")
    return amount / coverage.dose_rate


def _inferred_ends(
    coverage: Coverage, bounds: np.ndarray, time: np.ndarray, amount: np.ndarray
) -> np.ndarray:
    _require(
        amount > 0,
        "have the amount 0, from which no rate of use can be extrapolated. Remove them, or "
        "choose another method.",
    )
    if coverage.lasts is None:
        _require(
            np.diff(bounds) != 1,
            "are a person's only one, from which no rate of use can be extrapolated. Give "
            "`lasts`, the time that such a purchase covers.",
        )
    arguments = (bounds, time, amount, float(coverage.lasts or 0), float(coverage.grace))
    if coverage.method == "extrapolate":
        return kernel.extrapolated_ends(*arguments, coverage.first_purchase == "until_next")
    return kernel.continuous_ends(*arguments, coverage.window - TOLERANCE)
