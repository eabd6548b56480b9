"""Laying several divisions of the same persons' follow-up over each other."""

import numpy as np

from lexisflow.kernels.compiling import kernel


@kernel
def overlay(
    bounds: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    cell: np.ndarray,
    event: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The stretches of follow-up in which no table changes its cell.

    Person p's pieces in table t are `bounds[t, p]:bounds[t, p + 1]`, in order of time. Each has
    a `cell`, and the cell of the `event` that ends it or -1. Returns each stretch's person and its
    cell in each table, or -1; and for each stretch that an event ends, its person and that
    event's cells.
    """
    tables = len(bounds)
    # One row more of each, since a row is filled before it is known to be needed.
    most, most_events = 2 * len(start) + 1, np.count_nonzero(event >= 0) + 1
    persons, cells = np.empty(most, np.int64), np.empty((most, tables), np.int32)
    ending, events = np.empty(most_events, np.int64), np.empty((most_events, tables), np.int32)
    count = event_count = 0
    piece = bounds[:, 0].copy()
    for person in range(bounds.shape[1] - 1):
        now = -np.inf
        while True:
            following, is_followed = np.inf, False
            for table in range(tables):
                at, last = piece[table], bounds[table, person + 1]
                while at < last and end[at] <= now + tolerance:
                    at += 1
                is_inside = at < last and start[at] <= now + tolerance
                piece[table], cells[count, table] = at, cell[at] if is_inside else -1
                is_followed |= is_inside
                if at < last:
                    following = min(following, end[at] if is_inside else start[at])
            if following == np.inf:
                break
            has_event = False
            for table in range(tables):
                at = piece[table]
                ends_here = cells[count, table] >= 0 and end[at] <= following + tolerance
                events[event_count, table] = event[at] if ends_here else -1
                has_event |= ends_here and event[at] >= 0
            persons[count] = ending[event_count] = person
            count, event_count, now = count + is_followed, event_count + has_event, following
    return persons[:count], cells[:count], ending[:event_count], events[:event_count]


@kernel
def count_persons(group: np.ndarray, person: np.ndarray, groups: int) -> np.ndarray:
    """The distinct persons in each group. A person's rows lie together."""
    counts, latest = np.zeros(groups, np.int64), np.full(groups, -1)
    for row in range(len(group)):
        counts[group[row]] += latest[group[row]] != person[row]
        latest[group[row]] = person[row]
    return counts


@kernel
def first_persons(group: np.ndarray, person: np.ndarray, groups: int, most: int) -> np.ndarray:
    """Marks a row for each of a group's first `most` persons. The group -1 is passed over."""
    counts, latest = np.zeros(groups, np.int64), np.full(groups, -1)
    is_marked = np.zeros(len(group), np.bool_)
    for row in range(len(group)):
        own = group[row]
        if own >= 0 and counts[own] < most and latest[own] != person[row]:
            counts[own], latest[own], is_marked[row] = counts[own] + 1, person[row], True
    return is_marked
