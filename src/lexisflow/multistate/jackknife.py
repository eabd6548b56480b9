"""Aalen-Johansen curves in two passes over blocks of whole clusters.

The first counts by time, which gives the estimates. The second adds up their variances.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from lexisflow.core.time import TOLERANCE
from lexisflow.multistate.curves import Curve
from lexisflow.rates.transitions import Changes, Episodes, Steps, counted_by_time


def state_curves(
    groups: pl.DataFrame,
    blocks: Iterable[Sequence[Episodes]],
    affected: np.ndarray,
    start: float | None,
    initial: int | None,
    late: Sequence[float | None] | None = None,
) -> list[Curve]:
    """A curve for each of `groups`. Every block has the records of each, from `start` on.

    A group with a time in `late` begins in the states of those at risk at its first transition,
    which are known from that time.
    """
    fits = [
        _Fit(
            groups[index : index + 1],
            changes,
            affected,
            start,
            initial,
            late[index] if late else None,
        )
        for index, changes in enumerate(counted_by_time(blocks))
    ]
    for block in blocks:
        for fit, records in zip(fits, block, strict=True):
            fit.add_variance(records)
    return [fit.curve for fit in fits]


class _Fit:
    """One group's curve, whose variance is 0 until its records are added."""

    def __init__(
        self,
        labels: pl.DataFrame,
        changes: Changes,
        affected: np.ndarray,
        start: float | None,
        initial: int | None,
        late: float | None,
    ) -> None:
        from lexisflow.kernels.product_integral import probabilities

        size, first = len(affected), float(changes.time.min(initial=np.inf))
        self._steps = steps = Steps.of(changes, size)
        self._latest_start = first + TOLERANCE if late is None else None
        #: The weight of those whose states give the initial probabilities, if any do.
        self._present = 0.0
        if initial is not None or not len(changes.time):
            # A group with no follow-up has an empty risk set throughout, so it is shown as a gap.
            begin = np.eye(size)[affected.diagonal().argmax() if initial is None else initial]
        else:
            if late is None:
                is_first = changes.begins & (changes.time <= first + TOLERANCE)
                begin = np.bincount(changes.state[is_first], changes.weight[is_first], size)
            else:
                present = changes.at_moves(steps.times, size, changes.count)[0]
                begin = changes.at_moves(steps.times, size, changes.weight)[0] * (present > 0)
            self._present = begin.sum()
            begin = begin / self._present
        origin = start if start is not None else first if len(changes.time) else 0.0
        estimate, times = probabilities(begin, steps.moves), np.append(origin, steps.times)
        known_from = origin if late is None else late
        self.curve = Curve(labels, times, estimate, 0 * estimate, changes, affected, known_from)

    def add_variance(self, records: Episodes) -> None:
        from lexisflow.kernels.product_integral import jackknife

        steps, estimate = self._steps, self.curve.estimate
        low, high = records.spans(steps.times)
        clusters, cluster = np.unique(records.cluster, return_inverse=True)
        influence, copies = np.zeros((len(clusters), estimate.shape[1])), np.ones(len(clusters))
        copies[cluster] = records.copies
        if self._present and estimate[0].max() < 1:
            latest = self._latest_start
            is_first = (low == 0) & (high > 0) if latest is None else records.start <= latest
            cells = (cluster[is_first], records.state[is_first])
            np.add.at(influence, cells, records.weight[is_first] / self._present)
            influence -= influence.sum(axis=1, keepdims=True) * estimate[0]
        used, small = np.flatnonzero(low < high), np.min_scalar_type(len(steps.times))
        orders = (used[np.argsort(x[used].astype(small), kind="stable")] for x in (low, high))
        states = (x.astype(np.int32) for x in (records.state, records.entered))
        weights = (x.astype(float) for x in (records.weight, records.copies))
        self.curve.variance[:] += jackknife(
            estimate,
            steps.moves,
            steps.at_risk,
            influence,
            np.einsum("i,ij,ik->jk", copies, influence, influence),
            (cluster, *states, *weights, low, high, *orders),
        )
