"""Step functions of state probabilities, and reading them at given times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.frames import Column, Columns
from lexisflow.core.groups import key_frame, missing_group_notes, numbered_groups
from lexisflow.core.instants import reached
from lexisflow.core.time import TOLERANCE
from lexisflow.rates.sandwich import clusters_of, weights_of
from lexisflow.rates.transitions import Changes, Episodes

if TYPE_CHECKING:
    from lexisflow.followup import Lexis

#: The columns of a table of curves that do not name a group.
CURVE_COLUMNS = (
    *("from_state", "time", "state", "estimate", "std_error", "lower", "upper"),
    *("time_in_state", "at_risk", "entered", "gap"),
)
#: A smaller probability is rounding error from emptying a state.
_NOTHING = 1e-13


@dataclass(frozen=True)
class Cohort:
    """A Lexis as numbered records on one time scale, in groups."""

    scale: str
    states: tuple[str, ...]
    records: Episodes
    #: A row per group, and each record's row.
    groups: pl.DataFrame
    group: np.ndarray
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        lexis: "Lexis",
        scale: str | None,
        by: Columns,
        weights: Column | None = None,
        cluster: Column | None = None,
    ) -> "Cohort":
        scale = scale or lexis.scales[0]
        require_known(scale, lexis.scales, "time scale")
        frame = lexis.frame
        if frame.is_empty():
            raise EstimationError("There is no follow-up, so there are no probabilities.")
        if missing := frame[scale].null_count():
            raise LexisflowError(
                f"{scale} has not begun in {missing:,} records. Filter them out first."
            )
        keys = key_frame(frame, by, taken=CURVE_COLUMNS)
        groups, group = numbered_groups(keys, frame.height)
        start = frame[scale].to_numpy()
        state, after = (
            frame[name].to_physical().to_numpy().astype(np.int32) for name in ("lex_from", "lex_to")
        )
        stop, ones = lexis.exit(scale=scale)[scale].to_numpy(), np.ones(frame.height)
        person, weight = clusters_of(frame, None), weights_of(frame, weights)
        clusters = person if cluster is None else clusters_of(frame, cluster)
        entered, notes = np.where(after == state, -1, after), missing_group_notes(keys)
        records = Episodes(person, start, stop, state, entered, clusters, ones, ones, weight)
        if unweighted := np.count_nonzero(weight == 0):
            records, group = records.where(weight > 0), group[weight > 0]
            notes += (f"{unweighted:,} records have a weight of 0, and were left out.",)
        return cls(scale, lexis.states, records, groups, group, notes)

    def followed(self, start: float | None, end: float | None) -> list[Episodes]:
        """Any follow-up that each group has in (start, end]."""
        low, high = -np.inf if start is None else start, np.inf if end is None else end
        if not low < high:
            raise LexisflowError(f"start ({start}) must be before end ({end}).")
        if not ((self.records.stop > low + TOLERANCE) & (self.records.start < high)).any():
            raise EstimationError(
                f"Nobody is at risk from {low:g} to {high:g} on {self.scale}. Change the times."
            )
        groups = self.records.by_group(self.group, max(self.groups.height, 1))
        return [records.between(low, high) for records in groups]

    def affected(self) -> np.ndarray:
        return affected_states(self.records.state, self.records.entered, len(self.states))


def affected_states(state: np.ndarray, entered: np.ndarray, size: int) -> np.ndarray:
    """Whether a want of follow-up in the row's state can bias the column's probability."""
    leads_to = np.eye(size, dtype=bool)
    leads_to[state[entered >= 0], entered[entered >= 0]] = True
    leads_to = np.linalg.matrix_power(leads_to, size)
    is_followed = np.bincount(state, minlength=size) > 0
    return is_followed[:, None] & (leads_to | ~leads_to.T)


@dataclass(frozen=True)
class Curve:
    """Probabilities from `times[0]`, the origin: a row per time and a column per state."""

    labels: pl.DataFrame
    times: np.ndarray
    estimate: np.ndarray
    variance: np.ndarray
    changes: Changes
    affected: np.ndarray
    #: When the initial probabilities were observed.
    known_from: float

    def to_frame(self, states: Sequence[str], z: float, at: np.ndarray | None) -> pl.DataFrame:
        """The curve at the times `at`, or else wherever it changes and where follow-up ends."""
        if at is None:
            last = self.changes.time.max(initial=self.times[-1])
            at = np.append(self.times, last) if last > self.times[-1] + TOLERANCE else self.times
        row = reached(self.times, at) - 1
        estimate, se = self.estimate[row], np.sqrt(self.variance[row].clip(0))
        is_certain = (estimate < _NOTHING) | (estimate > 1 - _NOTHING)
        estimate, se = np.where(is_certain, estimate.round().clip(0), estimate), se * ~is_certain
        areas = np.cumsum(self.estimate[:-1] * np.diff(self.times)[:, None], axis=0)
        areas = np.vstack([np.zeros(len(states)), areas])
        area = areas[row] + estimate * (at - self.times[row]).clip(0)[:, None]
        at_risk = self.changes.at_risk(at, len(states), abs(at - self.times[0]) <= TOLERANCE)
        is_live = estimate[:, self.affected.diagonal()].any(axis=1)
        is_unknown = (row < 0) | (is_live & ~at_risk.any(axis=1))
        for values in (estimate, se, area):
            values[is_unknown] = np.nan
        spread = np.exp(z * se / np.where(estimate > 0, estimate, np.nan))
        columns = {
            "estimate": estimate,
            "std_error": se,
            "lower": estimate / spread,
            "upper": np.minimum(estimate * spread, 1),
            "time_in_state": area,
            "at_risk": at_risk,
            "entered": self.changes.entries(at, len(states)),
            "gap": is_unknown[:, None] | (at[:, None] > self._gap_begins() + TOLERANCE),
        }
        return long_table(at, states, columns, self.labels)

    def _gap_begins(self) -> np.ndarray:
        """Per state, the time after which its estimate rests on a stretch with no one at risk."""
        begins = np.full(len(self.affected), np.inf)
        for state in np.flatnonzero(self.affected.diagonal()).tolist():
            empty_from, empty_to = self.changes.empty_stretches(state, self.known_from)
            is_held = self.estimate[:, state] >= _NOTHING
            # With nobody at risk, a state can only gain probability: its last value tells.
            last = np.searchsorted(self.times, empty_to - TOLERANCE) - 1
            for begin in empty_from[is_held[last]][:1]:
                first = reached(self.times, begin) - 1
                begins[state] = max(begin, self.times[first + is_held[first:].argmax()])
        return np.where(self.affected, begins[:, None], np.inf).min(axis=0)


def long_table(
    times: np.ndarray,
    states: Sequence[str],
    columns: dict[str, np.ndarray],
    labels: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """A row per time and state, from arrays with a row per time, after the one row of `labels`."""
    table = pl.DataFrame(
        {
            "time": np.repeat(times, len(states)),
            "state": pl.Series(states, dtype=pl.String).gather(
                np.tile(np.arange(len(states)), len(times))
            ),
            **{name: values.ravel() for name, values in columns.items()},
        },
        nan_to_null=True,
    )
    if labels is None or not labels.width:
        return table
    return labels.join(table, how="cross", maintain_order="left_right")


def finite_vector(times: object, what: str = "times") -> np.ndarray:
    """A number, or numbers, as a vector of finite floats."""
    values = np.atleast_1d(np.asarray(times, float))
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise LexisflowError(f"{what} must be one or more finite numbers.")
    return values
