"""The fitter of Cox models, on arrays.

It is written by hand because statsmodels keeps an index of rows per event time, which millions of
persons do not fit in, and counts entry at an event time as at risk. Here every sum over risk sets
is a cumulative sum, so a step takes time in proportion to the rows.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

import numpy as np

from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.risk_sets import RiskSetIndex
from lexisflow.rates.fitting.estimability import Coefficients, separated_rows, undetermined
from lexisflow.rates.fitting.newton import newton_steps, solve_positive, weighted_gram

Ties = Literal["efron", "breslow"]

#: An information matrix holds squares, so it shows dependence to half the digits of a design.
_ALIASED = 1e-6


@dataclass(frozen=True, eq=False)
class CoxRiskSets:
    """The weighted sums of a Cox model. Row i is in the risk sets `first[i]:stop[i]`."""

    index: RiskSetIndex
    first: np.ndarray
    stop: np.ndarray
    weights: np.ndarray
    #: The rows with an event, and for each its risk set.
    cases: np.ndarray
    case_sets: np.ndarray
    #: For each event, the share of the tied events that has left its risk set.
    gone: np.ndarray

    @classmethod
    def of(
        cls,
        entry: np.ndarray,
        exit: np.ndarray,
        event: np.ndarray,
        strata: np.ndarray | None,
        weights: np.ndarray,
        ties: Ties,
    ) -> "CoxRiskSets":
        index = RiskSetIndex(exit[event], None if strata is None else strata[event])
        first, stop = index.spans(entry, exit, strata, event)
        cases = np.flatnonzero(event)
        cases = cases[np.argsort(stop[cases], kind="stable")]
        sets = stop[cases] - 1
        gone = (np.arange(len(sets)) - np.searchsorted(sets, sets)) / np.bincount(sets)[sets]
        return cls(index, first, stop, weights, cases, sets, gone * (ties == "efron"))

    def per_set(self, by_case: np.ndarray) -> np.ndarray:
        return np.bincount(self.case_sets, by_case, len(self.index))

    def totals(self, values: np.ndarray) -> np.ndarray:
        """For each event, the sum of `values` over its risk set."""
        size = len(self.index) + 1
        change = np.bincount(self.stop, values, size) - np.bincount(self.first, values, size)
        at_risk = np.cumsum(change[::-1], dtype=np.longdouble)[::-1][1:].astype(float)
        tied = self.per_set(values[self.cases])
        return at_risk[self.case_sets] - self.gone * tied[self.case_sets]

    def exposure(self, by_case: np.ndarray) -> np.ndarray:
        """For each row, the sum of `by_case` over the events whose risk set it is in."""
        so_far = np.append(0, np.cumsum(self.per_set(by_case)))
        total = so_far[self.stop] - so_far[self.first]
        total[self.cases] -= self.per_set(by_case * self.gone)[self.case_sets]
        return total


class _Point(NamedTuple):
    """The partial likelihood and its derivatives at some coefficients."""

    log_likelihood: float
    score: np.ndarray
    information: np.ndarray
    risk: np.ndarray
    #: For each event, its step of the baseline hazard and the mean covariates of its risk set.
    hazard: np.ndarray
    means: np.ndarray


def _evaluate(sets: CoxRiskSets, design: np.ndarray, eta: np.ndarray) -> _Point:
    risk = sets.weights * np.exp(eta) * (sets.stop > sets.first)
    own = sets.weights[sets.cases]
    shared = (sets.per_set(own) / np.bincount(sets.case_sets))[sets.case_sets]
    total = sets.totals(risk)
    means = np.empty((len(total), design.shape[1]))
    for index, column in enumerate(design.T):
        means[:, index] = sets.totals(risk * column) / total
    hazard = shared / total
    squares = weighted_gram(design, (risk * sets.exposure(hazard)).clip(0))
    return _Point(
        float(own @ eta[sets.cases] - shared @ np.log(total)),
        own @ design[sets.cases] - shared @ means,
        squares - weighted_gram(means, shared),
        risk,
        hazard,
        means,
    )


@dataclass(frozen=True, eq=False)
class PartialLikelihoodFit:
    """A converged fit. The baseline hazard is that of a row with the covariates `centre`."""

    coefficients: Coefficients
    log_likelihood: float
    null_log_likelihood: float
    centre: np.ndarray
    #: The stratum, time and size of each step of the baseline's cumulative hazard.
    strata: np.ndarray
    times: np.ndarray
    hazard: np.ndarray
    #: Each cluster's score, if clusters were given.
    scores: np.ndarray | None


def fit_partial_likelihood(
    design: np.ndarray,
    entry: np.ndarray,
    exit: np.ndarray,
    event: np.ndarray,
    *,
    strata: np.ndarray | None = None,
    weights: np.ndarray | None = None,
    offset: np.ndarray | None = None,
    ties: Ties = "efron",
    clusters: np.ndarray | None = None,
) -> PartialLikelihoodFit:
    """Fit a Cox model to rows at risk in (entry, exit]. Times within 1e-8 are tied.

    `strata` and `clusters` are numbered from 0, and `weights` are positive. Aliased columns and
    levels without events are handled as in `fit_glm`.
    """
    require_known(ties, get_args(Ties), "method for ties named")
    event = np.asarray(event, dtype=bool)
    weights = np.ones(len(event)) if weights is None else weights
    offset = np.zeros(len(event)) if offset is None else offset
    if not all(np.isfinite(part).all() for part in (design, entry, exit, weights, offset)):
        raise LexisflowError("A time, covariate or weight is missing or infinite. Correct it.")
    if (exit < entry).any():
        raise LexisflowError("Some rows end before they start. Correct or remove them.")
    if not event.any():
        raise EstimationError("There are no events, so no model can be fitted.")
    sets = CoxRiskSets.of(entry, exit, event, strata, weights, ties)
    # Seen from one case, whose row is then exactly 0, the model needs no intercept.
    shifted = np.subtract(design, design[sets.cases[0]], order="F")
    separated = separated_rows(
        shifted, (event - 1.0) * (sets.stop > sets.first), ignore=sets.stop == sets.first
    )
    centre = weights[event] @ design[event] / weights[event].sum()
    shifted -= weights[event] @ shifted[event] / weights[event].sum()
    level = offset[event].mean()
    with np.errstate(all="ignore"):
        null = start = _evaluate(sets, shifted, offset - level)
        if separated.any():
            sets = replace(sets, weights=weights * ~separated)
            start = _evaluate(sets, shifted, offset - level)
        whole = _factor(null)
        kept, blank = undetermined(_factor(start) if separated.any() else whole, whole, _ALIASED)
        if not kept.all():
            shifted = np.asfortranarray(shifted[:, kept])
            start = _evaluate(sets, shifted, offset - level)
        values, best = _newton(sets, shifted, offset - level, start)
    basis = np.eye(len(kept))[:, kept]
    covariance = basis @ solve_positive(best.information, np.eye(len(values))) @ basis.T
    return PartialLikelihoodFit(
        replace(blank, values=basis @ values, covariance=covariance),
        best.log_likelihood,
        null.log_likelihood,
        centre,
        sets.index.strata,
        sets.index.times,
        sets.per_set(best.hazard) * np.exp(-level),
        None if clusters is None else _scores(sets, shifted, best, clusters) @ basis.T,
    )


def _factor(point: _Point) -> np.ndarray:
    """A square root of the information, without what is only rounding error."""
    own = np.diag(point.information)
    size = own + (point.means**2).mean(axis=0) * point.hazard.size
    units = np.sqrt(np.where(own > 1e-11 * size, own, 0))
    inverse = np.divide(1, units, out=np.zeros(len(units)), where=units > 0)
    variances, axes = np.linalg.eigh(point.information * np.outer(inverse, inverse))
    return (axes * np.sqrt(np.where(variances > 1e-11, variances, 0))).T * units


def _newton(
    sets: CoxRiskSets, design: np.ndarray, offset: np.ndarray, start: _Point
) -> tuple[np.ndarray, _Point]:
    def likelihood(values: np.ndarray) -> _Point:
        return _evaluate(sets, design, design @ values + offset)

    def invert(information: np.ndarray) -> np.ndarray:
        return solve_positive(information, np.eye(len(information)))

    least_information = 1e-9 * np.diag(start.information)
    with suppress(np.linalg.LinAlgError):
        for values, point, step in newton_steps(
            likelihood, np.zeros(design.shape[1]), start, invert
        ):
            if (np.diag(point.information) < least_information).any():
                break
            if np.abs(design @ step).max() < 1e-7:
                if (np.diag(invert(point.information)) * least_information > 1e3).any():
                    break
                return values + step, point
    raise EstimationError(
        "The Cox model did not converge: a coefficient may be infinite, as when one group's "
        "events all come first. Use a simpler model."
    )


def _scores(
    sets: CoxRiskSets, design: np.ndarray, point: _Point, clusters: np.ndarray
) -> np.ndarray:
    exposure, tied = sets.exposure(point.hazard), np.bincount(sets.case_sets)
    scores = np.empty((clusters.max() + 1, design.shape[1]))
    for index, (column, mean) in enumerate(zip(design.T, point.means.T, strict=True)):
        score = point.risk * (sets.exposure(point.hazard * mean) - exposure * column)
        expected = (sets.per_set(mean) / tied)[sets.case_sets]
        score[sets.cases] += sets.weights[sets.cases] * (column[sets.cases] - expected)
        scores[:, index] = np.bincount(clusters, score)
    return scores
