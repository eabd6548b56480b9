"""A drug's exposure over time, from the whole history of its purchases."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.axes import CumulativeMeasure, TimeVaryingAxis
from lexisflow.followup.intervals.cutting import sorted_by_person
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
    ) -> "Exposure":
        """Exposure of `persons` persons from their purchases, which may come in any order.

        Each purchase may have its own `dose_rate` (method `dose`) or duration of `supply` (method
        `supply`). Purchases at one instant become one: their amounts add up, and so do the
        durations that each would have alone, except under `fixed`.
        """
        _require(
            np.isfinite(time) & np.isfinite(amount) & (amount >= 0),
            "have no time, or a missing or negative amount. Correct or remove them.",
        )
        supply = _own_supplies(coverage, amount, dose_rate, supply)
        # Sorting by the value too makes a day's sum the same for any order of the rows.
        if supply is not None:
            supply = _sum_by_instant(person, time, supply, persons)[2]
        bounds, time, amount = _sum_by_instant(person, time, amount, persons)
        if coverage.method in _INFERRED:
            start, end = time, _inferred_ends(coverage, bounds, time, amount)
        else:
            if supply is None:
                supply = _common_supplies(coverage, amount)
            start = time
            if coverage.stockpile or coverage.discard_leftover:
                start, share = kernel.stockpile(bounds, time, supply, float(coverage.stockpile))
                amount = amount * share if coverage.discard_leftover else amount
            end = start + supply + (0.0 if coverage.method == "fixed" else coverage.grace)
        bounds, time, *standing = kernel.accrue(bounds, start, end, amount, TOLERANCE)
        return cls(bounds, time + coverage.lag if coverage.lag else time, *standing)

    def exposed_track(self, name: str) -> TimeVaryingAxis:
        """Whether a purchase covers the person."""
        levels = pl.Series(name, [False, True])
        return TimeVaryingAxis.of_codes(levels, self.bounds, self.time, self.exposed, initial=0)

    def use_codes(self) -> np.ndarray:
        """The index in `USES` from each instant on."""
        return np.where(self.exposed, 1, 2 * (self.time_on > 0))

    def use_track(self, name: str) -> TimeVaryingAxis:
        """Whether the person is a never, current or former user, as text."""
        return TimeVaryingAxis.of_codes(
            pl.Series(name, USES), self.bounds, self.time, self.use_codes(), 0
        )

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
        else:
            origin = self.time[np.repeat(self.bounds[:-1], np.diff(self.bounds))]
        return CumulativeMeasure(
            self.bounds, self.time, self.time - origin, 1.0 - np.isnan(origin), np.nan
        )


def _require(is_usable: np.ndarray, otherwise: str) -> None:
    if unusable := len(is_usable) - np.count_nonzero(is_usable):
        raise LexisflowError(f"{unusable:,} purchases {otherwise}")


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
