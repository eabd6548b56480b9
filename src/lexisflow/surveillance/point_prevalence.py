"""Prevalence at points of calendar time: total and of limited duration."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from lexisflow.core.breaks import check_breaks
from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import (
    Column,
    Table,
    as_frame,
    beside,
    counts,
    evaluate,
    numbers,
    require_free,
)
from lexisflow.core.groups import numbered_groups, pooled
from lexisflow.core.instants import reached
from lexisflow.core.labels import group_label, label, some_of
from lexisflow.core.notes import announce
from lexisflow.core.options import listed, require_per
from lexisflow.core.results import ResultTable, check_level, normal_quantile, wilson_lower
from lexisflow.core.time import DAYS_PER_YEAR, TOLERANCE
from lexisflow.followup.bands import Breaks, read_breaks
from lexisflow.followup.base import chosen_scale
from lexisflow.followup.dates import as_times, is_date
from lexisflow.followup.intervals.calendar import calendar_years
from lexisflow.followup.lexis import Lexis
from lexisflow.rates.age_classes import labelled_ages

#: The columns of the results, beside those of the groups.
COLUMNS = ("time", "within", "cases", "persons", "estimate", "lower", "upper")
_MOST_ROWS = 5_000_000


@dataclass(frozen=True)
class PrevalenceDesign:
    """When and in whom cases are counted. The fields are the options of `prevalence`, sorted."""

    scale: str
    times: Sequence[float]
    within: Sequence[float]
    split: Mapping[str, Sequence[float]]
    by: Sequence[str]

    def __post_init__(self) -> None:
        require_free(self.by, COLUMNS)
        if not (self.times and np.isfinite(self.times).all()):
            raise LexisflowError("Give one or more finite times, such as 2020.")
        if not (self.within and all(years > 0 for years in self.within)):
            raise LexisflowError("within must be one or more positive numbers of years.")
        for breaks in self.split.values():
            check_breaks(breaks)


def prevalence(
    lexis: Lexis,
    *,
    times: Breaks,
    scale: str | None = None,
    onset: Column | None = None,
    within: float | Iterable[float] = math.inf,
    split: Mapping[str, Breaks] | None = None,
    by: str | Sequence[str] = (),
    population: Table | None = None,
    count: Column = "population",
    per: float = 1.0,
    level: float = 0.95,
) -> ResultTable:
    """Count the persons who are followed just before each time, and the share who have a disease.

    Parameters
    ----------
    lexis
        The follow-up.
    times
        One or more years or dates: 2020 is the start of 1 January 2020.
    scale
        The time scale that is calendar time. By default, the first.
    onset
        The year or date of each person's first diagnosis, which may lie before entry, or a missing
        value. By default, everyone has the disease from entry.
    within
        One or more numbers of years. A case has its onset in [time - within, time). The default
        gives total prevalence.
    split
        Breaks of other time scales, such as `{"age": [40, 60, 80]}`. Persons outside them just
        before a time are left out.
    by
        The keys of `split`, and the columns as they are just before each time, that form groups.
    population
        Counts to divide by, instead of the persons followed. It has the columns `scale`, with each
        of the times, and `by`, and for each key of `split` the left edges of its classes, or
        labels such as "0-4" and "85+".
    count
        The numbers of persons in `population`.
    per
        The persons that estimates are per, such as 1000.
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    ResultTable
        A row per group, `time` and `within`: `cases`, `persons`, `estimate`, and Wilson's limits
        `lower` and `upper`.

    See also
    --------
    IncidencePrevalence::estimatePointPrevalence : The like in R, for a database in OMOP's form.

    Examples
    --------
    >>> import lexisflow as lf
    >>> persons = {"ill": [1990, 2008, None, None], "left": [2020, 2020, 2020, 2005]}
    >>> lx = lf.Lexis.from_frame(persons, entry={"per": 2000}, exit={"per": "left"})
    >>> found = lf.surveillance.prevalence(lx, times=2010, onset="ill", within=[5, 30])
    >>> found.to_frame().select("within", "cases", "persons").rows()
    [(5.0, 1, 3), (30.0, 2, 3)]
    """
    check_level(level)
    require_per(per)
    scale = chosen_scale(lexis, scale)
    design = PrevalenceDesign(
        scale,
        np.unique(read_breaks(lexis, scale, times)).tolist(),
        sorted(set(map(float, listed(within)))),
        {
            x: read_breaks(lexis, chosen_scale(lexis, x), at).tolist()
            for x, at in (split or {}).items()
        },
        listed(by),
    )
    years = None
    if onset is not None:
        given = evaluate(lexis.frame, onset, "onset")
        years = as_times(given, "onset")
        if is_date(given) and scale in lexis.calendar_scales:
            years = calendar_years(years + (given.dtype == pl.Date) * 0.5 / DAYS_PER_YEAR)
    persons = None
    if population is not None:
        table = as_frame(population)
        persons = population_counts(table, counts(table, count, "The population"), design)
    found, notes = prevalence_estimates(
        case_counts(lexis, years, design), persons, design, per, level
    )
    return replace(found, notes=announce(notes.values()))


def case_counts(lexis: Lexis, onset: np.ndarray | None, design: PrevalenceDesign) -> pl.DataFrame:
    """`cases` and `persons` by group, `time` and `within`. They add up over groups of persons.

    `onset` has a value on the design's scale for each record, or is None for the person's entry.
    """
    lexis.timeline.require_disjoint()
    first = pl.col(design.scale) if onset is None else pl.Series(onset, nan_to_null=True)
    frame = lexis.stored.with_columns(lex_onset=first)
    lexis = replace(lexis, frame=frame.with_columns(pl.col("lex_onset").min().over("lex_id")))
    if design.split:
        lexis = lexis.split(design.split)
    for name in design.by:
        if name in lexis.scales and name not in design.split:
            raise LexisflowError(f"'{name}' is a time scale. Give its breaks in split.")
        require_known(name, lexis.frame.columns, "column for by named")
    scale = lexis._scale(design.scale)
    rows = lexis.frame.select(*dict.fromkeys([*design.by, *design.split]), "lex_onset")
    rows = rows.with_columns(lex_in=scale.values, lex_out=scale.after(lexis.frame["lex_dur"]))
    rows, times = _in_bands(rows.drop_nulls("lex_in"), design), np.array(design.times)
    groups, group = numbered_groups(rows.select(design.by).fill_nan(None), rows.height)
    size = groups.height if design.by else 1
    if size * len(times) * len(design.within) > _MOST_ROWS:
        raise LexisflowError(
            "There are too many groups and times. Merge groups, or take fewer times."
        )

    def covering(begin: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """By group and time, the rows whose times `begin:stop` hold it."""
        width, ends = len(times) + 1, (begin, np.maximum(begin, stop))
        come, go = (np.bincount(group * width + end, minlength=size * width) for end in ends)
        return (come - go).reshape(size, width).cumsum(axis=1)[:, :-1]

    # A record holds the instant just before each time in (lex_in, lex_out].
    begin, stop = (reached(times, rows[name].to_numpy()) for name in ("lex_in", "lex_out"))
    years = rows["lex_onset"].cast(pl.Float64).to_numpy()
    ill = np.maximum(begin, reached(times, years))
    cases = [covering(ill, np.minimum(stop, reached(times, years + x))) for x in design.within]
    persons = covering(begin, stop).repeat(len(design.within))
    found = beside(_grid(groups, design), cases=np.stack(cases, axis=-1).ravel(), persons=persons)
    return found.filter(pl.col("persons") > 0)


def population_counts(
    table: pl.DataFrame, persons: np.ndarray, design: PrevalenceDesign
) -> pl.DataFrame:
    """A population's `persons` by group and `time`, from those in each row of `table`."""
    keys = list(dict.fromkeys([*design.by, *design.split]))
    for name in (*keys, design.scale):
        require_known(name, table.columns, "column of the population named")
    dates, times = numbers(table, design.scale, design.scale), np.array(design.times)
    time = times[(reached(times, dates) - 1).clip(0)]
    is_asked = np.abs(time - dates) <= TOLERANCE
    if len(lacking := np.setdiff1d(times, time[is_asked])):
        known = some_of([label(date) for date in np.unique(dates)[::-1]], 5)
        raise LexisflowError(
            f"The population has no count at {label(lacking[0])}. Add one, or choose times among "
            f"its dates: {known}."
        )
    for name, breaks in design.split.items():
        if classes := labelled_ages(table[name]):
            classes.require_adjoining()
            table = table.with_columns(classes.lowest)
        edges = numbers(table, name, name)
        inner = [
            at for at in breaks if edges.min() < at < edges.max() or -np.inf < at < edges.min()
        ]
        inner += [at for at in breaks if classes and classes.straddles(at)]
        if foreign := [at for at in inner if np.abs(edges - at).min() > TOLERANCE]:
            raise LexisflowError(
                f"No class of the population begins at {name} {label(foreign[0])}. Choose breaks "
                "at which its classes begin."
            )
    rows = table.select(*keys, time=time, persons=persons).filter(pl.Series(is_asked))
    rows = pooled(_in_bands(rows, design), [*design.by, "time"], ["persons"])
    is_whole = (rows["persons"] % 1 == 0).all()
    return rows.cast({"persons": pl.Int64}) if is_whole else rows


