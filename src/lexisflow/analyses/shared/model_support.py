"""Counting the events that a model's estimates rest on, for disclosure control.

The width of limits cannot tell: a sandwich gives narrow ones to a level that one person holds.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from lexisflow.rates.formula import arithmetic
from lexisflow.rates.formula.design import Design
from lexisflow.rates.formula.encoding import Factor, Numeric, labels

Item = Factor | Numeric
_ROUNDING_ERROR = 1e-9


@dataclass(frozen=True)
class ModelSupport:
    """The events behind each coefficient, level or prediction of a fit with this `design`."""

    design: Design

    def of_coefficients(self) -> np.ndarray:
        """For each coefficient, the events in the smallest of the groups that it compares."""
        design = self.design
        events = np.full(len(design.names), self._events.sum())
        at_reference = [self._events.sum()]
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
        has_events = self._events > 0
        events = self._events[has_events]
        matrix = self.design.matrix(self.design.observed.filter(has_events))
        if not self.design.intercept and self.design.has_level:
            matrix = np.column_stack([matrix, np.ones(len(matrix))])
            contrasts = np.column_stack([contrasts, np.zeros(len(contrasts))])
        weighted = matrix * np.sqrt(events)[:, None]
        size = np.linalg.norm(weighted, axis=0)
        size[size == 0] = 1
        weighted /= size
        inverse = np.linalg.pinv(weighted, rcond=_ROUNDING_ERROR)
        found = np.full(len(contrasts), events.sum(), float)
        for index in np.flatnonzero(contrasts.any(axis=1)):
            wanted = contrasts[index] / size
            weights = wanted @ inverse
            missed = np.abs(weights @ weighted - wanted).max() / np.abs(wanted).max()
            is_determined = missed < np.sqrt(_ROUNDING_ERROR)
            found[index] = _in_effect(weights / np.sqrt(events), events) if is_determined else 0
        return found

    def of_levels(self, term: str) -> np.ndarray:
        """The events at each level of a term that is one factor."""
        (factor,) = self.design.encoded[term]
        assert isinstance(factor, Factor)
        return np.bincount(self._values(factor, self.design.observed), self._events)

    def at(self, rows: pl.DataFrame) -> np.ndarray:
        """For each of `rows`, the events at its levels, and on each side of each of its numbers."""
        events = np.full(rows.height, self._events.sum())
        for items in {self._interacting(name) for name in self.design.terms}:
            given = [item for item in items if set(item.part.variables) <= set(rows.columns)]
            if len(given) == len(items):
                events = np.minimum(events, self._around(items, rows))
            elif given:
                events = np.minimum(events, self._fewest(items))
        return events

    @property
    def _events(self) -> np.ndarray:
        assert self.design.rows.events is not None
        return self.design.rows.events

    @cached_property
    def _items(self) -> dict[object, Item]:
        return {item.part: item for item in self.design.items}

    def _interacting(self, term: str) -> tuple[Item, ...]:
        """The parts of a term, and all that interactions link to them."""
        terms = [{item.part for item in coded} for coded in self.design.encoded.values()]
        parts = {item.part for item in self.design.encoded[term]}
        while more := set().union(*(other for other in terms if other & parts)) - parts:
            parts |= more
        return tuple(item for part, item in self._items.items() if part in parts)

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
        observed = self.design.observed
        cells = self._cells(items, observed)
        numbers = [self._values(item, observed) for item in items if isinstance(item, Numeric)]
        counts = []
        for cell in np.unique(cells):
            is_in = cells == cell
            events = self._events[is_in]
            counts += [events.sum(), *(_behind_slope(x[is_in], events) for x in numbers)]
        return float(min(counts))

    def _around(self, items: tuple[Item, ...], rows: pl.DataFrame) -> np.ndarray:
        observed = self.design.observed
        cells, wanted = self._cells(items, observed), self._cells(items, rows)
        numbers = [
            (self._values(item, observed), self._values(item, rows))
            for item in items
            if isinstance(item, Numeric)
        ]
        found = np.zeros(rows.height)
        for cell in np.unique(wanted):
            is_in, is_wanted = cells == cell, wanted == cell
            found[is_wanted] = total = self._events[is_in].sum()
            for values, points in numbers:
                order = np.argsort(values[is_in])
                so_far = np.append(0, self._events[is_in][order].cumsum())
                below, up_to = (
                    so_far[np.searchsorted(values[is_in][order], points[is_wanted], side)]
                    for side in ("left", "right")
                )
                found[is_wanted] = np.minimum.reduce([found[is_wanted], up_to, total - below])
        return found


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
