"""Grouping rows by person."""

import numpy as np

from lexisflow.kernels.compiling import inline, kernel


@inline
def _is_before(time: np.ndarray, tie: np.ndarray, a: int, b: int) -> bool:
    return time[a] < time[b] or (time[a] == time[b] and tie[a] < tie[b])


@kernel
def order_by_person(
    person: np.ndarray, time: np.ndarray, tie: np.ndarray, persons: int
) -> tuple[np.ndarray, np.ndarray]:
    """The order of rows by person, time and `tie`, and each person's bounds in it.

    A counting sort and then a Shell sort per person, which is linear for rows in date order.
    """
    bounds = np.zeros(persons + 1, np.int64)
    for p in person:
        bounds[p + 1] += 1
    for p in range(persons):
        bounds[p + 1] += bounds[p]
    cursor = bounds.copy()
    order = np.empty(len(person), np.int64)
    for row in range(len(person)):
        order[cursor[person[row]]] = row
        cursor[person[row]] += 1
    for p in range(persons):
        low, high = bounds[p], bounds[p + 1]
        gap = 1
        while gap < (high - low) // 32:
            gap = 3 * gap + 1
        while gap > 0:
            for i in range(low + gap, high):
                row, j = order[i], i
                while j - gap >= low and _is_before(time, tie, row, order[j - gap]):
                    order[j] = order[j - gap]
                    j -= gap
                order[j] = row
            gap //= 3
    return order, bounds
