"""Where the boxes, arrows and labels of a state diagram go. Lengths are in inches."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise
from statistics import fmean

import numpy as np

Size = tuple[float, float]
Arrow = tuple[str, str]

_ROOM_TO_BEND = 0.3
_CLEARANCE = 0.07
_SWEEPS = 24
_STEPS = np.linspace(0, 1, 25)


@dataclass(frozen=True)
class DiagramLayout:
    """The centres of boxes and labels, and the points along each arrow."""

    boxes: dict[str, np.ndarray]
    labels: dict[Arrow, np.ndarray]
    paths: dict[Arrow, np.ndarray]

    def width(self, box: Size, labels: Mapping[Arrow, Size]) -> float:
        """From the left of the first box, label or arrow to the right of the last."""
        spans = [(x, box[0]) for x, _ in self.boxes.values()]
        spans += [(x, labels[arrow][0]) for arrow, (x, _) in self.labels.items()]
        spans += [(x, 0) for path in self.paths.values() for x in np.sort(path[:, 0])[[0, -1]]]
        return max(x + size / 2 for x, size in spans) - min(x - size / 2 for x, size in spans)


def within(
    width: float, states: list[str], box: Size, labels: Mapping[Arrow, Size]
) -> DiagramLayout:
    """From left to right, or from the top down if that is too wide and this is narrower."""
    across = in_columns(states, box, labels)
    if across.width(box, labels) <= width:
        return across
    turned = in_columns(states, box[::-1], {arrow: size[::-1] for arrow, size in labels.items()})
    down = DiagramLayout(
        {state: -centre[::-1] for state, centre in turned.boxes.items()},
        {arrow: -centre[::-1] for arrow, centre in turned.labels.items()},
        {arrow: -path[:, ::-1] for arrow, path in turned.paths.items()},
    )
    return min(across, down, key=lambda layout: layout.width(box, labels))


def in_columns(states: list[str], box: Size, labels: Mapping[Arrow, Size]) -> DiagramLayout:
    """States from left to right, by Sugiyama's method.

    An arrow has a slot of its own in each column that it passes, and its label lies in the first
    of them, so nothing can overlap.
    """
    column: dict[Hashable, int] = {
        state: 2 * rank for state, rank in _ranks(states, list(labels)).items()
    }
    size: dict[Hashable, Size] = dict.fromkeys(states, box)
    chains: dict[Arrow, list[Hashable]] = {}
    for arrow, (width, height) in labels.items():
        left, right = sorted(arrow, key=column.__getitem__)
        slots = [(arrow, index) for index in range(column[left] + 1, column[right])]
        column |= {slot: slot[1] for slot in slots}
        size |= dict.fromkeys(slots, (0.0, 0.0))
        size[slots[0]] = (width, height)
        chains[arrow] = [left, *slots, right]
    links = [link for chain in chains.values() for link in pairwise(chain)]
    columns = _untangled(column, links)
    y = _levelled(columns, links, size)
    widths = [max((size[node][0] for node in nodes), default=0) for nodes in columns]
    x = [0.0]
    for index, pair in enumerate(pairwise(widths)):
        rise = max((abs(y[a] - y[b]) for a, b in links if column[a] == index), default=0)
        x.append(x[-1] + sum(pair) / 2 + _ROOM_TO_BEND + 0.2 * rise)

    def port(state: Hashable, slot: Hashable) -> float:
        """Arrows share a box's side in the order of their heights."""
        beside = sorted(
            (b if a == state else a for a, b in links if state in (a, b)), key=y.__getitem__
        )
        beside = [other for other in beside if column[other] == column[slot]]
        return y[state] + box[1] * ((beside.index(slot) + 1) / (len(beside) + 1) - 0.5)

    paths = {}
    for arrow, chain in chains.items():
        levels = [port(chain[0], chain[1]), *(y[slot] for slot in chain[1:-1])]
        levels.append(port(chain[-1], chain[-2]))
        parts = []
        for (a, b), (low, high) in zip(pairwise(chain), pairwise(levels), strict=True):
            start = x[column[a]] + widths[column[a]] / 2
            end = x[column[b]] - widths[column[b]] / 2
            # The bend is over before the head of an arrow begins.
            eased = np.clip(_STEPS * 1.3 - 0.15, 0, 1)
            level = low + (high - low) * eased**2 * (3 - 2 * eased)
            parts.append(np.column_stack([start + (end - start) * _STEPS, level]))
        paths[arrow] = np.vstack(parts)[:: 1 if chain[0] == arrow[0] else -1]
    centre = {node: np.array([x[column[node]], y[node]]) for node in column}
    return DiagramLayout(
        {state: centre[state] for state in states},
        {arrow: centre[chain[1]] for arrow, chain in chains.items()},
        paths,
    )


def _ranks(states: list[str], arrows: list[Arrow]) -> dict[str, int]:
    """The longest path to each state. An arrow that would close a circle is turned round."""
    later: dict[str, set[str]] = {state: set() for state in states}
    forward = []
    for a, b in arrows:
        a, b = (b, a) if a in later[b] else (a, b)
        forward.append((a, b))
        for state in states:
            if state == a or a in later[state]:
                later[state] |= {b, *later[b]}
    rank = dict.fromkeys(states, 0)
    for a, b in sorted(forward, key=lambda arrow: -len(later[arrow[0]])):
        rank[b] = max(rank[b], rank[a] + 1)
    return rank


