"""Follow-up for risk sets, in which every event counts at noon of its day.

Tables spread a person's events over their day. In a risk set that would let an unrelated event
move a death before or after the other deaths of that day, and so break their tie.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, TICKS_PER_YEAR, TOLERANCE
from lexisflow.followup.intervals.calendar import calendar_years

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

#: A row is at risk in (START, STOP], in ticks on the time scale. They tie and add up exactly.
START, STOP = "lex_begins", "lex_ends"
#: Whether a row ends in an event that counts, and whether it lies outside the breaks of a scale.
CASE, OUTSIDE = "lex_case", "lex_outside"
#: Whether a case has its state or values only from an earlier event of its own day.
SAME_DAY = "lex_same_day"

#: The days before noon into which a day's events are drawn, in their order: a minute.
_NEAR = 1 / 1440
#: The years for which a person is in a state that they enter and leave on one day: 2 seconds.
_MOMENT = 200 / TICKS_PER_YEAR
_BORN = "lex_born"
#: The most rows, of about 80 bytes, that are kept of one follow-up for other analyses.
_MOST_KEPT = 2_000_000


def risk_rows(
    follow_up: "FollowUp",
    scale: str,
    *,
    outcome: Sequence[str] = (),
    split: Mapping[str, Sequence[float]] | None = None,
    by: Sequence[str] = (),
    from_states: Sequence[str] | None = None,
    to: Sequence[str] | None = None,
    on_calendar: bool = False,
) -> Iterator[pl.DataFrame]:
    """The rows of `FollowUp.lexis` that are at risk on `scale`, for some whole persons at a time.

    They have `lex_id`, `state`, `lex_entered`, `by`, the left edges of `split`, and this module's
    columns. The entries `to` are cases, and a case is at noon. By default all entries count, and
    those of one person and day follow each other by a moment, with the last at noon.

    A person is in a day's risk set once: as a case with the values that their earlier events of
    that day gave them, and else with those from before the day's events. `age` and `period` count
    days, as matching on a date needs, unless they are read `on_calendar`.
    """
    split, is_exact = split or {}, follow_up.study.calendar == "exact"
    columns = [name for name in by if name != "state"]
    # The exact calendar's scales are worked out from the instants, once those are at noon.
    is_read = not (is_exact and scale in ("age", "period")) and scale not in split
    wanted = _Wanted(
        scale if is_read or scale in (*split, *by) else _BORN if scale == "age" else None,
        is_read,
        tuple((name, tuple(breaks)) for name, breaks in split.items()),
        tuple(sorted(set(by))),
        tuple(from_states or ()),
        None if to is None else tuple(to),
    )
    for rows in _shared_rows(_near_noon(follow_up, outcome), wanted):
        times = _on_scale(rows, scale, is_exact, on_calendar)
        beyond = (~pl.col(_band(x)).is_between(at[0], at[-1], "left") for x, at in split.items())
        yield rows.select(
            *dict.fromkeys(["lex_id", "state", "lex_entered", *columns, CASE, SAME_DAY]),
            *(pl.col(_band(name)).alias(name) for name in split),
            pl.any_horizontal(pl.lit(False), *beyond).fill_null(False).alias(OUTSIDE),
            *(
                pl.Series(name, ticks(time))
                for name, time in zip((START, STOP), times, strict=True)
            ),
        )


class _Wanted(NamedTuple):
    """What `risk_rows` depend on before they are put on a time scale."""

    #: The column without which a row is not at risk, and whether it must be asked for.
    needed: str | None
    is_read: bool
    split: tuple[tuple[str, tuple[float, ...]], ...]
    by: tuple[str, ...]
    from_states: tuple[str, ...]
    to: tuple[str, ...] | None


def _shared_rows(follow_up: "FollowUp", wanted: _Wanted) -> Iterator[pl.DataFrame]:
    """`_rows`, which are kept for the next analysis that wants the same, while there is room."""
    kept: dict[_Wanted, tuple[pl.DataFrame, set[str]]] = follow_up.derived.setdefault("rows", {})
    if wanted in kept:
        rows, read = kept[wanted]
        follow_up.asked.update(read)
        yield rows
        return
    count, read = 0, set()
    for rows in _rows(replace(follow_up, asked=read), wanted):
        count += 1
        follow_up.asked.update(read)
        yield rows
    if count == 1 and rows.height + sum(x.height for x, _ in kept.values()) <= _MOST_KEPT:
        kept[wanted] = rows, read


def _rows(follow_up: "FollowUp", wanted: _Wanted) -> Iterator[pl.DataFrame]:
    """The rows at risk, with START and STOP as instants."""
    split, variables = dict(wanted.split), follow_up.study.variables
    is_exact = follow_up.study.calendar == "exact"
    # Open outer bands keep the follow-up outside the breaks, so that it can be counted.
    edges = {name: np.unique([-math.inf, *breaks, math.inf]) for name, breaks in split.items()}
    # The time since an event then reaches a break after the events of that noon, not among them.
    cuts = {
        name: at
        + (at > 0) * (is_exact and variables[name].kind == "since_event") * _NEAR / DAYS_PER_YEAR
        for name, at in edges.items()
    }
    needed = [wanted.needed] if wanted.needed else []
    for lexis in follow_up.lexis_parts(
        split={name: at.tolist() for name, at in cuts.items()},
        by=[*(name for name in wanted.by if name != "state"), *needed * wanted.is_read],
        slopes=False,
        all_scales=False,
    ):
        rows = lexis.frame.drop_nulls(needed)
        if wanted.from_states:
            rows = rows.filter(_is_among(rows["lex_from"], wanted.from_states))
        bands = _bands(rows, edges, cuts)
        yield _with_instants(rows, wanted.to, [*wanted.by, *split], is_exact, bands)


def ticks(years: np.ndarray | Sequence[float]) -> np.ndarray:
    """Years as whole ticks."""
    return np.rint(np.multiply(years, TICKS_PER_YEAR)).astype(np.int64)


def begins_run(values: pl.Series) -> pl.Series:
    """Whether each value differs from the one before, as the first does."""
    return values.ne_missing(values.shift())


def first_rows(rows: pl.DataFrame, *more: str) -> np.ndarray:
    """For each row, where its run of one `lex_id`, and of one value of `more`, begins."""
    is_new = reduce(or_, (begins_run(rows[name]) for name in ("lex_id", *more)))
    return np.maximum.accumulate(np.arange(rows.height) * is_new.to_numpy())


def noon_sentence(calendar: str) -> str:
    """For the paragraph on methods."""
    return " Every event counts at noon of its day." * (calendar == "exact")


def _band(name: str) -> str:
    return f"lex_band_{name}"


def _near_noon(follow_up: "FollowUp", outcome: Sequence[str]) -> "FollowUp":
    """The follow-up until `outcome`, with each day's events in the minute before noon."""
    censored = follow_up.censored_at(outcome)
    if follow_up.study.calendar != "exact":
        return censored
    if "noon" not in censored.derived:
        censored.derived["noon"] = _moved_to_noon(censored)
    moved: FollowUp = censored.derived["noon"]
    return moved


