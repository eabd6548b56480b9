"""The Aalen-Johansen product integral, and its two variances.

A *step* is a time with transitions. Its *moves* are rows `bounds[step]` to `bounds[step + 1]` of
`source`, `target`, `count` and `at_risk`; `hazard` is count / at_risk. Results have a row for the
start and one after each step, and a column per state.
"""

import numpy as np

from lexisflow.kernels.compiling import borrowing, inline, kernel

#: Steps per leaf of the tree of products.
_BLOCK = 16


@inline
def _advance(
    rows: np.ndarray, row: int, low: int, high: int, moves: tuple, flow: np.ndarray
) -> None:
    """Multiply `rows[row]` by the matrices of steps `low` to `high`. `flow` is scratch space."""
    bounds, source, target, hazard = moves
    for step in range(low, high):
        first, last = bounds[step], bounds[step + 1]
        for move in range(first, last):
            flow[move - first] = rows[row, source[move]] * hazard[move]
        for move in range(first, last):
            rows[row, source[move]] -= flow[move - first]
            rows[row, target[move]] += flow[move - first]


@borrowing
def _advance_all(rows: np.ndarray, low: int, high: int, moves: tuple, flow: np.ndarray) -> None:
    for row in range(len(rows)):
        _advance(rows, row, low, high, moves, flow)


@borrowing
def _advance_covariance(matrix: np.ndarray, step: int, moves: tuple, flow: np.ndarray) -> None:
    _advance_all(matrix, step, step + 1, moves, flow)
    for a in range(len(matrix)):
        for b in range(a):
            matrix[a, b], matrix[b, a] = matrix[b, a], matrix[a, b]
    _advance_all(matrix, step, step + 1, moves, flow)


@inline
def _shift(
    covariance: np.ndarray, sums: np.ndarray, row: int, square: float, a: int, b: int, amount: float
) -> None:
    """Update `covariance` as some clusters' influence moves from a to b, by w · `amount` each.

    `sums[row]` is the sum of w times their influence before it, and `square` the sum of w².
    """
    for state in range(len(covariance)):
        cross = amount * sums[row, state]
        covariance[state, a] -= cross
        covariance[a, state] -= cross
        covariance[state, b] += cross
        covariance[b, state] += cross
    square *= amount * amount
    covariance[a, a] += square
    covariance[b, b] += square
    covariance[a, b] -= square
    covariance[b, a] -= square


@inline
def _move(rows: np.ndarray, row: int, a: int, b: int, amount: float) -> None:
    rows[row, a] -= amount
    rows[row, b] += amount


@kernel
def probabilities(initial: np.ndarray, moves: tuple) -> np.ndarray:
    """The probability of each state. `moves` is (bounds, source, target, hazard)."""
    result = np.empty((len(moves[0]), len(initial)))
    flow = np.empty(len(initial) ** 2)
    result[0] = initial
    for step in range(len(result) - 1):
        for state in range(len(initial)):
            result[step + 1, state] = result[step, state]
        _advance(result, step + 1, step, step + 1, moves, flow)
    return result


