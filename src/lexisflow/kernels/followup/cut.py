"""Cutting records at instants that belong to persons, and the histories that those build."""

import numpy as np

from lexisflow.kernels.compiling import kernel


@kernel
def cut_records(
    person: np.ndarray,
    start: np.ndarray,
    duration: np.ndarray,
    bounds: np.ndarray,
    times: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Divide records at the cuts that fall strictly inside them, in time linear in both.

    Records are sorted by person and start, and do not overlap; `times` are sorted within persons.
    For each piece, returns its record, its offset in the record, its duration, and the index of
    the person's last cut at or before its start and at or before its end (-1 for none).
    """
    room = len(person) + len(times)
    record, at_start = np.empty(room, np.int64), np.empty(room, np.int64)
    at_end = np.empty(room, np.int64)
    offset, length = np.empty(room), np.empty(room)
    count, cursor = 0, 0
    for r in range(len(person)):
        low, high = bounds[person[r]], bounds[person[r] + 1]
        if r == 0 or person[r] != person[r - 1]:
            cursor = low
        now = 0.0
        while cursor < high and times[cursor] - start[r] <= tolerance:
            cursor += 1
        while True:
            at_start[count] = cursor - 1 if cursor > low else -1
            is_last = cursor == high or times[cursor] - start[r] >= duration[r] - tolerance
            end = duration[r] if is_last else times[cursor] - start[r]
            while cursor < high and times[cursor] - start[r] <= end + tolerance:
                cursor += 1
            at_end[count] = cursor - 1 if cursor > low else -1
            record[count], offset[count], length[count] = r, now, end - now
            count += 1
            now = end
            if is_last:
                break
    return record[:count], offset[:count], length[:count], at_start[:count], at_end[:count]


@kernel
def last_cuts(
    person: np.ndarray, time: np.ndarray, bounds: np.ndarray, times: np.ndarray, tolerance: float
) -> np.ndarray:
    """For instants sorted by person and `time`, the person's last of `times` until then, or -1."""
    last, cursor = np.empty(len(person), np.int64), 0
    for r in range(len(person)):
        low, high = bounds[person[r]], bounds[person[r] + 1]
        if r == 0 or person[r] != person[r - 1]:
            cursor = low
        while cursor < high and times[np.uint64(cursor)] - time[r] <= tolerance:
            cursor += 1
        last[r] = cursor - 1 if cursor > low else -1
    return last


@kernel
def trace_histories(
    bounds: np.ndarray, event: np.ndarray, kinds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct sequences of events, which are sorted by person and time.

    Returns the sequence that each event completes, and a tree in which `tree[s, e]` is the
    sequence s followed by event e, or 0 if nobody has it. Sequence 0 is the empty one.
    """
    tree = np.zeros((16, kinds), np.int64)
    sequence = np.empty(len(event), np.int64)
    known = 1
    for p in range(len(bounds) - 1):
        current = 0
        for i in range(bounds[p], bounds[p + 1]):
            if tree[current, event[i]] == 0:
                if known == len(tree):
                    tree = np.concatenate((tree, np.zeros_like(tree)))
                tree[current, event[i]] = known
                known += 1
            current = tree[current, event[i]]
            sequence[i] = current
    return sequence, tree[:known]


@kernel
def join_short(
    may_join: np.ndarray, duration: np.ndarray, shorter_than: float, joined_below: float
) -> tuple[np.ndarray, np.ndarray]:
    """Join records in pairs, left to right and pass after pass, until no pair qualifies.

    `may_join[r]` allows joining r to the next. Returns each result's first record and duration.
    """
    first, length = np.empty(len(duration), np.int64), np.empty(len(duration))
    low = high = 0
    for r in range(len(duration)):
        first[high], length[high] = r, duration[r]
        high += 1
        # A run of records that may be joined is complete here, and lies in `low:high`.
        while not may_join[r]:
            read = write = low
            while read < high:
                first[write], length[write] = first[read], length[read]
                read += 1
                is_short = read < high and length[write] < shorter_than
                if is_short and length[write] + length[read] < joined_below:
                    length[write] += length[read]
                    read += 1
                write += 1
            if write == high:
                low = high
                break
            high = write
    return first[:high], length[:high]