def prevalence_estimates(
    counted: pl.DataFrame,
    population: pl.DataFrame | None,
    design: PrevalenceDesign,
    per: float,
    level: float,
) -> tuple[ResultTable, dict[str, str]]:
    """The estimates from everyone's `case_counts`, and notes by their kind."""
    by, notes = list(design.by), {}
    if unseen := [label(x) for x in design.times if x not in counted["time"]]:
        notes["unseen"] = (
            f"Nobody is followed just before {some_of(unseen)}, so no case can be counted then. "
            "Choose times after follow-up begins, up to its end."
        )
    groups = counted.select(by)
    if population is not None:
        counted, population = _comparable(counted, population, by)
        groups = pl.concat([counted.select(by), population.select(by)])
    groups = numbered_groups(groups, 0)[0]
    rows = _grid(groups, design).join(
        counted, [*by, "time", "within"], "left", nulls_equal=True, maintain_order="left"
    )
    rows = rows.with_columns(pl.col("cases", "persons").fill_null(0))
    if population is not None:
        rows = rows.drop("persons").join(population, [*by, "time"], "left", maintain_order="left")
    cases, persons = (numbers(rows, name, name) for name in ("cases", "persons"))
    is_sound = (persons > 0) & (cases <= persons)
    if population is not None and (is_odd := ~is_sound & (cases > 0)).any():
        first = group_label(rows.select(*by, "time").row(int(is_odd.argmax()), named=True))
        notes["unpopulated"] = (
            f"There is no estimate where the population has no count or fewer persons than there "
            f"are cases, as at {first}. Check that it counts single persons, and spells the groups "
            "as the cohort does."
        )
    elif not is_sound.all() and not unseen:
        notes["empty"] = "A group has no estimate at a time when it has no persons."
    if missing := [key.name for key in groups if key.has_nulls()]:
        notes["missing"] = f"Persons with no value of {some_of(missing)} form a group of their own."
    persons, z = np.where(is_sound, persons, np.nan), normal_quantile(level)
    frame = beside(
        rows,
        estimate=per * cases / persons,
        lower=per * wilson_lower(cases, persons, z),
        upper=per * (1 - wilson_lower(persons - cases, persons, z)),
    )
    what = "Prevalence" if per == 1 else f"Prevalence per {per:,.10g} persons"
    return ResultTable(what, frame, level), notes


