"""What net survival needs of a Lexis: sums by group and interval, which add up over its persons."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np
import polars as pl

from lexisflow.core.breaks import MOST_BREAKS, check_breaks
from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import require_counts, require_free
from lexisflow.core.groups import numbered_groups
from lexisflow.core.instants import reached
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.bands import banded
from lexisflow.followup.base import advanced, chosen_scale
from lexisflow.followup.columns import known_states
from lexisflow.followup.intervals.axes import FixedAxis, TimeScaleAxis
from lexisflow.followup.intervals.walking import pack_clocks, pack_tracks
from lexisflow.followup.lexis import Lexis
from lexisflow.kernels import net_survival as kernel
from lexisflow.surveillance.mortality import Mortality
from lexisflow.surveillance.survival_standards import SURVIVAL_STANDARDS

Method = Literal["pohar_perme", "ederer2"]

#: The standard's band of age at entry, from 0, and the interval.
BAND, INTERVAL = "lex_band", "lex_interval"
#: The columns of the sums, which are whole numbers of 1 / UNIT.
SUMS = [f"lex_{name}" for name in kernel.SUMS]
UNIT = 1 << kernel.FRACTION_BITS
#: The columns of the results, beside those of the groups.
COLUMNS = (
    *("time", "at_risk", "deaths", "expected", "observed"),
    *("estimate", "std_error", "lower", "upper"),
)
_ENTRY = "entry_"
_MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class SurvivalDesign:
    """What is estimated, for whom and when. The fields are the options of `net_survival`."""

    death: Sequence[str]
    times: Sequence[float]
    method: Method
    step: float
    standard: str | Mapping[float, float] | None
    split: Mapping[str, Sequence[float]]
    by: Sequence[str]
    age: str = "age"
    scale: str | None = None

    def __post_init__(self) -> None:
        require_known(self.method, get_args(Method), "method")
        require_free(self.by, COLUMNS)
        if len(self.times) < 2 or not 0 <= self.times[0] <= self.times[-1] < math.inf:
            raise LexisflowError("Give two or more finite times from 0 on, such as [0, 1, 5].")
        for breaks in (self.times, *self.split.values()):
            check_breaks(breaks)
        if np.diff(self.times).min() <= 2 * TOLERANCE:
            raise LexisflowError("Two of the times are one instant. Remove one.")
        if not (self.times[-1] - self.times[0]) / MOST_BREAKS < self.step < math.inf:
            raise LexisflowError("The step is too short or not finite. A month is usual.")
        if self.standard is not None and _ENTRY + self.age in self.by:
            raise LexisflowError("Survival cannot be both standardised for and given by age.")

    @cached_property
    def edges(self) -> np.ndarray:
        """The ends of the intervals: the times, and the multiples of the step between them."""
        times = np.array(self.times, float)
        steps = self.step * np.arange(times[0] // self.step, times[-1] // self.step + 1)
        is_new = reached(times, steps + TOLERANCE) == reached(times, steps - 3 * TOLERANCE)
        return np.union1d(times, steps[is_new & (steps > times[0]) & (steps < times[-1])])

    @cached_property
    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest ages of the standard's bands, and their shares. Without one, a single band."""
        standard = {-math.inf: 1.0} if self.standard is None else self.standard
        if isinstance(standard, str):
            require_known(standard, SURVIVAL_STANDARDS, "standard named")
            standard = SURVIVAL_STANDARDS[standard]
        ages, weights = np.array(sorted(standard.items()), float).reshape(-1, 2).T
        require_counts(weights, "the standard's weight")
        if not weights.sum():
            raise LexisflowError("The standard has no positive weight. Give a band one.")
        return ages, weights / weights.sum()


class SurvivalSums(NamedTuple):
    """Whole numbers by their keys, which add up over groups of persons."""

    #: SUMS by the groups, BAND and INTERVAL.
    cells: pl.DataFrame
    #: Counts of `persons` by `kind` and `name`. The kinds are "all", "weightless", "used",
    #: "borrowed" with the name of a scale, and "lacking" with that of a cell of the life table.
    persons: pl.DataFrame


