"""The score test of proportional hazards: whether adding x·g(t) for a covariate x would help."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.results import ChiSquaredTest
from lexisflow.rates.fitting.cox_sums import RiskSetSums

GLOBAL = "GLOBAL"
#: A variance that is less than this share of the covariates' own information is rounding error.
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class TrendScore:
    """The score for each column times g(t), and its variance given that the model was fitted.

    All are 0 for a column without an estimate, and are in units of the columns' information.
    """

    score: np.ndarray
    variance: np.ndarray
    #: The sum of the squares of the clusters' scores, if there are clusters.
    robust_variance: np.ndarray | None
    is_fitted: np.ndarray

    @classmethod
    def of(
        cls, sums: RiskSetSums, g: np.ndarray, covariance: np.ndarray, is_robust: bool
    ) -> "TrendScore":
        """At the estimates, whose model `covariance` is given. `g` has a value per risk set."""
        # The test ignores the level and scale of g, and these keep the most digits.
        g = (g - g.mean()) / g.std() if np.ptp(g) else 0 * g
        own, crossed, squared = sums.information(1.0, g, g**2)
        is_fitted, explained = covariance.diagonal() > 0, covariance @ crossed
        units = is_fitted / np.sqrt(np.where(is_fitted, own.diagonal(), 1))
        robust = None
        if is_robust:
            robust = np.zeros_like(own)
            for plain, trend in zip(sums.cluster_scores(), sums.cluster_scores(g), strict=True):
                rest = (trend - plain @ explained) * units
                robust += rest.T @ rest
        score = (sums.weighted_score(g) - sums.score @ explained) * units
        variance = (squared - crossed @ explained) * np.outer(units, units)
        return cls(score, variance, robust, is_fitted)

    def tests(self, terms: Mapping[str, np.ndarray]) -> pl.DataFrame:
        """A row for each term, whose columns are given, and one for all together."""
        rows = []
        for name, columns in (*terms.items(), (GLOBAL, np.arange(len(self.score)))):
            fitted = columns[self.is_fitted[columns]]
            if len(fitted) or name == GLOBAL:
                rows.append({"term": name, **self._test(fitted)})
        return pl.DataFrame(rows).fill_nan(None)

    def _test(self, columns: np.ndarray) -> dict[str, float]:
        block = np.ix_(columns, columns)
        variances, axes = np.linalg.eigh(self.variance[block])
        # A covariate that varies at one event time only tells nothing about a trend.
        axes = axes[:, variances > _NEGLIGIBLE] / np.sqrt(variances[variances > _NEGLIGIBLE])
        score, df = self.score[columns] @ axes, axes.shape[1]
        test = ChiSquaredTest("", float(score @ score) if df else math.nan, df)
        row = {"statistic": test.statistic, "df": df, "p_value": test.p_value}
        if self.robust_variance is None:
            return row
        variances, turned = np.linalg.eigh(axes.T @ self.robust_variance[block] @ axes)
        if not df or variances.min() <= _NEGLIGIBLE * variances.max():
            return row | {"robust_statistic": math.nan, "robust_p_value": math.nan}
        test = ChiSquaredTest("", float((score @ turned) ** 2 @ (1 / variances)), df)
        return row | {"robust_statistic": test.statistic, "robust_p_value": test.p_value}
