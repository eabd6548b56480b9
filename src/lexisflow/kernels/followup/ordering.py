"""Grouping rows by person."""

import numpy as np

from lexisflow.kernels.compiling import borrowing, kernel
from lexisflow.kernels.indexing import ONE, ends_of

#: The columns of sorted rows. ROW, the row's first place, is exact as a float.
TIME, TIE, ROW = range(3)


@kernel
def sort_by_person(
    person: np.ndarray, time: np.ndarray, tie: np.ndarray, persons: int, with_row: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order of person, time and `tie`, and each person's bounds among them.

    A counting sort, and then a Shell sort for each person whose rows are not in order yet. The
    values travel with their rows, since fetching them by index misses the cache. The column ROW
    is there only `with_row`.
    """
    bounds = np.zeros(persons + 1, np.int64)
    cursor = np.zeros(persons, np.uint32)
    for p in person:
        cursor[p] += 1
    for p in range(persons):
        bounds[p + 1] = bounds[p] + cursor[p]
        cursor[p] = bounds[p]
    rows = np.empty((len(person), 2 + with_row))
    for row in range(len(person)):
        i = cursor[person[row]]
        cursor[person[row]] = i + 1
        rows[i, TIME], rows[i, TIE] = time[row], tie[row]
        if with_row:
            rows[i, ROW] = row
    _sort_each(rows, bounds)
    return rows, bounds


@borrowing
def _sort_each(rows: np.ndarray, bounds: np.ndarray) -> None:
    for p in range(len(bounds) - 1):
        low, high = ends_of(bounds, p)
        for i in range(low + ONE, high):
            if rows[i, TIME] <= rows[i - ONE, TIME] and _comes_before(rows, i, i - ONE):
                _shell_sort(rows, low, high)
                break


@borrowing
def _comes_before(rows: np.ndarray, i: np.uint64, j: np.uint64) -> bool:
    return (rows[i, TIME], rows[i, TIE]) < (rows[j, TIME], rows[j, TIE])


@borrowing
def _shell_sort(rows: np.ndarray, low: np.uint64, high: np.uint64) -> None:
    gap, three = ONE, np.uint64(3)
    while gap < (high - low) // np.uint64(32):
        gap = three * gap + ONE
    while gap:
        for i in range(low + gap, high):
            j = np.uint64(i)
            while j >= low + gap and _comes_before(rows, j, j - gap):
                for column in range(rows.shape[1]):
                    rows[j, column], rows[j - gap, column] = rows[j - gap, column], rows[j, column]
                j -= gap
        gap //= three
