"""The Lexis: follow-up on several time scales, with a state before and after each record."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import get_args

import numpy as np
import polars as pl

from lexisflow.core.breaks import check_breaks
from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Column, Table, as_frame, evaluate, numbers
from lexisflow.core.results import Result
from lexisflow.core.time import TOLERANCE
from lexisflow.followup import tally
from lexisflow.followup.axes import Axis, Clock, Fixed, Labels
from lexisflow.followup.cutting import Events, History, by_person, cut_spans, history_states
from lexisflow.followup.exposure import Coverage, Exposure, Method
from lexisflow.followup.walking import Spans, Walk


@dataclass(frozen=True, repr=False, eq=False)
class Lexis(Result):
    """Follow-up, a row per record. Build one with `from_frame`; every method returns a new one.

    `frame` has `lex_id`, each time scale at the start of the record, `lex_dur`, the states
    `lex_from` and `lex_to`, and then the other columns.
    """

    frame: pl.DataFrame
    scales: tuple[str, ...]
    #: The breaks at which each scale has been split.
    breaks: Mapping[str, tuple[float, ...]] = field(default_factory=dict)

    @classmethod
    def from_frame(
        cls,
        data: Table,
        *,
        entry: Mapping[str, Column],
        exit: Mapping[str, Column],
        id: Column = None,
        entry_state: str | pl.Expr = "0",
        exit_state: str | pl.Expr | None = None,
    ) -> "Lexis":
        """Follow-up from `entry`, given on each time scale, to `exit`, given on one of them.

        Text names a column, except for a state, where it is the state itself. Without `id`, each
        row is a person. Rows with no follow-up are dropped, with a warning that counts them.
        """
        data = as_frame(data)
        times = {name: numbers(data, column, f"entry on {name}") for name, column in entry.items()}
        if len(exit) != 1:
            raise LexisflowError("Give exit on exactly one time scale.")
        ((scale, column),) = exit.items()
        require_known(scale, times, "time scale")
        duration = numbers(data, column, f"exit on {scale}") - times[scale]
        if wrong := np.count_nonzero(~(np.isfinite(duration) & (duration >= -TOLERANCE))):
            raise LexisflowError(
                f"{wrong:,} rows have a missing entry or exit, or exit before entry. "
                "Correct or remove them."
            )
        before, after = (
            evaluate(data, pl.lit(state) if isinstance(state, str) else state, "a state").cast(str)
            for state in (entry_state, entry_state if exit_state is None else exit_state)
        )
        if before.has_nulls() or after.has_nulls():
            raise LexisflowError("Some states are missing. Give every row its two states.")
        states = _levels(*sorted(before.unique()), *sorted(after.unique()))
        own = pl.DataFrame(
            {
                "lex_id": evaluate(data, pl.int_range(1, pl.len() + 1) if id is None else id, "id"),
                **{name: pl.Series(values, nan_to_null=True) for name, values in times.items()},
                "lex_dur": duration,
                "lex_from": before.cast(states),
                "lex_to": after.cast(states),
            }
        )
        _require_free(own.columns, data.columns)
        if empty := np.count_nonzero(duration <= TOLERANCE):
            warnings.warn(f"{empty:,} rows with no follow-up were dropped.", stacklevel=2)
        return cls(own.hstack(data).filter(duration > TOLERANCE), tuple(times))

    @property
    def states(self) -> tuple[str, ...]:
        """The states, in order."""
        dtype = self.frame.schema["lex_from"]
        assert isinstance(dtype, pl.Enum)
        return tuple(dtype.categories)

    @property
    def title(self) -> str:
        persons = self.frame["lex_id"].n_unique()
        return f"Lexis: {self.frame.height:,} records of {persons:,} persons"

    def to_frame(self) -> pl.DataFrame:
        return self.frame

    def split(self, **breaks: Iterable[float]) -> "Lexis":
        """Divide records wherever a time scale reaches one of its breaks."""
        edges = {name: np.unique(np.fromiter(given, float)) for name, given in breaks.items()}
        clocks = [self._clock(name, values) for name, values in edges.items() if len(values)]
        rows = Walk(self._unordered_spans, clocks).rows()
        ends_record = np.diff(rows.record, append=-1) != 0
        frame = self._divided(self.frame, rows.record, rows.offset, rows.duration, ends_record)
        merged = {
            name: tuple(np.union1d(values, self.breaks.get(name, ())).tolist())
            for name, values in edges.items()
        }
        return replace(self, frame=frame, breaks={**self.breaks, **merged})

    def tabulate(
        self, *, split: Mapping[str, Iterable[float]] | None = None, by: Sequence[str] = ()
    ) -> pl.DataFrame:
        """Person-time and transitions by band, `by` and state, without building split rows.

        Follow-up outside the breaks is left out, with a warning that says how much.
        """
        axes: list[Axis] = []
        for name, given in (split or {}).items():
            edges = np.fromiter(given, float)
            check_breaks(edges.tolist())
            axes.append(self._clock(name, edges))
        axes += [Fixed.of_column(evaluate(self.frame, name, "by")) for name in by]
        _require_free(["state"], [axis.labels.values.name for axis in axes])
        axes.append(Fixed.of_column(self.frame["lex_from"].alias("state")))
        spans = self._unordered_spans
        # The finest power of two at which the total cannot overflow, whatever the unit of time.
        ticks = 2.0 ** (62 - math.frexp(len(spans) * spans.duration.max(initial=1e-8))[1])
        entered = self.frame.select(pl.when(pl.col("lex_to") != pl.col("lex_from")).then("lex_to"))
        summed = tally.tally(spans, axes, entered.to_series(), ticks)
        if (left := tally.outside(summed, ticks)).person_years:
            warnings.warn(
                f"{left.person_years:,.6g} person-years and {left.events:,} events lie outside "
                "the breaks, and are not in the table.",
                stacklevel=2,
            )
        table = tally.rate_table(summed, ticks, tally.states_entered(summed))
        return table.with_columns(pl.col("state").cast(pl.String))

    def mcut(
        self,
        events: Mapping[str, Column],
        *,
        scale: str | None = None,
        history: History = "sequence",
    ) -> "Lexis":
        """Cut at intermediate events, each a time on `scale`, into states named by `history`.

        An event at or before entry sets the state at entry; one at or after exit does nothing.
        Tied events are set 1e-6 apart, in the order given. Absorbing states keep their names.
        """
        require_known(history, get_args(History), "history")
        frame, spans, ids = self._by_person(scale)
        firsts = np.flatnonzero(np.diff(spans.person, prepend=-1))
        lasts = np.flatnonzero(np.diff(spans.person, append=-1))
        times = [numbers(frame, column, name)[firsts] for name, column in events.items()]
        person = np.tile(np.arange(len(ids)), len(times))
        kind = np.repeat(np.arange(len(times)), len(ids))
        cuts = Events.sorted(person, np.concatenate(times), kind, len(ids)).untied()
        cuts = cuts.where(
            cuts.time < (spans.start + spans.duration)[lasts][cuts.person] - TOLERANCE
        )
        state, names = history_states(cuts, list(events), history)
        pieces = cut_spans(spans, cuts.bounds, cuts.time)
        transient = frame["lex_from"].unique().to_list()
        states = _levels(*(old for old in self.states if old in transient), *names, *self.states)
        frame = self._divided(
            frame, pieces.record, pieces.offset, pieces.duration, pieces.ends_record
        ).cast({"lex_from": pl.String, "lex_to": pl.String})
        reached = pl.Series([*names, None], dtype=pl.String).gather(np.append(state, -1))
        frame = frame.with_columns(
            lex_from=pl.coalesce(reached.gather(pieces.at_start), "lex_from").cast(states),
            lex_to=pl.when(pl.col("lex_to").is_in(transient))
            .then(pl.coalesce(reached.gather(pieces.at_end), "lex_to"))
            .otherwise("lex_to")
            .cast(states),
        )
        return replace(self, frame=frame)

    def add_drug(
        self,
        purchases: Mapping[str, Table],
        *,
        scale: str | None = None,
        method: Method = "extrapolate",
        dose_rate: float | None = None,
        lasts: float | None = None,
        grace: float = 0.0,
    ) -> "Lexis":
        """Cut wherever use of a drug changes, and add its standing at the start of each record.

        Each table of `purchases` has `lex_id`, a time named as `scale`, and `amount`. The new
        columns are `<drug>_exposed`, `<drug>_since_first`, `<drug>_time` and `<drug>_dose`.
        """
        coverage = Coverage(method, dose_rate, lasts, grace)
        scale = scale or self.scales[0]
        frame, spans, ids = self._by_person(scale)
        persons = ids.to_frame().with_row_index("lex_person")
        exposures = {}
        for drug, table in purchases.items():
            table = as_frame(table)
            require_known("lex_id", table.columns, f"column of {drug} named")
            table = table.join(persons, on="lex_id")
            time, amount = (numbers(table, name, drug) for name in (scale, "amount"))
            exposures[drug] = Exposure.from_purchases(
                table["lex_person"].to_numpy(), time, amount, len(ids), coverage
            )
        for exposure in exposures.values():
            pieces = cut_spans(spans, exposure.bounds, exposure.time)
            frame = self._divided(
                frame, pieces.record, pieces.offset, pieces.duration, pieces.ends_record
            )
            spans = Spans(spans.person[pieces.record], frame[scale].to_numpy(), pieces.duration)
        for drug, exposure in exposures.items():
            step = cut_spans(spans, exposure.bounds, exposure.time).at_start
            columns = {f"{drug}_exposed": np.append(exposure.exposed, False)[step]}
            for name in ("since_first", "time", "dose"):
                values = exposure.measure(name).at(step, spans.start)
                columns[f"{drug}_{name}"] = np.nan_to_num(values)
            _require_free(columns, frame.columns)
            frame = frame.hstack(pl.DataFrame(columns))
        return replace(self, frame=frame)

    @cached_property
    def _unordered_spans(self) -> Spans:
        """Each record as a person of its own: enough for clocks, and it needs no sorting."""
        duration = self.frame["lex_dur"].to_numpy()
        return Spans(np.arange(len(duration)), np.zeros(len(duration)), duration)

    def _clock(self, scale: str, breaks: np.ndarray) -> Clock:
        require_known(scale, self.scales, "time scale")
        if np.isnan(breaks).any():
            raise LexisflowError(f"A break of {scale} is missing. Give every break a value.")
        return Clock(Labels.of_bands(scale, breaks), self.frame[scale].to_numpy(), breaks)

    def _by_person(self, scale: str | None) -> tuple[pl.DataFrame, Spans, pl.Series]:
        """The frame and its spans sorted by id and time, and the sorted ids."""
        scale = scale or self.scales[0]
        require_known(scale, self.scales, "time scale")
        if self.frame[scale].has_nulls():
            raise LexisflowError(f"{scale} is missing in some records. Cut on another scale.")
        ids = self.frame["lex_id"].unique().sort()
        person = self.frame["lex_id"].rank("dense").to_numpy().astype(np.int64) - 1
        start, duration = self.frame[scale].to_numpy(), self.frame["lex_dur"].to_numpy()
        order, _ = by_person(person, start, duration, len(ids))
        spans = Spans(person[order], start[order], duration[order])
        overlap = (spans.start + spans.duration)[:-1] - spans.start[1:]
        if count := np.count_nonzero((np.diff(spans.person) == 0) & (overlap > TOLERANCE)):
            raise LexisflowError(
                f"{count:,} records overlap another of the same person. Merge or trim them."
            )
        return self.frame[order], spans, ids

    def _divided(
        self,
        frame: pl.DataFrame,
        record: np.ndarray,
        offset: np.ndarray,
        duration: np.ndarray,
        ends_record: np.ndarray,
    ) -> pl.DataFrame:
        return frame[record].with_columns(
            *(pl.col(scale) + pl.Series(offset) for scale in self.scales),
            lex_dur=pl.Series(duration),
            lex_to=pl.when(pl.Series(ends_record)).then("lex_to").otherwise("lex_from"),
        )


def _require_free(new: Iterable[str], taken: Iterable[str]) -> None:
    if clash := set(new) & set(taken):
        raise LexisflowError(f"There is already a column '{min(clash)}'. Rename or drop it first.")


def _levels(*states: str) -> pl.Enum:
    return pl.Enum(list(dict.fromkeys(states)))
