"""Adherence: the proportion of days covered."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Column, Columns, Table, evaluate, require_free, variables
from lexisflow.core.notes import announce
from lexisflow.core.results import Result, check_level, critical_value, normal_quantile
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.followup.intervals.cutting import cut_spans
from lexisflow.followup.intervals.exposure import Pauses
from lexisflow.followup.intervals.walking import Spans
from lexisflow.followup.lexis import Lexis
from lexisflow.followup.methods.add_drug import read_pauses
from lexisflow.followup.methods.placing import Placing

PROPORTION, PERSONS = "proportion", "persons"
#: A proportion so little below the threshold has reached it.
SLACK = 1e-8
_LIMITS = ("mean_lower", "mean_upper", "share_lower", "share_upper")
_COLUMNS = (PERSONS, "mean", "sd", "adherent", "share", *_LIMITS)


@dataclass(frozen=True, repr=False, eq=False)
class DaysCovered(Result):
    """Proportions of days covered, as `days_covered` returns them. Its table is `groups`.

    Attributes
    ----------
    groups
        A row per group of `by`: its `persons`, the `mean` and `sd` of their proportions, and the
        number who are `adherent` with their `share`. Then t limits for the mean, and Wilson's for
        the share.
    persons
        A row per person: `lex_id`, the variables of `by`, and the `proportion`.
    threshold
        The proportion from which a person is adherent.
    """

    groups: pl.DataFrame
    persons: pl.DataFrame
    threshold: float
    notes: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return f"Proportion of days covered; adherent from {self.threshold:g}"

    def to_frame(self) -> pl.DataFrame:
        return self.groups


def days_covered(
    lexis: Lexis,
    covered: Column,
    *,
    horizon: float = math.inf,
    paused_by: Table | None = None,
    by: Columns | None = None,
    threshold: float = 0.8,
    scale: str | None = None,
    level: float = 0.95,
) -> DaysCovered:
    """The share of each person's follow-up that purchases cover, and who is adherent.

    Parameters
    ----------
    lexis
        Follow-up that `add_drug` has cut, without `grace` or `lag`.
    covered
        The variable that is true in covered records, such as "statin_exposed". For any of several
        drugs, join their columns with `|`.
    horizon
        How much time from each person's entry counts, in the units of the scale. By default all.
    paused_by
        The stays that `add_drug` was given. They count neither as covered nor as follow-up, and a
        person with no other time is left out.
    by
        Variables that make groups, by their values at entry.
    threshold
        The proportion from which a person is adherent.
    scale
        The time scale on which the stays are given. By default, the first.
    level
        The confidence level of the limits, between 0 and 1.

    Returns
    -------
    DaysCovered
        Each group's mean and share of adherent persons, and each person's proportion.

    Examples
    --------
    One person buys enough for 9 of 12 months, and the other for all of them:

    >>> import lexisflow as lf
    >>> lx = lf.Lexis.from_frame({"id": [1, 2]}, id="id", entry={"month": 0}, exit={"month": 30})
    >>> bought = {"statin": {"lex_id": [1, 2], "month": 0, "amount": [9, 12]}}
    >>> treated = lx.add_drug(bought, method="dose", dose_rate=1)
    >>> found = lf.comparisons.days_covered(treated, "statin_exposed", horizon=12)
    >>> found.to_frame().select("persons", "mean", "adherent").row(0)
    (2, 0.875, 1)
    """
    check_level(level)
    if not horizon > 0:
        raise LexisflowError(f"horizon must be above 0, not {horizon}.")
    if not 0 < threshold <= 1:
        raise LexisflowError(f"threshold must be a proportion, such as 0.8, not {threshold}.")
    is_covered = evaluate(lexis.frame, covered, "covered")
    if is_covered.dtype != pl.Boolean or is_covered.has_nulls():
        raise LexisflowError("covered must be true or false in every record, as <drug>_exposed is.")
    placing = Placing.on(lexis, scale, whole=True)
    timeline = placing.timeline
    pauses = None if paused_by is None else read_pauses(placing, paused_by)
    until = timeline.spans.start[timeline.firsts] + horizon
    shares = proportions(timeline.spans, is_covered.to_numpy()[timeline.rows], pauses, until)
    groups = [x.gather(timeline.rows[timeline.firsts]) for x in variables(lexis.frame, by, "by")]
    names = [group.name for group in groups]
    require_free(names, ["lex_id", PROPORTION, *_COLUMNS])
    persons = pl.DataFrame([timeline.ids, *groups, shares]).drop_nulls(PROPORTION)
    counted = persons.group_by(*names, PROPORTION).len(PERSONS)
    lost = shares.null_count()
    notes = [f"{lost:,} persons have no time outside stays, and were left out."] * bool(lost)
    summary = adherence_by_group(counted, names, threshold, level)
    return DaysCovered(summary, persons, threshold, announce(notes))


def proportions(
    spans: Spans, is_covered: np.ndarray, pauses: Pauses | None, until: np.ndarray
) -> pl.Series:
    """The covered share of each person's time before `until` and outside `pauses`, or null."""
    person, start, duration = spans.person, spans.start, spans.duration
    if pauses is not None:
        edges = np.column_stack([pauses.start, pauses.end]).ravel()
        cut = cut_spans(spans, 2 * pauses.bounds, edges)
        # The starts of stays have the even places, and -1 is before the first.
        person, is_covered = person[cut.record], is_covered[cut.record]
        start, duration = start[cut.record] + cut.offset, cut.duration * (cut.at_start % 2)
    # In whole ticks, 292 of 365 days are 0.8 wherever they lie.
    ticks = np.rint(np.clip(until[person] - start, 0, duration) * TICKS_PER_YEAR)
    covered, whole = (np.bincount(person, x, len(until)) for x in (ticks * is_covered, ticks))
    with np.errstate(invalid="ignore"):
        return pl.Series(PROPORTION, covered / whole, nan_to_null=True)


