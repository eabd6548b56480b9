"""Choosing the smoothness of penalised splines from the data.

The criterion is restricted maximum likelihood, reached by the Fellner-Schall update (Wood and
Fasiolo, 2017). statsmodels' GAM has no such criterion, and takes person-time only as an offset.
"""

from collections.abc import Callable, Iterable

import numpy as np

from lexisflow.core.errors import EstimationError
from lexisflow.rates.fitting.glm import GlmFit
from lexisflow.rates.fitting.newton import solve_positive

#: Penalties stay within this factor of the information: beyond it the fit no longer changes.
_REACH = 1e7
_SETTLED = 1e-6

Fitter = Callable[[np.ndarray, np.ndarray | None], GlmFit]


def fit_smooth(
    fit: Fitter, smooths: Iterable[tuple[np.ndarray, np.ndarray]], information: np.ndarray
) -> tuple[GlmFit, np.ndarray]:
    """The fit with the best penalties, and each column's degrees of freedom.

    Each of `smooths` is its columns, and for each penalty a row of weights on their squares.
    `fit(penalty_root, start)` fits the model. `information` is a guess at that of each column.
    """
    identity = np.eye(len(information))
    member = np.vstack([weights @ identity[columns] for columns, weights in smooths])
    typical = np.maximum((member > 0) @ information / (member > 0).sum(axis=1), 1e-12)
    penalties, start = typical / 10, None
    for _ in range(100):
        diagonal = penalties @ member
        found = fit(np.diag(np.sqrt(diagonal))[diagonal > 0], start)
        start, covariance = found.coefficients.values, found.coefficients.covariance
        kept = np.diag(covariance) > 0
        total = solve_positive(covariance[np.ix_(kept, kept)], np.eye(kept.sum()))
        unpenalised = total - np.diag(diagonal[kept])
        freedom = kept * (1 - diagonal * np.diag(covariance))
        penalties, improved = _best_for_quadratic(
            unpenalised, total @ start[kept], member[:, kept], penalties, typical
        )
        if np.abs(improved - freedom[kept]).max() < 100 * _SETTLED:
            return found, freedom
    raise EstimationError("The smoothness did not converge. Use ns() with fixed knots.")


def _best_for_quadratic(
    information: np.ndarray,
    target: np.ndarray,
    member: np.ndarray,
    penalties: np.ndarray,
    typical: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Updates on the quadratic approximation of the likelihood, which do not touch the data."""
    before = np.full(len(target), np.inf)
    for _ in range(500):
        diagonal = penalties @ member
        covariance = solve_positive(information + np.diag(diagonal), np.eye(len(target)))
        freedom = 1 - diagonal * np.diag(covariance)
        if np.abs(freedom - before).max() < _SETTLED:
            break
        roughness = np.maximum(member @ (covariance @ target) ** 2, 1e-300)
        # Penalties that share a column share its degree of freedom by their parts in it.
        shares = penalties[:, None] * member / np.where(diagonal > 0, diagonal, 1)
        penalties = (shares @ freedom / roughness).clip(typical / _REACH, typical * _REACH)
        before = freedom
    return penalties, freedom
