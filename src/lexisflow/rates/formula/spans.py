"""Column spaces: projections, dependent columns, and the removal of trends."""

import numpy as np
from numpy.typing import ArrayLike

from lexisflow.core.errors import LexisflowError

_BLOCK_ROWS = 16_384
#: A column of which less than this share is left after a projection was in the removed space.
_VANISHED = 1e-9


def _matrix(values: ArrayLike, rows: int | None = None) -> np.ndarray:
    matrix = np.asarray(values, dtype=float)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or not np.isfinite(matrix).all():
        raise LexisflowError("Give a vector or a matrix of numbers, with none missing.")
    if rows is not None and len(matrix) != rows:
        raise LexisflowError(f"The inputs have {len(matrix):,} and {rows:,} rows. Make them equal.")
    return matrix


def triangular_factor(matrix: np.ndarray) -> np.ndarray:
    """R of the QR decomposition: a small matrix with the same inner products of columns."""
    factor = matrix[:0]
    for start in range(0, len(matrix), _BLOCK_ROWS):
        stacked = np.vstack([factor, matrix[start : start + _BLOCK_ROWS]])
        factor = np.asarray(np.linalg.qr(stacked, mode="r"))
    return factor


def earliest_independent(factor: np.ndarray, tolerance: float) -> np.ndarray:
    """A mask of the columns of a small matrix that do not depend on those before them."""
    found = np.empty((factor.shape[1], len(factor)))
    kept = np.zeros(factor.shape[1], bool)
    rank = 0
    for index, column in enumerate(factor.T):
        rest = column
        for _ in range(2):  # A second pass removes the rounding error of the first.
            rest = rest - (found[:rank] @ rest) @ found[:rank]
        if (length := np.linalg.norm(rest)) > tolerance * np.linalg.norm(column):
            found[rank], kept[index] = rest / length, True
            rank += 1
    return kept


def independent_columns(matrix: ArrayLike, *, tolerance: float = 1e-6) -> np.ndarray:
    """Find the earliest columns that span the same space as the whole matrix.

    Parameters
    ----------
    matrix
        A matrix or a vector of numbers, with none missing.
    tolerance
        A column is dependent if less than this share of its length lies outside the span of those
        before it.

    Returns
    -------
    numpy.ndarray
        Their positions, from 0.

    See also
    --------
    Epi::thinCol : With `col.num=TRUE`, the same in R.
    """
    return np.flatnonzero(earliest_independent(triangular_factor(_matrix(matrix)), tolerance))


def thin_columns(matrix: ArrayLike, *, tolerance: float = 1e-6) -> np.ndarray:
    """Drop the columns that depend on earlier ones.

    Parameters
    ----------
    matrix
        A matrix or a vector of numbers, with none missing.
    tolerance
        A column is dependent if less than this share of its length lies outside the span of those
        before it.

    Returns
    -------
    numpy.ndarray
        The other columns.

    See also
    --------
    Epi::thinCol : The same in R.
    """
    return _matrix(matrix)[:, independent_columns(matrix, tolerance=tolerance)]


def regression(onto: np.ndarray, matrix: np.ndarray, weights: ArrayLike | None) -> np.ndarray:
    """The weighted least-squares coefficients of each column of `matrix` on those of `onto`."""
    if weights is not None:
        weights = _matrix(weights, len(onto))
        if (weights < 0).any() or not weights.any():
            raise LexisflowError("Weights must not be negative, and some must be positive.")
        onto, matrix = onto * np.sqrt(weights), matrix * np.sqrt(weights)
    kept = independent_columns(onto, tolerance=_VANISHED)
    lengths = np.linalg.norm(onto[:, kept], axis=0)
    solution = np.zeros((onto.shape[1], matrix.shape[1]))
    solution[kept] = np.linalg.lstsq(onto[:, kept] / lengths, matrix)[0] / lengths[:, None]
    return solution


def project(
    matrix: ArrayLike,
    onto: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    orthogonal: bool = False,
) -> np.ndarray:
    """Project columns on the space that other columns span.

    Parameters
    ----------
    matrix
        A matrix or a vector of numbers, with none missing.
    onto
        The columns that span the space, with as many rows as `matrix`.
    weights
        A weight for each row: the inner product of x and y is sum(x * weights * y).
    orthogonal
        Whether to give what is left outside the space instead.

    Returns
    -------
    numpy.ndarray
        A column for each of `matrix`.

    See also
    --------
    Epi::projection.ip : The same in R, where the space comes first.
    """
    columns = _matrix(matrix)
    space = _matrix(onto, len(columns))
    inside = space @ regression(space, columns, weights)
    return columns - inside if orthogonal else inside


