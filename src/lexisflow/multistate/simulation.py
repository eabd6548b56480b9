"""Simulating a cohort from the rates of its transitions."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Table, as_frame
from lexisflow.core.options import Seed, listed
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.columns import ENTERED, own_columns
from lexisflow.multistate.curves import finite_vector
from lexisflow.multistate.transition_rates import Hazard, Rate, hazard_of

if TYPE_CHECKING:
    from lexisflow.followup import Lexis

#: Rates are worked out for so many persons and intervals at once, until each person has moved.
_PERSONS_AT_ONCE, _INTERVALS_AT_ONCE = 20_000, 12
_MOST_MOVES = 10_000


def simulate(
    transitions: Mapping[str, Mapping[str, Rate]],
    persons: "Lexis | Table",
    *,
    absorbing: str | Iterable[str],
    copies: ArrayLike = 1,
    duration: float = 20,
    intervals: int = 100,
    times: ArrayLike | None = None,
    scales: Sequence[str] | None = None,
    since: Mapping[str, str] | None = None,
    restart: bool = False,
    ids: ArrayLike | None = None,
    seed: Seed = None,
) -> "Lexis":
    """Simulate persons' moves between states, from the rates of the transitions.

    The rates are taken as known, so the uncertainty of a fitted model is not simulated. Where a fit
    of `fit_poisson` has no events its rate is 0, with a warning.

    Parameters
    ----------
    transitions
        `transitions[a][b]` is the rate from state a to state b, per unit of time. It is a Poisson
        or Cox fit, a number, a Polars expression, or a function from a frame to a rate per row.
    persons
        A Lexis or a table with a row per person at the start: the state `lex_from`, the time scales
        and the covariates.
    absorbing
        The states that have no way out. Every other state that can be reached must have rates.
    copies
        How many persons to simulate from each row: one number, or one per row.
    duration
        How long to follow each person, in the unit of the time scales.
    intervals
        The number of equal parts of `duration`. Within each, counted from each entry into a state,
        a rate is held at its value at the midpoint.
    times
        The ends of those parts, from 0 up, in place of `duration` and `intervals`.
    scales
        The names of the time scales. A table needs them, and a Lexis has its own.
    since
        For each time scale that begins on first entering a state, that state, such as {"since_ill":
        "Ill"}.
    restart
        Whether those scales begin anew at each entry into their state.
    ids
        An id for each new person. By default they are numbered from 1.
    seed
        The same number gives the same random draws. By default they differ at each call.

    Returns
    -------
    Lexis
        The new persons' follow-up, with a record for each stay in a state.

    See also
    --------
    `simLexis` in R's Epi. `state_counts` counts the persons in each state over time.

    Examples
    --------
    At 0.1 deaths a year, 63% die within ten years:

    >>> from lexisflow import multistate
    >>> start = {"lex_from": ["Well"], "age": [60]}
    >>> cohort = multistate.simulate(
    ...     {"Well": {"Dead": 0.1}},
    ...     start,
    ...     absorbing="Dead",
    ...     scales=["age"],
    ...     copies=2000,
    ...     duration=10,
    ...     seed=1,
    ... )
    >>> round((cohort.frame["lex_to"] == "Dead").mean(), 1)
    0.6
    """
    from lexisflow.followup import Lexis

    known: tuple[str, ...] = ()
    origins = dict(since or {})
    if isinstance(persons, Lexis):
        if persons.frame["lex_id"].is_duplicated().any():
            raise LexisflowError("`persons` has several records of one person. Keep one of each.")
        scales, known = scales or persons.scales, persons.states
        origins = {**persons.since, **origins}
        persons = persons.frame
    if not scales:
        raise LexisflowError("Name the time scales of `persons` with scales=, or pass a Lexis.")
    rows = as_frame(persons).drop("lex_id", "lex_dur", "lex_to", ENTERED, strict=False)
    for name in ("lex_from", *scales):
        require_known(name, rows.columns, "column of `persons` named")
    if rows.is_empty() or rows["lex_from"].has_nulls():
        raise LexisflowError("`persons` needs at least one row, and a state in every row.")
    absorbing = listed(absorbing)
    first = rows["lex_from"].cast(pl.String)
    states = _states(transitions, absorbing, first.unique(maintain_order=True).to_list(), known)
    for scale, state in (since or {}).items():
        require_known(scale, scales, "time scale")
        require_known(state, [state] if _states_after(state, states) else states, "state")
    hazards = {
        a: {b: hazard_of(rate, f"{a} → {b}") for b, rate in exits.items()}
        for a, exits in transitions.items()
    }
    beginning = {scale: _states_after(origin, states) for scale, origin in origins.items()}
    grid = _grid(duration, intervals, times)
    process = _Process(hazards, states, tuple(scales), beginning, restart, grid)
    rows = rows.with_columns(pl.col(scales).cast(pl.Float64), lex_from=first.cast(pl.Enum(states)))
    profile = np.repeat(np.arange(rows.height), _copies(copies, rows.height))
    labels = pl.Series(np.arange(len(profile)) + 1 if ids is None else np.asarray(ids))
    if len(labels) != len(profile) or labels.is_duplicated().any():
        raise LexisflowError(f"ids must be {len(profile):,} different values, one per new person.")
    records = process.run(rows, profile, np.random.default_rng(seed))
    own = own_columns(scales)
    records = records.with_columns(lex_id=labels.gather(records["lex_id"]))
    frame = records.select(*own, *(name for name in rows.columns if name not in own))
    return Lexis(frame, tuple(scales), since=origins)


def _states_after(origin: str, states: Sequence[str]) -> list[str]:
    """The states that an origin in `Lexis.since` means: "A/B" is either; "B-A" follows A."""
    events = {origin} if origin in states else set(origin.split("/"))
    # A name such as Non-CVD is one event, unless it begins with another state.
    starts = tuple(state + sign for state in states for sign in "-+")
    whole = sorted((x for x in {*states, *events} if not x.startswith(starts)), key=len)
    event = re.compile("".join(f"{re.escape(x)}(?![^-+])|" for x in whole[::-1]) + "[^-+]+")

    def follows(state: str) -> bool:
        first, *later = event.findall(state) or [state]
        return first in states and bool(events & {first, *later})

    return [state for state in states if state in events or follows(state)]


def _states(
    transitions: Mapping[str, Mapping[str, Rate]],
    absorbing: list[str],
    first: list[str],
    known: Sequence[str],
) -> list[str]:
    """All states, in order, once each is seen to have a way out or to be absorbing."""
    entered = [state for exits in transitions.values() for state in exits]
    for state in (*first, *entered):
        if not transitions.get(state) and (state in first or state not in absorbing):
            remedy = "" if state in first else ", or list it in absorbing"
            raise LexisflowError(
                f"The state '{state}' has no model for leaving it. Give its transitions{remedy}."
            )
    for state, exits in transitions.items():
        if state in exits or (exits and state in absorbing):
            fault = "leads to itself" if state in exits else "is absorbing, but has transitions"
            raise LexisflowError(f"The state '{state}' {fault}. Correct transitions.")
    return list(dict.fromkeys([*known, *transitions, *entered]))


def _grid(duration: float, intervals: int, times: ArrayLike | None) -> np.ndarray:
    grid = finite_vector(
        np.linspace(0, duration, max(intervals, 0) + 1) if times is None else times
    )
    if len(grid) < 2 or grid[0] != 0 or (np.diff(grid) <= TOLERANCE).any():
        raise LexisflowError(
            "duration and intervals must be above 0, and times must begin at 0 and rise."
        )
    return grid


def _copies(copies: ArrayLike, rows: int) -> np.ndarray:
    given = finite_vector(copies, "copies")
    if len(given) not in (1, rows) or (given % 1).any() or given.min() < 0 or not given.any():
        raise LexisflowError("copies must be a whole number above 0, or one per row of `persons`.")
    return np.broadcast_to(given.astype(int), rows)


@dataclass(frozen=True)
class _Process:
    """Moves persons on. A *profile* is a row that persons share until they first move."""

    hazards: Mapping[str, Mapping[str, Hazard]]
    states: Sequence[str]
    scales: tuple[str, ...]
    #: For each scale that begins on the way, the states in which it has begun.
    beginning: Mapping[str, list[str]]
    restart: bool
    grid: np.ndarray

    def run(
        self, rows: pl.DataFrame, profile: np.ndarray, rng: np.random.Generator
    ) -> pl.DataFrame:
        """Everyone's records, with `lex_id` counted from 0."""
        person, left = np.arange(len(profile)), np.full(rows.height, self.grid[-1])
        states = pl.Series(self.states)
        parts = []
        for _ in range(_MOST_MOVES):
            luck, pick = rng.standard_exponential(len(person)), rng.random(len(person))
            stay, after = left[profile], rows["lex_from"].to_physical().to_numpy()[profile]
            before = after.copy()
            for code in np.unique(before):
                members, state = np.flatnonzero(before == code), states[int(code)]
                codes = np.array([self.states.index(name) for name in self.hazards[state]])
                for some in np.array_split(members, -(-len(members) // _PERSONS_AT_ONCE)):
                    draws = (profile[some], luck[some], pick[some])
                    for who, time, way in self._moves(state, rows, left, *draws):
                        stay[some[who]], after[some[who]] = time, codes[way]
            lex_to = states.gather(after).cast(rows["lex_from"].dtype)
            parts.append(rows[profile].with_columns(lex_id=person, lex_dur=stay, lex_to=lex_to))
            left = left[profile] - stay
            can_leave = np.array([bool(self.hazards.get(name)) for name in states])
            goes_on = can_leave[after] & (left > 2 * TOLERANCE)
            if not goes_on.any():
                return pl.concat(parts).sort("lex_id", maintain_order=True)
            rows, person, left = (
                self._moved(parts[-1].filter(goes_on)),
                person[goes_on],
                left[goes_on],
            )
            profile = np.arange(len(person))
        raise LexisflowError(f"A person moved {_MOST_MOVES:,} times. Check the units of the rates.")

    def _moves(
        self,
        state: str,
        rows: pl.DataFrame,
        left: np.ndarray,
        profile: np.ndarray,
        luck: np.ndarray,
        pick: np.ndarray,
    ) -> Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Who moves, when and which way: where the cumulative hazard reaches their `luck`."""
        who = np.arange(len(profile))
        for low in range(0, len(self.grid) - 1, _INTERVALS_AT_ONCE):
            who = who[left[profile[who]] > self.grid[low] + TOLERANCE]
            if not len(who):
                return
            shared, own = np.unique(profile[who], return_inverse=True)
            edges = np.minimum(self.grid[low : low + _INTERVALS_AT_ONCE + 1], left[shared, None])
            by_way = np.cumsum(self._hazards(state, rows[shared], edges), axis=0)
            total = np.cumsum(by_way[-1], axis=1)[own]
            interval = (total < luck[who, None]).sum(axis=1)
            ends = interval < total.shape[1]
            mover, cell = who[ends], (own[ends], interval[ends])
            there = by_way[:, *cell]
            if np.isnan(there).any():
                target = list(self.hazards[state])[np.isnan(there).any(axis=1).argmax()]
                raise LexisflowError(
                    f"The rate of {state} → {target} is missing, negative or infinite for some "
                    "persons. Check their covariates and time scales, and that a Cox model is "
                    "not used outside the times that it was fitted on."
                )
            unused = (total[ends, cell[1]] - luck[mover]) / there[-1]
            time = edges[:, 1:][cell] - unused * np.diff(edges)[cell]
            yield mover, time.clip(2 * TOLERANCE), (there < pick[mover] * there[-1]).sum(axis=0)
            luck[who] -= total[:, -1]
            who = who[~ends]

    def _hazards(self, state: str, rows: pl.DataFrame, edges: np.ndarray) -> np.ndarray:
        """The cumulative hazard by way out, row and interval. NaN where it is unusable."""
        width = np.diff(edges)
        row, interval = used = np.nonzero(width > TOLERANCE)
        middle = pl.Series(edges[row, interval] + width[used] / 2)
        frame = rows[row].with_columns(*self._advanced(middle), lex_dur=width[used])
        result = np.zeros((len(self.hazards[state]), *width.shape))
        for way, hazard in enumerate(self.hazards[state].values()):
            values = hazard(frame)
            result[way][used] = np.where(np.isfinite(values) & (values >= 0), values, np.nan)
        return result

    def _is_running(self, scale: str) -> pl.Expr:
        """Before its state is entered, a time since a state stands still at null or 0."""
        if scale not in self.beginning or not self.beginning[scale]:
            return pl.lit(True)
        is_there = pl.col("lex_from").is_in(self.beginning[scale])
        return (pl.col(scale) > 0).fill_null(False) | is_there

    def _advanced(self, time: pl.Series | pl.Expr) -> list[pl.Expr]:
        return [
            pl.col(scale) + pl.when(self._is_running(scale)).then(time).otherwise(0)
            for scale in self.scales
        ]

    def _moved(self, records: pl.DataFrame) -> pl.DataFrame:
        """The rows at which the next records begin."""
        begun = []
        for scale, states in self.beginning.items():
            is_on = pl.col("lex_from").is_in(states) if self.restart else self._is_running(scale)
            begins = pl.col("lex_to").is_in(states) & ~is_on
            begun.append(pl.when(begins).then(0.0).otherwise(scale).alias(scale))
        moved = records.with_columns(self._advanced(pl.col("lex_dur")))
        return moved.with_columns(*begun, lex_from="lex_to").drop("lex_id", "lex_dur", "lex_to")
