"""How each part of a formula becomes columns, as learnt from the data of a fit."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from lexisflow.core.breaks import check_breaks
from lexisflow.core.errors import LexisflowError, suggest
from lexisflow.core.labels import band_labels, label
from lexisflow.rates.formula import arithmetic, bases
from lexisflow.rates.formula.parsing import Part
from lexisflow.rates.formula.polynomials import BSpline, Polynomials
from lexisflow.rates.formula.smooths import TensorProduct, smooth
from lexisflow.rates.formula.splines import NaturalSpline


@dataclass(frozen=True)
class Rows:
    """The distinct rows of a fit, with the records, events, time and detrending weights of each."""

    frame: pl.DataFrame
    counts: np.ndarray
    events: np.ndarray | None = None
    time: np.ndarray | None = None
    sums: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Numeric:
    """A number, or a basis of functions of the part's arguments."""

    part: Part
    basis: Callable[..., np.ndarray] | None = None
    suffixes: tuple[str, ...] = ("",)

    def columns(self, frame: pl.DataFrame) -> np.ndarray:
        values = _numbers(self.part, frame)
        return values[0][:, None] if self.basis is None else self.basis(*values)

    @property
    def penalties(self) -> np.ndarray:
        """Of a smooth: a row for each penalty, with the weight of each squared coefficient."""
        if isinstance(self.basis, TensorProduct):
            return self.basis.penalties
        return 1.0 * (np.arange(len(self.suffixes)) > 0)[None]

    @property
    def margins(self) -> tuple["Numeric", ...]:
        """Itself, or for te() each of its two variables as a plain number."""
        if len(self.part.arguments) == 1:
            return (self,)
        return tuple(Numeric(Part(x.text, None, (x,), {})) for x in self.part.arguments)


def _numbers(part: Part, frame: pl.DataFrame) -> list[np.ndarray]:
    return [arithmetic.finite_numbers(argument, frame) for argument in part.arguments]


@dataclass(frozen=True, eq=False)
class Factor:
    """Levels, and a row of `coding` for each."""

    part: Part
    levels: tuple[str, ...]
    coding: np.ndarray
    suffixes: tuple[str, ...]
    #: The levels that its type or breaks declare, and no row has.
    empty: tuple[str, ...]

    def in_full(self) -> "Factor":
        """The factor with a column for each level."""
        suffixes = tuple(f"[{level}]" for level in self.levels)
        return replace(self, coding=np.eye(len(self.levels)), suffixes=suffixes)

    def columns(self, frame: pl.DataFrame) -> np.ndarray:
        found = labels(self.part, frame)
        codes = found.cast(pl.Enum(self.levels), strict=False)
        if codes.null_count() > found.null_count():
            unknown = found.filter(codes.is_null()).drop_nulls()[0]
            raise LexisflowError(
                f"The model has no level '{unknown}' of {self.part.short_text}. "
                f"{suggest(unknown, self.levels)}"
            )
        rows = np.vstack([self.coding, np.full(self.coding.shape[1], np.nan)])
        return rows[codes.to_physical().cast(pl.Int32).fill_null(len(self.levels)).to_numpy()]


def labels(part: Part, frame: pl.DataFrame) -> pl.Series:
    """Each row's level, as text or an enum."""
    if (breaks := part.options.get("breaks")) is not None:
        check_breaks(breaks)
        x = arithmetic.finite_numbers(part.argument, frame)
        if ((x < breaks[0]) | (x >= breaks[-1])).any():
            raise LexisflowError(f"Some values lie outside the breaks of {part.text}. Widen them.")
        names = band_labels(breaks)
        return pl.Series([*names, None], dtype=pl.Enum(names)).gather(
            np.searchsorted(breaks, x, side="right") - 1
        )
    found = arithmetic.values(part.argument, frame)
    if found.dtype.is_float() and found.null_count() < len(found):
        distinct = found.drop_nulls().unique()
        return found.replace_strict(distinct, [label(x) for x in distinct], return_dtype=pl.String)
    return found if isinstance(found.dtype, pl.Enum) else found.cast(pl.String)


