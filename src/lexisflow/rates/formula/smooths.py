"""The penalised terms s() and te(), in bases that make each penalty a weighted sum of squares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.options import listed, whole_number
from lexisflow.rates.formula.bases import MOST_KNOTS
from lexisflow.rates.formula.splines import NaturalSpline, quantiles

_MOST_MARGINAL_KNOTS = 30


def _knots(x: np.ndarray, k: object, most: int) -> np.ndarray:
    distinct = np.unique(x)
    count = min(whole_number(k, "k", 3, most), len(distinct))
    if count < 3:
        raise EstimationError("A smooth needs at least three distinct values.")
    return quantiles(distinct, np.linspace(0, 1, count))


def smooth(x: np.ndarray, counts: np.ndarray, k: int = 10) -> NaturalSpline:
    """A line, and then columns whose squared coefficients sum to the roughness. All have mean 0."""
    spline = NaturalSpline.on(_knots(x, k, MOST_KNOTS))
    roughness, axes = np.linalg.eigh(spline.roughness())
    units = np.append(1, np.sqrt(roughness[1:] / roughness[1]))
    spline = replace(spline, pieces=spline.pieces @ (axes / units))
    return spline.less_line(counts @ spline(x) / counts.sum())


@dataclass(frozen=True, eq=False)
class TensorProduct:
    """The products of two splines' columns, without the constant and with mean 0.

    Each variable has a penalty: the roughness of the surface along it, summed over the knots of
    the other (Wood, 2006). So the fit does not depend on the variables' units.
    """

    margins: tuple[NaturalSpline, NaturalSpline]
    means: np.ndarray
    #: A row for each variable, with the weight of each squared coefficient in its penalty.
    penalties: np.ndarray

    @classmethod
    def of(
        cls, x: np.ndarray, z: np.ndarray, counts: np.ndarray, k: int | Sequence[int] = 5
    ) -> "TensorProduct":
        """With `k` knots for both variables, or a number for each."""
        if len(sizes := listed(k)) not in (1, 2):
            raise LexisflowError("k is one number of knots, or one for each variable: k=[5, 8].")
        (first, along), (second, across) = _margin(x, sizes[0]), _margin(z, sizes[-1])
        means = (first(x).T * counts) @ second(z) / counts.sum()
        penalties = np.array([along.repeat(len(across)), np.tile(across, len(along))])
        return cls((first, second), means.ravel()[1:], penalties[:, 1:])

    def __call__(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        products = self.margins[0](x)[:, :, None] * self.margins[1](z)[:, None, :]
        return products.reshape(len(x), len(self.means) + 1)[:, 1:] - self.means


def _margin(x: np.ndarray, k: object) -> tuple[NaturalSpline, np.ndarray]:
    """A constant, a line and bends, orthonormal over the knots; and the roughness of each."""
    knots = _knots(x, k, _MOST_MARGINAL_KNOTS)
    spline = NaturalSpline.on(knots, intercept=True)
    spline = replace(spline, pieces=spline.pieces @ np.linalg.inv(spline(knots)))
    roughness, axes = np.linalg.eigh(spline.roughness())
    axes[:, :2] = np.linalg.qr(np.vander(knots - knots.mean(), 2, increasing=True))[0]
    # The sign of an eigenvector is arbitrary, and would be that of a coefficient.
    axes *= np.where(axes[-1] < 0, -1, 1)
    roughness[:2] = 0
    return replace(spline, pieces=spline.pieces @ axes), roughness / roughness[2]
