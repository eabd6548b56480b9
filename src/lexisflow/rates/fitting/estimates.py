"""Linear functions of coefficients with their limits, as a result."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.frames import beside
from lexisflow.core.options import Seed
from lexisflow.core.results import Result, critical_value, limits_title, two_sided_p
from lexisflow.rates.fitting.estimability import Coefficients, along


@dataclass(frozen=True, repr=False, eq=False)
class Estimates(Result):
    """Linear functions of a model's coefficients, with Wald limits.

    Its table has the `labels`, `estimate`, `lower`, `upper` and `std_error`, then `z` and `p_value`
    if they are tested, and a `note` if an estimate is null. `std_error`, like `linear` and
    `covariance`, is on the scale of the coefficients: for a rate ratio, the log.

    Attributes
    ----------
    what
        What the estimates are, in words.
    labels
        A row that names each estimate.
    coefficients
        The model's coefficients and their covariance.
    contrast
        A row per estimate, by which the coefficients are multiplied.
    level
        The confidence level of the limits.
    df
        The degrees of freedom for limits by the t distribution, or None for normal ones.
    transform
        Takes estimates and limits to the scale shown, as `numpy.exp` does.
    offset
        What is added before `transform`.
    strict
        Whether a row must be estimable without the convention that aliased coefficients are 0.
    tested
        Whether 0 is a hypothesis worth testing.
    """

    what: str
    labels: pl.DataFrame
    coefficients: Coefficients
    contrast: np.ndarray
    level: float
    df: float | None = None
    transform: Callable[[np.ndarray], np.ndarray] = np.positive
    offset: np.ndarray | float = 0.0
    strict: bool = True
    tested: bool = True

    def __post_init__(self) -> None:
        critical_value(self.level, df=self.df)

    @property
    def title(self) -> str:
        return limits_title(self.what, self.level)

    @property
    def linear(self) -> np.ndarray:
        """The estimates before `transform`."""
        return self.coefficients.combine(self.contrast, strict=self.strict)[0] + self.offset

    @property
    def std_error(self) -> np.ndarray:
        """The standard errors of `linear`."""
        return self.coefficients.combine(self.contrast, strict=self.strict)[1]

    @property
    def covariance(self) -> np.ndarray:
        """The covariance matrix of `linear`."""
        rows = self.contrast + 0 * self.linear[:, None]
        return rows @ self.coefficients.covariance @ rows.T

    def sample(self, samples: int, *, seed: Seed = None) -> np.ndarray:
        """Draw the estimates from the normal distribution of the coefficients.

        Parameters
        ----------
        samples
            The number of draws.
        seed
            A number or a NumPy generator. The same number gives the same draws.

        Returns
        -------
        numpy.ndarray
            A row per estimate and a column per draw, on the scale of `estimate`.

        See also
        --------
        Epi::ci.lin : With `sample`, the same in R.
        """
        shifts = self.coefficients.sample(samples, seed) - self.coefficients.values
        return self.transform(self.linear[:, None] + self.contrast @ shifts.T)

    def to_frame(self) -> pl.DataFrame:
        linear, error = self.linear, self.std_error
        margin = critical_value(self.level, df=self.df) * error
        with np.errstate(all="ignore"):
            ends = self.transform(linear - margin), self.transform(linear + margin)
            columns: dict[str, np.ndarray | pl.Series] = {
                "estimate": self.transform(linear),
                "lower": np.minimum(*ends),
                "upper": np.maximum(*ends),
                "std_error": error,
            }
            if self.tested:
                columns |= {"z": linear / error, "p_value": two_sided_p(linear / error)}
        reasons = {
            "missing value": np.isnan(self.contrast.sum(axis=1) + self.offset),
            "no events": along(self.contrast, self.coefficients.infinite_directions).any(axis=1),
            "aliased": np.isnan(linear),
            "only if aliased terms are 0": ~self.coefficients.estimable(self.contrast),
        }
        if any(note := np.select(list(reasons.values()), list(reasons), "").tolist()):
            columns["note"] = pl.Series(note).replace("", None)
        return beside(self.labels, **columns)


def of_coefficients(
    coefficients: Coefficients,
    labels: pl.Series,
    rows: np.ndarray,
    exp: bool,
    level: float,
    df: float | None = None,
) -> Estimates:
    """`rows` times the coefficients, in the model without its aliased columns."""
    what, transform = ("Exponentiated estimates", np.exp) if exp else ("Estimates", np.positive)
    frame = labels.to_frame()
    return Estimates(what, frame, coefficients, rows, level, df, transform, strict=False)