def adherence_by_group(
    counted: pl.DataFrame, by: Sequence[str], threshold: float, level: float
) -> pl.DataFrame:
    """The `groups` of `DaysCovered`, from the PERSONS with each distinct PROPORTION in each."""
    if counted.is_empty():
        raise EstimationError("Nobody has any follow-up outside stays. Check `paused_by`.")
    counted = counted.sort(*by, PROPORTION, nulls_last=True)
    rows = []
    for group in counted.partition_by(list(by)) if by else [counted]:
        values, weights = group[PROPORTION].to_numpy(), group[PERSONS].to_numpy().astype(np.int64)
        size, adherent = int(weights.sum()), int(weights[values >= threshold - SLACK].sum())
        mean, sd, reach = math.fsum(values * weights) / size, math.nan, math.nan
        if size > 1:
            sd = math.sqrt(math.fsum((values - mean) ** 2 * weights) / (size - 1))
            reach = critical_value(level, df=size - 1) * sd / math.sqrt(size)
        limits = [
            *np.clip([mean - reach, mean + reach], 0, 1),
            *share_limits(adherent, size, level),
        ]
        row = dict(zip(_COLUMNS, [size, mean, sd, adherent, adherent / size, *limits], strict=True))
        rows.append(group[0].select(*by, **{name: pl.Series([x]) for name, x in row.items()}))
    return pl.concat(rows).with_columns(pl.col("sd", *_LIMITS).fill_nan(None))


def share_limits(count: int | np.ndarray, size: int | np.ndarray, level: float) -> np.ndarray:
    """Wilson's lower and upper limits for the share that `count` persons are of `size`."""
    z = normal_quantile(level)
    middle, reach = count + z**2 / 2, z * np.sqrt(count * (1 - count / size) + z**2 / 4)
    return (np.array([middle - reach, middle + reach]) / (size + z**2)).round(14).clip(0, 1) + 0.0
