"""The Lexis: follow-up on several time scales, with a state before and after each record."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, cast, overload

import polars as pl

from lexisflow.core.arguments.calls import explained
from lexisflow.followup.base import LexisBase
from lexisflow.followup.methods import accessors, indexing, layouts, parquet, reshaping
from lexisflow.followup.methods.add_covariates import add_covariates
from lexisflow.followup.methods.add_drug import add_drug
from lexisflow.followup.methods.bootstrap import bootstrap
from lexisflow.followup.methods.coarsen import coarsen
from lexisflow.followup.methods.cut import count, cut, mcut, rcut, xcut
from lexisflow.followup.methods.from_adtte import from_adtte
from lexisflow.followup.methods.from_frame import from_frame
from lexisflow.followup.methods.relevel import drop_unused_states, relevel, remove_transition
from lexisflow.followup.methods.split import split
from lexisflow.followup.methods.summary import summary, transition_matrix, transitions
from lexisflow.followup.methods.tabulate import tabulate
from lexisflow.followup.methods.time_band import time_band

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Options = ParamSpec("_Options")


def _constructor(
    function: Callable[Concatenate[type["Lexis"], _Options], "Lexis"],
) -> Callable[_Options, "Lexis"]:
    """`classmethod`, with the types that a checker cannot work out for a generic function."""
    return cast(Callable[_Options, "Lexis"], classmethod(function))


@dataclass(frozen=True, repr=False, eq=False)
class Lexis(LexisBase):
    """Follow-up, a row per record. Build one with `from_frame`; every method returns a new one.

    `len(lx)` is the number of records, and `lx["age"]` a column. `lx[["sex", "region"]]`, `lx[:10]`
    and `lx[pl.col("age") > 60]` are each a Lexis, with those columns or records.

    Attributes
    ----------
    frame
        `lex_id`, each time scale as the record starts, `lex_dur`, the states `lex_from` and
        `lex_to`, and then the other columns.
    scales
        The names of the time scales.
    breaks
        The breaks at which each scale or drug measure has been split.
    since
        For each scale that is a time since an event, the state that the event leads to.
    calendar
        How dates are read: as instants under "epi", and as whole days under "exact".
    calendar_scales
        The scales whose years run from one 1 January, or one birthday, to the next. A record's end
        on them is given by `exit`, and is not quite its start plus `lex_dur`.
    dropped
        The rows that `from_frame` left out, on the Lexis that it returns.
    hidden
        What dividing a record needs besides `frame`: `slopes`, and dates of birth.

    See also
    --------
    Epi's class `Lexis`, `print.Lexis` and `[.Lexis`.
    """

    # Each operation is a function, in its own module, that takes the Lexis first.
    from_frame = _constructor(from_frame)
    from_adtte = _constructor(from_adtte)
    concat = _constructor(reshaping.concat)
    read_parquet = _constructor(parquet.read_parquet)
    write_parquet = parquet.write_parquet

    entry = accessors.entry
    exit = accessors.exit
    status = accessors.status
    duration = accessors.duration
    preceding = accessors.preceding
    succeeding = accessors.succeeding
    count_persons = accessors.count_persons
    overlapping = accessors.overlapping
    paths = accessors.paths
    summary = summary
    transitions = transitions
    transition_matrix = transition_matrix

    split = split
    tabulate = tabulate
    time_band = time_band
    coarsen = coarsen

    cut = cut
    count = count
    mcut = mcut
    rcut = rcut
    xcut = xcut
    add_covariates = add_covariates
    add_drug = add_drug

    relevel = relevel
    drop_unused_states = drop_unused_states
    remove_transition = remove_transition

    filter = reshaping.filter
    sort = reshaping.sort
    with_columns = reshaping.with_columns
    hstack = reshaping.hstack
    select = reshaping.select
    drop = reshaping.drop
    rename = reshaping.rename
    join = reshaping.join
    fill_scales = reshaping.fill_scales
    bootstrap = bootstrap

    stack = layouts.stack
    to_mstate = layouts.to_mstate
    to_msm = layouts.to_msm
    to_pandas = indexing.to_pandas
    head = indexing.head

    def __len__(self) -> int:
        return self.frame.height

    def __bool__(self) -> bool:
        """Always true, so that `if lexis` tells a Lexis from None even when it has no records."""
        return True

    def __contains__(self, name: object) -> bool:
        return name in self.frame.columns

    # Python would otherwise loop over it by position, and NumPy take it for a list.
    __iter__ = None

    @overload
    def __getitem__(self, key: str) -> pl.Series: ...  # type: ignore[overload-overlap]

    @overload
    def __getitem__(self, key: indexing.Records) -> "Lexis": ...

    @overload
    def __getitem__(self, key: indexing.Key) -> "Lexis | pl.Series": ...

    def __getitem__(self, key: indexing.Key) -> "Lexis | pl.Series":
        return indexing.item(self, key)

    def plot(self, axes: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the Lexis diagram: a life line for each person, with their events.

        Parameters
        ----------
        axes
            The axes to draw on. By default, those of a new figure.
        **style
            The options of `lexisflow.plots.lexis_diagram`, such as `scales`, `by` and `grid`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        See also
        --------
        Epi's `plot.Lexis`.
        """
        from lexisflow.plots.lexis import lexis_diagram

        return explained(lexis_diagram, (self, axes), style)
