"""A ratio of two weighted estimates, whose groups and subgroups may share clusters."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import polars as pl

from lexisflow.analyses.shared.persons.weighted import CELL
from lexisflow.analyses.shared.ratios.ratio_comparison import EXPOSED, RatioMeasure
from lexisflow.core.results import ChiSquaredTest
from lexisflow.ratios import RatioEstimate
from lexisflow.ratios.estimate import homogeneity_test


def groups_of_cells(parts: Sequence[pl.DataFrame], cells: int) -> np.ndarray:
    """Each cell's group: the exposed and then the reference of each part in turn, or else -1."""
    group = np.full(cells, -1)
    for place, rows in enumerate(parts):
        group[rows[CELL].to_numpy()] = 2 * place + ~rows[EXPOSED].to_numpy()
    return group


class WeightedMeasure(RatioMeasure):
    """Its rows hold unweighted counts, and name the CELL in which their weighted follow-up is."""

    @abstractmethod
    def jointly(self, parts: Sequence[pl.DataFrame]) -> tuple[np.ndarray, np.ndarray]:
        """The estimates in the `groups_of_cells`, and their covariance."""

    def homogeneity(
        self, parts: Sequence[pl.DataFrame], estimates: Sequence[RatioEstimate]
    ) -> ChiSquaredTest | None:
        if len(parts) < 2:
            return None
        values, covariance = self.jointly(parts)
        contrasts = np.kron(np.diff(np.eye(len(parts)), axis=0), [1, -1])
        gaps, gradient = contrasts @ np.log(values), contrasts / values
        try:
            statistic = gaps @ np.linalg.solve(gradient @ covariance @ gradient.T, gaps)
        except np.linalg.LinAlgError:
            return None
        return homogeneity_test(statistic, len(parts))
