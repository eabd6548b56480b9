"""The Lexis: follow-up on several time scales, with a state before and after each record."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType

import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.results import Result
from lexisflow.core.time import Calendar
from lexisflow.followup import columns
from lexisflow.followup.methods import (
    accessors,
    add_covariates as covariates,
    add_drug as drugs,
    bootstrap as resampling,
    coarsen as coarsening,
    cut as cuts,
    from_adtte as adtte,
    from_frame as building,
    layouts,
    parquet as saving,
    relevel as restating,
    reshaping,
    split as splitting,
    summary as summarising,
)
from lexisflow.followup.scales import Scale
from lexisflow.followup.timeline import Timeline


@dataclass(frozen=True, repr=False, eq=False)
class Lexis(Result):
    """Follow-up, a row per record. Build one with `from_frame`; every method returns a new one.

    `frame` has `lex_id`, each time scale at the start of the record, `lex_dur`, the states
    `lex_from` and `lex_to`, and then the other columns.
    """

    frame: pl.DataFrame
    scales: tuple[str, ...] = ()
    #: The breaks at which each scale has been split.
    breaks: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    #: For each scale that is a time since an event, the state that the event leads to.
    since: Mapping[str, str] = field(default_factory=dict)
    #: How dates are read: as instants under "epi", and as whole days under "exact".
    calendar: Calendar = "epi"
    #: The scales whose years run from one 1 January, or one birthday, to the next.
    calendar_scales: tuple[str, ...] = ()
    #: The rows that `from_frame` left out, on the Lexis that it returns.
    dropped: pl.DataFrame | None = field(default=None, init=False)
    #: What dividing a record needs besides `frame`: `slopes`, and dates of birth.
    hidden: pl.DataFrame = field(init=False)

    def __post_init__(self) -> None:
        frame = self.frame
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
        rows = self.stored if stored is None else stored
        return Scale.of(rows, name, name in self.calendar_scales)

    @cached_property
    def timeline(self) -> Timeline:
        """The order of the records by person and time."""
        return Timeline.of(self)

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
        return accessors.occurring(self, self.frame["lex_from"])

    @property
    def absorbing(self) -> tuple[str, ...]:
        """The states that someone enters, and in which nobody is followed."""
        entered = accessors.occurring(self, self.frame["lex_to"])
        return tuple(state for state in entered if state not in self.transient)

    @cached_property
    def n_persons(self) -> int:
        """The number of distinct ids."""
        return self.frame["lex_id"].n_unique()

    @property
    def title(self) -> str:
        return f"Lexis: {self.frame.height:,} records of {self.n_persons:,} persons"

    def to_frame(self) -> pl.DataFrame:
        return self.frame

    # Each operation is a function, in its own module, that takes the Lexis first.
    from_frame = classmethod(building.from_frame)
    from_adtte = classmethod(adtte.from_adtte)
    concat = classmethod(reshaping.concat)
    read_parquet = classmethod(saving.read_parquet)
    write_parquet = saving.write_parquet

    entry = accessors.entry
    exit = accessors.exit
    status = accessors.status
    duration = accessors.duration
    preceding = accessors.preceding
    succeeding = accessors.succeeding
    count_persons = accessors.count_persons
    overlapping = accessors.overlapping
    paths = accessors.paths
    summary = summarising.summary
    transitions = summarising.transitions
    transition_matrix = summarising.transition_matrix

    split = splitting.split
    tabulate = splitting.tabulate
    time_band = splitting.time_band
    coarsen = coarsening.coarsen

    cut = cuts.cut
    count = cuts.count
    mcut = cuts.mcut
    rcut = cuts.rcut
    xcut = cuts.xcut
    add_covariates = covariates.add_covariates
    add_drug = drugs.add_drug

    relevel = restating.relevel
    drop_unused_states = restating.drop_unused_states
    remove_transition = restating.remove_transition

    filter = reshaping.filter
    sort = reshaping.sort
    with_columns = reshaping.with_columns
    hstack = reshaping.hstack
    select = reshaping.select
    drop = reshaping.drop
    rename = reshaping.rename
    join = reshaping.join
    fill_scales = reshaping.fill_scales
    bootstrap = resampling.bootstrap

    stack = layouts.stack
    to_mstate = layouts.to_mstate
    to_msm = layouts.to_msm


# A field with a default factory is no attribute of its class, where help and completion look.
for _name in ("breaks", "since"):
    setattr(Lexis, _name, MappingProxyType({}))
