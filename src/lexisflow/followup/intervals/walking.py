"""Running the walk kernel over records and axes, to get rows or cells."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.axes import Axis, FixedAxis, TimeScaleAxis, TimeVaryingAxis
from lexisflow.followup.intervals.calendar import birthdays
from lexisflow.kernels.compiling import in_threads
from lexisflow.kernels.followup import walk as kernel
from lexisflow.kernels.followup.grid import GridScale, add_on_grid

AnyAxis = TypeVar("AnyAxis", FixedAxis, TimeScaleAxis, TimeVaryingAxis)

#: Larger tables go into a hash table, which costs memory by occupied cells only.
_MOST_DENSE_CELLS = 1 << 20
_MOST_OCCUPIED_CELLS = 10_000_000
_NO_INTEGERS, _NO_FLOATS = np.empty(0, np.int64), np.empty(0)
_NO_OUTPUT = kernel.Output(
    _NO_INTEGERS, _NO_FLOATS, _NO_INTEGERS, np.empty((0, 2), np.int64), _NO_INTEGERS
)


@dataclass(frozen=True)
class Spans:
    """Records of follow-up, sorted by person and start. Persons are numbered from 0."""

    person: np.ndarray
    start: np.ndarray
    duration: np.ndarray

    def __len__(self) -> int:
        return len(self.person)

    def take(self, rows: np.ndarray) -> "Spans":
        """The records at these places, which must rise."""
        return Spans(self.person[rows], self.start[rows], self.duration[rows])


@dataclass(frozen=True)
class Rows:
    """Pieces of records: which record each is of, how far into it, how long, and in which cell."""

    record: np.ndarray
    offset: np.ndarray
    duration: np.ndarray
    cell: np.ndarray


def frozen(values: np.ndarray, dtype: type) -> np.ndarray:
    """A read-only view. Polars hands out such arrays, and numba compiles once per kind."""
    view: np.ndarray = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view


def _joined(arrays: Sequence[np.ndarray], dtype: type) -> np.ndarray:
    return np.concatenate(arrays, dtype=dtype) if arrays else np.empty(0, dtype)


def pack_clocks(
    clocks: Sequence[TimeScaleAxis], strides: Sequence[int], records: int
) -> kernel.Clocks:
    birthday_clock, year, offset = -1, _NO_INTEGERS, _NO_INTEGERS
    for index, clock in enumerate(clocks):
        if clock.births is not None:
            birthday_clock = index
            year, offset = birthdays(clock.births)
    return kernel.Clocks(
        _joined([clock.value for clock in clocks], np.float64).reshape(len(clocks), records),
        np.cumsum([0, *(len(clock.breaks) for clock in clocks)]),
        _joined([clock.breaks for clock in clocks], np.float64),
        np.array(strides, np.int64),
        birthday_clock,
        year,
        offset,
    )


def pack_tracks(tracks: Sequence[TimeVaryingAxis], strides: Sequence[int]) -> kernel.Tracks:
    firsts = np.cumsum([0, *(len(track.time) for track in tracks)])
    bounds = [track.bounds + first for track, first in zip(tracks, firsts, strict=False)]
    return kernel.Tracks(
        np.stack(bounds) if tracks else np.empty((0, 0), np.int64),
        _joined([*(track.time for track in tracks), np.zeros(1)], np.float64),
        _joined([track.code for track in tracks], np.int32),
        np.array([track.initial for track in tracks], np.int64),
        np.array(strides, np.int64),
    )


def pack_grid(
    clocks: Sequence[TimeScaleAxis], strides: Sequence[int], spare: np.ndarray
) -> tuple[tuple[GridScale, ...], np.ndarray]:
    """Up to two clocks as a grid's scales, and their breaks. A scale too many reads `spare`."""
    scales, breaks = [], [-np.inf]
    for clock, stride in zip(clocks, strides, strict=True):
        value, edges = frozen(clock.value, np.float64), clock.breaks.tolist()
        finite = [edge for edge in edges if math.isfinite(edge)] or [0.0]
        density = (len(finite) - 1) / (finite[-1] - finite[0] or 1)
        first, stop = len(breaks), len(breaks) + len(edges)
        scales.append(GridScale(value, first, stop, stride, float(finite[0]), density))
        breaks += [*edges, np.inf, -np.inf]
    scales += [GridScale(spare, len(breaks), len(breaks), 0, 0.0, 0.0)] * (2 - len(scales))
    return tuple(scales), np.array([*breaks, np.inf])


