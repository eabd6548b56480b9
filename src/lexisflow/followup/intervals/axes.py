"""The axes of a table: what follow-up is divided by, and how each part is labelled."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.time import TOLERANCE
from lexisflow.kernels.followup import steps

_MANY_ROWS, _FEW_VALUES = 10_000, 4


@dataclass(frozen=True)
class Labels:
    """What each code of an axis is called, and which codes lie outside its breaks."""

    values: pl.Series
    outside: tuple[int, ...] = ()

    @classmethod
    def of_bands(cls, name: str, breaks: np.ndarray) -> "Labels":
        """Left edges by the number of breaks reached, then an empty band for "not begun"."""
        edges = pl.Series(name, [None, *breaks[:-1].tolist(), None, None], pl.Float64)
        return cls(edges, outside=(0, len(breaks)))


def _as_enum(text: pl.Series) -> pl.Series:
    # Most columns show all their few values early, which spares a pass over the whole.
    guessed = text.cast(pl.Enum(text.head(1000).unique().drop_nulls()), strict=False)
    if guessed.null_count() == text.null_count():
        return guessed
    return text.cast(pl.Enum(text.unique().drop_nulls()))


@dataclass(frozen=True)
class FixedAxis:
    """An axis whose code is the same throughout a record."""

    labels: Labels
    codes: np.ndarray

    @classmethod
    def of_column(cls, column: pl.Series) -> "FixedAxis":
        """A level for each distinct value of `column`, and one for missing values."""
        if column.dtype == pl.String:
            if few := cls._of_few_texts(column):
                return few
            levels = cls.of_column(_as_enum(column))
            return cls(Labels(levels.labels.values.cast(pl.String)), levels.codes)
        if isinstance(column.dtype, pl.Enum):
            values = pl.Series(column.name, [*column.dtype.categories, None], column.dtype)
            codes = column.to_physical()
            if codes.has_nulls():
                codes = codes.cast(pl.Int32).fill_null(len(values) - 1)
            return cls(Labels(values), codes.to_numpy().astype(np.int32, copy=False))
        numbered = column.unique().to_frame("value").with_row_index("code")
        found = column.to_frame("value").join(
            numbered, on="value", nulls_equal=True, maintain_order="left"
        )
        return cls(Labels(numbered["value"].alias(column.name)), found["code"].to_numpy())

    @classmethod
    def _of_few_texts(cls, text: pl.Series) -> "FixedAxis | None":
        """Comparing with a few values, as of sex, is far quicker than hashing each row."""
        if len(text) < _MANY_ROWS or text.has_nulls():
            return None
        if len(values := text.head(1000).unique()) > _FEW_VALUES:
            return None
        codes, found = np.zeros(len(text), np.uint8), 0
        for code, value in enumerate(values):
            is_value = text == value
            found += int(is_value.sum())
            if code:
                codes += is_value.to_numpy() * np.uint8(code)
        labels = Labels(values.extend_constant(None, 1))
        return cls(labels, codes.astype(np.int32)) if found == len(text) else None

    @classmethod
    def of_bands(cls, column: pl.Series, breaks: np.ndarray) -> "FixedAxis":
        """The band of each number in `column`. A missing one has the empty band."""
        numbers = column.cast(pl.Float64).to_numpy()
        bands = np.searchsorted(breaks, numbers, "right")
        bands[np.isnan(numbers)] = len(breaks) + 1
        return cls(Labels.of_bands(column.name, breaks), bands)


@dataclass(frozen=True)
class TimeScaleAxis:
    """A time scale that reads `value` as each record starts, or NaN if it has not begun."""

    labels: Labels
    value: np.ndarray
    breaks: np.ndarray
    #: Each record's date of birth, for an age that breaks on real birthdays.
    births: np.ndarray | None = None


@dataclass(frozen=True)
class TimeVaryingAxis:
    """An axis whose code is `initial` at first, and changes at instants given by person."""

    labels: Labels
    bounds: np.ndarray
    time: np.ndarray
    code: np.ndarray
    initial: int

    @classmethod
    def of_codes(
        cls, values: pl.Series, bounds: np.ndarray, time: np.ndarray, code: np.ndarray, initial: int
    ) -> "TimeVaryingAxis":
        """A track that takes the value `values[code]` at each instant."""
        changes = steps.drop_repeats(bounds, time, code.astype(np.int32), initial)
        # Copies, so that the room for all steps is freed.
        return cls(Labels(values), changes[0], changes[1].copy(), changes[2].copy(), initial)

    @classmethod
    def of_cuts(cls, bounds: np.ndarray, time: np.ndarray) -> "TimeVaryingAxis":
        """An axis that only divides follow-up at these instants, and has one level."""
        return cls(Labels(pl.Series([None])), bounds, time, np.zeros(len(time), np.int32), 0)


@dataclass(frozen=True)
class CumulativeMeasure:
    """A quantity that is `initial` at first, and from each instant rises from `value` at `slope`.

    NaN stands for "not begun".
    """

    bounds: np.ndarray
    time: np.ndarray
    value: np.ndarray
    slope: np.ndarray
    initial: float

    def at(self, step: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Its values at the instants `time`, each following its `step` (-1 before the first)."""
        values = np.full(len(step), self.initial)
        begun = step >= 0
        last = step[begun]
        elapsed = np.maximum(time[begun] - self.time[last], 0)
        values[begun] = self.value[last] + self.slope[last] * elapsed
        return values

    def slope_at(self, step: np.ndarray) -> np.ndarray:
        """How fast it rises after each `step` (-1 before the first)."""
        return np.append(self.slope, 0.0)[step]

    def bends(self) -> TimeVaryingAxis:
        """An axis that cuts follow-up where the measure begins, jumps or changes its slope."""
        goes_on = np.zeros(len(self.time), np.bool_)
        expected = self.value[:-1] + self.slope[:-1] * np.diff(self.time)
        goes_on[1:] = np.isclose(self.value[1:], expected, 1e-9, TOLERANCE, equal_nan=True)
        goes_on[1:] &= np.isclose(self.slope[1:], self.slope[:-1], 1e-9, 0)
        goes_on[self.bounds[:-1][np.diff(self.bounds) > 0]] = False
        kept_before = np.concatenate(([0], np.cumsum(~goes_on)))
        return TimeVaryingAxis.of_cuts(kept_before[self.bounds], self.time[~goes_on])

    def banded(self, name: str, breaks: np.ndarray) -> TimeVaryingAxis:
        """A track that changes at the instants when the measure reaches a break."""
        initial = len(breaks) + 1
        if not np.isnan(self.initial):
            initial = int(np.searchsorted(breaks, self.initial, side="right"))
        arguments = (self.bounds, self.time, self.value, self.slope, breaks, initial, TOLERANCE)
        bounds, time, code = steps.band_steps(*arguments, len(self.time))
        if bounds[-1] > len(self.time):
            bounds, time, code = steps.band_steps(*arguments, int(bounds[-1]))
        labels = Labels.of_bands(name, breaks)
        return TimeVaryingAxis(labels, bounds, time.copy(), code.copy(), initial)


Axis = FixedAxis | TimeScaleAxis | TimeVaryingAxis
