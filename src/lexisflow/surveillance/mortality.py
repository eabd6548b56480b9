"""A population's life table as a grid of rates, in which a person's rate can be looked up."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import numbers, require_counts
from lexisflow.core.groups import numbered_groups
from lexisflow.core.instants import distinct_times, reached
from lexisflow.core.labels import label
from lexisflow.core.time import TOLERANCE
from lexisflow.rates.age_classes import AgeClasses, labelled_ages
from lexisflow.rates.tabulated import matching_rows

Unmatched = Literal["error", "drop", "nearest"]

_TABLE = "life table"
_MOST_CELLS = 20_000_000


@dataclass(frozen=True)
class Mortality:
    """Rates by stratum and band. A band's code is the number of `breaks` reached, as in a walk."""

    #: The distinct values of the columns that are matched by value.
    strata: pl.DataFrame
    breaks: Mapping[str, np.ndarray]
    #: An axis for the strata, with one more for all others, and one for each of `breaks`.
    rates: np.ndarray
    #: For each cell, a bit for each of `breaks` on which it has the nearest band's rate.
    borrowed: np.ndarray

    @classmethod
    def of(
        cls,
        table: pl.DataFrame,
        rates: np.ndarray,
        on: Sequence[str],
        *,
        banded: Collection[str],
        breaks: Mapping[str, Sequence[float]],
        age: str,
        unmatched: Unmatched,
    ) -> "Mortality":
        """From the `rates` of a table's rows. Those `on` that are `banded` hold left edges.

        Labels such as `70-79` serve too. Their `breaks` are worked out where they are not given.
        Without a label, the last band of `age` is then open.
        """
        require_known(unmatched, get_args(Unmatched), "choice for unmatched named")
        for name in on:
            require_known(name, table.columns, f"column of the {_TABLE} named")
        require_counts(rates, "the reference rate")
        for name in on:
            if name in banded and (classes := labelled_ages(table[name])):
                classes.require_adjoining()
                table = table.with_columns(classes.lowest)
                breaks = {**_labelled_breaks(classes, name, name == age), **breaks}
        table = table.select(on).with_columns(pl.selectors.float().fill_nan(None))
        table = table.with_columns(lex_rate=rates).drop_nulls() if on else table
        matching_rows(table, table, on, _TABLE)
        if not len(rates := table["lex_rate"].to_numpy()):
            raise LexisflowError(f"The {_TABLE} has no rows. Check how it is read and filtered.")
        edges = {name: numbers(table, name, name) for name in on if name in banded}
        _require_rates(rates, edges.get(age))
        strata, stratum = numbered_groups(table.select(x for x in on if x not in edges), len(rates))
        cuts = {
            name: _given(name, left, breaks[name]) if name in breaks else _breaks(left, name == age)
            for name, left in edges.items()
        }
        shape = (max(strata.height, 1) + 1, *(len(at) + 2 for at in cuts.values()))
        if math.prod(shape) > _MOST_CELLS:
            raise LexisflowError(f"The {_TABLE} has too many cells. Match on fewer columns.")
        codes = [reached(cuts[name], left) for name, left in edges.items()]
        grid, borrowed = np.full(shape, np.nan), np.zeros(shape, np.int64)
        grid[stratum, *codes] = rates
        for axis, (name, known) in enumerate(zip(cuts, map(np.unique, codes), strict=True), 1):
            own = np.arange(shape[axis])
            nearest = known[(np.searchsorted(known, own, side="right") - 1).clip(0)]
            is_open = (own == len(cuts[name])) & (name == age and name not in breaks)
            source = np.where((own < own[-1]) & (is_open | (unmatched == "nearest")), nearest, own)
            grid = grid.take(source, axis)
            np.moveaxis(borrowed, axis, 0)[source != own] |= 1 << (axis - 1)
        return cls(strata, cuts, grid, borrowed)

    def stratum_of(self, rows: pl.DataFrame) -> np.ndarray:
        """Each row's place on the first axis of `rates`."""
        if not (keys := self.strata.columns):
            return np.zeros(rows.height, np.int64)
        distinct, number = numbered_groups(rows.select(keys), rows.height)
        place = matching_rows(distinct, self.strata, keys, _TABLE).fill_null(self.strata.height)
        return place.cast(pl.Int64).to_numpy()[number]

    def described(self, cells: np.ndarray, rows: pl.DataFrame) -> pl.Series:
        """Cells that have no rate in words, such as "period 2021 or more", for the `rows` there."""
        stratum, *codes = np.unravel_index(cells, self.rates.shape)
        words = [
            pl.lit(f"{name} ") + rows[name].cast(pl.String).fill_null("missing")
            for name in self.strata.columns
        ]
        has_rate = ~np.isnan(self.rates)
        is_known = pl.Series(stratum < len(self.rates) - 1)
        bands, culprits = [], []
        for axis, (name, at) in enumerate(self.breaks.items(), 1):
            ends = [f"under {label(at[0])}", *map(label, at[:-1]), f"{label(at[-1])} or more"]
            names = pl.Series([f"{name} {band}" for band in (*ends, "missing")])
            bands.append(names.gather(codes[axis - 1]))
            is_absent = ~np.moveaxis(has_rate, axis, 0).reshape(len(names), -1).any(axis=1)
            culprits.append(pl.when(pl.Series(is_absent[codes[axis - 1]])).then(bands[-1]))
        culprits += [pl.when(~is_known).then(pl.concat_str(words, separator=", "))] if words else []
        whole = pl.concat_str([*bands, *words], separator=", ")
        return pl.select(pl.coalesce(*culprits, whole)).to_series()


