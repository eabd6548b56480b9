"""The exact conditional likelihood of matched sets."""

import math

import numpy as np

from lexisflow.kernels.compiling import kernel


@kernel
def conditional_likelihood(
    x: np.ndarray, eta: np.ndarray, is_case: np.ndarray, bounds: np.ndarray, copies: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood, score and information of sets with the rows `bounds[s]:bounds[s + 1]`.

    Set s counts `copies[s]` times. Row by row, it keeps for each k the log weight of all subsets of
    k rows, and the mean and covariance of their summed covariates. These are mixtures, so no size
    of set overflows.
    """
    width = x.shape[1]
    total, score, information = 0.0, np.zeros(width), np.zeros((width, width))
    most = 0
    for s in range(len(bounds) - 1):
        cases = is_case[bounds[s] : bounds[s + 1]].sum()
        most = max(most, min(cases, bounds[s + 1] - bounds[s] - cases))
    weight, mean = np.zeros(most + 1), np.zeros((most + 1, width))
    spread, gap = np.zeros((most + 1, width, width)), np.empty(width)
    for s in range(len(bounds) - 1):
        start, size = bounds[s], bounds[s + 1] - bounds[s]
        cases = is_case[start : start + size].sum()
        # Choosing the controls is the same as choosing the cases, and quicker if they are fewer.
        of_cases = 2 * cases <= size
        chosen, sign = (cases, 1.0) if of_cases else (size - cases, -1.0)
        weight[1 : chosen + 1] = -np.inf
        for seen in range(size):
            row = start + seen
            if is_case[row] == of_cases:
                total += copies[s] * sign * eta[row]
                for a in range(width):
                    score[a] += copies[s] * sign * x[row, a]
            for k in range(min(seen + 1, chosen), max(0, chosen - size + seen), -1):
                with_row = weight[k - 1] + sign * eta[row]
                odds = math.exp(-abs(with_row - weight[k]))
                share, rest = 1 / (1 + odds), odds / (1 + odds)
                if with_row < weight[k]:
                    share, rest = rest, share
                weight[k] = max(with_row, weight[k]) + math.log1p(odds)
                for a in range(width):
                    gap[a] = mean[k - 1, a] + sign * x[row, a] - mean[k, a]
                    mean[k, a] = rest * mean[k, a] + share * (mean[k - 1, a] + sign * x[row, a])
                    for b in range(a + 1):
                        spread[k, a, b] = rest * spread[k, a, b] + share * (
                            spread[k - 1, a, b] + rest * gap[a] * gap[b]
                        )
        total -= copies[s] * weight[chosen]
        for a in range(width):
            score[a] -= copies[s] * mean[chosen, a]
            for b in range(a + 1):
                information[a, b] += copies[s] * spread[chosen, a, b]
                information[b, a] = information[a, b]
    return total, score, information
