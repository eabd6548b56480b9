"""Splines, and where their knots go.

B-splines are computed here because importing scipy.interpolate costs a job more than its fit.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lexisflow.core.arguments.calls import checked_methods
from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.rates.formula import spans

Flat = Literal["lower", "upper", "both"]


def quantiles(x: ArrayLike, shares: ArrayLike, counts: ArrayLike | None = None) -> np.ndarray:
    """Quantiles of `x` with each value repeated `counts` times, interpolated at (n - 1) * share."""
    values = np.asarray(x, dtype=float)
    repeats = np.ones(len(values)) if counts is None else np.asarray(counts, dtype=float)
    used = (repeats > 0) & ~np.isnan(values)
    if not used.any():
        raise EstimationError("There are no events or values to place the knots by.")
    order = np.argsort(values[used])
    values, reached = values[used][order], np.cumsum(repeats[used][order])
    position = max(reached[-1] - 1, 0) * np.asarray(shares, dtype=float)
    below, above = (
        values[np.searchsorted(reached, rank, side="right").clip(max=len(values) - 1)]
        for rank in (np.floor(position), np.ceil(position))
    )
    return below + (position % 1) * (above - below)


def knots_by_cases(x: ArrayLike, cases: ArrayLike, count: int) -> np.ndarray:
    """Place knots so that equally many cases lie between them.

    Parameters
    ----------
    x
        The variable's values.
    cases
        The number of events at each value.
    count
        The number of knots.

    Returns
    -------
    numpy.ndarray
        The quantiles of the cases' values at (i - 0.5) / count, for i from 1 to `count`.
    """
    return quantiles(x, (np.arange(count) + 0.5) / count, cases)


def b_splines(x: ArrayLike, knots: ArrayLike, degree: int = 3, derivative: int = 0) -> np.ndarray:
    """All B-splines on sorted `knots`, of which the first and last are the boundary.

    Beyond the boundary the outer polynomials continue.
    """
    points, breaks = np.asarray(x, dtype=float), np.asarray(knots, dtype=float)
    padded = np.pad(breaks, degree, mode="edge")
    first, last = np.flatnonzero(np.diff(padded))[[0, -1]]
    interval = (np.searchsorted(padded, points, side="right") - 1).clip(first, last)
    basis = (interval[:, None] == np.arange(len(padded) - 1)).astype(float)
    for order in range(1, degree + 1):
        width = padded[order:] - padded[:-order]
        basis *= np.divide(1, width, out=np.zeros(len(width)), where=width > 0)
        if order > degree - derivative:
            basis = order * (basis[:, :-1] - basis[:, 1:])
        else:
            rising = points[:, None] - padded[: -order - 1]
            basis = rising * basis[:, :-1] + (padded[order + 1 :] - points[:, None]) * basis[:, 1:]
    return basis


@checked_methods
@dataclass(frozen=True, eq=False)
class NaturalSpline:
    """A basis of cubic splines that are linear beyond the outer knots.

    Call it on any values, to get a matrix with a row for each. `natural_spline` makes one.

    Attributes
    ----------
    knots
        Sorted, with the boundary knots first and last.
    pieces
        By power, piece and column: the polynomials in the distance from each piece's knot.
    """

    knots: np.ndarray
    pieces: np.ndarray

    @classmethod
    def on(
        cls, knots: ArrayLike, *, intercept: bool = False, flat: Flat | None = None
    ) -> "NaturalSpline":
        """Make the basis on given knots.

        Parameters
        ----------
        knots
            At least two distinct knots. The outer ones are the boundary.
        intercept
            Whether the columns also span the constant.
        flat : {"lower", "upper", "both"}, optional
            The ends at and beyond which the spline has no slope.

        Returns
        -------
        NaturalSpline
            A column per knot, less one without `intercept`.
        """
        breaks = np.sort(np.asarray(knots, dtype=float).ravel())
        if len(breaks) < 2 or not np.isfinite(breaks).all():
            raise LexisflowError("A spline needs at least two knots, all of them finite.")
        if (np.diff(breaks) <= 0).any():
            raise EstimationError("Two knots of a spline coincide. Ask for fewer, or list them.")
        if flat not in (None, "lower", "upper", "both"):
            raise LexisflowError(f"flat must be 'lower', 'upper' or 'both', not {flat!r}.")
        derivatives = np.stack([b_splines(breaks, breaks, 3, order) for order in range(4)])
        derivatives = derivatives[:, :, 0 if intercept else 1 :]
        constraints = [
            derivatives[1 if flat in (end, "both") else 2, index]
            for end, index in (("lower", 0), ("upper", -1))
        ]
        free = np.linalg.qr(np.transpose(constraints), mode="complete")[0][:, 2:]
        pieces = (derivatives @ free)[:, [0, *range(len(breaks))]]
        pieces /= np.array([math.factorial(order) for order in range(4)])[:, None, None]
        pieces[2:, [0, -1]] = 0
        return cls(breaks, pieces)

    @property
    def _origins(self) -> np.ndarray:
        return np.append(self.knots[0], self.knots)

    def __call__(self, x: ArrayLike) -> np.ndarray:
        points = np.atleast_1d(np.asarray(x, dtype=float))
        piece = np.searchsorted(self.knots, points, side="right")
        distance = points - self._origins[piece]
        basis = np.empty((len(points), self.pieces.shape[2]), order="F")
        for column, powers in zip(basis.T, self.pieces.transpose(2, 0, 1), strict=True):
            column[:] = powers[3][piece]
            for power in (2, 1, 0):
                column *= distance
                column += powers[power][piece]
        return basis

    def less_line(self, level: ArrayLike, slope: ArrayLike = 0.0) -> "NaturalSpline":
        """Take a straight line from each column.

        Parameters
        ----------
        level, slope
            The line's value at 0 and its slope: one for all columns, or one each.

        Returns
        -------
        NaturalSpline
            The new basis.
        """
        pieces = self.pieces.copy()
        pieces[0] -= np.asarray(level) + self._origins[:, None] * np.asarray(slope)
        pieces[1] -= np.asarray(slope)
        return replace(self, pieces=pieces)

    def zero_at(self, reference: float) -> "NaturalSpline":
        """Shift the columns to be 0 at a reference.

        Parameters
        ----------
        reference
            The value of the variable that effects are to be relative to.

        Returns
        -------
        NaturalSpline
            The new basis.
        """
        return self.less_line(self(reference)[0])

    def detrended(self, x: ArrayLike, weights: ArrayLike | None = None) -> "NaturalSpline":
        """Remove the level and the linear trend from the columns.

        Parameters
        ----------
        x
            The values over which the columns are made orthogonal to 1 and `x`.
        weights
            A weight for each value; by default all are equal.

        Returns
        -------
        NaturalSpline
            The new basis, without columns that depend on the others.
        """
        points = np.asarray(x, dtype=float)
        centre = points.mean()
        line = np.column_stack([np.ones(len(points)), points - centre])
        level, slope = spans.regression(line, self(points), weights)
        rest = self.less_line(level - slope * centre, slope)
        kept = spans.surviving_columns(self(points), rest(points))
        return replace(rest, pieces=rest.pieces[:, :, kept])

    def roughness(self) -> np.ndarray:
        """The penalty matrix of a smoothing spline.

        Returns
        -------
        numpy.ndarray
            The integrals of the products of the columns' second derivatives.
        """
        width = np.diff(self.knots)[:, None]
        start, slope = 2 * self.pieces[2, 1:-1], 6 * self.pieces[3, 1:-1]
        middle = start + slope * width / 2
        return (middle * width).T @ middle + (slope * width**3 / 12).T @ slope


def natural_basis(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """A column per knot, which is 1 at that knot and 0 at the others."""
    spline = NaturalSpline.on(knots, intercept=True)
    return spline(x) @ np.linalg.inv(spline(spline.knots))
