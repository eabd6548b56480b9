"""Keeping a variance that is estimated from few clusters from narrowing the limits.

The library gives such variances as R does. A study's finding is read without its residuals.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import polars as pl

from lexisflow.analyses.result import Caution
from lexisflow.core.results import critical_value
from lexisflow.ratios.estimate import RatioEstimate, log_interval, logit_interval

if TYPE_CHECKING:
    from lexisflow.rates.model import Model
    from lexisflow.rates.poisson import PoissonFit

Fit = TypeVar("Fit", bound="Model")

#: Fewer clusters, or persons with an event, than this say little about a variance.
FEW_CLUSTERS = 20
#: The same for clusters that are weighted by what they tell of one coefficient.
_FEW_EFFECTIVE = 10


def on_few_clusters(fit: "PoissonFit", cells: pl.DataFrame, cluster: np.ndarray) -> np.ndarray:
    """A mask of the coefficients that few clusters of the fitted `cells` determine.

    A level that only one of a thousand cells has is fitted exactly, and has no residual.
    """
    from lexisflow.rates.fitting.model_data import few_clusters

    matrix, link = fit.design(cells), fit.link_functions
    if few_clusters(cluster.max() + 1, matrix.shape[1]):
        return np.ones(matrix.shape[1], bool)
    eta = fit.linear_predictor(matrix, fit.offset(cells), None)
    weight = np.nan_to_num(cells["person_years"].to_numpy() * link.slope(eta) ** 2 / link.mean(eta))
    by_cell = weight[:, None] * (matrix @ fit.coefficients.covariance) ** 2
    shares = np.array([np.bincount(cluster, column) for column in by_cell.T])
    # Satterthwaite's number of equal clusters that would tell as much.
    return np.asarray(shares.sum(axis=1) ** 2 < _FEW_EFFECTIVE * (shares**2).sum(axis=1))


def at_least_model(
    robust: Fit, plain: "Model", is_few: np.ndarray, units: str, whose: str
) -> tuple[Fit, list[Caution]]:
    """`robust`, in which no contrast of the coefficients `is_few` varies less than in `plain`.

    The other coefficients keep their variances. There is a caution if anything was changed.
    """
    errors = np.sqrt(np.diag(plain.coefficients.covariance))
    few = np.flatnonzero(is_few & (errors > 0))
    if not len(few):
        return robust, []
    block, scale = np.ix_(few, few), np.outer(errors[few], errors[few])
    covariance = robust.coefficients.covariance.copy()
    # In the coordinates that make the model's variance the identity, raise each axis to 1.
    variances, axes = np.linalg.eigh(plain.coefficients.covariance[block] / scale)
    root = axes * np.sqrt(variances.clip(1e-14))
    ratios, axes = np.linalg.eigh(
        np.linalg.solve(root, np.linalg.solve(root, covariance[block] / scale).T)
    )
    if ratios.min() >= 1:
        return robust, []
    covariance[block] += (root @ axes * (1 - ratios).clip(0)) @ (root @ axes).T * scale
    text = (
        f"Some estimates rest on too few {units} for a sandwich variance. It was raised to the "
        f"{whose} variance wherever it would have narrowed the limits."
    )
    raised = replace(robust, coefficients=replace(robust.coefficients, covariance=covariance))
    return raised, [Caution(text, text, is_main=True)]


def at_least_independent(
    found: RatioEstimate, sums: Sequence[float], of_risks: bool
) -> RatioEstimate:
    """`found`, with limits no narrower than Wald's for the groups' cases and sizes in `sums`."""
    cases, sizes = np.reshape(sums, (2, 2)).T
    if not (found.lower < found.upper and cases.all()):
        return found
    z = critical_value(found.level)
    _, lower, upper = log_interval(found.ratio, (1 / cases - of_risks / sizes).sum(), z)
    found = replace(found, lower=min(found.lower, lower), upper=max(found.upper, upper))
    if found.risks is None:
        return found
    pairs = zip(found.risks["estimate"], sizes, strict=True)
    _, lows, highs = np.transpose([logit_interval(p, p * (1 - p) / n, z) for p, n in pairs])
    risks = found.risks.with_columns(
        lower=np.minimum(found.risks["lower"].to_numpy(), lows),
        upper=np.maximum(found.risks["upper"].to_numpy(), highs),
    )
    return replace(found, risks=risks.fill_nan(None))