def survival_sums(lexis: Lexis, mortality: Mortality, design: SurvivalDesign) -> SurvivalSums:
    """The sums of the persons of `lexis`."""
    death, everyone = known_states(design.death, lexis.states), lexis.n_persons
    if passing := set(death) & set(lexis.transient):
        raise LexisflowError(f"Persons are followed in '{min(passing)}', so it is no death.")
    for name in (*mortality.strata.columns, *mortality.breaks):
        require_known(name, lexis.frame.columns, "column to match named")
    rows, bounds, start, entries = _from_entry(lexis, design.scale)
    groups, group, weightless = _groups(entries, design)
    windows, bands = _windows(entries, design)
    cells = groups.height * max(bands.height, 1)
    if cells * len(design.edges) > _MOST_CELLS:
        raise LexisflowError(
            "There are too many groups and intervals. Merge groups, or lengthen the step."
        )
    rates, fixed = _grid(entries, mortality.breaks, mortality.rates.ravel())
    stays = kernel.Spells(
        start,
        start + rows["lex_dur"].to_numpy(),
        np.array(rows["lex_to"].is_in(death)),
        mortality.stratum_of(rows) * mortality.rates[0].size + np.repeat(fixed, np.diff(bounds)),
    )
    sums, report = kernel.survival_sums(
        kernel.Persons(bounds, np.where(group < 0, -1, group * max(bands.height, 1))),
        stays,
        rates,
        mortality.borrowed.ravel(),
        windows,
        pack_tracks([], []),
        design.edges,
        cells,
        design.method == "pohar_perme",
        TOLERANCE,
    )
    keys = groups.join(bands, how="cross", maintain_order="left_right") if bands.width else groups
    counts = {("all", ""): everyone, ("weightless", ""): weightless}
    counts["used", ""] = int(report[:, kernel.USED].sum())
    for bit, name in enumerate(mortality.breaks):
        counts["borrowed", name] = int(np.count_nonzero(report[:, kernel.BORROWED] >> bit & 1))
    if len(lacks := report[report[:, kernel.LACKING_CELL] >= 0]):
        where = mortality.described(
            lacks[:, kernel.LACKING_CELL], rows[lacks[:, kernel.LACKING_STAY]]
        )
        counts |= {("lacking", name): n for name, n in where.alias("name").value_counts().rows()}
    persons = [(*key, count) for key, count in counts.items()]
    return SurvivalSums(
        _as_frame(sums, keys.select(*design.by, BAND), len(design.edges) - 1),
        pl.DataFrame(persons, ["kind", "name", "persons"], orient="row"),
    )


def _from_entry(
    lexis: Lexis, scale: str | None
) -> tuple[pl.DataFrame, np.ndarray, np.ndarray, Lexis]:
    """The records in order, their bounds by person and starts since entry, and the entries."""
    if scale is None:
        timeline = lexis.timeline
        timeline.require_disjoint()
    else:
        lexis = lexis.filter(pl.col(chosen_scale(lexis, scale)) + pl.col("lex_dur") > TOLERANCE)
        timeline = lexis.timeline.on(lexis._scale(scale))
    rows, firsts, start = lexis.stored[timeline.rows], timeline.firsts, timeline.spans.start
    if scale is None:
        start, entries = start - start[firsts][timeline.spans.person], rows[firsts]
    else:
        entries = advanced(lexis, rows[firsts], pl.Series(-start[firsts]))
    return rows, np.append(firsts, rows.height), np.array(start), replace(lexis, frame=entries)


def _at_entry(entries: Lexis, scale: str, breaks: np.ndarray) -> np.ndarray:
    """Each person's band of a scale at entry, from 0, or -1 outside the breaks."""
    values = entries.frame[chosen_scale(entries, scale)].to_numpy()
    band = reached(breaks, values) - 1
    return np.where(band < len(breaks) - 1, band, -1)


