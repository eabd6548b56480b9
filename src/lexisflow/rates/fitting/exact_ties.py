"""Cox's exact partial likelihood for tied events, which takes time to be discrete.

The d cases of a risk set are compared with every choice of d of its members, as in conditional
logistic regression. That is no sum over rows, so it needs all rows in one block, and its work grows
with the size of each risk set times its cases.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lexisflow.rates.fitting.cox_sums import RiskBlock, RiskSetSums, TiedCases


class ExactSums(RiskSetSums):
    """The sums for unweighted rows. The baseline hazard is Breslow's, at these coefficients."""

    def __init__(self, blocks: Sequence[RiskBlock], ties: TiedCases, values: np.ndarray) -> None:
        from lexisflow.kernels.conditional import conditional_likelihood

        super().__init__(blocks, ties, values)
        (block,), is_tied = blocks, ties.number > 1
        # A lone case has the same likelihood under every method.
        self._lone = RiskSetSums(blocks, replace(ties, weight=ties.weight * ~is_tied), values)
        self._tied, self.log_likelihood = np.flatnonzero(is_tied), self._lone.log_likelihood
        self._expected_sums = np.empty((len(self._tied), len(values)))
        self._informations = np.empty((len(self._tied), len(values), len(values)))
        eta, own_set = block.linear_predictor(values), np.full(len(block.stop), -1)
        own_set[block.cases] = block.case_sets
        for place, at in enumerate(self._tied):
            rows = np.flatnonzero((block.first <= at) & (at < block.stop) & (block.weights > 0))
            x, is_case = np.ascontiguousarray(block.design[rows]), own_set[rows] == at
            height, score, self._informations[place] = conditional_likelihood(
                x, eta[rows], is_case, np.array([0, len(rows)]), np.ones(1)
            )
            # The lone sums already hold the cases' own covariates and linear predictors.
            self.log_likelihood += height - eta[rows[is_case]].sum()
            self._expected_sums[place] = x[is_case].sum(axis=0) - score
        self.score = self._lone.score - self._expected_sums.sum(axis=0)

    def information(self, *factors: np.ndarray | float) -> list[np.ndarray]:
        of_tied = (np.broadcast_to(x, len(self.hazard))[self._tied] for x in factors)
        return [
            lone + np.tensordot(factor, self._informations, 1)
            for lone, factor in zip(self._lone.information(*factors), of_tied, strict=True)
        ]

    def weighted_score(self, factor: np.ndarray) -> np.ndarray:
        tied = factor[self._tied] @ self._expected_sums
        return np.asarray(self._lone.weighted_score(factor) - tied)
