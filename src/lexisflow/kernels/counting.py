"""Finding equal rows of integers, which is several times as quick as Polars' `group_by`."""

import numpy as np

from lexisflow.kernels.compiling import borrowing, inline, kernel

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_FIRST_BITS = 10


@inline
def _first_slot(rows: np.ndarray, row: np.uint64, bits: int) -> np.uint64:
    mixed = np.uint64(0)
    for column in range(rows.shape[1]):
        mixed = (mixed ^ np.uint64(rows[row, column])) * _MIXER
        mixed ^= mixed >> np.uint64(32)
    return (mixed * _MIXER) >> np.uint64(64 - bits)


@kernel
def number_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row of integers, the same for equal rows; and the first row of each."""
    numbers, firsts = np.empty(len(rows), np.int32), np.empty(len(rows), np.int64)
    # The table grows with the distinct rows, which lie together, so that both stay in the cache.
    distinct, done, count, bits = np.empty_like(rows), 0, 0, _FIRST_BITS
    while done < len(rows):
        slots = np.zeros(1 << bits, np.uint32)
        done, count = _fill(rows, done, count, slots, bits, distinct, numbers, firsts)
        bits += 2
    return numbers, firsts[:count]


@borrowing
def _fill(
    rows: np.ndarray,
    done: int,
    count: int,
    slots: np.ndarray,
    bits: int,
    distinct: np.ndarray,
    numbers: np.ndarray,
    firsts: np.ndarray,
) -> tuple[int, int]:
    """Number the rows after `done` until the empty `slots` are a quarter full.

    A slot holds a row's number plus 1. Returns the rows then done, and how many are distinct.
    """
    one, mask, width = np.uint64(1), np.uint64(len(slots) - 1), rows.shape[1]
    for number in range(count):
        slot = _first_slot(distinct, np.uint64(number), bits)
        while slots[slot]:
            slot = (slot + one) & mask
        slots[slot] = number + 1
    for index in range(done, len(rows)):
        row = np.uint64(index)
        slot = _first_slot(rows, row, bits)
        while slots[slot]:
            known, is_equal = np.uint64(slots[slot]) - one, True
            for column in range(width):
                is_equal &= distinct[known, column] == rows[row, column]
            if is_equal:
                break
            slot = (slot + one) & mask
        if not slots[slot]:
            if 4 * count >= len(slots):
                return index, count
            for column in range(width):
                distinct[count, column] = rows[row, column]
            firsts[count], slots[slot] = index, count + 1
            count += 1
        numbers[row] = slots[slot] - 1
    return len(rows), count
