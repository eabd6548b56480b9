"""How estimates become tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.options import require_per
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
        require_per(self.per)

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
