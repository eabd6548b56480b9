"""The counted risks, by Aalen and Johansen's method, against which the model is checked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.analyses.shared.persons.follow_up import COUNT, TIME, at_risk_before, numbers_at_risk
from lexisflow.core.instants import reached
from lexisflow.core.risk_sets import RiskSetIndex
from lexisflow.core.time import TICKS_PER_YEAR

#: A modelled risk is far from the counted one if it is off by this many standard errors, and by
#: this share of the risk or of its complement.
_ERRORS, _SHARE = 3, 0.05


@dataclass(frozen=True)
class CountedRisks:
    """At each reported time: the probability of no event and of each cause, and their precision."""

    risks: np.ndarray
    #: The size of a cohort without censoring or late entry that would tell as much: Peto's.
    size: np.ndarray

    @classmethod
    def of(
        cls, steps: pl.DataFrame, causes: Sequence[str], times: Sequence[float]
    ) -> "CountedRisks":
        """From one group's `steps_at_risk`. The library's estimator needs a row per person."""
        events = steps.filter(pl.col("lex_entered").is_in(causes))
        sets = RiskSetIndex(events[TIME].to_numpy() / TICKS_PER_YEAR)
        cause = events["lex_entered"].cast(pl.Enum(causes)).to_physical().to_numpy()
        counts = np.zeros((len(sets), len(causes)))
        np.add.at(counts, (sets.of_event, cause), -events[COUNT].to_numpy())
        at_risk = at_risk_before(steps, sets.times).clip(counts.sum(axis=1))
        hazards = counts / at_risk[:, None]
        free = np.append(1, np.cumprod(1 - hazards.sum(axis=1)))
        risks = np.vstack([np.zeros(len(causes)), np.cumsum(free[:-1, None] * hazards, axis=0)])
        row = reached(sets.times, np.array(times))
        before = free.clip(1e-12)
        least = np.minimum.accumulate(np.append(np.inf, at_risk / before[:-1]))[row]
        size = np.minimum(least, numbers_at_risk(steps, times) / before[row])
        return cls(np.column_stack([free, risks])[row], size)

    def misfit(self, modelled: np.ndarray) -> np.ndarray:
        """How far each modelled risk is from the counted one, or 0 if it is near, or may be."""
        distance = np.abs(modelled - self.risks)
        spread = np.maximum(*(risk * (1 - risk) for risk in (modelled, self.risks)))
        is_far = distance > _SHARE * np.minimum(self.risks, 1 - self.risks)
        is_beyond_chance = distance**2 * self.size[:, None] > _ERRORS**2 * spread.clip(1e-9)
        return np.where(is_far & is_beyond_chance, distance, 0)
