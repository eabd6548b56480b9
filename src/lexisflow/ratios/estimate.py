"""A ratio with its limits."""

import math
from dataclasses import dataclass

import polars as pl

from lexisflow.core.results import Result


@dataclass(frozen=True, repr=False)
class RatioEstimate(Result):
    """The exposed over the reference. A value that the data do not define is NaN."""

    method: str
    ratio: float
    lower: float
    upper: float

    @classmethod
    def of_sums(
        cls, method: str, exposed: float, reference: float, spread: float, z: float
    ) -> "RatioEstimate":
        """exposed / reference, whose logarithm has the variance spread / (exposed * reference)."""
        ratio = quotient(exposed, reference)
        if not exposed * reference:
            return cls(method, ratio, math.nan, math.nan)
        factor = math.exp(z * math.sqrt(spread / (exposed * reference)))
        return cls(method, ratio, ratio / factor, ratio * factor)

    @property
    def title(self) -> str:
        return "Ratio and prevented fraction"

    def to_frame(self) -> pl.DataFrame:
        ratio = {"ratio": self.ratio, "lower": self.lower, "upper": self.upper}
        pf = {"pf": 1 - self.ratio, "pf_lower": 1 - self.upper, "pf_upper": 1 - self.lower}
        return pl.DataFrame({"method": self.method, **ratio, **pf}).fill_nan(None)


def quotient(numerator: float, denominator: float) -> float:
    """Division that gives infinity for x / 0, and NaN for 0 / 0."""
    if denominator:
        return float(numerator / denominator)
    return math.inf if numerator else math.nan
