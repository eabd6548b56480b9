"""How estimates become tables."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.results import normal_quantile

#: Values on the scale of the linear predictor, and their standard errors. NaN is no estimate.
Estimates = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Reporting:
    """The confidence level, and the person-time that rates are per."""

    level: float
    per: float
    #: From the linear predictor to a rate or a risk.
    mean: Callable[[np.ndarray], np.ndarray] = np.exp

    def __post_init__(self) -> None:
        normal_quantile(self.level)
        if not 0 < self.per < np.inf:
            raise LexisflowError(f"per must be above 0, not {self.per}.")

    def plain(self, estimates: Estimates, **keys: np.ndarray | list[str]) -> pl.DataFrame:
        return self._frame(estimates, np.positive, keys)

    def ratios(self, estimates: Estimates, **keys: np.ndarray | list[str]) -> pl.DataFrame:
        return self._frame(estimates, np.exp, keys)

    def rates(self, estimates: Estimates, **keys: np.ndarray | list[str]) -> pl.DataFrame:
        return self._frame(estimates, lambda eta: self.per * self.mean(eta), keys)

    def _frame(
        self,
        estimates: Estimates,
        transform: Callable[[np.ndarray], np.ndarray],
        keys: Mapping[str, np.ndarray | list[str]],
    ) -> pl.DataFrame:
        value, margin = estimates[0], normal_quantile(self.level) * estimates[1]
        ends = {"estimate": value, "lower": value - margin, "upper": value + margin}
        with np.errstate(over="ignore", invalid="ignore"):
            columns = {name: transform(eta) for name, eta in ends.items()}
        return pl.DataFrame({**keys, **columns}, nan_to_null=True)


def stacked(effects: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """Effects in one frame, with `effect`, `time`, `estimate`, `lower` and `upper`."""
    return pl.concat(
        curve.select(pl.lit(name).alias("effect"), pl.first().alias("time"), *curve.columns[1:])
        for name, curve in effects.items()
    )


def rate_unit(per: float) -> str:
    """The name of a rate, for an axis or a caption."""
    return "Rate per person-year" if per == 1 else f"Rate per {per:,.10g} person-years"


class FitWarning(UserWarning):
    """Something that a fit left out or could not estimate. It is in the fit's `notes` too."""


def announce(notes: Sequence[str]) -> tuple[str, ...]:
    """Warn the caller of a public function of each note."""
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=3)
    return tuple(notes)