def _neighbours(links: list[tuple[Hashable, Hashable]]) -> dict[Hashable, list[Hashable]]:
    found = defaultdict(list)
    for a, b in links:
        found[a].append(b)
        found[b].append(a)
    return found


def _untangled(
    column: Mapping[Hashable, int], links: list[tuple[Hashable, Hashable]]
) -> list[list[Hashable]]:
    """Each column's nodes from the top, in the order with fewest crossings that sweeps find."""
    columns = [[n for n in column if column[n] == i] for i in range(max(column.values()) + 1)]
    place = {node: index for nodes in columns for index, node in enumerate(nodes)}
    neighbours = _neighbours(links)
    tried = []
    for sweep in range(_SWEEPS):
        step = -1 if sweep % 2 else 1
        for nodes in columns[::step]:
            pull = {}
            for node in nodes:
                behind = [place[n] for n in neighbours[node] if column[n] == column[node] - step]
                pull[node] = sum(behind) / len(behind) if behind else place[node]
            nodes.sort(key=pull.__getitem__)
            place |= {node: index for index, node in enumerate(nodes)}
        crossings = sum(
            column[a] == column[c] and (place[a] - place[c]) * (place[b] - place[d]) < 0
            for (a, b), (c, d) in combinations(links, 2)
        )
        tried.append((crossings, [list(nodes) for nodes in columns]))
        if not crossings:
            break
    return min(tried, key=lambda attempt: attempt[0])[1]


def _levelled(
    columns: list[list[Hashable]],
    links: list[tuple[Hashable, Hashable]],
    size: Mapping[Hashable, Size],
) -> dict[Hashable, float]:
    """Heights that keep each column's order and spacing, and arrows as level as they can be."""
    y: dict[Hashable, float] = defaultdict(float)
    neighbours = _neighbours(links)
    for sweep in range(2 * _SWEEPS):
        for nodes in columns[:: -1 if sweep % 2 else 1]:
            heights = np.array([size[node][1] + 2 * _CLEARANCE for node in nodes])
            packed = heights / 2 - np.cumsum(heights)
            wanted = [fmean([y[n] for n in neighbours[node]] or [0]) for node in nodes]
            y.update(zip(nodes, packed + _falling(np.array(wanted) - packed), strict=True))
    return y


def _falling(values: np.ndarray) -> np.ndarray:
    """The nearest sequence that never rises. SciPy's would add half a second to each report."""
    pools: list[list[float]] = []
    for value in values:
        pools.append([value])
        while len(pools) > 1 and fmean(pools[-2]) < fmean(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    return np.array([fmean(pool) for pool in pools for _ in pool])


def at_positions(
    positions: Mapping[str, tuple[float, float]], box: Size, labels: Mapping[Arrow, Size]
) -> DiagramLayout:
    """Boxes where the user put them, on a scale that leaves room for the labels between them."""
    given = np.array(list(positions.values()), float)
    room = np.array(box) + np.max([(0, 0), *labels.values()], axis=0) + (0.7, 0.6)
    shape = given / np.where(np.ptp(given, axis=0) > 0, np.ptp(given, axis=0), 1) * (1.5, 1)
    scale = max((1 / np.max(abs(a - b) / room) for a, b in combinations(shape, 2)), default=1)
    boxes = dict(zip(positions, shape * scale, strict=True))
    half = np.array(box) / 2
    paths = {arrow: _route(arrow, boxes, half, arrow[::-1] in labels) for arrow in labels}
    taken = [(centre, half) for centre in boxes.values()]
    centres = {}
    for arrow in sorted(labels, key=lambda arrow: len(paths[arrow])):
        reach = np.array(labels[arrow]) / 2
        others = np.vstack([np.empty((0, 2)), *(paths[a] for a in paths if a != arrow)])
        costs = []
        for share in (0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8):
            spot = paths[arrow][int(share * len(paths[arrow]))]
            covered = sum((abs(spot - centre) < reach + extent).all() for centre, extent in taken)
            crossed = (abs(others - spot) < reach).all(axis=1).sum()
            costs.append((1000 * covered + crossed, spot))
        centres[arrow] = min(costs, key=lambda cost: cost[0])[1]
        taken.append((centres[arrow], reach))
    return DiagramLayout(boxes, centres, paths)


def _route(
    arrow: Arrow, boxes: Mapping[str, np.ndarray], half: np.ndarray, is_two_way: bool
) -> np.ndarray:
    """A straight arrow, or else the least bent one that misses the other boxes."""
    start, end = (boxes[state] for state in arrow)
    length = np.linalg.norm(end - start)
    left = (end - start)[::-1] * (-1, 1) / length
    share = np.linspace(0, 1, int(50 * length))[:, None]
    bends = np.arange(1, 12) * 0.3
    routes = []
    for bend in bends if is_two_way else [0, *np.column_stack([bends, -bends]).ravel()]:
        points = start + share * (end - start) + 4 * share * (1 - share) * bend * left
        inside = {
            state: (abs(points - centre) < half + (0 if state in arrow else _CLEARANCE)).all(axis=1)
            for state, centre in boxes.items()
        }
        hits = sum(within.any() for within in inside.values())
        routes.append((hits, points[~(inside[arrow[0]] | inside[arrow[1]])]))
    return min(routes, key=lambda route: route[0])[1]
