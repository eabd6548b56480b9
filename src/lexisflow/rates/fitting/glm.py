"""Poisson and binomial models, on arrays.

statsmodels fits them. It would give finite numbers for aliased and infinite coefficients, so those
are found and set aside first. `_damped_newton` takes the fits that it cannot do.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.rates.fitting.estimability import Coefficients, separated_rows, undetermined
from lexisflow.rates.fitting.likelihood import Family, Likelihood
from lexisflow.rates.fitting.links import FAMILY_LINKS, LINKS, STATSMODELS_LINKS
from lexisflow.rates.fitting.newton import solve_positive, weighted_gram
from lexisflow.rates.formula.spans import triangular_factor

_MOST_ITERATIONS = 100
#: Beyond this condition number, the normal equations of a design would lose needed digits.
_ILL_CONDITIONED = 1e3
#: The most rows that go to statsmodels: see `_damped_newton`.
_MOST_ROWS = 200_000
#: Nearer than this to a rate of 0 or a risk of 0 or 1, statsmodels' clipping may change a fit.
_CLIPPED = 1e-12

#: Coefficients, their covariance and the deviance.
Solution = tuple[np.ndarray, np.ndarray, float]


@dataclass(frozen=True, eq=False)
class GlmFit:
    """A converged fit. The covariance is the inverse of the expected information."""

    coefficients: Coefficients
    #: Each row's linear predictor, with the offset. It is infinite where `separated`.
    linear_predictor: np.ndarray
    #: Each row's expected number of events.
    fitted: np.ndarray
    #: A mask of the rows that are fitted exactly, by a rate of 0 or a risk of 0 or 1.
    separated: np.ndarray
    deviance: float
    #: The number of columns that are not aliased.
    rank: int
    #: The rows with person-time or trials, less `rank`.
    df_residual: int


def fit_glm(
    design: ArrayLike,
    events: ArrayLike,
    size: ArrayLike,
    *,
    family: Family = "poisson",
    link: str | None = None,
    offset: ArrayLike | None = None,
    penalty_root: np.ndarray | None = None,
    start: np.ndarray | None = None,
) -> GlmFit:
    """Fit link(events / size) = design @ coefficients + offset, by maximum likelihood.

    `size` is person-time or the number of trials; for prior weights, multiply it and `events` by
    them. Columns that depend on earlier ones are left out. If the maximum lies at infinity, as
    for a level without events, the result is the limit: see `Coefficients`. With `penalty_root`,
    the squared length of `penalty_root @ coefficients` is added to the deviance to be minimised.

    Raises EstimationError if there are no events or the fit does not converge.
    """
    require_known(family, FAMILY_LINKS, "family")
    link = link or FAMILY_LINKS[family][0]
    require_known(link, FAMILY_LINKS[family], f"{family} link")
    matrix = np.asarray(design, dtype=float)
    counts, sizes, offsets = (
        np.broadcast_to(np.asarray(values, dtype=float), len(matrix))
        for values in (events, size, 0.0 if offset is None else offset)
    )
    likelihood = Likelihood(counts, sizes, offsets, family, link)
    _require_valid(matrix, likelihood)
    root = np.zeros((0, matrix.shape[1])) if penalty_root is None else penalty_root
    used = sizes > 0
    with np.errstate(all="ignore"):
        coefficients, separated, deviance = _maximise(
            _rows(matrix, used), likelihood.where(used), root, start
        )
        infinite = np.zeros(len(matrix), bool)
        infinite[used] = separated
        eta = matrix @ coefficients.values + offsets
        eta[infinite] = likelihood.pull()[infinite] * np.inf
        fitted = np.where(used, sizes * LINKS[link].mean(eta), 0)
    rank = int(np.count_nonzero(~coefficients.aliased))
    return GlmFit(coefficients, eta, fitted, infinite, deviance, rank, int(used.sum()) - rank)


def _require_valid(design: np.ndarray, data: Likelihood) -> None:
    if not all(np.isfinite(part).all() for part in (design, data.events, data.size, data.offset)):
        raise LexisflowError("A covariate, count or offset is missing or infinite. Correct it.")
    if (data.events < 0).any() or (data.size < 0).any():
        raise LexisflowError("Events, person-time and numbers of trials must not be negative.")
    if data.family == "binomial" and (data.events > data.size).any():
        raise LexisflowError("Some rows have more events than trials. Check the columns.")
    if rows := np.count_nonzero((data.size == 0) & (data.events > 0)):
        raise LexisflowError(f"{rows:,} rows have events but no person-time. Pool or correct them.")
    if not data.events.any():
        raise EstimationError("There are no events, so no model can be fitted.")


def _rows(matrix: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return matrix if mask.all() else matrix[mask]


def _maximise(
    design: np.ndarray, data: Likelihood, root: np.ndarray, start: np.ndarray | None
) -> tuple[Coefficients, np.ndarray, float]:
    """The coefficients, the separated rows and the deviance."""
    separated = np.zeros(len(design), bool)
    if data.family == "binomial":
        # With binary rows, a search for separation costs more than a fit, which rules it out.
        with suppress(EstimationError):
            found = _fit_finite(design, data, root, start, separated)
            risks = LINKS[data.link].mean(design @ found[0].values + data.offset)
            if (risks * (1 - risks)).min() > 1e-10:
                return found
    held = np.vstack([design, root]) if len(root) else design
    separated = separated_rows(held, np.append(data.pull(), np.zeros(len(root))))[: len(design)]
    if separated.all():
        raise EstimationError("The covariates separate the outcomes, so no estimate is finite.")
    return _fit_finite(design, data, root, start, separated)


def _fit_finite(
    design: np.ndarray,
    data: Likelihood,
    root: np.ndarray,
    start: np.ndarray | None,
    separated: np.ndarray,
) -> tuple[Coefficients, np.ndarray, float]:
    rows = _rows(design, ~separated)
    factor = whole = np.vstack([triangular_factor(rows), root])
    if separated.any():
        whole = np.vstack([factor, triangular_factor(design[separated])])
    kept, blank = undetermined(factor, whole)
    basis = np.eye(len(kept))[:, kept]
    square = np.linalg.qr(factor[:, kept], mode="r")
    start = None if start is None else start[kept]
    if kept.any() and np.linalg.cond(square / np.linalg.norm(square, axis=0)) > _ILL_CONDITIONED:
        basis = basis @ np.linalg.inv(square)
        rows, start = rows @ basis, None if start is None else square @ start
    elif not kept.all():
        rows = rows[:, kept]
    penalty = (root @ basis).T @ (root @ basis)
    values, covariance, deviance = _solve(rows, data.where(~separated), penalty, start)
    found = replace(blank, values=basis @ values, covariance=basis @ covariance @ basis.T)
    return found, separated, deviance


def _starting_values(
    design: np.ndarray, data: Likelihood, penalty: np.ndarray, start: np.ndarray | None
) -> np.ndarray:
    """The given start, or a regression on smoothed or on equal rates: the first that is valid."""
    if start is not None and np.isfinite(data.deviance(design @ start + data.offset)):
        return start
    link = LINKS[data.link]
    overall = data.events.sum() / (data.size.sum() + (data.family == "binomial"))
    smoothed = (data.events + 0.5) / (data.size + 0.5 / overall)
    for mean in (smoothed, np.full(len(design), overall)):
        eta = link.of(mean)
        weights = data.derivatives(eta)[1]
        target = (weights * (eta - data.offset)) @ design
        values = solve_positive(weighted_gram(design, weights) + penalty, target)
        if np.isfinite(data.deviance(design @ values + data.offset)):
            return values
    raise EstimationError(f"No valid start was found for the {data.link} link. Add an intercept.")


def _solve(
    design: np.ndarray, data: Likelihood, penalty: np.ndarray, start: np.ndarray | None
) -> Solution:
    with suppress(np.linalg.LinAlgError):
        start = _starting_values(design, data, penalty, start)
        suits = design.size and len(design) <= _MOST_ROWS and not penalty.any()
        found = _fit_by_statsmodels(design, data, start) if suits else None
        if found := found or _damped_newton(design, data, penalty, start):
            return found
    if data.link == FAMILY_LINKS[data.family][0]:
        raise EstimationError("The fit did not converge. Use a simpler model or wider bands.")
    raise EstimationError(
        f"The fit did not converge: with the {data.link} link, the best fit may need a rate of 0 "
        f"or a risk of 0 or 1. Use the {FAMILY_LINKS[data.family][0]} link or a simpler model."
    )


def _fit_by_statsmodels(design: np.ndarray, data: Likelihood, start: np.ndarray) -> Solution | None:
    """The maximum, or None if full Newton steps do not reach one at possible rates or risks."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    link, eta = LINKS[data.link], design @ start + data.offset
    family = families.Binomial if data.family == "binomial" else families.Poisson
    # Its tolerance is absolute, so the coefficients are put in units of about a standard error.
    units = 1 / np.sqrt(data.derivatives(eta)[1] @ design**2)
    if not (np.isfinite(units) & (units > 0)).all():
        return None
    # It warns of links that can leave the range and of no convergence. Both are checked below.
    with warnings.catch_warnings(action="ignore"):
        # Rates weighted by person-time have the likelihood of the counts, under any link.
        model = GLM(
            data.events / data.size,
            design * units,
            family(getattr(families.links, STATSMODELS_LINKS[data.link])(), check_link=False),
            offset=data.offset,
            var_weights=data.size,
            hasconst=False,
        )
        try:
            fit = model.fit(
                start / units, method="newton", maxiter=25, tol=1e-7, ridge_factor=0, cov_type="eim"
            )
        except np.linalg.LinAlgError:
            return None
    values = fit.params * units
    reached = design @ values + data.offset
    mean, deviance = link.mean(reached), data.deviance(reached)
    room = np.minimum(mean, 1 - mean) if data.family == "binomial" else mean
    is_inside = room.min() > _CLIPPED and not _on_boundary(data, reached)
    is_better = deviance <= data.deviance(eta) + 1e-11 * data.events.sum()
    if not (fit.mle_retvals["converged"] and is_inside and is_better):
        return None
    return values, fit.cov_params() * np.outer(units, units), max(deviance, 0)


