"""From a formula and data to a model matrix that can be built again for new rows."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Table, as_frame, as_series, nan_as_null
from lexisflow.core.groups import group_numbers
from lexisflow.rates.formula import arithmetic, encoding
from lexisflow.rates.formula.bases import MOST_COLUMNS
from lexisflow.rates.formula.encoding import Factor, Numeric, Rows
from lexisflow.rates.formula.parsing import Formula, Part, Term
from lexisflow.rates.formula.patterns import Patterns
from lexisflow.rates.formula.polynomials import BSpline
from lexisflow.rates.formula.splines import NaturalSpline

INTERCEPT = "Intercept"
_BLOCK_ROWS = 65_536


def as_rows(data: Table) -> pl.DataFrame:
    """`data` as a frame. In a mapping, a single value stands for a whole column."""
    if not isinstance(data, dict):
        return as_frame(data)
    columns = {name: as_series(values, f"The column '{name}'") for name, values in data.items()}
    single = [name for name, values in data.items() if not np.ndim(values)]
    height = max((len(columns[name]) for name in data if name not in single), default=1)
    return as_frame(columns | {name: columns[name].new_from_index(0, height) for name in single})


@dataclass(frozen=True, eq=False)
class TermInfo:
    """A term's columns and variables. One that is a lone factor has levels and their coding."""

    columns: np.ndarray
    variables: tuple[str, ...]
    levels: tuple[str, ...] = ()
    coding: np.ndarray | None = None


class Predictors(ABC):
    """The right-hand side of a fitted model, whichever library read its formula."""

    @property
    @abstractmethod
    def terms(self) -> Mapping[str, TermInfo]:
        """The terms by name, without the intercept."""

    @property
    @abstractmethod
    def observed(self) -> pl.DataFrame:
        """The values that the variables had in the fit."""

    @property
    @abstractmethod
    def means(self) -> np.ndarray:
        """The mean of each column over the rows of the fit."""

    @property
    @abstractmethod
    def has_level(self) -> bool:
        """Whether an intercept or a baseline hazard holds the overall level."""

    @abstractmethod
    def matrix(self, data: Table) -> np.ndarray:
        """The model matrix of `data`."""

    def offset(self, data: Table) -> np.ndarray:
        """The offset in the formula."""
        return np.zeros(as_rows(data).height)

    def extrapolated(self, data: Table) -> list[str]:
        """Sentences about terms that cannot be trusted in some rows of `data`."""
        return []


