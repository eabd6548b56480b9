"""What the benchmarks share: timing, running R, and printing ratios."""

import subprocess
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def best_of(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The shortest wall time of `work`, after a call that compiles its kernels, and its result."""
    result, times = work(), []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def run_r(*arguments: object) -> str:
    """What `Rscript ARGUMENTS` prints. R times its own work, so that start-up is not counted."""
    command = ["Rscript", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def show(work: str, peer: str, peer_seconds: float, seconds: float, target: float) -> None:
    """Print a row of the table in docs/performance.md."""
    ratio = peer_seconds / seconds
    verdict = f"{target:,g}×" + ("" if ratio >= target else ", missed")
    times = f"{peer_seconds:.3g} s | {seconds:.3g} s"
    print(f"| {work} | {peer} | {times} | {ratio:,.1f}× | {verdict} |", flush=True)
