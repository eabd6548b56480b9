"""Grouping rows by person."""

import numpy as np

from lexisflow.kernels.compiling import kernel

#: The columns of sorted rows. ROW, the row's first place, is exact as a float.
TIME, TIE, ROW = range(3)


@kernel
def sort_by_person(
    person: np.ndarray, time: np.ndarray, tie: np.ndarray, persons: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order of person, time and `tie`, and each person's bounds among them.

    A counting sort and then a Shell sort per person, which is linear for rows in date order. The
    values travel with their rows, since fetching them by index misses the cache.
    """
    bounds = np.zeros(persons + 1, np.int64)
    for p in person:
        bounds[p + 1] += 1
    for p in range(persons):
        bounds[p + 1] += bounds[p]
    cursor = bounds.copy()
    rows = np.empty((len(person), 3))
    for row in range(len(person)):
        i = cursor[person[row]]
        rows[i, TIME], rows[i, TIE], rows[i, ROW] = time[row], tie[row], row
        cursor[person[row]] = i + 1
    for p in range(persons):
        low, high = bounds[p], bounds[p + 1]
        gap = 1
        while gap < (high - low) // 32:
            gap = 3 * gap + 1
        while gap > 0:
            for i in range(low + gap, high):
                key, place, j = (rows[i, TIME], rows[i, TIE]), rows[i, ROW], i
                while j - gap >= low and key < (rows[j - gap, TIME], rows[j - gap, TIE]):
                    for column in range(3):
                        rows[j, column] = rows[j - gap, column]
                    j -= gap
                rows[j, TIME], rows[j, TIE], rows[j, ROW] = key[0], key[1], place
            gap //= 3
    return rows, bounds