def _groups(entries: Lexis, design: SurvivalDesign) -> tuple[pl.DataFrame, np.ndarray, int]:
    """The groups at entry with BAND, each person's or -1, and how many have no weight."""
    is_kept, keys = np.ones(entries.frame.height, np.bool_), []
    for name, breaks in design.split.items():
        if name not in entries.scales:
            known = [*entries.scales, *(_ENTRY + scale for scale in entries.scales)]
            require_known(name, known, "scale to split named")
            band = _at_entry(entries, name.removeprefix(_ENTRY), np.array(breaks))
            is_kept &= band >= 0
            keys += [pl.Series(name, np.array(breaks, float)[band])] * (name in design.by)
    for name in design.by:
        if name not in design.split:
            require_known(name, entries.frame.columns, "column for by named")
            if name in entries.scales:
                raise LexisflowError(f"'{name}' is a time scale. Give its breaks in split.")
            keys.append(entries.frame[name])
    (ages, shares), band = design.weights, np.zeros(len(is_kept), np.int64)
    if design.standard is not None:
        band = _at_entry(entries, design.age, np.append(ages, np.inf))
    is_weightless = is_kept & ((band < 0) | (shares[band] == 0))
    is_kept &= ~is_weightless
    kept = pl.DataFrame([*keys, pl.Series(BAND, band)]).filter(pl.Series(is_kept))
    groups, number = numbered_groups(kept.fill_nan(None), kept.height)
    group = np.full(len(is_kept), -1)
    group[is_kept] = number
    return groups, group, int(is_weightless.sum())


def _windows(entries: Lexis, design: SurvivalDesign) -> tuple[kernel.Grid, pl.DataFrame]:
    """The windows of follow-up, and the left edges of those that are groups."""
    breaks = {x: np.array(at, float) for x, at in design.split.items() if x in entries.scales}
    shape = [len(at) + 2 for at in breaks.values()]
    codes = np.indices(shape).reshape(len(shape), math.prod(shape))
    is_inside, keys = np.ones(codes.shape[1], np.bool_), []
    for (name, at), code in zip(breaks.items(), codes, strict=True):
        is_inside &= (code > 0) & (code < len(at))
        keys += [pl.Series(name, at.take(code - 1, mode="clip"))] * (name in design.by)
    inside = pl.DataFrame([key.filter(pl.Series(is_inside)) for key in keys])
    bands, number = numbered_groups(inside, int(is_inside.sum()))
    values = np.full(len(is_inside), -1)
    values[is_inside] = number
    return _grid(entries, breaks, values)[0], bands


def _grid(
    entries: Lexis, breaks: Mapping[str, np.ndarray], values: np.ndarray
) -> tuple[kernel.Grid, np.ndarray]:
    """A grid with these breaks, and each person's part of the cell from bands that do not run."""
    spans, axes = banded(entries, dict(breaks))
    sizes = [len(at) + 2 for at in breaks.values()]
    fixed, clocks, strides = np.zeros(len(spans), np.int64), [], []
    for index, (name, axis) in enumerate(zip(breaks, axes, strict=True)):
        stride = math.prod(sizes[index + 1 :])
        if isinstance(axis, FixedAxis):
            fixed += axis.codes * stride
        elif isinstance(axis, TimeScaleAxis) and not np.isnan(axis.value).any():
            clocks.append(axis)
            strides.append(stride)
        else:
            raise LexisflowError(f"'{name}' does not run from everyone's entry. Use another scale.")
    return kernel.Grid(
        pack_clocks(clocks, strides, len(spans)), np.array(spans.start), values
    ), fixed


def _as_frame(sums: np.ndarray, keys: pl.DataFrame, intervals: int) -> pl.DataFrame:
    slots = np.flatnonzero(sums.any(axis=(1, 2)))
    columns = {
        name: pl.lit(UNIT, pl.Int128) * pl.Series(sums[slots, index, 0])
        + pl.Series(sums[slots, index, 1])
        for index, name in enumerate(SUMS)
    }
    return keys[slots // intervals].with_columns(pl.Series(INTERVAL, slots % intervals), **columns)
