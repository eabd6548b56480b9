"""Fine and Gray's weighted partial likelihood and its sandwich variance, by cumulative sums.

Persons stay at risk after a competing event at T, with the weight G(t-) / G(T-), where G is the
Kaplan-Meier curve of censoring. That weight is a function of t times one of the person, so each sum
over a risk set is two cumulative sums. The cost is linear in persons, and the sums add up over
groups of persons, of which one at a time is in memory.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lexisflow.core.instants import reached
from lexisflow.core.risk_sets import RiskSetIndex
from lexisflow.rates.fitting.newton import Point, weighted_gram

CENSORED, EVENT, COMPETING = range(3)


def _tail(values: np.ndarray) -> np.ndarray:
    """Sums from each row on."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def _before(values: np.ndarray) -> np.ndarray:
    """Sums of the rows before each."""
    return np.concatenate([np.zeros_like(values[:1]), np.cumsum(values[:-1], axis=0)])


def _inverse(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


class Censoring:
    """A group's Kaplan-Meier curve of censoring, from its `ends`: persons by outcome and time.

    Its arrays, and those of its methods, have a row per time.
    """

    def __init__(self, ends: np.ndarray) -> None:
        self.share = _inverse(_tail(ends.sum(axis=0)))[:, None]
        self.hazard = ends[CENSORED, :, None] * self.share
        #: G(t-), and its inverse.
        self.uncensored = np.cumprod(np.append(1, 1 - self.hazard[:-1]))[:, None]
        self._lingering = _inverse(self.uncensored)

    def after_competing_event(self, sums: np.ndarray) -> np.ndarray:
        """Of `sums` by outcome and time, those of earlier competing events, each over G(T-)."""
        return _before(sums[COMPETING] * self._lingering)

    def over_risk_sets(self, sums: np.ndarray) -> np.ndarray:
        """Of `sums` by outcome and time, the weighted sum over each risk set."""
        return _tail(sums.sum(axis=0)) + self.uncensored * self.after_competing_event(sums)

    def over_time(self, values: np.ndarray) -> np.ndarray:
        """For each slot, the weighted sum of `values` over the times at which it is at risk."""
        so_far, later = np.cumsum(values, axis=0), self.uncensored * values
        return np.vstack([so_far, so_far, so_far + self._lingering * (_tail(later) - later)])


class EndTimes:
    """When and how follow-up ends, from `counts` of persons. Groups are numbered from 0."""

    def __init__(
        self, duration: np.ndarray, outcome: np.ndarray, group: np.ndarray, counts: np.ndarray
    ) -> None:
        # Censorings have risk sets too. All enter at 0, so each is in all sets up to their own.
        self.times = RiskSetIndex(duration).times
        slot, size = self.slots(duration, outcome), 3 * len(self.times)
        by_group = (np.bincount(slot, counts * (group == g), size) for g in range(group.max() + 1))
        self.censoring = [Censoring(ends.reshape(3, -1)) for ends in by_group]
        self.events = np.bincount(slot, counts, size).reshape(3, -1)[EVENT]

    def slots(self, duration: np.ndarray, outcome: np.ndarray) -> np.ndarray:
        """A number for each pair of an outcome and a time, in that order."""
        return outcome.astype(np.intp) * len(self.times) + reached(self.times, duration) - 1


@dataclass(frozen=True, eq=False)
class Stratum:
    """Persons who share a censoring curve, and the covariates whose effects vary with time.

    Each row stands for `counts` persons, whose follow-up ends in its `slot`.
    """

    group: int
    slot: np.ndarray
    counts: np.ndarray
    fixed: np.ndarray
    varying: np.ndarray


@dataclass(frozen=True, eq=False)
class _Rates:
    """A stratum at some coefficients."""

    stratum: Stratum
    censoring: Censoring
    #: Each row's relative rate, and at each time the varying covariates and their factor.
    rate: np.ndarray
    moving: np.ndarray
    factor: np.ndarray

    def sums(self) -> np.ndarray:
        """By outcome and time: the rates, and then the rates times each fixed covariate."""
        slot, rate, times = self.stratum.slot, self.stratum.counts * self.rate, len(self.moving)
        columns = (rate, *(rate * column for column in self.stratum.fixed.T))
        return np.array([np.bincount(slot, x, 3 * times) for x in columns]).T.reshape(3, times, -1)


class Subdistribution:
    """A person's covariates at time t are `fixed` + `varying` * `shapes[t]`."""

    def __init__(self, ends: EndTimes, strata: Sequence[Stratum], shapes: np.ndarray) -> None:
        self._ends, self._strata, self._shapes = ends, strata, shapes
        #: The sum of the cases' covariates at their events.
        self._observed = np.zeros(shapes.shape[1])
        for stratum in strata:
            cases = np.flatnonzero(stratum.slot // len(shapes) == EVENT)
            moving = stratum.varying * shapes[stratum.slot[cases] % len(shapes)]
            self._observed += stratum.counts[cases] @ (stratum.fixed[cases] + moving)

    def _rates(self, values: np.ndarray) -> Iterator[_Rates]:
        for stratum in self._strata:
            moving = stratum.varying * self._shapes
            rate, factor = np.exp(stratum.fixed @ values), np.exp(moving @ values)[:, None]
            yield _Rates(stratum, self._ends.censoring[stratum.group], rate, moving, factor)

    def baseline(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each time, Breslow's hazard and the mean covariates of the risk set."""
        total, moment = np.zeros((len(self._shapes), 1)), np.zeros_like(self._shapes)
        for rates in self._rates(values):
            at_risk = rates.factor * rates.censoring.over_risk_sets(rates.sums())
            total += at_risk[:, :1]
            moment += at_risk[:, 1:] + at_risk[:, :1] * rates.moving
        return self._ends.events[:, None] / total, moment / total

    def likelihood(self, values: np.ndarray) -> Point:
        """The log pseudo-likelihood with Breslow's ties, its score and its information."""
        (hazard, mean), events = self.baseline(values), self._ends.events
        some = events > 0
        height = self._observed @ values + events[some] @ np.log(hazard[some, 0] / events[some])
        information = -(mean.T * events) @ mean
        for rates in self._rates(values):
            stratum, level = rates.stratum, rates.factor * hazard
            exposure = rates.censoring.over_time(level)[:, 0][stratum.slot]
            information += weighted_gram(stratum.fixed, stratum.counts * rates.rate * exposure)
            if stratum.varying.any():
                scaled, at_risk = rates.moving * level, rates.censoring.over_risk_sets(rates.sums())
                cross = scaled.T @ at_risk[:, 1:]
                information += cross + cross.T + scaled.T @ (rates.moving * at_risk[:, :1])
        return height, self._observed - events @ mean, information

    def score_covariance(self, values: np.ndarray) -> np.ndarray:
        """The middle of the sandwich, which allows for the censoring curves being estimated."""
        hazard, mean = self.baseline(values)
        pull, total = self._pull(values, hazard, mean), np.zeros((len(values),) * 2)
        for rates in self._rates(values):
            stratum, censoring, level = rates.stratum, rates.censoring, rates.factor * hazard
            jump = pull[stratum.group] * censoring.share
            drift = np.cumsum(jump * censoring.hazard, axis=0)
            by_slot = np.vstack([jump, rates.moving - mean, 0 * jump]) - np.tile(drift, (3, 1))
            exposure, offset, residual = (
                table.take(stratum.slot, axis=0)
                for table in (
                    censoring.over_time(level),
                    censoring.over_time(level * (rates.moving - mean)),
                    by_slot,
                )
            )
            is_case = (stratum.slot // len(mean) == EVENT)[:, None]
            rate = rates.rate[:, None]
            residual += stratum.fixed * (is_case - rate * exposure) - rate * offset
            total += weighted_gram(residual, stratum.counts)
        return total

    def _pull(self, values: np.ndarray, hazard: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Per group and time: how the score moves with the hazard of censoring."""
        pull = np.zeros((len(self._ends.censoring), *mean.shape))
        for rates in self._rates(values):
            earlier = rates.censoring.after_competing_event(rates.sums())
            later = rates.censoring.uncensored * rates.factor * hazard
            pull[rates.stratum.group] += earlier[:, 1:] * _tail(later)
            pull[rates.stratum.group] += earlier[:, :1] * _tail(later * (rates.moving - mean))
        return pull
