"""The Aalen-Johansen product integral, and its two variances.

A *step* is a time with transitions. Its *moves* are rows `bounds[step]` to `bounds[step + 1]` of
`source`, `target`, `count` and `at_risk`; `hazard` is count / at_risk. Results have a row for the
start and one after each step, and a column per state.
"""

import numpy as np

from lexisflow.kernels.compiling import inline, kernel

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


@kernel
def _advance_all(rows: np.ndarray, low: int, high: int, moves: tuple, flow: np.ndarray) -> None:
    for row in range(len(rows)):
        _advance(rows, row, low, high, moves, flow)


@kernel
def _advance_covariance(matrix: np.ndarray, step: int, moves: tuple, flow: np.ndarray) -> None:
    _advance_all(matrix, step, step + 1, moves, flow)
    for a in range(len(matrix)):
        for b in range(a):
            matrix[a, b], matrix[b, a] = matrix[b, a], matrix[a, b]
    _advance_all(matrix, step, step + 1, moves, flow)


@inline
def _shift(
    covariance: np.ndarray, sums: np.ndarray, row: int, persons: int, a: int, b: int, amount: float
) -> None:
    """Move `amount` from a to b in the influence of `persons`, whose sum is `sums[row]`.

    `covariance`, the sum of everyone's influence times itself, is kept in step.
    """
    for state in range(len(covariance)):
        cross = amount * sums[row, state]
        covariance[state, a] -= cross
        covariance[a, state] -= cross
        covariance[state, b] += cross
        covariance[b, state] += cross
    square = persons * amount * amount
    covariance[a, a] += square
    covariance[b, b] += square
    covariance[a, b] -= square
    covariance[b, a] -= square
    sums[row, a] -= persons * amount
    sums[row, b] += persons * amount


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


@kernel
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


@kernel
def jackknife(
    probability: np.ndarray,
    moves: tuple,
    at_risk: np.ndarray,
    influence: np.ndarray,
    covariance: np.ndarray,
    records: tuple,
) -> np.ndarray:
    """The variances by the infinitesimal jackknife over persons.

    `influence` has a row per person, on the initial probabilities, and `covariance` is its cross
    product; both are overwritten. `records` is (person, state, entered or -1, low, high, the order
    by low, the order by high): a record is at risk in steps `low` to `high`.

    Everyone at risk in a state gets the same change of influence at a step, so only each state's
    sum is kept current. A person's own is brought up to date when a record begins or ends.
    """
    bounds, source, target, hazard = moves
    person, state, entered, low, high, by_low, by_high = records
    states = probability.shape[1]
    flow = np.empty(states**2)
    tree = _product_tree(states, moves, flow)
    variance = np.empty_like(probability)
    # Per state: the sum over those at risk, and the influence of being at risk all along.
    sums, common = np.zeros((states, states)), np.zeros((states, states))
    share, known_at = np.zeros(states), np.zeros(len(influence), np.int64)
    begun = ended = 0
    for step in range(len(bounds)):
        for s in range(states):
            variance[step, s] = covariance[s, s]
        if step == len(bounds) - 1:
            break
        while begun < len(by_low) and low[by_low[begun]] == step:
            who, a = person[by_low[begun]], state[by_low[begun]]
            if known_at[who] < step:
                _carry(influence, who, known_at[who], step, moves, tree, flow)
            for s in range(states):
                sums[a, s] += influence[who, s]
                influence[who, s] -= common[a, s]
            begun += 1
        _advance_covariance(covariance, step, moves, flow)
        _advance_all(sums, step, step + 1, moves, flow)
        _advance_all(common, step, step + 1, moves, flow)
        for move in range(bounds[step], bounds[step + 1]):
            a, b = source[move], target[move]
            share[a] = probability[step, a] / at_risk[move]
            amount = -share[a] * hazard[move]
            _shift(covariance, sums, a, at_risk[move], a, b, amount)
            common[a, a] -= amount
            common[a, b] += amount
        while ended < len(by_high) and high[by_high[ended]] == step + 1:
            record = by_high[ended]
            who, a = person[record], state[record]
            _carry(influence, who, low[record], step + 1, moves, tree, flow)
            for s in range(states):
                influence[who, s] += common[a, s]
                sums[a, s] -= influence[who, s]
            if entered[record] >= 0:
                _shift(covariance, influence, who, 1, a, entered[record], share[a])
            known_at[who] = step + 1
            ended += 1
    return variance
