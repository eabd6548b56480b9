"""From the whole history of a drug's purchases to the time that each covers."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.axes import TimeVaryingAxis
from lexisflow.followup.intervals.cutting import by_person, sorted_by_person
from lexisflow.followup.intervals.exposure import Exposure, Pauses, persons_of
from lexisflow.kernels.followup import exposure as kernel

Method = Literal["dose", "supply", "fixed", "extrapolate", "continuous"]
FirstPurchase = Literal["until_next", "lasts"]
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
class DrugTrack:
    """An axis to be made of an exposure: `exposed`, `use`, or a measure in bands."""

    name: str
    measure: str
    breaks: tuple[float, ...] = ()

    def of(self, exposure: Exposure) -> TimeVaryingAxis:
        if self.measure == "exposed":
            return exposure.exposed_track(self.name)
        if self.measure == "use":
            return exposure.use_track(self.name)
        return exposure.measure(self.measure).banded(self.name, np.array(self.breaks, np.float64))


@dataclass(frozen=True)
class Supplies:
    """What persons have of a drug, and when they use it. Their exposure follows from it.

    The exposure is several times larger, and a table needs only the few instants at which it
    changes band. So `track` does not keep it, and the next drug's can take its memory.
    """

    #: Each person's rows in `columns`, which are the arguments of the kernel `accrue`.
    bounds: np.ndarray
    accrue: Callable[..., tuple[np.ndarray, ...]]
    columns: Sequence[np.ndarray]
    lag: float
    _kept: dict[DrugTrack, TimeVaryingAxis] = field(default_factory=dict, init=False)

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
    ) -> "Supplies":
        """The supplies of `persons` persons from their purchases, which may come in any order.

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
            bounds, *changes = _changes(coverage, bounds, time, start, end, amount, pauses)
            return cls(bounds, kernel.accrue_changes, changes, coverage.lag)
        return cls(bounds, kernel.accrue, [start, end, amount], coverage.lag)

    @cached_property
    def exposure(self) -> Exposure:
        """Everyone's exposure."""
        return self._exposure()

    def _exposure(self) -> Exposure:
        bounds, time, *standing = self.accrue(self.bounds, *self.columns, TOLERANCE)
        return Exposure(bounds, time + self.lag if self.lag else time, *standing)

    def track(self, asked: DrugTrack, likely: Iterable[DrugTrack] = ()) -> TimeVaryingAxis:
        """An axis of the exposure. The `likely` ones are made with it, and kept for their turn."""
        if asked in self._kept:
            return self._kept[asked]
        exposure = self._exposure()
        self._kept.update({x: x.of(exposure) for x in set(likely).difference(self._kept)})
        return self._kept.get(asked) or asked.of(exposure)


def _require(is_usable: np.ndarray, otherwise: str) -> None:
    if unusable := len(is_usable) - np.count_nonzero(is_usable):
        raise LexisflowError(f"{unusable:,} purchases {otherwise}")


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
    person, opens, closes = persons_of(bounds), start, end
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
        paused = persons_of(pauses.bounds)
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
    """Bounds by person, and each person's distinct times in order with the sum of their values."""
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