def _given(name: str, edges: np.ndarray, breaks: Sequence[float]) -> np.ndarray:
    cuts = distinct_times(np.array(breaks, float))
    if not np.isclose(np.unique(edges)[:, None], cuts[:-1], 0, TOLERANCE).any(axis=1).all():
        raise LexisflowError(
            f"The {_TABLE} has values of {name} that begin none of its bands. Give all its breaks, "
            "and the end of the last band."
        )
    return cuts


def _breaks(edges: np.ndarray, is_age: bool) -> np.ndarray:
    """The left edges, the start of each band that is missing, and the end of the last band.

    Bands may differ in width, as 0, 1, 5, 10 do. One is missing where an even run skips a value.
    """
    known = distinct_times(edges)
    steps = np.diff(known).round(6)
    if not len(steps):
        return np.append(known, known + 1)
    widths, counts = np.unique(steps, return_counts=True)
    usual = widths[counts.argmax()]
    is_usual = steps == usual
    runs_before, runs_after = is_usual.cumsum() > 0, is_usual[::-1].cumsum()[::-1] > 0
    is_gap = runs_before & runs_after
    if usual == 1:
        is_gap |= (steps == 2) | (runs_before & (not is_age))
    is_gap &= (steps > usual) & (steps % usual == 0)
    end = known[-1] + (usual if is_gap[-1] else steps[-1])
    return np.sort([*known, *(known[:-1][is_gap] + usual), end])


def _labelled_breaks(classes: AgeClasses, name: str, is_age: bool) -> dict[str, list[float]]:
    """The breaks, if a label ends the last band. Plain ages before `99+` may still skip one."""
    if (end := classes.last_end()) is None:
        return {}
    starts = _breaks(classes.lowest.drop_nulls().to_numpy(), is_age)[:-1]
    return {name: [*(start for start in starts if not classes.straddles(start)), end]}


def _require_rates(rates: np.ndarray, ages: np.ndarray | None) -> None:
    """Raise if the numbers cannot be a population's deaths per person-year."""
    if np.quantile(rates, 0.75) > 1:
        raise LexisflowError(
            "Over a quarter of the life table's rates are above 1 death per person-year. Say how "
            "many person-years they are per, such as 1000."
        )
    if rates.max() > 1 or rates.min() == 1:
        return
    if np.quantile(rates, 0.75) > 0.9:
        raise LexisflowError(
            "The life table seems to hold probabilities of surviving a year, since many are just "
            "under 1. Give rates: for a probability p, that is 2 * (1 - p) / (1 + p)."
        )
    if ages is not None and (rates[ages == ages.max()] == 1).all():
        raise LexisflowError(
            "The life table seems to hold probabilities of dying, since they end at exactly 1. "
            "Give rates: for a year's probability q, that is q / (1 - q / 2)."
        )