def _in_bands(rows: pl.DataFrame, design: PrevalenceDesign) -> pl.DataFrame:
    """The rows inside the split, with the left edges of their bands."""
    for name, breaks in design.split.items():
        left = np.array([np.nan, *breaks[:-1], np.nan])
        band = left[reached(np.array(breaks), numbers(rows, name, name))]
        rows = rows.with_columns(pl.Series(name, band, nan_to_null=True)).drop_nulls(name)
    return rows


def _grid(groups: pl.DataFrame, design: PrevalenceDesign) -> pl.DataFrame:
    """A row for each group, `time` and `within`."""
    times, within = np.meshgrid(design.times, design.within, indexing="ij")
    rows = pl.DataFrame({"time": times.ravel(), "within": within.ravel()}).cast(pl.Float64)
    return groups.join(rows, how="cross", maintain_order="left_right") if design.by else rows


def _comparable(
    own: pl.DataFrame, theirs: pl.DataFrame, by: Sequence[str]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The two tables with one type for each of the columns `by`."""
    types = {
        name: pl.Float64
        if own[name].dtype.is_numeric() and theirs[name].dtype.is_numeric()
        else pl.String
        for name in by
        if own[name].dtype != theirs[name].dtype
    }
    casts = [pl.col(name).cast(dtype) for name, dtype in types.items()]
    return own.with_columns(casts), theirs.with_columns(casts)
