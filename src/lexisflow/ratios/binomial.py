"""Score and likelihood intervals for a ratio of risks, in one table or common to several."""

import math

import numpy as np
from scipy.special import rel_entr

from lexisflow.core.results import ChiSquaredTest
from lexisflow.ratios.counts import Counts
from lexisflow.ratios.estimate import NO_INFORMATION, Interval, homogeneity_test, quotient
from lexisflow.ratios.solving import in_blocks, invert, signed_root, zero_of

# Only a table in which all are cases has no variance, at a ratio of 1; its score is then 0.
_LEAST_VARIANCE = 1e-60


class RiskTables:
    """Informative 2×2 tables, with the risks that fit them best under a given ratio."""

    def __init__(self, counts: Counts) -> None:
        # Sparse strata repeat, and sorting makes sums independent of their order.
        tables, repeats = np.unique(np.column_stack(list(counts)), axis=0, return_counts=True)
        self._y1, self._n1, self._y2, self._n2 = tables.T[:, :, None]
        self._repeats, self._counts = repeats.astype(float), counts

    def _fitted(self, log_ratio: np.ndarray) -> tuple[np.ndarray, ...]:
        """The ratios, and each group's risk and its complement, in forms that do not cancel."""
        y1, n1, y2, n2 = self._y1, self._n1, self._y2, self._n2
        ratio = np.exp(np.where(np.abs(log_ratio) < 1e-12, 0, log_ratio))
        well1, well2, total, rise = n1 - y1, n2 - y2, n1 + n2, ratio - 1
        a, b = ratio * (n1 + y2), y1 + n2
        root = np.sqrt((a - b) ** 2 + 4 * ratio * well1 * well2)
        p2 = 2 * (y1 + y2) / (a + b + root)
        h1, h2 = well1 + well2 - (n1 + y2) * rise, ratio * (well1 + well2) + b * rise
        with np.errstate(divide="ignore", invalid="ignore"):
            q1 = np.where(h1 < 0, 2 * well1 * rise / (root - h1), (root + h1) / (2 * total))
            q2 = np.where(h2 < 0, 2 * well2 * rise / (h2 - root), (root + h2) / (2 * total * ratio))
        return ratio, ratio * p2, q1, p2, q2

    def _terms(self, log_ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each table's score for the log ratio, with its variance and third cumulant."""
        ratio, p1, q1, p2, q2 = self._fitted(log_ratio)
        u1, u2 = q1 / (self._n1 * p1), q2 / (self._n2 * p2)
        information = 1 / np.maximum(u1 + u2, _LEAST_VARIANCE)
        score = (self._y1 / self._n1 - ratio * self._y2 / self._n2) / p1 * information
        g = u1 * (q1 - p1) / (self._n1 * p1) - u2 * (q2 - p2) / (self._n2 * p2)
        return score, information, g * information**3

    def estimate(self) -> float:
        """The maximum-likelihood ratio."""
        y1, n1, y2, n2 = self._counts
        crude = quotient(y1.sum() * n2.sum(), y2.sum() * n1.sum())
        if len(y1) == 1 or not 0 < crude < math.inf:
            return crude
        return zero_of(lambda log_ratio: self._repeats @ self._terms(log_ratio)[0], crude)

    def score_interval(self, z: float, *, skew_corrected: bool = False) -> Interval:
        """Koopman's interval, which Gart and Nam extend to strata and correct for skewness."""

        def statistic(log_ratio: np.ndarray) -> np.ndarray:
            score, variance, third = (self._repeats @ term for term in self._terms(log_ratio))
            shift = third / variance * (z**2 - 1) / 6 if skew_corrected else 0
            return (score - shift) / np.sqrt(variance)

        if not len(self._counts):
            return NO_INFORMATION
        return invert(in_blocks(statistic, len(self._repeats)), z, self.estimate())

    def support_interval(self, z: float) -> Interval:
        """The ratios whose profile likelihood is at least exp(-z² / 2) of the largest."""
        if not len(self._counts):
            return NO_INFORMATION
        estimate = self.estimate()
        y1, n1, y2, n2 = self._y1, self._n1, self._y2, self._n2
        cells = ((y1, n1), (n1 - y1, n1), (y2, n2), (n2 - y2, n2))

        def statistic(log_ratio: np.ndarray) -> np.ndarray:
            fitted = zip(cells, self._fitted(log_ratio)[1:], strict=True)
            deviance = 2 * self._repeats @ sum(rel_entr(y, n * p) for (y, n), p in fitted)
            return signed_root(deviance, log_ratio, estimate)

        return invert(statistic, z, estimate)

    def homogeneity(self) -> ChiSquaredTest | None:
        """Gart's score test: the sum of the tables' squared statistics at the common ratio."""
        ratio = self.estimate()
        if len(self._counts) < 2 or not 0 < ratio < math.inf:
            return None
        score, variance, _ = self._terms(np.log([ratio]))
        return homogeneity_test((self._repeats @ (score**2 / variance))[0], len(self._counts))
