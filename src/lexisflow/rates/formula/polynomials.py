"""The terms poly() and bs(), which keep what they learnt from the rows of the fit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.options import whole_number
from lexisflow.rates.formula.bases import MOST_KNOTS
from lexisflow.rates.formula.splines import b_splines, quantiles

_HIGHEST_DEGREE = 12


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Column k + 1 is ((x - centres[k]) * column k - backs[k] * column k - 1) / sizes[k]."""

    constant: float
    centres: np.ndarray
    backs: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(
        cls, x: np.ndarray, counts: np.ndarray, degree: int = 1, raw: bool = False
    ) -> "Polynomials":
        """The `raw` powers, or polynomials orthonormal over `x` repeated `counts` times."""
        degree = whole_number(degree, "degree", 1, _HIGHEST_DEGREE)
        centres, backs, sizes = np.zeros(degree), np.zeros(degree), np.ones(degree)
        if _truth(raw, "raw"):
            return cls(1.0, centres, backs, sizes)
        # Sorted, distinct values give the same sums however the rows were divided into blocks.
        x, which = np.unique(x, return_inverse=True)
        counts = np.bincount(which, counts)
        if len(x) <= degree:
            raise EstimationError(f"Degree {degree} needs at least {degree + 1} distinct values.")
        constant = float(counts.sum() ** -0.5)
        before, now = np.zeros(len(x)), np.full(len(x), constant)
        for k in range(degree):
            centres[k], backs[k] = counts @ (x * now**2), sizes[k - 1] if k else 0
            rest = (x - centres[k]) * now - backs[k] * before
            sizes[k] = np.sqrt(counts @ rest**2)
            before, now = now, rest / sizes[k]
        return cls(constant, centres, backs, sizes)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        columns = [np.zeros(len(x)), np.full(len(x), self.constant)]
        for centre, back, size in zip(self.centres, self.backs, self.sizes, strict=True):
            columns.append(((x - centre) * columns[-1] - back * columns[-2]) / size)
        return np.column_stack(columns[2:])


@dataclass(frozen=True, eq=False)
class BSpline:
    """B-splines on `knots`, of which the first and the last are the boundary."""

    knots: np.ndarray
    degree: int
    intercept: bool

    @classmethod
    def of(
        cls,
        x: np.ndarray,
        counts: np.ndarray,
        knots: ArrayLike | None = None,
        df: int | None = None,
        degree: int = 3,
        boundary: ArrayLike | None = None,
        intercept: bool = False,
    ) -> "BSpline":
        """With these inner `knots`, or with as many at quantiles as give `df` columns."""
        degree = whole_number(degree, "degree", 1, _HIGHEST_DEGREE)
        fewest = degree + _truth(intercept, "intercept")
        ends = quantiles(x, [0, 1]) if boundary is None else np.sort(np.array(boundary, float))
        if ends.shape != (2,) or not np.isfinite(ends).all():
            raise LexisflowError("The boundary of a spline is two numbers.")
        if knots is None:
            columns = whole_number(fewest if df is None else df, "df", fewest, MOST_KNOTS)
            shares = np.linspace(0, 1, columns - fewest + 2)[1:-1]
            inner = quantiles(x, shares, counts * ((x >= ends[0]) & (x <= ends[1])))
        elif df is not None or np.ndim(knots) != 1 or np.size(knots) > MOST_KNOTS:
            raise LexisflowError("Give either a list of inner knots or df, as in bs(age, df=5).")
        else:
            inner = np.sort(np.array(knots, float))
            if not ((inner > ends[0]) & (inner < ends[1])).all():
                raise LexisflowError(
                    "The knots must lie inside the boundary, which by default is the range of the "
                    "data. List only inner knots, or give a wider boundary."
                )
        places = np.concatenate([ends[:1], inner, ends[1:]])
        if (np.diff(places) <= 0).any():
            raise EstimationError("Two knots of a spline coincide. Ask for fewer, or list them.")
        return cls(places, degree, bool(intercept))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return b_splines(x, self.knots, self.degree)[:, 0 if self.intercept else 1 :]

    def is_beyond(self, x: np.ndarray) -> np.ndarray:
        """Which values lie outside the boundary, where the outer polynomials go on unchecked."""
        margin = 1e-9 * np.ptp(self.knots)
        return np.asarray((x < self.knots[0] - margin) | (x > self.knots[-1] + margin))


def _truth(value: object, name: str) -> bool:
    if value not in (True, False):
        raise LexisflowError(f"{name} must be true or false.")
    return bool(value)