def _damped_newton(
    design: np.ndarray, data: Likelihood, penalty: np.ndarray, values: np.ndarray
) -> Solution | None:
    """Newton's method with step halving, from `values`, or None if it does not converge.

    It is for what statsmodels' GLM cannot do. That has no quadratic penalty. It never shortens a
    step, so it can overshoot or reach impossible rates. It clips rates and risks near 0. And on
    a million rows it takes three times as long, and holds several more copies of the design.
    """
    eta = design @ values + data.offset
    objective = data.deviance(eta) + values @ penalty @ values
    noise = 1e-11 * (objective + data.events.sum())
    for _ in range(_MOST_ITERATIONS):
        score, expected, observed = data.derivatives(eta)
        gradient = score @ design - penalty @ values
        try:
            step = solve_positive(weighted_gram(design, observed) + penalty, gradient)
        except np.linalg.LinAlgError:
            step = solve_positive(weighted_gram(design, expected) + penalty, gradient)
        change = design @ step
        settled = (np.abs(change) <= 1e-7 * (eta if LINKS[data.link].positive else 1)).all()
        for share in 0.5 ** np.arange(40):
            trial = values + share * step
            deviance = data.deviance(eta + share * change)
            if deviance + trial @ penalty @ trial <= objective + noise:
                break
        else:
            break
        values, eta = trial, eta + share * change
        objective = deviance + trial @ penalty @ trial
        if settled and share == 1 and not _on_boundary(data, eta):
            information = weighted_gram(design, data.derivatives(eta)[1]) + penalty
            return values, solve_positive(information, np.eye(len(values))), max(deviance, 0)
    return None


def _on_boundary(data: Likelihood, eta: np.ndarray) -> bool:
    """Whether a step only seems small because risks have reached 1 to the last digits."""
    if data.family != "binomial":
        return False
    near_one = LINKS[data.link].mean(eta) > 1 - 1e-7
    return data.link in ("log", "identity") and bool(near_one.any())
