"""Rules that go through a person's records in order: washout, and netting corrections."""

import numpy as np

from lexisflow.kernels.compiling import kernel

#: Amounts that differ by less than this share are equal.
_SLACK = 1e-9


@kernel
def washouts(person: np.ndarray, time: np.ndarray, length: float, restarts: bool) -> np.ndarray:
    """For records sorted by person and time: NaN for one within `length` of the last that counted.

    For one that counts, the time from which its washout runs: its own or, if each record
    `restarts` the washout, that of the last record that belongs to it.
    """
    origin = np.full(len(time), np.nan)
    counted = -1
    for i in range(len(time)):
        if counted < 0 or person[i] != person[counted] or time[i] - origin[counted] > length:
            counted = i
            origin[i] = time[i]
        elif restarts:
            origin[counted] = time[i]
    return origin


@kernel
def net_amounts(begins_group: np.ndarray, balance: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Take each day's negative `balance` from earlier days of its group. Returns what is left.

    It is taken from the latest day that can bear all of it, or else from the latest days
    backwards. What finds nothing to be taken from stays negative. `size` is each day's turnover,
    against which a rest is judged to be a rounding error.
    """
    left = balance.copy()
    first = 0
    for i in range(len(left)):
        if begins_group[i]:
            first = i
        slack = _SLACK * size[i]
        if left[i] < -slack:
            bearer = i - 1
            while bearer >= first and left[bearer] + left[i] < -slack:
                bearer -= 1
            for j in range(bearer if bearer >= first else i - 1, first - 1, -1):
                if left[j] > 0:
                    taken = min(left[j], -left[i])
                    left[i] += taken
                    left[j] = left[j] - taken if left[j] - taken > slack else 0.0
                if left[i] >= -slack:
                    break
        if abs(left[i]) <= slack:
            left[i] = 0.0
    return left
