"""Fine and Gray's weighted partial likelihood and its sandwich variance, by cumulative sums.

Persons stay at risk after a competing event at T, with the weight G(t-) / G(T-), where G is the
Kaplan-Meier curve of censoring. That weight is a function of t times one of the person, so each sum
over a risk set is two cumulative sums, and the cost is linear in persons.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lexisflow.core.risk_sets import RiskSetIndex
from lexisflow.rates.fitting.newton import Point

CENSORED, EVENT, COMPETING = range(3)


def _tail(values: np.ndarray) -> np.ndarray:
    """Sums from each row on."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def _before(values: np.ndarray) -> np.ndarray:
    """Sums of the rows before each."""
    return np.concatenate([np.zeros_like(values[:1]), np.cumsum(values[:-1], axis=0)])


def _by_time(time: np.ndarray, values: np.ndarray, times: int) -> np.ndarray:
    return np.column_stack([np.bincount(time, column, times) for column in values.T])


@dataclass(frozen=True)
class _Stratum:
    """Persons who share a censoring curve, and the covariates whose effects vary with time."""

    rows: np.ndarray
    group: int
    time: np.ndarray
    fixed: np.ndarray
    varying: np.ndarray
    #: G(t-) at each time, as a column; and per person 1 / G(T-) after a competing event, else 0.
    uncensored: np.ndarray
    lingering: np.ndarray

    def after_competing_event(self, values: np.ndarray) -> np.ndarray:
        """At each time, the sum of values / G(T-) over those with an earlier competing event."""
        return _before(_by_time(self.time, values * self.lingering, len(self.uncensored)))

    def over_risk_sets(self, values: np.ndarray) -> np.ndarray:
        """At each time, the weighted sum of the persons' `values`."""
        present = _tail(_by_time(self.time, values, len(self.uncensored)))
        return present + self.uncensored * self.after_competing_event(values)

    def over_time(self, values: np.ndarray) -> np.ndarray:
        """For each person, the weighted sum of the times' `values`."""
        later = self.uncensored * values
        return (
            np.cumsum(values, axis=0)[self.time]
            + self.lingering * (_tail(later) - later)[self.time]
        )


class Subdistribution:
    """A person's covariates at time t are `fixed` + `varying` * `shapes[t]`.

    Rows that share a `pattern` have the same `varying`. Set `shapes`, a row for each of `times`,
    before use.
    """

    def __init__(
        self,
        duration: np.ndarray,
        outcome: np.ndarray,
        group: np.ndarray,
        fixed: np.ndarray,
        varying: np.ndarray,
        pattern: np.ndarray,
    ) -> None:
        # Censorings have risk sets too. All enter at 0, so each is in all sets up to their own.
        index = RiskSetIndex(duration)
        self.times = index.times
        self.shapes = np.zeros((len(self.times), fixed.shape[1]))
        self._time, self._outcome = index.of_event, outcome
        self._group, self._fixed, self._varying = group, fixed, varying
        self.events = np.bincount(self._time, outcome == EVENT, len(self.times))
        self._censoring = [self._censoring_of(group == g) for g in range(group.max() + 1)]
        key = group.astype(int) * (int(pattern.max()) + 1) + pattern
        order = np.lexsort((self._time, key))
        curves = [
            np.cumprod(np.append(1, 1 - hazard[:-1]))[:, None] for hazard, _ in self._censoring
        ]
        self._strata = []
        for rows in np.split(order, np.flatnonzero(np.diff(key[order])) + 1):
            first, time = rows[0], self._time[rows]
            curve = curves[group[first]]
            lingering = (outcome[rows] == COMPETING)[:, None] / curve[time]
            own = (fixed[rows], varying[first])
            self._strata.append(_Stratum(rows, group[first], time, *own, curve, lingering))

    def _censoring_of(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A group's hazard of censoring at each time, and 1 / its number at risk."""
        at_risk = _tail(np.bincount(self._time, members, len(self.times)))
        share = np.divide(1, at_risk, out=np.zeros_like(at_risk), where=at_risk > 0)
        censored = np.bincount(self._time, members & (self._outcome == CENSORED), len(self.times))
        return censored * share, share

    def _parts(
        self, values: np.ndarray
    ) -> Iterator[tuple[_Stratum, np.ndarray, np.ndarray, np.ndarray]]:
        """Each stratum, its persons' relative rates, and its covariates and factor at each time."""
        for stratum in self._strata:
            moving = stratum.varying * self.shapes
            rate, factor = np.exp(stratum.fixed @ values), np.exp(moving @ values)
            yield stratum, rate[:, None], moving, factor[:, None]

    def baseline(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each time, Breslow's hazard and the mean covariates of the risk set."""
        total, moment = np.zeros((len(self.times), 1)), np.zeros_like(self.shapes)
        for stratum, rate, moving, factor in self._parts(values):
            size = factor * stratum.over_risk_sets(rate)
            total += size
            moment += factor * stratum.over_risk_sets(rate * stratum.fixed)
            moment += size * moving
        return self.events[:, None] / total, moment / total

    def _at_event(self) -> np.ndarray:
        """Each person's covariates at their own time."""
        return self._fixed + self._varying * self.shapes[self._time]

    def likelihood(self, values: np.ndarray) -> Point:
        """The log pseudo-likelihood with Breslow's ties, its score and its information."""
        hazard, mean = self.baseline(values)
        observed = self._at_event()[self._outcome == EVENT].sum(axis=0)
        some = self.events > 0
        height = observed @ values + self.events[some] @ np.log(hazard[some, 0] / self.events[some])
        information = -(mean.T * self.events) @ mean
        for stratum, rate, moving, factor in self._parts(values):
            fixed = stratum.fixed
            information += fixed.T @ (fixed * rate * stratum.over_time(factor * hazard))
            if stratum.varying.any():
                scaled = moving * factor * hazard
                cross = scaled.T @ stratum.over_risk_sets(rate * fixed)
                information += cross + cross.T + scaled.T @ (moving * stratum.over_risk_sets(rate))
        return height, observed - self.events @ mean, information

    def score_covariance(self, values: np.ndarray) -> np.ndarray:
        """The middle of the sandwich, which allows for the censoring curves being estimated."""
        hazard, mean = self.baseline(values)
        residual = (self._outcome == EVENT)[:, None] * (self._at_event() - mean[self._time])
        # Per group and time: how the score moves with the hazard of censoring.
        pull = np.zeros((len(self._censoring), *mean.shape))
        for stratum, rate, moving, factor in self._parts(values):
            level, offset = factor * hazard, factor * hazard * (moving - mean)
            expected = stratum.fixed * stratum.over_time(level) + stratum.over_time(offset)
            residual[stratum.rows] -= rate * expected
            for own, later in ((stratum.fixed, level), (1, offset)):
                after_competing_event = stratum.after_competing_event(rate * own)
                pull[stratum.group] += after_competing_event * _tail(stratum.uncensored * later)
        for index, (censoring, share) in enumerate(self._censoring):
            rows, jump = self._group == index, pull[index] * share[:, None]
            time, is_censored = self._time[rows], self._outcome[rows, None] == CENSORED
            drift = np.cumsum(jump * censoring[:, None], axis=0)
            residual[rows] += is_censored * jump[time] - drift[time]
        return residual.T @ residual