def ordered_levels(found: pl.Series) -> list[str]:
    """The levels that occur: in an enum's order, by value if all are numbers, or else sorted."""
    distinct = found.drop_nulls().unique().sort().cast(pl.String)
    as_numbers = distinct.cast(pl.Float64, strict=False)
    if isinstance(found.dtype, pl.Enum) or as_numbers.has_nulls():
        return distinct.to_list()
    return distinct.gather(np.argsort(as_numbers.to_numpy(), kind="stable")).to_list()


def learn(part: Part, rows: Rows) -> Numeric | Factor:
    """The encoding of `part`."""
    try:
        if part.function in _BASES:
            values = _numbers(part, rows.frame)
            make = _BASES["te" if len(values) > 1 else part.function]
            basis = make(*values, rows, **part.options)
            count = basis(*(x[:1] for x in values)).shape[1]
            names = [str(index + 1) for index in range(count)]
            if part.function == "harmonic":
                names = [f"{('sin', 'cos')[index % 2]}{index // 2 + 1}" for index in range(count)]
            return Numeric(part, basis, tuple(f"[{name}]" for name in names))
        if part.function or not arithmetic.values(part.argument, rows.frame[:1]).dtype.is_numeric():
            return _factor(part, labels(part, rows.frame))
    except LexisflowError as error:
        raise type(error)(f"In {part.short_text}: {error}") from None
    except (TypeError, ValueError):
        raise LexisflowError(f"An option of {part.text} is of the wrong kind.") from None
    return Numeric(part)


def _factor(part: Part, found: pl.Series) -> Factor:
    levels = ordered_levels(found)
    if len(levels) > bases.MOST_COLUMNS:
        raise LexisflowError(f"It has {len(levels):,} levels. Use number() or group its values.")
    declared = list(found.dtype.categories) if isinstance(found.dtype, pl.Enum) else []
    kind = part.options.get("coding", "treatment")
    coding = bases.coding_matrix(len(levels), kind)
    named = levels[:-1] if kind == "sum" else levels[len(levels) - coding.shape[1] :]
    if "ref" in part.options:
        if kind != "treatment":
            raise LexisflowError("Only the treatment coding has a reference level.")
        ref = label(part.options["ref"])
        bands = [level for level in levels if level.startswith((f"{ref} to ", f"{ref} or more"))]
        ref = bands[0] if bands and ref not in levels else ref
        if ref not in levels:
            raise LexisflowError(f"No row has the reference '{ref}'. {suggest(ref, levels)}")
        named = [level for level in levels if level != ref]
        coding = np.delete(np.eye(len(levels)), levels.index(ref), axis=1)
    suffixes = tuple(f"[{level}]" for level in named)
    empty = tuple(level for level in declared if level not in set(levels))
    return Factor(part, tuple(levels), coding, suffixes, empty)


def _natural(x: np.ndarray, rows: Rows, detrend: Any = False, **options: Any) -> NaturalSpline:
    weights = rows.sums[detrend] if isinstance(detrend, str) else detrend
    return bases.natural_spline(
        x, detrend=weights, cases=rows.events, counts=rows.counts, **options
    )


def _tensor(x: np.ndarray, z: np.ndarray, rows: Rows, **options: Any) -> TensorProduct:
    return TensorProduct.of(x, z, rows.counts, **options)


_BASES: dict[str | None, Callable[..., Callable[..., np.ndarray]]] = {
    "ns": _natural,
    "bs": lambda x, rows, **options: BSpline.of(x, rows.counts, **options),
    "poly": lambda x, rows, **options: Polynomials.of(x, rows.counts, **options),
    "s": lambda x, rows, **options: smooth(x, rows.counts, **options),
    "te": _tensor,
    "harmonic": lambda x, rows, **options: partial(bases.harmonic, **options),
}
