"""The sums over the risk sets of a Cox model, taken one block of rows at a time.

A row adds to a run of consecutive risk sets, so every such sum is a cumulative sum, and memory
follows a block and the number of risk sets.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lexisflow.rates.fitting.newton import weighted_gram

#: Efron's method has a term for each tied case. So many are worked out at once.
_CASES_AT_ONCE = 1 << 18


@dataclass(frozen=True, eq=False)
class RiskBlock:
    """Rows with centred covariates. Row i is in the risk sets `first[i]:stop[i]`."""

    design: np.ndarray
    offset: np.ndarray | None
    weights: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    #: The rows that end in events, which happen in their last risk set.
    cases: np.ndarray
    #: Each row's cluster, and for each cluster how many equal ones it stands for.
    clusters: np.ndarray | None
    copies: np.ndarray

    @property
    def case_sets(self) -> np.ndarray:
        return self.stop[self.cases] - 1

    def linear_predictor(self, values: np.ndarray) -> np.ndarray:
        return self.design @ values if self.offset is None else self.design @ values + self.offset

    def risk(self, values: np.ndarray) -> np.ndarray:
        return self.weights * np.exp(self.linear_predictor(values))


class Accrual:
    """What a member of each risk set accrues in it, and what of that the set's own cases miss."""

    def __init__(self, whole: np.ndarray, missed: np.ndarray) -> None:
        self._so_far, self._missed = np.append(0, np.cumsum(whole)), missed

    def of(self, block: RiskBlock) -> np.ndarray:
        """Each row's total over its risk sets."""
        total = self._so_far[block.stop] - self._so_far[block.first]
        total[block.cases] -= self._missed[block.case_sets]
        return total


@dataclass(frozen=True, eq=False)
class TiedCases:
    """For each risk set, the number of its cases and the sum of their weights."""

    number: np.ndarray
    weight: np.ndarray
    is_efron: bool
    is_exact: bool = False

    def efron_sums(self, share: np.ndarray) -> np.ndarray:
        """Each set's sums of u, u² and log(1 - f r), where u = f / (1 - f r).

        Its d cases have the `share` r of its risk, and f = 0, 1/d, 2/d... of them have left it.
        """
        sums = np.zeros((3, len(share)))
        tied = np.flatnonzero((self.number > 1) & self.is_efron)
        chunk = np.cumsum(self.number[tied]) // _CASES_AT_ONCE
        for low, high in pairwise(np.flatnonzero(np.diff(chunk, prepend=-1, append=-1))):
            sets = tied[low:high]
            number = self.number[sets]
            starts = np.cumsum(number) - number
            gone = (np.arange(number.sum()) - starts.repeat(number)) / number.repeat(number)
            left = 1 - gone * share[sets].repeat(number)
            for row, terms in zip(
                sums, (gone / left, (gone / left) ** 2, np.log(left)), strict=True
            ):
                row[sets] = np.add.reduceat(terms, starts)
        return sums


class RiskSetSums:
    """What the risk sets hold at the coefficients `values`. Arrays have a row for each set.

    Under Efron's method, the mean covariates for one of a set's cases are `_mean` + u `_tilt`.
    """

    def __init__(self, blocks: Sequence[RiskBlock], ties: TiedCases, values: np.ndarray) -> None:
        self.blocks, self.values, self._weight = blocks, values, ties.weight
        at_risk, tied, observed, height = _totals(blocks, values, len(ties.number))
        share = tied[0] / at_risk[0]
        u, u_squared, logs = ties.efron_sums(share) / ties.number
        self._mean = (at_risk[1:] / at_risk[0]).T
        self._tilt = share[:, None] * self._mean - (tied[1:] / at_risk[0]).T
        self._tilt_variance = (u_squared - u**2).clip(0)
        step = ties.weight / at_risk[0]
        #: The step of the baseline hazard, and the part of it that the set's cases miss.
        self.hazard, self._missed = step * (1 + share * u), step * u
        self._tilted = step * (u + share * u_squared), step * u_squared
        #: The covariates that the set's cases are expected to have.
        self.expected = self._mean + u[:, None] * self._tilt
        self.log_likelihood = float(height - ties.weight @ (np.log(at_risk[0]) + logs))
        self.score = observed - ties.weight @ self.expected

    def information(self, *factors: np.ndarray | float) -> list[np.ndarray]:
        """For each of `factors`, the sum over the sets of that times their information."""
        accruals = [Accrual(self.hazard * x, self._missed * x) for x in factors]
        totals = [
            -weighted_gram(self.expected, self._weight * x)
            - weighted_gram(self._tilt, self._weight * self._tilt_variance * x)
            for x in factors
        ]
        for block in self.blocks:
            risk = block.risk(self.values)
            for total, accrual in zip(totals, accruals, strict=True):
                total += weighted_gram(block.design, risk * accrual.of(block))
        return totals

    def weighted_score(self, factor: np.ndarray) -> np.ndarray:
        """The score of the covariates times each set's `factor`."""
        observed = sum(
            (block.weights[block.cases] * factor[block.case_sets]) @ block.design[block.cases]
            for block in self.blocks
        )
        return np.asarray(observed - (self._weight * factor) @ self.expected)

    def cluster_scores(self, factor: np.ndarray | None = None) -> Iterable[np.ndarray]:
        """For each block, its clusters' score residuals for the covariates times any `factor`.

        They are scaled so that their squares add up to those of all the clusters' copies.
        """
        by = np.ones(len(self.hazard)) if factor is None else factor
        hazard = Accrual(self.hazard * by, self._missed * by)
        moments = [
            Accrual(
                (self.hazard * mean + self._tilted[0] * tilt) * by,
                (self._missed * mean + self._tilted[1] * tilt) * by,
            )
            for mean, tilt in zip(self._mean.T, self._tilt.T, strict=True)
        ]
        for block in self.blocks:
            assert block.clusters is not None
            risk, exposure, sets = block.risk(self.values), hazard.of(block), block.case_sets
            own = block.weights[block.cases] * by[sets]
            scores = np.empty((len(block.copies), len(moments)))
            for index, (column, moment) in enumerate(zip(block.design.T, moments, strict=True)):
                score = risk * (moment.of(block) - exposure * column)
                score[block.cases] += own * (column[block.cases] - self.expected[sets, index])
                scores[:, index] = np.bincount(block.clusters, score, len(scores))
            yield scores / np.sqrt(block.copies)[:, None]


class _Totals(NamedTuple):
    #: With a column for each set: the risk, and then the risk times each covariate.
    at_risk: np.ndarray
    tied: np.ndarray
    #: The cases' weighted sums of their covariates, and of their linear predictors.
    observed: np.ndarray
    height: float


def _totals(blocks: Sequence[RiskBlock], values: np.ndarray, sets: int) -> _Totals:
    change, tied = np.zeros((len(values) + 1, sets + 1)), np.zeros((len(values) + 1, sets))
    observed, height = np.zeros(len(values)), 0.0
    for block in blocks:
        eta, own, case_sets = block.linear_predictor(values), block.cases, block.case_sets
        risk = block.weights * np.exp(eta)
        for index in range(len(change)):
            moment = risk * block.design[:, index - 1] if index else risk
            np.add.at(change[index], block.stop, moment)
            np.subtract.at(change[index], block.first, moment)
            np.add.at(tied[index], case_sets, moment[own])
        observed += block.weights[own] @ block.design[own]
        height += block.weights[own] @ eta[own]
    for row in change:
        row[::-1] = np.cumsum(row[::-1], dtype=np.longdouble)
    return _Totals(change[:, 1:], tied, observed, height)
