"""From purchases to drug exposure over time."""

import numpy as np

from lexisflow.kernels.compiling import kernel
from lexisflow.kernels.indexing import ONE, ZERO, ends_of


@kernel
def sum_by_instant(
    bounds: np.ndarray, rows: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sum a person's sorted `rows` of time and value by instant. Returns bounds, times and sums."""
    new_bounds = np.zeros(len(bounds), np.int64)
    times, sums = np.empty(len(rows)), np.empty(len(rows))
    count = ZERO
    for p in range(len(bounds) - 1):
        instant = -np.inf
        for i in range(*ends_of(bounds, p)):
            if rows[i, 0] - instant <= tolerance:
                sums[count - ONE] += rows[i, 1]
            else:
                instant = rows[i, 0]
                times[count], sums[count] = instant, rows[i, 1]
                count += ONE
        new_bounds[p + 1] = count
    return new_bounds, times[:count], sums[:count]


@kernel
def extrapolated_ends(
    bounds: np.ndarray,
    time: np.ndarray,
    amount: np.ndarray,
    lone: float,
    grace: float,
    until_next: bool,
) -> np.ndarray:
    """When each purchase runs out, at the pace of the one before.

    The first lasts `lone`, or with `until_next` until the second, if there is one.
    """
    end = np.empty(len(time))
    for p in range(len(bounds) - 1):
        low, high = bounds[p], bounds[p + 1]
        for i in range(low, high):
            if i > low:
                end[i] = time[i] + (time[i] - time[i - 1]) * amount[i] / amount[i - 1] + grace
            elif until_next and high - low > 1:
                end[i] = time[i + 1]
            else:
                end[i] = time[i] + lone + grace
    return end


@kernel
def continuous_ends(
    bounds: np.ndarray,
    time: np.ndarray,
    amount: np.ndarray,
    lone: float,
    grace: float,
    window: float,
) -> np.ndarray:
    """Each purchase lasts until the next, and the last at the mean pace of the final `window`."""
    end = np.empty(len(time))
    for p in range(len(bounds) - 1):
        low, last = bounds[p], bounds[p + 1] - 1
        for i in range(low, last):
            end[i] = time[i + 1]
        if last == low:
            end[last] = time[last] + lone + grace
        elif last > low:
            first, used = last - 1, amount[last - 1]
            while first > low and time[last] - time[first - 1] < window:
                first -= 1
                used += amount[first]
            end[last] = time[last] + (time[last] - time[first]) * amount[last] / used + grace
    return end


@kernel
def stockpile(
    bounds: np.ndarray, time: np.ndarray, supply: np.ndarray, most_delay: float
) -> tuple[np.ndarray, np.ndarray]:
    """When each supply is opened, and the share of it that is used before the next is opened.

    A purchase waits until the one before runs out, but no longer than `most_delay`.
    """
    start, share = time.copy(), np.ones(len(time))
    for p in range(len(bounds) - 1):
        for i in range(bounds[p] + 1, bounds[p + 1]):
            runs_out = start[i - 1] + supply[i - 1]
            start[i] = min(max(time[i], runs_out), time[i] + most_delay)
            if start[i] < runs_out and supply[i - 1] > 0:
                share[i - 1] = (start[i] - start[i - 1]) / supply[i - 1]
    return start, share


@kernel
def accrue(
    bounds: np.ndarray, start: np.ndarray, end: np.ndarray, amount: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The instants at which use changes, for supplies used evenly until `end` or the next start.

    Returns bounds and, for each instant: its time, whether the person is exposed after it, the
    time on the drug and the dose until then, and the rate of use after it.
    """
    room = 2 * len(start)
    new_bounds = np.zeros(len(bounds), np.int64)
    time, exposed = np.empty(room), np.empty(room, np.bool_)
    time_on, dose, rate = np.empty(room), np.empty(room), np.empty(room)
    count = ZERO
    for p in range(len(bounds) - 1):
        total_time, total_dose = 0.0, 0.0
        low, high = ends_of(bounds, p)
        for i in range(low, high):
            following = start[min(np.uint64(i) + ONE, high - ONE)]
            runs_on = (i + ONE < high) & (end[i] >= following - tolerance)
            stop = following if runs_on else end[i]
            length = stop - start[i]
            if length > tolerance:
                time[count], exposed[count] = start[i], True
                time_on[count], dose[count] = total_time, total_dose
                rate[count] = amount[i] / length
                count += ONE
                total_time += length
            total_dose += amount[i]
            # Written either way, since a branch here could not be predicted.
            time[count], exposed[count] = stop, False
            time_on[count], dose[count], rate[count] = total_time, total_dose, 0.0
            count += np.uint64(not runs_on)
        new_bounds[p + 1] = count
    return new_bounds, time[:count], exposed[:count], time_on[:count], dose[:count], rate[:count]


@kernel
def accrue_changes(
    bounds: np.ndarray,
    time: np.ndarray,
    opened: np.ndarray,
    pace: np.ndarray,
    lump: np.ndarray,
    paused: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """As `accrue`, for supplies that may overlap or be paused, from changes in order of time.

    A change opens (1) or closes (-1) a supply, adds `pace` to the rate of use and `lump` to the
    dose, and begins (1) or ends (-1) a pause, in which the person is exposed but uses nothing.
    """
    room = len(time)
    new_bounds = np.zeros(len(bounds), np.int64)
    times, exposed = np.empty(room), np.empty(room, np.bool_)
    time_on, dose, rate = np.empty(room), np.empty(room), np.empty(room)
    count = 0
    for p in range(len(bounds) - 1):
        supplies, pauses, total_pace, total_time, total_dose = 0, 0, 0.0, 0.0, 0.0
        i = bounds[p]
        while i < bounds[p + 1]:
            now, matters = time[i], supplies > 0
            if supplies > 0:
                total_time += now - times[count - 1]
                total_dose += (now - times[count - 1]) * rate[count - 1]
            while i < bounds[p + 1] and time[i] - now <= tolerance:
                matters |= opened[i] != 0
                supplies += opened[i]
                pauses += paused[i]
                total_pace += pace[i]
                total_dose += lump[i]
                i += 1
            # Paces that were added and taken away again leave a rounding error.
            total_pace = max(total_pace, 0.0) if supplies > 0 else 0.0
            if matters:
                times[count], exposed[count] = now, supplies > 0
                time_on[count], dose[count] = total_time, total_dose
                rate[count] = 0.0 if pauses > 0 else total_pace
                count += 1
        new_bounds[p + 1] = count
    return new_bounds, times[:count], exposed[:count], time_on[:count], dose[:count], rate[:count]


@kernel
def running_times(
    bounds: np.ndarray,
    time: np.ndarray,
    pause_bounds: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
) -> np.ndarray:
    """What a clock that stands still in each person's pauses shows at each `time`."""
    shown = np.empty(len(time))
    for p in range(len(bounds) - 1):
        for i in range(bounds[p], bounds[p + 1]):
            shown[i], lost = time[i], 0.0
            for j in range(pause_bounds[p], pause_bounds[p + 1]):
                if time[i] <= start[j]:
                    break
                if time[i] <= end[j]:
                    shown[i] = start[j] - lost
                    break
                lost += end[j] - start[j]
                shown[i] = time[i] - lost
    return shown


@kernel
def real_times(
    bounds: np.ndarray,
    shown: np.ndarray,
    pause_bounds: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """The first instants at which that clock shows these times. After an endless pause, never."""
    time = shown.copy()
    for p in range(len(bounds) - 1):
        for i in range(bounds[p], bounds[p + 1]):
            for j in range(pause_bounds[p], pause_bounds[p + 1]):
                if time[i] <= start[j] + tolerance:
                    break
                time[i] += end[j] - start[j]
    return time


@kernel
def cut_short_by_others(
    bounds: np.ndarray, time: np.ndarray, end: np.ndarray, product: np.ndarray, tolerance: float
) -> int:
    """How many sorted purchases come on the day of one of another product, or end before it."""
    count = 0
    for p in range(len(bounds) - 1):
        for i in range(bounds[p] + 1, bounds[p + 1]):
            is_inside = time[i] - time[i - 1] <= tolerance or end[i] < end[i - 1] - tolerance
            count += is_inside and product[i] != product[i - 1]
    return count


@kernel
def last_stops(bounds: np.ndarray, time: np.ndarray, exposed: np.ndarray) -> np.ndarray:
    """The latest instant, at or before each one, at which use stopped, or NaN."""
    stops = np.empty(len(time))
    for p in range(len(bounds) - 1):
        latest = np.nan
        for i in range(bounds[p], bounds[p + 1]):
            if i > bounds[p] and exposed[i - 1] and not exposed[i]:
                latest = time[i]
            stops[i] = latest
    return stops
