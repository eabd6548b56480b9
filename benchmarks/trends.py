"""The search for up to five joinpoints in 70 periods, beside trying every set.

Usage: python benchmarks/trends.py [PERIODS]
"""

import sys
import time
from itertools import combinations, islice

import numpy as np
from harness import best_of

from lexisflow import surveillance

MOST = 5
_BATCH = 100_000


def full_search(x: np.ndarray, y: np.ndarray, weights: np.ndarray, count: int) -> float:
    """The least weighted sum of squares of all allowed sets, solved in batches."""
    root = np.sqrt(weights)[:, None]
    line = np.linalg.qr(root * np.column_stack([x**0, x - x.mean()]))[0]
    columns = root * np.column_stack([(x[:, None] - x).clip(0), y])
    columns -= line @ (line.T @ columns)
    gram, best = columns.T @ columns, 0.0
    sets = combinations(range(2, len(x) - 2 * count), count)
    while count and (batch := list(islice(sets, _BATCH))):
        places = np.array(batch) + 2 * np.arange(count)
        right = gram[places, -1, None]
        solved = np.linalg.solve(gram[places[:, :, None], places[:, None]], right)
        best = max(best, (right * solved).sum(axis=(1, 2)).max())
    return gram[-1, -1] - best


def main(periods: int = 70) -> None:
    rng, x = np.random.default_rng(1), np.arange(1950.0, 1950 + periods)
    shapes = {"No change": 0 * x, "Five changes": abs((x - 1950) % 24 - 12) / 40}
    print("| Trend | lexisflow | Every set, in NumPy |\n|---|--:|--:|")
    for name, shape in shapes.items():
        cases = rng.poisson(2000 * np.exp(shape))
        rates = {"period": x, "estimate": cases, "std_error": np.sqrt(cases)}
        seconds, fit = best_of(lambda rates=rates: surveillance.fit_trend(rates))
        started = time.perf_counter()
        least = [full_search(x, np.log(cases), cases, count) for count in range(MOST + 1)]
        full_seconds = time.perf_counter() - started
        np.testing.assert_allclose(fit.models["sse"], least, rtol=1e-8)
        print(f"| {name} | {seconds:.2f} s | {full_seconds:.1f} s |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
