"""A drug's exposure over time, from the whole history of its purchases."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.axes import Measure, Track
from lexisflow.followup.cutting import by_person
from lexisflow.kernels import exposure as kernel

Method = Literal["dose", "fixed", "extrapolate"]
_METHODS = {"dose": kernel.DOSE, "fixed": kernel.FIXED, "extrapolate": kernel.EXTRAPOLATE}


@dataclass(frozen=True)
class Coverage:
    """How long a purchase covers, in the units of the time scale."""

    method: Method
    dose_rate: float | None = None
    lasts: float | None = None
    grace: float = 0.0

    def __post_init__(self) -> None:
        require_known(self.method, _METHODS, "method")
        needed = "dose_rate" if self.method == "dose" else "lasts"
        value = getattr(self, needed)
        if value is None or not value > 0:
            raise LexisflowError(f"The method '{self.method}' needs a positive {needed}.")
        if not self.grace >= 0:
            raise LexisflowError("grace cannot be negative. Use 0 for none.")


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
    ) -> "Exposure":
        """Exposure of `persons` persons from their purchases, which may come in any order."""
        if unusable := np.count_nonzero(~(np.isfinite(time) & np.isfinite(amount) & (amount >= 0))):
            raise LexisflowError(
                f"{unusable:,} purchases have no time, or a missing or negative amount. "
                "Correct or remove them."
            )
        # Sorting by amount too makes a day's sum the same for any order of the rows.
        order, bounds = by_person(person, time, amount, persons)
        bounds, time, amount = kernel.sum_by_instant(bounds, time[order], amount[order], TOLERANCE)
        if coverage.method == "extrapolate" and (empty := np.count_nonzero(amount == 0)):
            raise LexisflowError(
                f"{empty:,} purchases have the amount 0, from which no rate of use can be "
                "extrapolated. Remove them, or choose another method."
            )
        settings = (float(x or 0) for x in (coverage.dose_rate, coverage.lasts, coverage.grace))
        end = kernel.coverage_ends(bounds, time, amount, _METHODS[coverage.method], *settings)
        return cls(*kernel.accrue(bounds, time, end, amount, TOLERANCE))

    def exposed_track(self, name: str) -> Track:
        """Whether a purchase covers the person."""
        levels = pl.Series(name, [False, True])
        return Track.of_codes(levels, self.bounds, self.time, self.exposed, initial=0)

    def measure(self, name: str) -> Measure:
        """`since_first`, `time` or `dose`."""
        if name == "dose":
            return Measure(self.bounds, self.time, self.dose, self.rate, 0.0)
        if name == "time":
            return Measure(self.bounds, self.time, self.time_on, self.exposed.astype(float), 0.0)
        first = self.time[np.repeat(self.bounds[:-1], np.diff(self.bounds))]
        return Measure(self.bounds, self.time, self.time - first, np.ones(len(first)), np.nan)
