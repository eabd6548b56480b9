"""Columns for a model matrix: splines chosen from data, harmonics, and codings of factors."""

from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.options import whole_number
from lexisflow.rates.formula.splines import Flat, NaturalSpline, knots_by_cases, quantiles

Coding = Literal["treatment", "sum", "cumulative", "difference", "second", "orthogonal"]

MOST_COLUMNS = 5_000
#: The most knots of a spline, or waves of a harmonic.
MOST_KNOTS = 200


def natural_spline(
    x: ArrayLike,
    *,
    knots: int | ArrayLike | None = None,
    df: int | None = None,
    boundary: ArrayLike | None = None,
    ref: float | None = None,
    intercept: bool = False,
    flat: Flat | None = None,
    detrend: bool | ArrayLike = False,
    cases: ArrayLike | None = None,
    counts: ArrayLike | None = None,
) -> NaturalSpline:
    """Make a natural cubic spline for a variable, which can then be called on any values.

    `ref` overrides `intercept`, and `detrend` overrides both of them and `flat`.

    Parameters
    ----------
    x
        The variable's values.
    knots
        All the knots, or the inner ones if there is a `boundary`. A whole number places that many,
        with equally many `cases` between them. Give either this or `df`.
    df
        The number of columns. The inner knots are then at quantiles of `x`.
    boundary
        The two outer knots, beyond which the spline is a straight line.
    ref
        The value at which all columns are 0.
    intercept
        Whether the columns also span the constant.
    flat : {"lower", "upper", "both"}, optional
        The ends at and beyond which the spline has no slope.
    detrend
        True, or a weight for each value, makes the columns orthogonal to 1 and `x`.
    cases
        The number of events at each value, for placing a number of `knots`.
    counts
        How many rows each value stands for; by default 1.

    Returns
    -------
    NaturalSpline
        A function from values to a matrix with a row for each.

    See also
    --------
    Epi::Ns : Gives the matrix in R.

    Examples
    --------
    >>> from lexisflow import rates
    >>> spline = rates.natural_spline([40, 55, 70, 85], knots=[45, 60, 80], ref=60)
    >>> spline([50, 60, 90]).shape
    (3, 2)
    >>> abs(spline([60])).round(9).tolist()
    [[0.0, 0.0]]
    """
    values = np.asarray(x, dtype=float)
    repeats = np.ones(len(values)) if counts is None else np.asarray(counts, dtype=float)
    known = ~np.isnan(values)
    if (knots is None) == (df is None):
        raise LexisflowError("A spline needs either knots or df, as in ns(age, knots=5).")
    is_detrended = bool(np.ndim(detrend) or detrend)
    intercept = intercept and ref is None and not is_detrended
    ends = None if boundary is None else np.sort(np.asarray(boundary, dtype=float).ravel())
    if ends is not None and len(ends) != 2:
        raise LexisflowError("The boundary of a spline is two numbers.")
    if df is not None:
        ends = quantiles(values, [0, 1]) if ends is None else ends
        columns = whole_number(df, "df", 1 + intercept, MOST_KNOTS)
        shares = np.linspace(0, 1, columns + 1 - intercept)[1:-1]
        places = quantiles(values, shares, repeats * ((values >= ends[0]) & (values <= ends[1])))
    elif isinstance(knots, int | np.integer):
        if cases is None:
            raise LexisflowError("A number of knots is placed by cases. Give them, or list knots.")
        places = knots_by_cases(values, cases, whole_number(knots, "knots", 1, MOST_KNOTS))
    else:
        places = np.asarray(knots, dtype=float).ravel()
    if ends is not None:
        if ((places < ends[0]) | (places > ends[1])).any():
            raise LexisflowError("A knot lies outside the boundary of its spline. Widen it.")
        places = np.append(places, ends)
    spline = NaturalSpline.on(places, intercept=intercept, flat=None if is_detrended else flat)
    if is_detrended:
        weights = np.asarray(detrend, dtype=float) if np.ndim(detrend) else repeats
        return spline.detrended(values[known], weights[known])
    return spline if ref is None else spline.zero_at(float(ref))


