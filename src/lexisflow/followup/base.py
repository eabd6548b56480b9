"""What a Lexis holds. The bodies of its methods take this, and `Lexis` adds them to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import TypeVar

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.results import Result
from lexisflow.core.time import Calendar
from lexisflow.followup import columns
from lexisflow.followup.scales import Scale
from lexisflow.followup.timeline import Timeline


@dataclass(frozen=True, repr=False, eq=False)
class LexisBase(Result):
    """What a `Lexis` holds. See that class for the fields."""

    frame: pl.DataFrame
    scales: tuple[str, ...] = ()
    breaks: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    since: Mapping[str, str] = field(default_factory=dict)
    calendar: Calendar = "epi"
    calendar_scales: tuple[str, ...] = ()
    dropped: pl.DataFrame | None = field(default=None, init=False)
    hidden: pl.DataFrame = field(init=False)

    def __post_init__(self) -> None:
        frame = self.frame
        if not isinstance(frame, pl.DataFrame):
            raise LexisflowError("Build a Lexis from your table with `Lexis.from_frame`.")
        for name in self.own_columns:
            require_known(name, frame.columns, "column, which a Lexis needs, named")
        before, after = (frame.schema[name] for name in columns.STATE_COLUMNS)
        if not (self.scales and isinstance(before, pl.Enum) and before == after):
            raise LexisflowError(
                "A Lexis needs a time scale, and one enum for lex_from and lex_to. "
                "Build it with `Lexis.from_frame`."
            )
        hidden = {x: of for x in frame.columns if (of := columns.described_by(x)) is not None}
        kept = [frame[name] for name, of in hidden.items() if of in frame.columns]
        object.__setattr__(self, "hidden", pl.DataFrame(kept))
        object.__setattr__(self, "frame", frame.drop(*hidden) if hidden else frame)

    @property
    def slopes(self) -> pl.DataFrame:
        """How fast drugs' measures rise in each record, so that dividing it can move them on."""
        return pl.DataFrame([x for x in self.hidden if x.name.startswith(columns.SLOPE)])

    @property
    def stored(self) -> pl.DataFrame:
        """`frame` and `hidden` together: what operations work on, and what is saved."""
        return self.frame.hstack(self.hidden.get_columns())

    def _scale(self, name: str, stored: pl.DataFrame | None = None) -> Scale:
        """The scale `name` in all records, or in the rows `stored`."""
        rows = self.stored if stored is None else stored
        return Scale.of(rows, name, name in self.calendar_scales)

    def _occurring(self, states: pl.Series) -> tuple[str, ...]:
        """The distinct `states`, in the order of the Lexis."""
        found = set(states.unique())
        return tuple(state for state in self.states if state in found)

    @cached_property
    def timeline(self) -> Timeline:
        """The order of the records by person and time."""
        return Timeline.of(self.frame, map(self._scale, self.scales))

    @property
    def own_columns(self) -> tuple[str, ...]:
        """`lex_id`, the time scales, `lex_dur`, `lex_from` and `lex_to`."""
        return columns.own_columns(self.scales)

    @property
    def states(self) -> tuple[str, ...]:
        """The states, in order."""
        return tuple(columns.levels_of(self.frame["lex_from"]))

    @cached_property
    def transient(self) -> tuple[str, ...]:
        """The states in which someone is followed."""
        return self._occurring(self.frame["lex_from"])

    @property
    def absorbing(self) -> tuple[str, ...]:
        """The states that someone enters, and in which nobody is followed."""
        entered = self._occurring(self.frame["lex_to"])
        return tuple(state for state in entered if state not in self.transient)

    @cached_property
    def n_persons(self) -> int:
        """The number of distinct ids."""
        return self.frame["lex_id"].n_unique()

    @property
    def title(self) -> str:
        """The numbers of records and persons."""
        return f"Lexis: {self.frame.height:,} records of {self.n_persons:,} persons"

    def to_frame(self) -> pl.DataFrame:
        """The records as a plain table.

        Returns
        -------
        polars.DataFrame
            The same as `frame`.

        See also
        --------
        Epi's `unLexis`.
        """
        return self.frame


# A field with a default factory is no attribute of its class, where help and completion look.
for _name in ("breaks", "since"):
    setattr(LexisBase, _name, MappingProxyType({}))

#: A method returns the class that it is given.
AnyLexis = TypeVar("AnyLexis", bound=LexisBase)


def chosen_scale(lexis: LexisBase, scale: str | None) -> str:
    """The scale named, or else the first."""
    if scale is None:
        return lexis.scales[0]
    require_known(scale, lexis.scales, "time scale")
    return scale


def advanced(lexis: LexisBase, frame: pl.DataFrame, offset: pl.Series) -> pl.DataFrame:
    """Stored rows with everything that runs with time moved on by `offset`."""
    rising = [
        name.removeprefix(columns.SLOPE) for name in frame.columns if name.startswith(columns.SLOPE)
    ]
    return frame.with_columns(
        *(lexis._scale(scale, frame).after(offset) for scale in lexis.scales),
        *(frame[name] + offset * frame[columns.SLOPE + name].fill_null(0) for name in rising),
    )


def divided(
    lexis: LexisBase,
    rows: np.ndarray,
    offset: np.ndarray,
    duration: np.ndarray,
    ends_record: np.ndarray,
) -> pl.DataFrame:
    """The stored frame with a row per piece. A record's event stays with its last piece."""
    stored = lexis.stored
    frame = advanced(lexis, stored.drop("lex_dur")[rows], pl.Series(offset))
    frame = frame.with_columns(frame["lex_to"].zip_with(pl.Series(ends_record), frame["lex_from"]))
    if columns.ENTERED in frame.columns:
        frame = frame.with_columns(pl.when(pl.Series(ends_record)).then(columns.ENTERED))
    return frame.insert_column(stored.get_column_index("lex_dur"), pl.Series("lex_dur", duration))