def _strides(axes: Sequence[Axis]) -> list[int]:
    """Fixed axes take the long strides, so that a record's cells lie near each other in memory."""
    strides, stride = [0] * len(axes), 1
    for index in sorted(range(len(axes)), key=lambda i: (isinstance(axes[i], FixedAxis), -i)):
        strides[index], stride = stride, stride * len(axes[index].labels.values)
    return strides


def _empty_cells(count: int) -> np.ndarray:
    cells = np.zeros((count, 2), np.int64)
    cells[:, kernel.CELL] = -1
    return cells


class Walk:
    """Records and the axes that divide them."""

    def __init__(self, spans: Spans, axes: Sequence[Axis], tolerance: float = TOLERANCE) -> None:
        self._axes, self._tolerance = axes, float(tolerance)
        self._size = math.prod(len(axis.labels.values) for axis in axes)
        if self._size >= 1 << 62:
            raise LexisflowError(
                "The table has more than 2^62 possible cells. Use fewer scales or wider bands."
            )
        self._spans, self._strides = spans, _strides(axes)
        self._duration = frozen(spans.duration, np.float64)

    def _of_kind(self, kind: type[AnyAxis]) -> tuple[list[AnyAxis], list[int]]:
        """The axes of one kind, and their strides."""
        pairs = zip(self._axes, self._strides, strict=True)
        chosen = [(axis, stride) for axis, stride in pairs if isinstance(axis, kind)]
        return [axis for axis, _ in chosen], [stride for _, stride in chosen]

    def _base_cells(self) -> np.ndarray:
        """Each record's cell on the fixed axes."""
        # Small tables' cells are added up in fewer bytes, and so in a fraction of the time.
        kind = np.min_scalar_type(-max(self._size, *self._strides, 0) - 1)
        cells = np.zeros(len(self._spans), kind)
        for axis, stride in zip(*self._of_kind(FixedAxis), strict=True):
            cells += np.multiply(axis.codes, stride, dtype=kind, casting="unsafe")
        return cells

    @cached_property
    def _inputs(self) -> tuple[kernel.WalkInput, kernel.Clocks, kernel.Tracks]:
        person, start = frozen(self._spans.person, np.int64), frozen(self._spans.start, np.float64)
        return (
            kernel.WalkInput(person, start, self._duration, self._base_cells().astype(np.int64)),
            pack_clocks(*self._of_kind(TimeScaleAxis), len(person)),
            pack_tracks(*self._of_kind(TimeVaryingAxis)),
        )

    def _runner(self, mode: int, ticks: float = 0.0) -> Callable[[int, int, kernel.Output], int]:
        """Walks a range of records. Its inputs are packed here, before any threads start."""
        inputs, tolerance = self._inputs, self._tolerance
        return lambda low, high, out: kernel.walk(mode, low, high, *inputs, out, tolerance, ticks)

    @cached_property
    def rows_before(self) -> np.ndarray:
        """How many pieces come before each record, and then the number of all."""
        counts = np.zeros(len(self._spans) + 1, np.int64)
        run, counting = self._runner(kernel.COUNT), _NO_OUTPUT._replace(rows=counts[1:])
        in_threads(lambda low, high: run(low, high, counting), len(counts) - 1)
        return np.cumsum(counts)

    def rows(self, first: int = 0, stop: int | None = None) -> Rows:
        """Every piece of the records `first:stop` as a row, in their order."""
        stop = len(self._spans) if stop is None else stop
        places = self.rows_before[: stop + 1] - self.rows_before[first]
        total, lasts = places[-1], places[first + 1 :] - 1
        out = _NO_OUTPUT._replace(
            rows=places, row_offset=np.empty(total), row_cell=np.empty(total, np.int64)
        )
        run = self._runner(kernel.ROWS)
        in_threads(lambda low, high: run(first + low, first + high, out), stop - first)
        duration = np.empty(total)
        np.subtract(out.row_offset[1:], out.row_offset[:-1], out=duration[:-1])
        duration[lasts] = self._duration[first:stop] - out.row_offset[lasts]
        record = np.repeat(np.arange(first, stop), np.diff(places[first:]))
        return Rows(record, out.row_offset, duration, out.row_cell)

    def cells(self, ticks_per_unit: float) -> tuple[pl.DataFrame, np.ndarray]:
        """The `ticks` of each occupied `cell`, and the cell that ends each record."""
        last_cell, ticks_per_unit = np.empty(len(self._spans), np.int64), float(ticks_per_unit)
        is_dense, clocks = self._size <= _MOST_DENSE_CELLS, self._of_kind(TimeScaleAxis)[0]
        is_plain = len(clocks) <= 2 and all(clock.births is None for clock in clocks)
        if is_dense and is_plain and not self._of_kind(TimeVaryingAxis)[0]:
            return self._grid_cells(ticks_per_unit, last_cell), last_cell
        run = self._runner(kernel.DENSE if is_dense else kernel.SPARSE, ticks_per_unit)

        def add_up(low: int, high: int) -> pl.DataFrame:
            cells = _empty_cells(self._size if is_dense else 1 << 12)
            out = _NO_OUTPUT._replace(cells=cells, last_cell=last_cell)
            while (low := run(low, high, out)) < high:
                if len(out.cells) > 2 * _MOST_OCCUPIED_CELLS:
                    raise LexisflowError(
                        f"A table has more than {_MOST_OCCUPIED_CELLS:,} occupied cells. "
                        "Use fewer scales or wider bands."
                    )
                larger = _empty_cells(2 * len(out.cells))
                kernel.rehash(out.cells, larger)
                out = out._replace(cells=larger)
            used = np.flatnonzero(out.cells[:, kernel.TICKS])
            return pl.DataFrame(
                {
                    "cell": used if is_dense else out.cells[used, kernel.CELL],
                    "ticks": out.cells[used, kernel.TICKS],
                }
            )

        return pl.concat(in_threads(add_up, len(last_cell))).group_by("cell").sum(), last_cell

    def _grid_cells(self, ticks_per_unit: float, last_cell: np.ndarray) -> pl.DataFrame:
        grid = pack_grid(*self._of_kind(TimeScaleAxis), self._duration)
        inputs = (self._duration, self._base_cells().astype(np.int32), *grid)

        def add_up(low: int, high: int) -> np.ndarray:
            ticks = np.zeros(self._size, np.int64)
            add_on_grid(low, high, *inputs, ticks, last_cell, self._tolerance, ticks_per_unit)
            return ticks

        ticks = np.sum(in_threads(add_up, len(last_cell)), axis=0)
        used = np.flatnonzero(ticks)
        return pl.DataFrame({"cell": used, "ticks": ticks[used]})

    def events(self, last_cell: np.ndarray, entered: pl.Series) -> pl.DataFrame:
        """How many records, as `events`, end in each `cell` by having `entered` each `state`."""
        names = entered.dtype.categories if isinstance(entered.dtype, pl.Enum) else pl.Series()
        if not 0 < len(names) < 255 or self._size * len(names) > _MOST_DENSE_CELLS:
            ends = pl.DataFrame({"cell": last_cell, "state": entered}).drop_nulls()
            counted = ends.group_by("cell", "state").len("events")
            return counted.cast({"state": pl.String, "events": pl.Int64})
        state = frozen(entered.to_physical().fill_null(len(names)).to_numpy(), np.uint8)
        counts = kernel.count_endings(last_cell, state, self._size, len(names) + 1)[:, :-1]
        cell, number = np.nonzero(counts)
        return pl.DataFrame(
            {"cell": cell, "state": names.gather(number), "events": counts[cell, number]}
        )

    def labels(self, cell: np.ndarray) -> tuple[list[pl.Series], np.ndarray]:
        """Each axis's label for the given cells, and whether each lies outside some breaks."""
        columns, is_outside = [], np.zeros(len(cell), np.bool_)
        for axis, stride in zip(self._axes, self._strides, strict=True):
            code = cell // stride % len(axis.labels.values)
            columns.append(axis.labels.values.gather(code))
            for outside in axis.labels.outside:
                is_outside |= code == outside
        return columns, is_outside