@dataclass(frozen=True, eq=False)
class Design(Predictors):
    """A formula with its knots and levels fixed. A row with a missing value has NaN."""

    formula: Formula
    intercept: bool
    encoded: Mapping[str, tuple[Numeric | Factor, ...]]
    patterns: Patterns

    @classmethod
    def learn(
        cls, formula: str | Formula, data: Table | Rows | Patterns, intercept: bool = True
    ) -> "Design":
        """Fix knots and levels from `data`, whose rows must all be `complete`.

        Without `intercept`, factors are coded as if there were one, and its column is left out.
        """
        formula = Formula.parse(formula) if isinstance(formula, str) else formula
        if not isinstance(data, Rows | Patterns):
            data = collapse(formula, as_rows(data))[0]
        patterns = Patterns([data]) if isinstance(data, Rows) else data
        learnt = {x: encoding.learn(x, patterns.margin(x.variables)) for x in formula.parts}
        shared = Counter(map(_label, learnt))
        names = {part: part.text if shared[_label(part)] > 1 else _label(part) for part in learnt}
        spanned: list[set[Part]] = [set()] if formula.intercept or not intercept else []
        factors = {part for part, coded in learnt.items() if isinstance(coded, Factor)}
        encoded = {}
        for term in formula.terms:
            coded = tuple(_coded(learnt[part], term, spanned, factors) for part in term)
            encoded[":".join(names[part] for part in term)] = coded
            spanned.append(set(term))
        design = cls(formula, intercept and formula.intercept, encoded, patterns)
        if (width := sum(map(_width, encoded.values()))) > MOST_COLUMNS:
            raise LexisflowError(f"The formula has {width:,} coefficients. Use fewer levels.")
        return design

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each column."""
        names = [INTERCEPT] if self.intercept else []
        lone = {coded[0].part: name for name, coded in self.encoded.items() if len(coded) == 1}
        for coded in self.encoded.values():
            choices = [
                [lone.get(item.part, _label(item.part)) + suffix for suffix in item.suffixes]
                for item in coded
            ]
            names += [":".join(choice[::-1]) for choice in product(*choices[::-1])]
        return tuple(names)

    @cached_property
    def terms(self) -> dict[str, TermInfo]:
        terms, start = {}, int(self.intercept)
        for name, coded in self.encoded.items():
            columns = np.arange(start, start + _width(coded))
            variables = tuple(dict.fromkeys(x for item in coded for x in item.part.variables))
            if len(coded) == 1 and isinstance(factor := coded[0], Factor):
                terms[name] = TermInfo(columns, variables, factor.levels, factor.coding)
            else:
                terms[name] = TermInfo(columns, variables)
            start += len(columns)
        return terms

    @property
    def observed(self) -> pl.DataFrame:
        """The values in the first block, which has all rows unless a study was fitted in parts."""
        return self.patterns.blocks[0].frame

    @cached_property
    def means(self) -> np.ndarray:
        total = sum(rows.counts @ self.matrix(rows.frame) for rows in self.patterns.blocks)
        return np.asarray(total / self.patterns.margin(()).counts.sum())

    @property
    def has_level(self) -> bool:
        return self.formula.intercept

    @property
    def items(self) -> list[Numeric | Factor]:
        """The encoding of each part."""
        return list({x.part: x for coded in self.encoded.values() for x in coded}.values())

    @property
    def knots(self) -> dict[str, np.ndarray]:
        """The knots of each spline."""
        splines = {x.part.short_text: x.basis for x in self.items if isinstance(x, Numeric)}
        return {
            name: x.knots for name, x in splines.items() if isinstance(x, NaturalSpline | BSpline)
        }

    def notes(self) -> list[str]:
        """Sentences about factors with empty levels, or only one."""
        notes = []
        for item in self.items:
            if isinstance(item, Factor):
                name = _label(item.part)
                # The states of a Lexis include those that are not at risk.
                if item.empty and name != "lex_from":
                    notes.append(f"No row has these levels of {name}: {', '.join(item.empty)}.")
                if len(item.levels) == 1:
                    notes.append(f"{name} has only the level {item.levels[0]}, so has no effect.")
        return notes

    def extrapolated(self, data: Table) -> list[str]:
        frame = as_rows(data)
        return [
            f"Some rows lie beyond the boundary knots of {x.part.short_text}, where its curve can "
            "swing far off. Use ns(), which goes on in a straight line."
            for x in self.items
            if isinstance(x, Numeric)
            and isinstance(x.basis, BSpline)
            and set(x.part.variables) <= set(frame.columns)
            and x.basis.is_beyond(arithmetic.finite_numbers(x.part.argument, frame)).any()
        ]

    def penalised(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each smooth: its columns, and for each penalty a row of weights on their squares."""
        groups = {}
        for name, coded in self.encoded.items():
            smooths = [index for index, item in enumerate(coded) if item.part.function == "s"]
            if len(smooths) > 1:
                raise LexisflowError(f"{name} multiplies two smooths. Use te(), or ns() for one.")
            for axis in smooths:
                shape = [len(item.suffixes) for item in coded]
                grid = np.moveaxis(self.terms[name].columns.reshape(shape, order="F"), axis, -1)
                item, smooth = coded[axis], _label(coded[axis].part)
                assert isinstance(item, Numeric)
                for columns in grid.reshape(-1, shape[axis]):
                    own = self.names[columns[0]].replace(f"{smooth}[1]", smooth)
                    groups[own] = columns, item.penalties
        return groups

    def matrix(self, data: Table) -> np.ndarray:
        frame = as_rows(data)
        matrix = np.empty((frame.height, len(self.names)), order="F")
        matrix[:, : int(self.intercept)] = 1
        for start in range(0, frame.height, _BLOCK_ROWS):
            block, rows = frame.slice(start, _BLOCK_ROWS), matrix[start : start + _BLOCK_ROWS]
            made: dict[Numeric | Factor, np.ndarray] = {}
            for name, coded in self.encoded.items():
                made |= {item: item.columns(block) for item in coded if item not in made}
                columns = made[coded[0]]
                for item in coded[1:]:
                    crossed = made[item][:, :, None] * columns[:, None, :]
                    columns = crossed.reshape(block.height, -1)
                rows[:, self.terms[name].columns] = columns
        return matrix

    def offset(self, data: Table) -> np.ndarray:
        frame = as_rows(data)
        offsets = (arithmetic.finite_numbers(part.argument, frame) for part in self.formula.offsets)
        return sum(offsets, np.zeros(frame.height))


