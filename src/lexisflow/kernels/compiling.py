"""How kernels are compiled, cached and spread over threads."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

T = TypeVar("T")

_FEWEST_ITEMS_PER_THREAD = 2_000


@cache
def _cache_root() -> Path:
    """The first writable place, since installs and home folders on servers may be read-only."""
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for place in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home_cache)):
        root = Path(place) / "lexisflow"
        try:
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        return root
    return Path(tempfile.mkdtemp(prefix="lexisflow-"))


@cache
def _cache_folder(source: str) -> str:
    return str(_cache_root() / hashlib.sha256(Path(source).read_bytes()).hexdigest()[:16])


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep the result on disk, and release the GIL while running."""
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder(function.__code__.co_filename)
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into the kernels that call it."""
    return numba.njit(inline="always", error_model="numpy")(function)


def thread_count() -> int:
    """The threads that kernels may use: NUMBA_NUM_THREADS, or else the available cores."""
    return int(numba.config.NUMBA_NUM_THREADS)


def in_threads(work: Callable[[int, int], T], count: int) -> list[T]:
    """Call `work(low, high)` on consecutive parts of `range(count)`, one part a thread."""
    parts = max(1, min(thread_count(), count // _FEWEST_ITEMS_PER_THREAD))
    if parts == 1:
        return [work(0, count)]
    edges = [count * part // parts for part in range(parts + 1)]
    with ThreadPoolExecutor(parts) as pool:
        return list(pool.map(work, edges[:-1], edges[1:]))
