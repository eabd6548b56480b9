"""Groups' Aalen-Johansen risks of one event, with their covariance by the infinitesimal jackknife.

`multistate` has the variances of whole curves. Comparing groups that share clusters needs each
cluster's influence on all of them, which has a closed form when every event ends follow-up.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lexisflow.rates.sandwich import ClusterSums


@dataclass(frozen=True)
class RiskRecords:
    """A block of whole clusters' records, at risk in (start, stop]. Numbers are from 0."""

    group: np.ndarray
    cluster: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    is_case: np.ndarray
    is_competing: np.ndarray
    weight: np.ndarray
    #: How many equal clusters each record's stands for.
    copies: np.ndarray

    @classmethod
    def of_persons(
        cls,
        group: np.ndarray,
        time: np.ndarray,
        is_case: np.ndarray,
        is_competing: np.ndarray,
        count: np.ndarray,
    ) -> "RiskRecords":
        """Rows that stand for `count` independent persons, who are followed from the start."""
        size = len(group)
        ends = (time, is_case > 0, is_competing > 0)
        return cls(group, np.arange(size), np.full(size, -1), *ends, np.ones(size), 1.0 * count)

    def where(self, keep: np.ndarray) -> "RiskRecords":
        return RiskRecords(*(values[keep] for values in vars(self).values()))

    def by_group(self, groups: int) -> list["RiskRecords"]:
        order = np.argsort(self.group.astype(np.min_scalar_type(groups)), kind="stable")
        bounds = np.append(0, np.bincount(self.group, minlength=groups).cumsum())
        return [self.where(order[low:high]) for low, high in pairwise(bounds)]


@dataclass(frozen=True)
class _Sums:
    """By time: the weight that goes less that which comes, the weight of the cases and that of the
    competing events; and then the same for the number of records.
    """

    times: np.ndarray
    values: np.ndarray

    def plus(self, records: RiskRecords) -> "_Sums":
        every = np.concatenate([self.times, records.start, records.stop])
        times = np.unique(every)
        earlier, come, go = map(times.searchsorted, (self.times, records.start, records.stop))
        rows = []
        for size in (records.weight * records.copies, records.copies):
            own = (size, size * records.is_case, size * records.is_competing)
            rows += [np.bincount(go, x, len(times)).astype(float) for x in own]
            rows[-3] -= np.bincount(come, size, len(times))
        values = np.array(rows)
        values[:, earlier] += self.values
        return _Sums(times, values)


class _Curve:
    """One group's risk. Arrays of steps have a value for each time with an event."""

    def __init__(self, sums: _Sums) -> None:
        net, cases, others, leaving = sums.values[:4]
        ending = sums.values[4:].sum(axis=0)
        is_step = ending > 0
        # From the end, so that the last few weights are not lost in the rounding of all.
        weight, present = (x[::-1].cumsum()[::-1][is_step] for x in (net, leaving))
        cases, events = cases[is_step], (cases + others)[is_step]
        self.times, self._last = sums.times[is_step], sums.times.max(initial=-np.inf)
        self._at_risk = np.where(present > ending[is_step], np.maximum(weight, events), events)
        self._own, self._any = cases / self._at_risk, events / self._at_risk
        self._free = np.append(1, np.cumprod(1 - self._any))
        self._risk = np.append(0, np.cumsum(self._free[:-1] * self._own)).clip(max=1)
        if not others.any():
            # Rounding would leave the sum of the steps just short of 1, and so give it limits.
            self._risk[self._free == 0] = 1

    def at(self, time: float) -> float:
        """NaN if follow-up ends earlier, and leaves some without an event."""
        is_known = time <= self._last or self._free[-1] == 0
        return self._risk[self.times.searchsorted(time, "right")] if is_known else np.nan

    def influences(self, records: RiskRecords, times: np.ndarray) -> Iterator[np.ndarray]:
        """Each record's influence on the risk at each of `times`."""
        low, high = (self.times.searchsorted(x, "right") for x in (records.start, records.stop))
        size = len(self.times) + 1
        ending = high + size * (records.is_case + 2 * records.is_competing)
        for steps in self.times.searchsorted(times, "right"):
            # What one more unit of weight with an event takes from the later risk, or adds now.
            share = (np.arange(size - 1) < steps) / self._at_risk
            left = np.where(self._any < 1, 1 - self._any, np.inf)
            other = share * (self._risk[1:] - self._risk[steps]) / left
            case = other + share * self._free[:-1]
            expected = np.append(0, np.cumsum(case * self._own + other * (self._any - self._own)))
            at_end = np.concatenate([np.append(0, x) - expected for x in (0 * case, case, other)])
            yield records.weight * (at_end[ending] + expected[low])


class GroupRisks:
    """The groups' risks, from a pass over `blocks`. Each variance is a further pass."""

    def __init__(self, blocks: Iterable[RiskRecords], groups: int) -> None:
        sums = [_Sums(np.empty(0), np.empty((6, 0)))] * groups
        for block in blocks:
            sums = [x.plus(own) for x, own in zip(sums, block.by_group(groups), strict=True)]
        self._blocks, self._curves = blocks, list(map(_Curve, sums))

    def at(self, times: np.ndarray) -> np.ndarray:
        """A row per time and a column per group. An event at that very time counts."""
        return np.array([[curve.at(time) for curve in self._curves] for time in times])

    def variances(self, times: np.ndarray) -> np.ndarray:
        """Those of `at`."""
        found = np.zeros((len(times), len(self._curves)))
        for place, sums, influence in self._influences(times):
            found[place] += sums.variances(influence)
        return found

    def covariances(self, times: np.ndarray) -> np.ndarray:
        """For each time, the covariance of the groups' risks."""
        found = np.zeros((len(times), len(self._curves), len(self._curves)))
        for place, sums, influence in self._influences(times):
            found[place] += sums.covariance(influence).toarray()
        return found

    def _influences(self, times: np.ndarray) -> Iterator[tuple[int, ClusterSums, np.ndarray]]:
        for block in self._blocks:
            parts = block.by_group(len(self._curves))
            columns = zip(*((x.cluster, x.group, x.copies) for x in parts), strict=True)
            cluster, group, copies = map(np.concatenate, columns)
            sums = ClusterSums.of(cluster, group, len(parts), copies)
            each = (c.influences(x, times) for c, x in zip(self._curves, parts, strict=True))
            for place, influences in enumerate(zip(*each, strict=True)):
                yield place, sums, np.concatenate(influences)
