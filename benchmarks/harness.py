"""What the benchmarks share: timing, running R, and printing ratios."""

import re
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")


def asked_tasks(
    usual: Sequence[Callable], others: Sequence[Callable] = ()
) -> list[tuple[Callable, list[int]]]:
    """The command's `[TASK [PERSONS]]...`, each with its size if given, or else all `usual`."""
    tasks = {task.__name__: task for task in (*usual, *others)}
    asked = re.findall(r"(\S+)(?: (\d[\d_]*))?", " ".join(sys.argv[1:]))
    if unknown := [name for name, _ in asked if name not in tasks]:
        sys.exit(f"There is no task {unknown[0]}. The tasks are {', '.join(tasks)}.")
    chosen = [(tasks[name], [int(persons)] if persons else []) for name, persons in asked]
    return chosen or [(task, []) for task in usual]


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
