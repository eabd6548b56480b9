"""What this machine allows a process."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

#: The variables through which a workflow job learns its share of the machine.
THREADS_VARIABLE, MEMORY_VARIABLE = "POLARS_MAX_THREADS", "LEXISFLOW_MEMORY_MB"


def available_cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, or fewer if a cgroup gives it the time of fewer."""
    cores = os.cpu_count() or 1
    if sys.platform == "linux":
        cores = len(os.sched_getaffinity(0))
    return max(1, math.ceil(min([cores, *_quotas(root)])))


def _quotas(root: Path) -> Iterator[float]:
    """The limits of the process's cgroups, and of those above them, in cores."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controllers / group
            files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
            words = [word for name in files for word in _text(folder / name).split()]
            if len(words) == 2 and all(map(str.isdigit, words)):
                yield int(words[0]) / int(words[1])


def _text(file: Path) -> str:
    try:
        return file.read_text("utf-8")
    except OSError:
        return ""


def give_back_memory() -> None:
    """Return freed memory to the system, and count the peak anew, where the system allows."""
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5", "ascii")


def peak_memory_mb() -> int | None:
    """The most memory that this process has held, if the system tells."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset >> 20
    lines = _text(Path("/proc/self/status")).splitlines()
    return next((int(line.split()[1]) >> 10 for line in lines if line.startswith("VmHWM")), None)
