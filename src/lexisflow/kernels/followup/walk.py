"""The walk through follow-up that both splits it into rows and sums it into cells.

A piece of follow-up lies in a cell: the record's base cell plus, for each axis, a code times that
axis's stride. An axis is a clock or a track. A clock runs with time, and its code is the number
of breaks reached, or one more than the number of breaks if it has not begun. A track's code
changes at given instants.
"""

from typing import NamedTuple

import numpy as np

from lexisflow.kernels.compiling import borrowing, inline, kernel
from lexisflow.kernels.indexing import ONE

#: What the walk does with a piece: count it, write it as a row, or add it to a table of cells.
COUNT, ROWS, DENSE, SPARSE = range(4)
#: The columns of a table of cells. A sparse table is a hash table, whose CELL is -1 while free.
TICKS, CELL = range(2)
_CYCLES = 10_000


class WalkInput(NamedTuple):
    """One value per record. A person's records are together, and in order of time."""

    person: np.ndarray
    start: np.ndarray
    duration: np.ndarray
    base_cell: np.ndarray


class Clocks(NamedTuple):
    """Clock c has `breaks[bounds[c]:bounds[c + 1]]`, and reads `value[c, r]` as record r starts."""

    value: np.ndarray
    bounds: np.ndarray
    breaks: np.ndarray
    stride: np.ndarray
    #: The clock, or -1, that counts real birthdays. Its value is then only a first guess.
    birthday_clock: int
    #: Record r turns a on the day `birthday_offset[r]` after 1 January of `birthday_year[r] + a`.
    birthday_year: np.ndarray
    birthday_offset: np.ndarray


class Tracks(NamedTuple):
    """On track k, person p has the steps `bounds[k, p]:bounds[k, p + 1]` of `time` and `code`.

    `time` has one more value at its end, which is read but not used.
    """

    bounds: np.ndarray
    time: np.ndarray
    code: np.ndarray
    initial: np.ndarray
    stride: np.ndarray


class Output(NamedTuple):
    """Where the walk writes. Arrays that a mode does not use may be empty."""

    #: COUNT writes each record's number of rows; ROWS reads the index of its first row.
    rows: np.ndarray
    row_offset: np.ndarray
    row_cell: np.ndarray
    cells: np.ndarray
    #: The cell in which each record ends, and so in which its event counts.
    last_cell: np.ndarray


@inline
def _new_year(year: int) -> int:
    """Days from 1970 to 1 January of `year`."""
    # Counted from whole cycles of 400 years earlier, so that the divisions need no sign.
    before = np.uint64(year - 1 + 400 * _CYCLES)
    centuries = before // np.uint64(100)
    leap_days = (before >> np.uint64(2)) - centuries + (centuries >> np.uint64(2))
    return 365 * (year - 1) + int(np.int64(leap_days)) - 97 * _CYCLES - 719_162


@inline
def _birthday(age: float, year: int, offset: int) -> float:
    if abs(age) > 1e6:
        return age
    whole = int(np.floor(age))
    day = _new_year(year + whole)
    part = 0.0 if age == whole else (age - whole) * (_new_year(year + whole + 1) - day)
    return 1970 + (day + offset + part) / 365.25


