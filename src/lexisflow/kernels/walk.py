"""The walk through follow-up that both splits it into rows and sums it into cells.

A piece of follow-up lies in a cell: the record's base cell plus, for each axis, a code times that
axis's stride. An axis is a clock or a track. A clock runs with time, and its code is the number
of breaks reached, or one more than the number of breaks if it has not begun. A track's code
changes at given instants.
"""

from typing import NamedTuple

import numpy as np

from lexisflow.kernels.compiling import inline, kernel

#: What the walk does with a piece: count it, write it as a row, or add it to a table of cells.
COUNT, ROWS, DENSE, SPARSE = range(4)
#: The columns of a table of cells. A sparse table is a hash table, whose CELL is -1 while free.
TICKS, CELL = range(2)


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
    """On track k, person p has the steps `bounds[k, p]:bounds[k, p + 1]` of `time` and `code`."""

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
    before = year - 1
    return 365 * before + before // 4 - before // 100 + before // 400 - 719_162


@kernel
def _birthday(age: float, year: int, offset: int) -> float:
    if abs(age) > 1e6:
        return age
    whole = int(np.floor(age))
    day = _new_year(year + whole)
    return 1970 + (day + offset + (age - whole) * (_new_year(year + whole + 1) - day)) / 365.25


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
    person, start, duration, base_cell = records
    value, break_bounds, breaks, clock_stride, birthday_clock, birth_year, birth_offset = clocks
    step_bounds, step_time, step_code, initial, track_stride = tracks
    rows, row_offset, row_cell, cells, last_cell = out
    n_clocks, n_tracks = len(clock_stride), len(track_stride)

    # Guessing the band from the mean width spares a search where breaks are evenly spaced.
    lowest, density = np.zeros(n_clocks), np.zeros(n_clocks)
    for c in range(n_clocks):
        a, b = break_bounds[c], break_bounds[c + 1] - 1
        a += np.isinf(breaks[a])
        b -= np.isinf(breaks[b])
        if b > a:
            lowest[c], density[c] = breaks[a], (b - a) / (breaks[b] - breaks[a])
    next_break, clock_due = np.empty(n_clocks, np.int64), np.empty(n_clocks)
    next_step, track_due = np.empty(n_tracks, np.int64), np.empty(n_tracks)
    code = np.empty(n_tracks, np.int64)
    is_plain_grid = mode == DENSE and n_clocks == 2 and n_tracks == 0 and birthday_clock < 0
    if is_plain_grid:
        stride_i, stride_j = clock_stride[0], clock_stride[1]
        end_i, end_j = np.uint64(break_bounds[1]), np.uint64(break_bounds[2])
    occupied = 0
    if mode == SPARSE:
        for slot in range(len(cells)):
            occupied += cells[slot, CELL] >= 0

    for r in range(low, high):
        p, length, cell = person[r], duration[r], base_cell[r]
        if mode == SPARSE:
            most_pieces = 1 + len(breaks)
            for k in range(n_tracks):
                most_pieces += step_bounds[k, p + 1] - step_bounds[k, p]
            if 2 * (occupied + most_pieces) > len(cells):
                return r

        for c in range(n_clocks):
            a, b = break_bounds[c], break_bounds[c + 1]
            if np.isnan(value[c, r]):
                cell += (b - a + 1) * clock_stride[c]
                clock_due[c] = np.inf
                continue
            j = a + int(min(max((value[c, r] - lowest[c]) * density[c] + 1, 0), b - a))
            if c == birthday_clock:
                while j > a and (
                    _birthday(breaks[j - 1], birth_year[r], birth_offset[r]) - start[r] > tolerance
                ):
                    j -= 1
            else:
                while j > a and breaks[j - 1] - value[c, r] > tolerance:
                    j -= 1
            # The loop below passes this break at once, and any others that are already reached.
            next_break[c], clock_due[c] = j - 1, -np.inf
            cell += (j - 1 - a) * clock_stride[c]
        for k in range(n_tracks):
            if r == low or p != person[r - 1]:
                next_step[k], code[k] = step_bounds[k, p], initial[k]
            cell += code[k] * track_stride[k]
            has_step = next_step[k] < step_bounds[k, p + 1]
            track_due[k] = step_time[next_step[k]] - start[r] if has_step else np.inf

        now, ticks_so_far = 0.0, 0
        row = rows[r] if mode == ROWS else 0
        while True:
            if is_plain_grid and row:
                # The commonest table, with its two clocks in registers: this doubles its speed.
                i, j = np.uint64(next_break[0]), np.uint64(next_break[1])
                due_i, due_j = clock_due[0], clock_due[1]
                at_i, at_j = value[0, r], value[1, r]
                while True:
                    while due_i <= now + tolerance:
                        i += np.uint64(1)
                        cell, due_i = cell + stride_i, (breaks[i] - at_i if i < end_i else np.inf)
                    while due_j <= now + tolerance:
                        j += np.uint64(1)
                        cell, due_j = cell + stride_j, (breaks[j] - at_j if j < end_j else np.inf)
                    now = min(due_i, due_j)
                    if now >= length - tolerance:
                        break
                    ticks = int(now * ticks_per_unit + 0.5)
                    cells[np.uint64(cell), TICKS] += ticks - ticks_so_far
                    ticks_so_far = ticks
                cells[np.uint64(cell), TICKS] += int(length * ticks_per_unit + 0.5) - ticks_so_far
                break
            end, reach = np.inf, now + tolerance
            for c in range(n_clocks):
                due = clock_due[c]
                while due <= reach:
                    cell += clock_stride[c]
                    j = next_break[c] + 1
                    next_break[c] = j
                    if j == break_bounds[c + 1]:
                        due = np.inf
                    elif c == birthday_clock:
                        due = _birthday(breaks[j], birth_year[r], birth_offset[r]) - start[r]
                    else:
                        due = breaks[j] - value[c, r]
                clock_due[c] = due
                end = min(end, due)
            for k in range(n_tracks):
                while track_due[k] <= reach:
                    j = next_step[k]
                    cell += (step_code[j] - code[k]) * track_stride[k]
                    next_step[k], code[k] = j + 1, step_code[j]
                    has_step = j + 1 < step_bounds[k, p + 1]
                    track_due[k] = step_time[j + 1] - start[r] if has_step else np.inf
                end = min(end, track_due[k])
            is_last = end >= length - tolerance
            if is_last:
                end = length

            if mode >= DENSE:
                slot = cell
                if mode == SPARSE:
                    slot = _slot(cells, cell)
                    occupied += cells[slot, CELL] < 0
                    cells[slot, CELL] = cell
                # Rounding the instants, not the lengths, keeps a record's total exact.
                ticks = int(end * ticks_per_unit + 0.5)
                cells[np.uint64(slot), TICKS] += ticks - ticks_so_far
                ticks_so_far = ticks
            elif mode == ROWS:
                row_offset[row], row_cell[row] = now, cell
            row += 1
            if is_last:
                break
            now = end

        if mode == COUNT:
            rows[r] = row
        elif mode >= DENSE:
            last_cell[r] = cell
    return high
