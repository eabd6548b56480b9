"""What a design says of each member of a shard: the arm, the set and the weight."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.followup.intervals.axes import FixedAxis, TimeVaryingAxis
from lexisflow.followup.intervals.cutting import last_passed
from lexisflow.study.sections.design import WEIGHT


@dataclass(frozen=True)
class Membership:
    """A member is a person in an arm. Under risk sets, a person is one for each of their sets."""

    #: ARM, SET, CLUSTER, PERSON and the WEIGHT at entry.
    columns: pl.DataFrame
    #: The number of each one's person within the shard, in order.
    person: np.ndarray
    #: What tells them apart, where the person's id does not.
    ids: pl.Series | None
    #: When weights fall, by member, and to what.
    bounds: np.ndarray
    time: np.ndarray
    weight: np.ndarray

    def values(self, name: str, member: np.ndarray, time: np.ndarray) -> pl.Series:
        """A column at instants that are sorted by member and time."""
        at_entry = self.columns[name].gather(member)
        if name != WEIGHT or not len(self.time):
            return at_entry
        fall = last_passed(member, time, self.bounds, self.time)
        return pl.Series(name, np.where(fall < 0, at_entry.to_numpy(), self.weight[fall]))

    def axis(self, name: str, member: np.ndarray) -> FixedAxis | TimeVaryingAxis:
        """A column's levels for records of these members. The weight only cuts follow-up."""
        if name == WEIGHT:
            return TimeVaryingAxis.of_cuts(self.bounds, self.time)
        coded = FixedAxis.of_column(self.columns[name])
        return FixedAxis(coded.labels, coded.codes[member])