@kernel
def greenwood(
    probability: np.ndarray, moves: tuple, count: np.ndarray, at_risk: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Greenwood-type variances, and the whole covariance matrix after the last step."""
    bounds, source, target, hazard = moves
    states = probability.shape[1]
    variance, covariance = np.zeros_like(probability), np.zeros((states, states))
    sums, movers, flow = np.empty((states, states)), np.empty((1, states)), np.empty(states**2)
    for step in range(len(bounds) - 1):
        _advance_covariance(covariance, step, moves, flow)
        # Steps are taken as uncorrelated, so no influence is carried into this one.
        sums[:] = 0
        for move in range(bounds[step], bounds[step + 1]):
            a, share = source[move], probability[step, source[move]] / at_risk[move]
            _shift(covariance, sums, a, at_risk[move], a, target[move], -share * hazard[move])
            _move(sums, a, a, target[move], -probability[step, a] * hazard[move])
        for move in range(bounds[step], bounds[step + 1]):
            a, share = source[move], probability[step, source[move]] / at_risk[move]
            for state in range(states):
                movers[0, state] = sums[a, state] * hazard[move]
            _shift(covariance, movers, 0, count[move], a, target[move], share)
        for state in range(states):
            variance[step + 1, state] = covariance[state, state]
    return variance, covariance


@kernel
def _product_tree(states: int, moves: tuple, flow: np.ndarray) -> np.ndarray:
    """A segment tree whose leaves are the products of whole blocks of steps."""
    leaves = (len(moves[0]) - 1) // _BLOCK
    tree = np.zeros((2 * leaves, states, states))
    for leaf in range(leaves):
        for state in range(states):
            tree[leaves + leaf, state, state] = 1
        _advance_all(tree[leaves + leaf], leaf * _BLOCK, (leaf + 1) * _BLOCK, moves, flow)
    for node in range(leaves - 1, 0, -1):
        for a in range(states):
            for via in range(states):
                for b in range(states):
                    tree[node, a, b] += tree[2 * node, a, via] * tree[2 * node + 1, via, b]
    return tree


@borrowing
def _carry(
    rows: np.ndarray,
    row: int,
    low: int,
    high: int,
    moves: tuple,
    tree: np.ndarray,
    flow: np.ndarray,
) -> None:
    """As `_advance`, in logarithmic time. It needs no inverse, as a step may empty a state."""
    leaves, states = len(tree) // 2, rows.shape[1]
    is_zero = True
    for state in range(states):
        is_zero &= rows[row, state] == 0
    if is_zero:
        return
    left, right = -(-low // _BLOCK), high // _BLOCK
    if left < right:
        _advance(rows, row, low, left * _BLOCK, moves, flow)
        low = right * _BLOCK
    while left < right:
        node, span = leaves + left, 1
        while node % 2 == 0 and left + 2 * span <= right:
            node, span = node // 2, 2 * span
        left += span
        for b in range(states):
            total = 0.0
            for a in range(states):
                total += rows[row, a] * tree[node, a, b]
            flow[b] = total
        for b in range(states):
            rows[row, b] = flow[b]
    _advance(rows, row, low, high, moves, flow)


@borrowing
def _hold(who: int, a: int, weight: float, copies: float, own: np.ndarray, totals: tuple) -> None:
    """Add `weight` to what a cluster has at risk in state a. `own[0]` becomes its influence."""
    rest, held, common, sums, squares = totals
    for s in range(len(common)):
        own[0, s] = rest[who, s]
    for b in range(len(common)):
        if held[who, b]:
            squares[a, b] += copies * weight * held[who, b]
            squares[b, a] += copies * weight * held[who, b]
            for s in range(len(common)):
                own[0, s] += held[who, b] * common[b, s]
    squares[a, a] += copies * weight * weight
    held[who, a] += weight
    for s in range(len(common)):
        sums[a, s] += copies * weight * own[0, s]
        rest[who, s] -= weight * common[a, s]


@kernel
def jackknife(
    probability: np.ndarray,
    moves: tuple,
    at_risk: np.ndarray,
    influence: np.ndarray,
    covariance: np.ndarray,
    records: tuple,
) -> np.ndarray:
    """What some whole clusters add to the variances by the infinitesimal jackknife.

    `influence` has a row per cluster, on the initial probabilities, and `covariance` is its cross
    product; both are overwritten. `records` is (cluster, state, entered or -1, weight, the copies
    of the cluster, low, high, the order by low, the order by high): a record is at risk in steps
    `low` to `high`.

    Each unit of weight at risk in a state gets the same change of influence at a step, so only
    sums by state are kept current. A cluster's own is brought up to date when a record begins or
    ends: it is its row of `influence`, plus the weights that it `held` times `common`.
    """
    bounds, source, target, hazard = moves
    cluster, state, entered, weight, copies, low, high, by_low, by_high = records
    states = probability.shape[1]
    flow, own = np.empty(states**2), np.empty((1, states))
    tree = _product_tree(states, moves, flow)
    variance, held = np.empty_like(probability), np.zeros_like(influence)
    # By state: the influence of being at risk all along; and over clusters, the sums of the weight
    # held times their influence, and times the weight held in each state.
    common, sums = np.zeros((states, states)), np.zeros((states, states))
    squares = np.zeros((states, states))
    totals = (influence, held, common, sums, squares)
    share, known_at = np.zeros(states), np.zeros(len(influence), np.int64)
    begun = ended = 0
    for step in range(len(bounds)):
        for s in range(states):
            variance[step, s] = covariance[s, s]
        if step == len(bounds) - 1:
            break
        while begun < len(by_low) and low[by_low[begun]] == step:
            record = by_low[begun]
            who = cluster[record]
            _carry(influence, who, known_at[who], step, moves, tree, flow)
            _hold(who, state[record], weight[record], copies[record], own, totals)
            known_at[who], begun = step, begun + 1
        _advance_covariance(covariance, step, moves, flow)
        _advance_all(sums, step, step + 1, moves, flow)
        _advance_all(common, step, step + 1, moves, flow)
        for move in range(bounds[step], bounds[step + 1]):
            a, b = source[move], target[move]
            share[a] = probability[step, a] / at_risk[move]
            amount = -share[a] * hazard[move]
            _shift(covariance, sums, a, squares[a, a], a, b, amount)
            _move(common, a, a, b, amount)
            for s in range(states):
                _move(sums, s, a, b, squares[s, a] * amount)
        while ended < len(by_high) and high[by_high[ended]] == step + 1:
            record = by_high[ended]
            who, a, b = cluster[record], state[record], entered[record]
            _carry(influence, who, known_at[who], step + 1, moves, tree, flow)
            _hold(who, a, -weight[record], copies[record], own, totals)
            if b >= 0:
                amount = weight[record] * share[a]
                _shift(covariance, own, 0, 1 / copies[record], a, b, copies[record] * amount)
                _move(influence, who, a, b, amount)
                for s in range(states):
                    _move(sums, s, a, b, copies[record] * held[who, s] * amount)
            known_at[who], ended = step + 1, ended + 1
    return variance