def _label(part: Part) -> str:
    """A short name. `C(sex, ref="M")` and `number(dose)` go by the names of their columns."""
    plain = {f"{name}({column})": column for name in ("C", "number") for column in part.variables}
    return plain.get(part.short_text, part.short_text)


def _width(coded: Sequence[Numeric | Factor]) -> int:
    return int(np.prod([float(len(item.suffixes)) for item in coded]))


def _coded(
    item: Numeric | Factor, term: Term, spanned: list[set[Part]], factors: set[Part]
) -> Numeric | Factor:
    """A factor needs a column per level unless earlier terms span the term without it."""
    margin = set(term) - {item.part}
    has_own_span = item.part.options.get("coding") in ("difference", "second", "orthogonal")
    if isinstance(item, Numeric) or has_own_span:
        return item
    is_spanned = any(margin <= earlier and earlier - margin <= factors for earlier in spanned)
    return item if is_spanned else item.in_full()


def complete(formula: Formula, frame: pl.DataFrame) -> np.ndarray:
    """A mask of the rows in which no part of the formula is missing."""
    mask = np.ones(frame.height, bool)
    for name in formula.columns:
        require_known(name, frame.columns, "column for the formula named")
    for part in (*formula.parts, *formula.offsets, *formula.strata):
        if part.function in ("C", "strata") and "breaks" not in part.options:
            # An undefined number, such as 0 / 0, is no level.
            mask &= nan_as_null(arithmetic.values(part.argument, frame)).is_not_null().to_numpy()
        elif part.compares or any(_has_missing(frame[name]) for name in part.variables):
            for argument in part.arguments:
                mask &= arithmetic.values(argument, frame).is_not_null().to_numpy()
    return mask


def _has_missing(column: pl.Series) -> bool:
    return column.has_nulls() or (column.dtype.is_float() and column.is_nan().any())


def collapse(
    formula: Formula,
    frame: pl.DataFrame,
    events: np.ndarray | None = None,
    time: np.ndarray | None = None,
    counts: np.ndarray | None = None,
) -> tuple[Rows, np.ndarray]:
    """The distinct patterns of the formula's variables, and the pattern of each row.

    A row may stand for `counts` records, whose `events` and `time` have been added up.
    """
    for name in formula.columns:
        require_known(name, frame.columns, "column for the formula named")
    firsts, pattern = group_numbers(frame, formula.variables)
    # A frame without columns would lose its height.
    kept = (
        frame.select(formula.variables)
        if formula.variables
        else frame.select(lex_row=pl.int_range(pl.len()))
    )
    each = 1 if counts is None else counts
    sums = {
        name: np.bincount(pattern, frame[name].cast(pl.Float64).to_numpy() * each)
        for part in formula.parts
        for name in part.weights()
    }
    events, time = (x if x is None else np.bincount(pattern, x) for x in (events, time))
    return Rows(kept[firsts], np.bincount(pattern, counts), events, time, sums), pattern