def _moved_to_noon(censored: "FollowUp") -> "FollowUp":
    # A job that only reduces should not load the kernels.
    from lexisflow.cohort.periods.states import cut_into_states

    def moved(times: np.ndarray) -> np.ndarray:
        days = np.where(np.isfinite(times), times - EPOCH_YEAR, 0) * DAYS_PER_YEAR
        share = days - np.floor(days)
        # An event that gives entry opens its day, and stays there.
        is_within = np.abs(share - 0.5) < 0.5 - _NEAR
        return times + is_within * (0.5 - share - (1 - share) * _NEAR) / DAYS_PER_YEAR

    events, stays = censored.timeline, censored.periods.stays
    going_on = {name: replace(x, time=moved(x.time)) for name, x in events.intermediate.items()}
    ends_at = moved(events.ends_at)
    # A design's longest follow-up may end within a day, after its noon and before the event's turn.
    is_ended = np.minimum(events.ends_at, ends_at)[stays.person] <= stays.end + TOLERANCE
    stays = replace(stays, end=np.where(is_ended, ends_at[stays.person], stays.end))
    events = replace(events, intermediate=going_on, ends_at=ends_at)
    periods = replace(censored.periods, stays=stays)
    episodes = cut_into_states(censored.study, periods, events)
    return replace(censored, timeline=events, periods=periods, episodes=episodes)