@inline
def _slot(cells: np.ndarray, cell: int) -> np.int64:
    mask = len(cells) - 1
    slot = np.int64((np.uint64(cell) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(24)) & mask
    while cells[slot, CELL] != cell and cells[slot, CELL] >= 0:
        slot = (slot + 1) & mask
    return slot


@kernel
def rehash(cells: np.ndarray, larger: np.ndarray) -> None:
    """Move a sparse table's cells into an empty one whose length is a larger power of two."""
    for old in range(len(cells)):
        if cells[old, CELL] >= 0:
            new = _slot(larger, cells[old, CELL])
            for column in range(cells.shape[1]):
                larger[new, column] = cells[old, column]


@kernel
def count_endings(last_cell: np.ndarray, state: np.ndarray, cells: int, states: int) -> np.ndarray:
    """How many records end in each cell (a row) by entering each `state` (a column)."""
    counts = np.zeros((cells, states), np.int64)
    for r in range(len(state)):
        counts[np.uint64(last_cell[r]), state[r]] += 1
    return counts


class Cursor(NamedTuple):
    """Where the walk stands on each axis. Times are counted from the start of the record."""

    #: For each clock, the index of its next break and when that is due.
    next_break: np.ndarray
    clock_due: np.ndarray
    #: For each track, the index of its next step and of the end of the person's steps, when the
    #: next is due, and its code until then.
    next_step: np.ndarray
    end_step: np.ndarray
    track_due: np.ndarray
    code: np.ndarray
    #: For each clock, its lowest finite break and its breaks per unit, to guess a value's band.
    lowest: np.ndarray
    density: np.ndarray


@inline
def new_cursor(clocks: Clocks, tracks: Tracks) -> Cursor:
    n_clocks, n_tracks, breaks = len(clocks.stride), len(tracks.stride), clocks.breaks
    lowest, density = np.zeros(n_clocks), np.zeros(n_clocks)
    for c in range(n_clocks):
        a, b = clocks.bounds[c], clocks.bounds[c + 1] - 1
        a += np.isinf(breaks[a])
        b -= np.isinf(breaks[b])
        if b > a:
            lowest[c], density[c] = breaks[a], (b - a) / (breaks[b] - breaks[a])
    return Cursor(
        np.empty(n_clocks, np.int64),
        np.empty(n_clocks),
        np.empty(n_tracks, np.uint64),
        np.empty(n_tracks, np.uint64),
        np.empty(n_tracks),
        np.empty(n_tracks, np.int64),
        lowest,
        density,
    )


@inline
def _break_due(clocks: Clocks, c: int, j: int, r: int, start: float) -> float:
    """How far into record r, which begins at `start`, clock c reaches break j."""
    if c == clocks.birthday_clock:
        year, offset = clocks.birthday_year[r], clocks.birthday_offset[r]
        return _birthday(clocks.breaks[j], year, offset) - start
    return clocks.breaks[j] - clocks.value[c, r]


@inline
def resting_code(value: float, breaks: int) -> int:
    """The code of a clock with so many `breaks` that does not run: it is NaN, or infinite."""
    return breaks + 1 if np.isnan(value) else breaks * (value > 0)


@inline
def set_clocks(clocks: Clocks, at: Cursor, r: int, start: float, tolerance: float) -> int:
    """Set each clock just short of its band as record r starts. Returns their part of the cell."""
    cell = 0
    for c in range(len(clocks.stride)):
        a, b, value = clocks.bounds[c], clocks.bounds[c + 1], clocks.value[c, r]
        if not abs(value) < np.inf:
            cell += resting_code(value, b - a) * clocks.stride[c]
            at.clock_due[c] = np.inf
            continue
        # Guessing the band from the mean width spares a search where breaks are evenly spaced.
        j = a + int(min(max((value - at.lowest[c]) * at.density[c] + 1, 0), b - a))
        while j > a and _break_due(clocks, c, j - 1, r, start) > tolerance:
            j -= 1
        # `pass_breaks` passes this break at once, and any others that are already reached.
        at.next_break[c], at.clock_due[c] = j - 1, -np.inf
        cell += (j - 1 - a) * clocks.stride[c]
    return cell


@inline
def _step_due(tracks: Tracks, at: Cursor, k: np.uint64, start: float) -> float:
    """How long after `start` track k takes its next step, or infinity if the person has no more."""
    j = at.next_step[k]
    # Read in any case, since a branch here could not be predicted.
    due = tracks.time[j] - start
    return due if j < at.end_step[k] else np.inf


@inline
def _set_tracks(tracks: Tracks, at: Cursor, p: int, is_new: bool, start: float) -> int:
    """Go on from person p's last record, unless p `is_new`. Returns their part of the cell."""
    cell = 0
    for k in range(len(tracks.stride)):
        at.next_step[k] = np.uint64(tracks.bounds[k, p]) if is_new else at.next_step[k]
        at.code[k] = tracks.initial[k] if is_new else at.code[k]
        at.end_step[k] = tracks.bounds[k, p + 1]
        cell += at.code[k] * tracks.stride[k]
        at.track_due[k] = _step_due(tracks, at, np.uint64(k), start)
    return cell


@inline
def pass_breaks(
    clocks: Clocks, at: Cursor, r: int, start: float, reach: float
) -> tuple[int, float]:
    """Pass the breaks due by `reach`. Returns the change of cell, and when the next is due."""
    change, end = 0, np.inf
    for c in range(len(clocks.stride)):
        due = at.clock_due[c]
        while due <= reach:
            change += clocks.stride[c]
            j = at.next_break[c] + 1
            at.next_break[c] = j
            due = np.inf if j == clocks.bounds[c + 1] else _break_due(clocks, c, j, r, start)
        at.clock_due[c] = due
        end = min(end, due)
    return change, end


@inline
def _first_due(at: Cursor) -> tuple[np.uint64, float]:
    """The track whose next step comes first, and when that is due."""
    first, due = np.uint64(0), np.inf
    for k in range(len(at.track_due)):
        first = np.uint64(k) if at.track_due[k] < due else first
        due = min(due, at.track_due[k])
    return first, due


@inline
def _take_step(tracks: Tracks, at: Cursor, k: np.uint64, start: float) -> int:
    """Take the next step of track k. Returns the change of cell."""
    j = at.next_step[k]
    change = (tracks.code[j] - at.code[k]) * tracks.stride[k]
    at.next_step[k], at.code[k] = j + ONE, tracks.code[j]
    at.track_due[k] = _step_due(tracks, at, k, start)
    return change


@inline
def _add_time(cells: np.ndarray, slot: int, until: float, so_far: int, per_unit: float) -> int:
    """Add a record's ticks from `so_far` to the time `until`, and return the ticks up to then."""
    # Rounding the instants, not the lengths, keeps a record's total exact.
    ticks = int(until * per_unit + 0.5)
    cells[np.uint64(slot), TICKS] += ticks - so_far
    return ticks


@inline
def _run_clock(
    clocks: Clocks,
    at: Cursor,
    cells: np.ndarray,
    c: int,
    r: int,
    start: float,
    cell: int,
    ticks: int,
    limit: float,
    tolerance: float,
    per_unit: float,
) -> tuple[int, int, float]:
    """Add to a dense table the whole bands of clock c that end before all else, and before `limit`.

    The walk stands on a break of c. Returns the cell, the ticks and the time at which it then does.
    """
    for other in range(len(clocks.stride)):
        limit = limit if other == c else min(limit, at.clock_due[other])
    j, now, stride = at.next_break[c], at.clock_due[c], clocks.stride[c]
    while j + 1 < clocks.bounds[c + 1]:
        due = _break_due(clocks, c, j + 1, r, start)
        if not now + tolerance < due < limit:
            break
        j, now, cell = j + 1, due, cell + stride
        ticks = _add_time(cells, cell, now, ticks, per_unit)
    at.next_break[c], at.clock_due[c] = j, now
    return cell, ticks, now


@inline
def _most_pieces(clocks: Clocks, tracks: Tracks, p: int) -> int:
    """A record of person p has at most this many pieces."""
    pieces = 1 + len(clocks.breaks)
    for k in range(len(tracks.stride)):
        pieces += tracks.bounds[k, p + 1] - tracks.bounds[k, p]
    return pieces


@kernel
def walk(
    mode: int,
    low: int,
    high: int,
    records: WalkInput,
    clocks: Clocks,
    tracks: Tracks,
    out: Output,
    tolerance: float,
    ticks_per_unit: float,
) -> int:
    """Walk the records `low:high` and return `high`, or the record at which a sparse table filled.

    Time is counted from the start of the record. Changes within `tolerance` of each other, or of
    either end of the record, make no piece of their own.
    """
    at = new_cursor(clocks, tracks)
    return _walk(mode, low, high, records, clocks, tracks, at, out, tolerance, ticks_per_unit)


@borrowing
def _walk(
    mode: int,
    low: int,
    high: int,
    records: WalkInput,
    clocks: Clocks,
    tracks: Tracks,
    at: Cursor,
    out: Output,
    tolerance: float,
    per_unit: float,
) -> int:
    cells, occupied = out.cells, 0
    if mode == SPARSE:
        for slot in range(len(cells)):
            occupied += cells[slot, CELL] >= 0
    # Where one clock has far more breaks than all other axes, most pieces need no look at those.
    finest = -1
    for c in range(len(clocks.stride)):
        breaks = clocks.bounds[c + 1] - clocks.bounds[c]
        finest = c if mode == DENSE and 2 * breaks > len(clocks.breaks) else finest
    for r in range(low, high):
        p, start, length = records.person[r], records.start[r], records.duration[r]
        if mode == SPARSE and 2 * (occupied + _most_pieces(clocks, tracks, p)) > len(cells):
            return r
        cell = records.base_cell[r] + set_clocks(clocks, at, r, start, tolerance)
        cell += _set_tracks(tracks, at, p, r == low or p != records.person[r - 1], start)
        now, ticks, row = 0.0, 0, out.rows[r] if mode == ROWS else 0
        next_break, (k, next_step) = -np.inf, _first_due(at)
        while True:
            if next_break <= now + tolerance:
                change, next_break = pass_breaks(clocks, at, r, start, now + tolerance)
                cell += change
            while next_step <= now + tolerance:
                cell += _take_step(tracks, at, k, start)
                k, next_step = _first_due(at)
            end = min(next_break, next_step)
            is_last = end >= length - tolerance
            end = length if is_last else end
            if mode == DENSE:
                ticks = _add_time(cells, cell, end, ticks, per_unit)
            elif mode == SPARSE:
                slot = _slot(cells, cell)
                occupied += cells[slot, CELL] < 0
                cells[slot, CELL] = cell
                ticks = _add_time(cells, slot, end, ticks, per_unit)
            elif mode == ROWS:
                out.row_offset[row], out.row_cell[row] = now, cell
            now, row = end, row + 1
            if is_last:
                break
            if finest >= 0 and at.clock_due[finest] == now:
                limit = min(next_step, length - tolerance)
                cell, ticks, now = _run_clock(
                    clocks, at, cells, finest, r, start, cell, ticks, limit, tolerance, per_unit
                )
        if mode == COUNT:
            out.rows[r] = row
        elif mode >= DENSE:
            out.last_cell[r] = cell
    return high
