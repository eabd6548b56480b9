"""Nested case-control samples: controls drawn from those at risk when each case occurs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from lexisflow.casecontrol.variables import zero_or_one
from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.frames import (
    Column,
    Columns,
    Table,
    as_frame,
    evaluate,
    listed_variables,
    numbers,
)
from lexisflow.core.groups import group_numbers, key_frame
from lexisflow.core.notes import announce
from lexisflow.core.options import Seed, whole_number
from lexisflow.core.results import Result
from lexisflow.core.risk_sets import RiskSetIndex
from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, TOLERANCE
from lexisflow.followup.dates import in_days, is_date

_OWN_COLUMNS = ("set", "row", "time", "case")


class CaseRiskSets(RiskSetIndex):
    """The risk sets of cases, with the matching groups as strata."""

    def __init__(self, group: np.ndarray, time: np.ndarray) -> None:
        super().__init__(time, group)
        self.of_case = self.of_event

    def open_to(
        self, group: np.ndarray, entry: np.ndarray, exit: np.ndarray, is_case: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sets `first:stop` in which each record is at risk, and is not itself a case."""
        first, stop = self.spans(entry, exit, group, is_case)
        return first, stop - is_case


@dataclass(frozen=True, repr=False, eq=False)
class Sample(Result):
    """A nested case-control sample.

    Attributes
    ----------
    frame
        A row per member: its `set` from 1, its `row` in the cohort from 0, the set's `time`,
        whether it is a `case`, and the variables of `match` and `include`.
    incomplete_sets
        The sets with fewer controls than were asked for, but at least one.
    cases_left_out
        The cases that had nobody to be compared with, and were left out.
    """

    frame: pl.DataFrame
    incomplete_sets: int
    cases_left_out: int
    notes: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return f"{self.frame['set'].n_unique():,} matched sets, {self.incomplete_sets:,} incomplete"

    def to_frame(self) -> pl.DataFrame:
        return self.frame