def surviving_columns(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The positions of the independent columns of `after` that are more than rounding noise."""
    left = np.linalg.norm(after, axis=0) > _VANISHED * np.linalg.norm(before, axis=0)
    return independent_columns(after * left)


def remove_span(matrix: ArrayLike, space: ArrayLike, weights: ArrayLike | None) -> np.ndarray:
    """A full-rank basis for what is left of `matrix` outside the span of `space`."""
    rest = project(matrix, space, weights=weights, orthogonal=True)
    return rest[:, surviving_columns(_matrix(matrix), rest)]


def _powers(t: ArrayLike, degree: int) -> np.ndarray:
    values = _matrix(t)[:, 0]
    return np.vander(values - values.mean(), degree + 1, increasing=True)


def detrend(matrix: ArrayLike, t: ArrayLike, *, weights: ArrayLike | None = None) -> np.ndarray:
    """Make columns orthogonal to 1 and `t`, which removes their level and linear trend.

    Rows of weight 0 have no say, but are transformed like the rest: append such rows to get the
    result at other points.

    Parameters
    ----------
    matrix
        A matrix or a vector of numbers, with none missing.
    t
        The time, or other variable, in each row.
    weights
        A weight for each row: the inner product of x and y is sum(x * weights * y).

    Returns
    -------
    numpy.ndarray
        The new columns, without any that vanish or depend on the others.

    See also
    --------
    Epi::detrend : The same in R.

    Examples
    --------
    >>> from lexisflow import rates
    >>> rates.detrend([[1, 0], [2, 3], [3, 0]], [1, 2, 3]).round(9).tolist()
    [[-1.0], [2.0], [-1.0]]
    """
    return remove_span(matrix, _powers(t, 1), weights)


def decurve(matrix: ArrayLike, t: ArrayLike, *, weights: ArrayLike | None = None) -> np.ndarray:
    """Make columns orthogonal to 1, `t` and the square of `t`.

    Parameters
    ----------
    matrix
        A matrix or a vector of numbers, with none missing.
    t
        The time, or other variable, in each row.
    weights
        A weight for each row: the inner product of x and y is sum(x * weights * y).

    Returns
    -------
    numpy.ndarray
        The new columns, without any that vanish or depend on the others.

    See also
    --------
    Epi::decurve : The same in R.
    """
    return remove_span(matrix, _powers(t, 2), weights)


def span_coefficients(
    matrix: ArrayLike, x: ArrayLike, *, tolerance: float = 1e-8
) -> np.ndarray | None:
    """Write a vector as a combination of a matrix's columns.

    Parameters
    ----------
    matrix
        A matrix or a vector of numbers, with none missing.
    x
        A vector or a matrix, with as many rows as `matrix`.
    tolerance
        The share of a column's length that may lie outside the span.

    Returns
    -------
    numpy.ndarray or None
        A `k` for which `matrix @ k` is `x`, or None if there is none.

    See also
    --------
    Epi::in.span : With `coef=TRUE`, the same in R.
    """
    space = _matrix(matrix)
    columns = _matrix(x, len(space))
    solution = regression(space, columns, None)
    misfit = np.linalg.norm(columns - space @ solution, axis=0)
    if (misfit > tolerance * np.linalg.norm(columns, axis=0)).any():
        return None
    return solution[:, 0] if np.ndim(x) == 1 else solution


def in_span(matrix: ArrayLike, x: ArrayLike, *, tolerance: float = 1e-8) -> bool:
    """Tell whether a vector is a combination of a matrix's columns.

    Parameters
    ----------
    matrix
        A matrix or a vector of numbers, with none missing.
    x
        A vector or a matrix, with as many rows as `matrix`.
    tolerance
        The share of a column's length that may lie outside the span.

    Returns
    -------
    bool
        Whether `x`, or each of its columns, is in the span of `matrix`.

    See also
    --------
    Epi::in.span : The same in R.
    """
    return span_coefficients(matrix, x, tolerance=tolerance) is not None


def same_span(first: ArrayLike, second: ArrayLike, *, tolerance: float = 1e-8) -> bool:
    """Tell whether two model matrices give the same model.

    Parameters
    ----------
    first, second
        Matrices with equally many rows.
    tolerance
        The share of a column's length that may lie outside the span.

    Returns
    -------
    bool
        Whether their columns span the same space.

    See also
    --------
    Epi::id.span : The same in R.
    """
    return all(in_span(a, b, tolerance=tolerance) for a, b in ((first, second), (second, first)))