def _at_noon(times: np.ndarray) -> np.ndarray:
    """Instants, with those within a minute of noon at noon."""
    from lexisflow.kernels.followup.noon import at_noon

    moved: np.ndarray = at_noon(np.require(times, np.float64, ["C", "W"]), 1.01 * _NEAR)
    return moved


def _is_among(states: pl.Series, names: Sequence[str]) -> pl.Series:
    """Whether each of an enum's `states` is one of `names`, which need not all be known."""
    assert isinstance(states.dtype, pl.Enum)
    return states.is_in([name for name in names if name in states.dtype.categories])


def _bands(
    rows: pl.DataFrame, edges: Mapping[str, np.ndarray], cuts: Mapping[str, np.ndarray]
) -> list[pl.Series]:
    """The left edge of each row's band on each scale, which was cut at `cuts`."""
    bands = []
    for name, at in cuts.items():
        values = rows[name].cast(pl.Float64).to_numpy()
        left = edges[name][at.searchsorted(values, "right") - 1]
        left[np.isnan(values)] = np.nan
        bands.append(pl.Series(_band(name), left, nan_to_null=True))
    return bands


def _with_instants(
    rows: pl.DataFrame,
    to: Sequence[str] | None,
    values: Sequence[str],
    is_exact: bool,
    bands: Sequence[pl.Series],
) -> pl.DataFrame:
    """`rows` with `bands`, CASE, SAME_DAY, and START and STOP as instants."""
    start = rows["lex_start"].to_numpy()
    stop = start + rows["lex_dur"].to_numpy()
    if is_exact:
        start, stop = _at_noon(start), _at_noon(stop)
    is_case = rows["lex_entered"].is_not_null()
    if to is not None:
        is_case &= _is_among(rows["lex_to"], to)
    rows = rows.with_columns(*bands, is_case.alias(CASE), **{START: start, STOP: stop})
    rows = rows.drop("lex_dur", "lex_to").filter(is_case | pl.Series(start != stop))
    states = rows.schema["lex_from"]
    assert isinstance(states, pl.Enum)
    state = states.categories.gather(rows["lex_from"].to_physical())
    rows = rows.with_columns(pl.lit(False).alias(SAME_DAY), state=state)
    if not len(brief := (rows[START] == rows[STOP]).arg_true().to_numpy().astype(np.int64)):
        return rows
    # Only a case without time, and the row before it, can change.
    near = np.union1d(brief, (brief - 1).clip(0))
    banded = {band.name for band in bands}
    same = ["lex_id", *(_band(name) if _band(name) in banded else name for name in values)]
    moved = _with_moments(rows[near], same, keeps_stop=to is not None)
    return rows.with_columns(rows[x].clone().scatter(near, moved[x]) for x in moved.columns)


def _with_moments(rows: pl.DataFrame, same: Sequence[str], keeps_stop: bool) -> pl.DataFrame:
    """SAME_DAY, START and STOP, once each case without time has a moment of the row before it."""
    is_brief = pl.col(START) == pl.col(STOP)
    is_changed = pl.any_horizontal(
        pl.col(START) != pl.col(STOP).shift(),
        *(pl.col(x).ne_missing(pl.col(x).shift()) for x in same),
    )
    later = np.arange(rows.height) - first_rows(rows.select("lex_id", STOP).reverse(), STOP)
    ends = pl.col(STOP) - pl.Series(later[::-1] * _MOMENT)
    return rows.select(
        (is_brief & is_changed).alias(SAME_DAY),
        pl.when(is_brief).then(ends - _MOMENT).otherwise(START).alias(START),
        pl.when(pl.col(CASE) & keeps_stop).then(STOP).otherwise(ends).alias(STOP),
    )


def _on_scale(
    rows: pl.DataFrame, scale: str, is_exact: bool, on_calendar: bool
) -> list[np.ndarray]:
    """The instants START and STOP as times on `scale`."""
    instants = [rows[name].to_numpy() for name in (START, STOP)]
    if is_exact and scale in ("age", "period"):
        born = rows[_BORN].to_numpy() if scale == "age" else None
        if on_calendar:
            return [calendar_years(times, born) for times in instants]
        return [times - (0 if born is None else born) for times in instants]
    origin = (rows["lex_start"] - rows[scale]).to_numpy()
    if is_exact and scale != "since_entry":
        origin = np.minimum(_at_noon(origin), instants[0][first_rows(rows)])
    return [times - origin for times in instants]
