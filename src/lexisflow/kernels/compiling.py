"""How kernels are compiled, cached and spread over threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba

from lexisflow.core.machine import available_cores
from lexisflow.kernels.caching import KernelCache

T = TypeVar("T")

_FEWEST_ITEMS_PER_THREAD = 2_000


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep the result on disk, and release the GIL while running."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    if not numba.config.DISABLE_JIT:
        compiled._cache = KernelCache(compiled.py_func)
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into the kernels that call it."""
    return numba.njit(inline="always", error_model="numpy")(function)


def borrowing(function: Callable[..., Any]) -> Any:
    """A helper that makes no arrays, and so need not count references to those that it passes on.

    In a hot loop of inlined steps, that counting would cost more than the steps.
    """
    return numba.njit(_nrt=False, error_model="numpy")(function)


def thread_count() -> int:
    """The threads that kernels may use: NUMBA_NUM_THREADS, or else the cores allowed."""
    return int(os.environ.get("NUMBA_NUM_THREADS") or available_cores())


def in_threads(work: Callable[[int, int], T], count: int) -> list[T]:
    """Call `work(low, high)` on consecutive parts of `range(count)`, one part a thread."""
    parts = max(1, min(thread_count(), count // _FEWEST_ITEMS_PER_THREAD))
    if parts == 1:
        return [work(0, count)]
    edges = [count * part // parts for part in range(parts + 1)]
    with ThreadPoolExecutor(parts) as pool:
        return list(pool.map(work, edges[:-1], edges[1:]))
