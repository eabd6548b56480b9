"""Counting the events that a model's estimates rest on, for disclosure control.

The width of limits cannot tell: a sandwich gives narrow ones to a level that one person holds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from lexisflow.analyses.shared.in_effect import in_effect, weight_sums
from lexisflow.rates.formula import arithmetic
from lexisflow.rates.formula.design import Design
from lexisflow.rates.formula.encoding import Factor, Numeric, labels
from lexisflow.rates.formula.spans import triangular_factor

Item = Factor | Numeric
_ROUNDING_ERROR = 1e-9


@dataclass(frozen=True)
class ModelSupport:
    """The events behind each coefficient, level or prediction of a fit with this `design`."""

    design: Design

    def of_coefficients(self) -> np.ndarray:
        """For each coefficient, the events in the smallest of the groups that it compares."""
        design = self.design
        events = np.full(len(design.names), self._total)
        at_reference = [self._total]
        for name, term in design.terms.items():
            items = self._interacting(name)
            if term.coding is None or len(items) > 1:
                events[term.columns] = fewest = self._fewest(items)
                at_reference.append(fewest)
                continue
            by_level, is_coded = self.of_levels(name), term.coding != 0
            reference = by_level[~is_coded.any(axis=1)]
            # Other codings than against a reference may draw on every level.
            is_simple = (
                np.isin(term.coding, (0, 1)).all() and is_coded.sum(axis=0).max(initial=0) < 2
            )
            least = reference.min(initial=np.inf) if is_simple else by_level.min()
            events[term.columns] = (
                np.where(is_coded, by_level[:, None], np.inf).min(0).clip(0, least)
            )
            at_reference.append(least)
        events[: int(design.intercept)] = min(at_reference)
        return np.minimum(events, self.of_contrasts(np.eye(len(events))))

    def of_contrasts(self, contrasts: np.ndarray) -> np.ndarray:
        """For each row of weights on the coefficients, the events that in effect determine it.

        Two variables can both be common and yet differ in one person, on whom both effects then
        rest. A row of zeros, as for a reference level, gets all events.
        """
        factor = np.empty((0, len(self.design.names) + self._has_baseline))
        for matrix, events in self._cases():
            factor = triangular_factor(np.vstack([factor, matrix * np.sqrt(events)[:, None]]))
        size = np.linalg.norm(factor, axis=0)
        size[size == 0] = 1
        asked = contrasts.any(axis=1)
        wanted = np.pad(contrasts[asked], ((0, 0), (0, int(self._has_baseline)))) / size
        inverse = np.linalg.pinv(factor / size, rcond=_ROUNDING_ERROR)
        missed = np.abs(wanted @ inverse @ (factor / size) - wanted).max(axis=1, initial=0)
        is_determined = missed < np.sqrt(_ROUNDING_ERROR) * np.abs(wanted).max(axis=1, initial=0)
        # A case's weight in a contrast is its row times one of these, scaled to a variance of 1.
        halfway = (wanted @ inverse)[is_determined]
        pulls = halfway / np.linalg.norm(halfway, axis=1)[:, None] @ inverse.T / size
        fourths = np.zeros(len(pulls))
        for matrix, events in self._cases():
            fourths += [events @ np.square(np.square(matrix @ pull)) for pull in pulls]
        found = np.where(asked, 0, self._total)
        found[np.flatnonzero(asked)[is_determined]] = (1 / fourths).round(6)
        return found

    def of_levels(self, term: str) -> np.ndarray:
        """The events at each level of a term that is one factor."""
        (factor,) = self.design.encoded[term]
        assert isinstance(factor, Factor)
        observed, events = self._margin([factor])
        return np.bincount(self._values(factor, observed), events, len(factor.levels))

    def at(self, rows: pl.DataFrame) -> np.ndarray:
        """For each of `rows`, the events at its levels, and on each side of each of its numbers."""
        events = np.full(rows.height, self._total)
        for items in {self._interacting(name) for name in self.design.terms}:
            given = [item for item in items if set(item.part.variables) <= set(rows.columns)]
            if len(given) == len(items):
                events = np.minimum(events, self._around(items, rows))
            elif given:
                events = np.minimum(events, self._fewest(items))
        return events

    def _margin(self, items: Sequence[Item]) -> tuple[pl.DataFrame, np.ndarray]:
        """The values of the `items`' variables, and the events at each."""
        rows = self.design.patterns.margin(x for item in items for x in item.part.variables)
        assert rows.events is not None
        return rows.frame, rows.events

    @property
    def _total(self) -> float:
        return float(self._margin(())[1].sum())

    @property
    def _has_baseline(self) -> bool:
        return not self.design.intercept and self.design.has_level

    def _cases(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of the cases' rows of the model, with a 1 for any baseline, and their events."""
        for rows in self.design.patterns.blocks:
            assert rows.events is not None
            matrix = self.design.matrix(rows.frame.filter(rows.events > 0))
            ones = np.ones((len(matrix), int(self._has_baseline)))
            yield np.hstack([matrix, ones]), rows.events[rows.events > 0]

    @cached_property
    def _items(self) -> dict[object, Item]:
        return {item.part: item for item in self.design.items}

    def _interacting(self, term: str) -> tuple[Item, ...]:
        """The parts of a term, and all that interactions link to them."""
        terms = [{item.part for item in coded} for coded in self.design.encoded.values()]
        parts = {item.part for item in self.design.encoded[term]}
        while more := set().union(*(other for other in terms if other & parts)) - parts:
            parts |= more
        items: list[Item] = []
        for item in (item for part, item in self._items.items() if part in parts):
            items += item.margins if isinstance(item, Numeric) else [item]
        return tuple(items)

    def _values(self, item: Item, rows: pl.DataFrame) -> np.ndarray:
        """Each row's number, or the place of its level."""
        if isinstance(item, Numeric):
            return arithmetic.finite_numbers(item.part.argument, rows)
        return labels(item.part, rows).cast(pl.Enum(item.levels)).to_physical().to_numpy()

    def _cells(self, items: tuple[Item, ...], rows: pl.DataFrame) -> np.ndarray:
        """A number for each row's combination of the factors' levels."""
        cells = np.zeros(rows.height, np.int64)
        for item in items:
            if isinstance(item, Factor):
                cells = cells * len(item.levels) + self._values(item, rows)
        return cells

    def _fewest(self, items: tuple[Item, ...]) -> float:
        """The fewest events in a combination of levels, or behind a slope within one."""
        observed, all_events = self._margin(items)
        cells = self._cells(items, observed)
        numbers = [self._values(item, observed) for item in items if isinstance(item, Numeric)]
        counts = []
        for cell in np.unique(cells):
            is_in = cells == cell
            events = all_events[is_in]
            counts += [events.sum(), *(_behind_slope(x[is_in], events) for x in numbers)]
        return float(min(counts))

    def _around(self, items: tuple[Item, ...], rows: pl.DataFrame) -> np.ndarray:
        observed, events = self._margin(items)
        cells, wanted = self._cells(items, observed), self._cells(items, rows)
        numbers = [
            (self._values(item, observed), self._values(item, rows))
            for item in items
            if isinstance(item, Numeric)
        ]
        found = np.zeros(rows.height)
        for cell in np.unique(wanted):
            is_in, is_wanted = cells == cell, wanted == cell
            found[is_wanted] = total = events[is_in].sum()
            for values, points in numbers:
                order = np.argsort(values[is_in])
                so_far = np.append(0, events[is_in][order].cumsum())
                below, up_to = (
                    so_far[np.searchsorted(values[is_in][order], points[is_wanted], side)]
                    for side in ("left", "right")
                )
                found[is_wanted] = np.minimum.reduce([found[is_wanted], up_to, total - below])
        return found


@dataclass(frozen=True)
class WeightedSupport(ModelSupport):
    """The same with weights: each combination of levels has as many events as it has in effect."""

    #: For each block of whole clusters, its cases' rows, clusters and weights.
    cases: Sequence[tuple[pl.DataFrame, np.ndarray, np.ndarray]]

    def of_contrasts(self, contrasts: np.ndarray) -> np.ndarray:
        """No limit: the plain support has this one."""
        return np.full(len(contrasts), np.inf)

    def _margin(self, items: Sequence[Item]) -> tuple[pl.DataFrame, np.ndarray]:
        observed, events = super()._margin(items)
        cells, cell = np.unique(self._cells(tuple(items), observed), return_inverse=True)
        sums = np.zeros((2, len(cells), 1))
        for rows, cluster, weight in self.cases:
            own = cells.searchsorted(self._cells(tuple(items), rows))
            sums += weight_sums(weight, cluster, own, (len(cells), 1))
        worth = np.nan_to_num(in_effect(sums).ravel()) / np.bincount(cell, events).clip(1)
        return observed, events * worth[cell]


def _behind_slope(values: np.ndarray, events: np.ndarray) -> float:
    """The events away from the commonest value, or those far out if a few make up the spread."""
    distinct, place = np.unique(values, return_inverse=True)
    counts = np.bincount(place, events)
    if not (away := counts.sum() - counts.max()):
        return 0.0
    return min(float(away), _in_effect(distinct - np.average(distinct, weights=counts), counts))


def _in_effect(weights: np.ndarray, events: np.ndarray) -> float:
    """How many events make up the variance of a weighted sum: all, if their weights are equal."""
    squares = (weights / np.abs(weights[events > 0]).max()) ** 2
    return round(float((events @ squares) ** 2 / (events @ squares**2)), 6)