class _PatsyTerm:
    """What patsy calls to fit `ns` once and use it again."""

    spline: NaturalSpline | None = None

    def memorize_chunk(self, x: ArrayLike, **options: Any) -> None:
        if self.spline is not None:
            raise LexisflowError("ns() needs all the data at once, not in chunks.")
        self.spline = natural_spline(x, **options)

    def memorize_finish(self) -> None:
        pass

    def transform(self, x: ArrayLike, **options: Any) -> np.ndarray:
        assert self.spline is not None
        return self.spline(x)


def ns(x: ArrayLike, **options: ArrayLike | None) -> np.ndarray:
    """Give the columns of a natural cubic spline.

    In a formula for statsmodels, patsy or formulaic, it keeps its knots for predictions.

    Parameters
    ----------
    x
        The variable's values.
    **options
        Those of `natural_spline`, such as `knots` or `df`, and `ref`.

    Returns
    -------
    numpy.ndarray
        A row for each value of `x`.

    See also
    --------
    Epi::Ns : The same in R.
    """
    given: dict[str, Any] = options
    state = given.get("_state", {})  # formulaic passes this, and others with an underscore.
    if "spline" not in state:
        own = {name: value for name, value in given.items() if not name.startswith("_")}
        state["spline"] = natural_spline(x, **own)
    return state["spline"](x)


vars(ns).update(
    __patsy_stateful_transform__=_PatsyTerm,
    __is_stateful_transform__=True,
    get_required_variables=lambda *args, **options: (),
)


def harmonic(x: ArrayLike, *, order: int = 1, period: float = 1.0) -> np.ndarray:
    """Give sines and cosines, for a seasonal effect.

    Parameters
    ----------
    x
        The times, as numbers.
    order
        The number of waves. Wave k repeats k times in a period.
    period
        The length of a cycle in the units of `x`: 1 for years, or 12 for months.

    Returns
    -------
    numpy.ndarray
        A row per time, with the sine and cosine of 2 pi k x / period: sin1, cos1, sin2, and so on.

    See also
    --------
    Epi::harm : The same in R.
    """
    if not 0 < period < np.inf:
        raise LexisflowError(f"The period of a harmonic must be positive, not {period}.")
    order = whole_number(order, "order", 1, MOST_KNOTS)
    turns = np.outer(np.asarray(x, dtype=float), np.arange(order) + 1)
    angles = 2 * np.pi * turns / period
    return np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(len(angles), 2 * order)


def coding_matrix(levels: int | Sequence[object] | np.ndarray, coding: Coding) -> np.ndarray:
    """Give the columns that stand for a factor's levels in a model.

    Parameters
    ----------
    levels
        The number of levels, or the levels.
    coding : {"treatment", "sum", "cumulative", "difference", "second", "orthogonal"}
        What the coefficients are: differences from the first level ("treatment"), from the mean
        ("sum") or from the level before ("cumulative"); cumulative sums over the levels
        ("difference", which has a column per level); or second differences ("second"). "orthogonal"
        spans the same departures from a line as "second", with columns orthogonal to each other and
        to the line.

    Returns
    -------
    numpy.ndarray
        A row per level, and a column per coefficient.

    See also
    --------
    Epi::contr.cum, Epi::contr.diff, Epi::contr.2nd, Epi::contr.orth : The last four codings in R.

    Examples
    --------
    >>> from lexisflow import rates
    >>> rates.coding_matrix(3, "cumulative").tolist()
    [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0]]
    """
    require_known(coding, get_args(Coding), "coding")
    count = len(levels) if isinstance(levels, Sequence | np.ndarray) else levels
    least = 3 if coding in ("second", "orthogonal") else 1
    count = whole_number(count, "The number of levels", least, MOST_COLUMNS)
    identity, position = np.eye(count), np.arange(count)
    bends = np.maximum(position[:, None] - position[1:-1], 0.0)
    if coding == "orthogonal":
        basis, factor = np.linalg.qr(np.column_stack([np.ones(count), position, bends]))
        return (basis * np.sign(np.diag(factor)))[:, 2:]
    return {
        "treatment": identity[:, 1:],
        "sum": identity[:, :-1] - identity[:, -1:],
        "cumulative": np.tri(count)[:, 1:],
        "difference": identity - np.eye(count, k=-1),
        "second": bends,
    }[coding]
