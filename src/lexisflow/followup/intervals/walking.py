"""Running the walk kernel over records and axes, to get rows or cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.axes import Axis, FixedAxis, TimeScaleAxis, TimeVaryingAxis
from lexisflow.followup.intervals.calendar import birthdays
from lexisflow.kernels import walk as kernel
from lexisflow.kernels.compiling import in_threads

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
        _joined([track.time for track in tracks], np.float64),
        _joined([track.code for track in tracks], np.int32),
        np.array([track.initial for track in tracks], np.int64),
        np.array(strides, np.int64),
    )


def _empty_cells(count: int) -> np.ndarray:
    cells = np.zeros((count, 2), np.int64)
    cells[:, kernel.CELL] = -1
    return cells


class Walk:
    """Records and the axes that divide them."""

    def __init__(self, spans: Spans, axes: Sequence[Axis], tolerance: float = TOLERANCE) -> None:
        self._axes, self._tolerance = axes, float(tolerance)
        sizes = [len(axis.labels.values) for axis in axes]
        self._size = math.prod(sizes)
        if self._size >= 1 << 62:
            raise LexisflowError(
                "The table has more than 2^62 possible cells. Use fewer scales or wider bands."
            )
        self._strides = [math.prod(sizes[index + 1 :]) for index in range(len(axes))]
        # Small tables' cells are added up in fewer bytes, and so in a fraction of the time.
        fixed = np.zeros(len(spans), np.min_scalar_type(-max(self._size, *self._strides, 0) - 1))
        clocks, clock_strides, tracks, track_strides = [], [], [], []
        for axis, stride in zip(axes, self._strides, strict=True):
            if isinstance(axis, FixedAxis):
                fixed += np.multiply(axis.codes, stride, dtype=fixed.dtype, casting="unsafe")
            elif isinstance(axis, TimeScaleAxis):
                clocks.append(axis)
                clock_strides.append(stride)
            else:
                tracks.append(axis)
                track_strides.append(stride)
        self._records = kernel.WalkInput(
            frozen(spans.person, np.int64),
            frozen(spans.start, np.float64),
            frozen(spans.duration, np.float64),
            fixed.astype(np.int64),
        )
        self._clocks = pack_clocks(clocks, clock_strides, len(spans))
        self._tracks = pack_tracks(tracks, track_strides)

    def _run(self, mode: int, low: int, high: int, out: kernel.Output, ticks: float = 0.0) -> int:
        inputs = (self._records, self._clocks, self._tracks)
        return int(kernel.walk(mode, low, high, *inputs, out, self._tolerance, ticks))

    @cached_property
    def rows_before(self) -> np.ndarray:
        """How many pieces come before each record, and then the number of all."""
        counts = np.zeros(len(self._records.person) + 1, np.int64)
        counting = _NO_OUTPUT._replace(rows=counts[1:])
        in_threads(lambda low, high: self._run(kernel.COUNT, low, high, counting), len(counts) - 1)
        return np.cumsum(counts)

    def rows(self, first: int = 0, stop: int | None = None) -> Rows:
        """Every piece of the records `first:stop` as a row, in their order."""
        stop = len(self._records.person) if stop is None else stop
        places = self.rows_before[: stop + 1] - self.rows_before[first]
        total, lasts = places[-1], places[first + 1 :] - 1
        out = _NO_OUTPUT._replace(
            rows=places, row_offset=np.empty(total), row_cell=np.empty(total, np.int64)
        )
        in_threads(lambda a, b: self._run(kernel.ROWS, first + a, first + b, out), stop - first)
        duration = np.empty(total)
        np.subtract(out.row_offset[1:], out.row_offset[:-1], out=duration[:-1])
        duration[lasts] = self._records.duration[first:stop] - out.row_offset[lasts]
        record = np.repeat(np.arange(first, stop), np.diff(places[first:]))
        return Rows(record, out.row_offset, duration, out.row_cell)

    def cells(self, ticks_per_unit: float) -> tuple[pl.DataFrame, np.ndarray]:
        """The `ticks` of each occupied `cell`, and the cell that ends each record."""
        last_cell = np.empty(len(self._records.person), np.int64)
        is_dense = self._size <= _MOST_DENSE_CELLS

        def add_up(low: int, high: int) -> pl.DataFrame:
            mode = kernel.DENSE if is_dense else kernel.SPARSE
            cells = _empty_cells(self._size if is_dense else 1 << 12)
            out = _NO_OUTPUT._replace(cells=cells, last_cell=last_cell)
            while (low := self._run(mode, low, high, out, ticks_per_unit)) < high:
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

    def labels(self, cell: np.ndarray) -> tuple[list[pl.Series], np.ndarray]:
        """Each axis's label for the given cells, and whether each lies outside some breaks."""
        columns, is_outside = [], np.zeros(len(cell), np.bool_)
        for axis, stride in zip(self._axes, self._strides, strict=True):
            code = cell // stride % len(axis.labels.values)
            columns.append(axis.labels.values.gather(code))
            for outside in axis.labels.outside:
                is_outside |= code == outside
        return columns, is_outside
