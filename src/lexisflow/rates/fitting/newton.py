"""Newton's method with step halving and its linear algebra, for the fits that no library has."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from lexisflow.core.errors import EstimationError

#: The log-likelihood, its score and its observed information.
Point = tuple[float, np.ndarray, np.ndarray]
#: A `Point`, which may go on with more.
AnyPoint = TypeVar("AnyPoint", bound=tuple[Any, ...])

_MOST_HALVINGS = 45
_BLOCK_ROWS = 8_192
#: With parameters of order 1, a larger variance means that the likelihood is flat.
_LARGEST_VARIANCE = 1e8


def newton_steps(
    likelihood: Callable[[np.ndarray], AnyPoint],
    values: np.ndarray,
    point: AnyPoint,
    invert: Callable[[np.ndarray], np.ndarray],
    most_steps: int = 60,
) -> Iterator[tuple[np.ndarray, AnyPoint, np.ndarray]]:
    """From `values` and their `point`: each place reached, its point, and the next full step.

    The caller stops when a step is small enough. If the steps end first, there is no convergence.
    """
    for _ in range(most_steps):
        step = invert(point[2]) @ point[1]
        yield values, point, step
        lowest = point[0] - 1e-11 * (1 + abs(point[0]))
        for _ in range(_MOST_HALVINGS):
            trial = likelihood(values + step)
            if lowest <= trial[0] < np.inf and np.isfinite(trial[2]).all():
                break
            step = step / 2
        else:
            return
        values, point = values + step, trial


def maximise(
    likelihood: Callable[[np.ndarray], Point], start: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """The maximum, and the log-likelihood and information there. Outside its domain it is -inf."""
    is_last = False
    with np.errstate(all="ignore"):
        for values, point, step in newton_steps(
            likelihood, start, likelihood(start), _uphill_inverse
        ):
            if is_last:
                return values, float(point[0]), point[2]
            is_last = point[1] @ step < 1e-12
    raise EstimationError("The fit did not converge. Use fewer terms, or merge small groups.")


def _uphill_inverse(information: np.ndarray) -> np.ndarray:
    """The inverse, made positive definite so that a step always goes uphill."""
    curvatures, axes = np.linalg.eigh(information)
    return (axes / abs(curvatures).clip(1e-14)) @ axes.T


def finite_covariance(information: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """The inverse of the information, or an error that names what the data do not determine."""
    covariance = _uphill_inverse(information)
    if covariance.diagonal().max() > _LARGEST_VARIANCE:
        raise EstimationError(
            f"'{names[int(covariance.diagonal().argmax())]}' has no finite estimate: a group has "
            "no events or only events, or the data cannot tell it from another term. Merge or "
            "remove it."
        )
    return covariance


def weighted_gram(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`design.T @ diag(weights) @ design`, in blocks that stay in the processor's cache."""
    total = np.zeros((design.shape[1],) * 2)
    signed = weights.min(initial=0) < 0
    for start in range(0, len(design), _BLOCK_ROWS):
        block, weight = (part[start : start + _BLOCK_ROWS] for part in (design, weights[:, None]))
        scaled = block * (weight if signed else np.sqrt(weight))
        total += scaled.T @ (block if signed else scaled)
    return total


def solve_positive(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve a symmetric system, raising LinAlgError unless it is positive definite."""
    np.linalg.cholesky(matrix)
    units = np.sqrt(np.diag(matrix))
    return (np.linalg.solve(matrix / np.outer(units, units), (right.T / units).T).T / units).T