def sample_controls(
    data: Table,
    *,
    exit: Column,
    case: Column,
    entry: Column | None = None,
    origin: Column | None = None,
    controls: int = 1,
    match: Columns = (),
    include: Columns = (),
    ties: Literal["together", "apart"] = "together",
    seed: Seed = None,
) -> Sample:
    """Draw controls for each case from those at risk at its time.

    A row is at risk in (entry, exit], so a control may later be a case. Times are all numbers, or
    all dates, which become years.

    Parameters
    ----------
    data
        The cohort. A person may have several rows that do not overlap.
    exit
        When each row's follow-up ends.
    case
        1 or true if the row ends as a case, and else 0 or false.
    entry
        When follow-up begins. By default at the origin.
    origin
        When the time scale is 0: the date of birth gives controls of the same age. By default the
        times are taken as they are.
    controls
        The number of controls for each case.
    match
        The variables in which controls must equal their case. None may be missing.
    include
        More variables to copy into the sample.
    ties : {"together", "apart"}
        Whether cases with the same time and matching values form one set, or a set each.
    seed
        A number or a NumPy generator. The same number gives the same draws.

    Returns
    -------
    Sample
        The matched sets. Cases without any possible control are left out, and counted in a warning.

    See also
    --------
    Epi::ccwc : The same in R.

    Examples
    --------
    >>> from lexisflow import casecontrol
    >>> cohort = {"years": [1, 2, 3, 4], "ill": [0, 1, 0, 0]}
    >>> sample = casecontrol.sample_controls(cohort, exit="years", case="ill", controls=2, seed=1)
    >>> sorted(sample.frame.select("row", "case").rows())
    [(1, True), (2, False), (3, False)]
    """
    from lexisflow.kernels.risk_sets import draw_rows

    frame = as_frame(data)
    require_known(ties, ("together", "apart"), "way to treat ties named")
    controls = whole_number(controls, "controls", 1)
    start, end = _times(frame, entry, exit, origin)
    outcome = zero_or_one(frame, case, "case")
    if unknown := int(np.isnan(outcome).sum()):
        raise LexisflowError(f"case is missing in {unknown:,} rows. Correct or remove them.")
    cases = np.flatnonzero(outcome)
    if not len(cases):
        raise EstimationError("There are no cases, so there is nothing to sample.")
    matched = key_frame(frame, match, "match")
    for key in matched:
        if key.has_nulls():
            raise LexisflowError(
                f"match: {key.name or 'A variable'} is missing in {key.null_count():,} rows. "
                "Remove them, or fill in a value such as 'unknown' to match them with each other."
            )
    carried = key_frame(frame, [*matched, *listed_variables(include)], "include", _OWN_COLUMNS)
    group = group_numbers(matched if matched.width else frame, matched.columns)[1]
    risk_sets = CaseRiskSets(group[cases], end[cases])
    first, stop = risk_sets.open_to(group, start, end, outcome == 1)
    eligible = np.flatnonzero(first < stop)

    order = np.argsort(risk_sets.of_case, kind="stable")
    cases, sets, draw_of_case = cases[order], risk_sets.of_case[order], np.arange(len(cases))
    if ties == "together":
        sets, draw_of_case = np.arange(len(risk_sets)), sets
    wanted = np.bincount(draw_of_case) * min(controls, frame.height)
    found = np.minimum(wanted, risk_sets.sizes(first, stop)[sets])
    uniform = np.random.default_rng(seed).random(found.sum())
    bounds = np.append(0, found.cumsum())
    orders = tuple(eligible[np.argsort(edge[eligible], kind="stable")] for edge in (first, stop))
    drawn = draw_rows(first, stop, orders, sets, bounds, uniform)

    time = np.empty(len(sets))
    time[draw_of_case] = end[cases]
    is_kept = found[draw_of_case] > 0
    draw = np.append(draw_of_case[is_kept], np.repeat(np.arange(len(sets)), found))
    rows = np.append(cases[is_kept], drawn)
    columns = ((found > 0).cumsum()[draw], rows, time[draw], np.arange(len(rows)) < is_kept.sum())
    sample = pl.DataFrame(dict(zip(_OWN_COLUMNS, columns, strict=True)))
    sample = sample.with_columns(column.gather(rows) for column in carried)
    incomplete, left_out = int(((found > 0) & (found < wanted)).sum()), int((~is_kept).sum())
    notes = (
        [f"{left_out:,} cases had nobody to be compared with, and were left out."]
        if left_out
        else []
    )
    return Sample(sample.sort("set", maintain_order=True), incomplete, left_out, announce(notes))


def _times(
    frame: pl.DataFrame, entry: Column | None, exit: Column, origin: Column | None
) -> tuple[np.ndarray, np.ndarray]:
    """Entry and exit on the scale that starts at `origin`."""
    given = {"entry": entry, "exit": exit, "origin": origin}
    series = {name: evaluate(frame, x, name) for name, x in given.items() if x is not None}
    are_dates = {is_date(values) for values in series.values()}
    if len(are_dates) > 1:
        raise LexisflowError("entry, exit and origin must be all dates or all numbers.")
    times = {}
    for name, values in series.items():
        times[name] = in_days(values) if is_date(values) else numbers(frame, values, name)
        if unknown := int((~(np.abs(times[name]) < 1e10)).sum()):
            raise LexisflowError(f"{name} is missing or huge in {unknown:,} rows. Correct them.")
    end = times["exit"] - times.get("origin", 0)
    start = times["entry"] - times.get("origin", 0) if "entry" in times else np.zeros(len(end))
    if True in are_dates:
        if entry is None and origin is None:
            raise LexisflowError("With dates, give `entry` or `origin`.")
        shift = EPOCH_YEAR if origin is None else 0
        start, end = shift + start / DAYS_PER_YEAR, shift + end / DAYS_PER_YEAR
    if backward := int((end < start - TOLERANCE).sum()):
        raise LexisflowError(f"exit is before entry in {backward:,} rows. Correct or remove them.")
    return start, end
