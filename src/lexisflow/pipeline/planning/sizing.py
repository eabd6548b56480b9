"""How many shards a study gets, and what each job asks of the machine, from its inputs' size."""

import math
from collections.abc import Mapping, Sequence
from heapq import heapreplace
from pathlib import Path
from typing import Any

from lexisflow.ingest.extracts import power_of_two
from lexisflow.ingest.sizes import unpacked_size
from lexisflow.pipeline.graph import Resources
from lexisflow.pipeline.layout import FINISH

_MB = 1 << 20
#: Roughly how much larger a compressed format is as CSV.
_EXPANSION = {".parquet": 5, ".pq": 5, ".duckdb": 5, ".zsav": 5}
#: Below this, a job takes less time than a cluster's queue.
_SMALL_MB = 32
#: Enough work to make a job's start-up, of a second or two, negligible.
_MB_PER_SHARD = 1024
_MOST_SHARDS = 1024
#: Following costs what the selected rows do, which planning cannot count. They are taken to be at
#: most so many times the size of the cohort's own files, or else this share of all files.
_RECORDS_PER_COHORT, _SELECTED_SHARE = 25, 1 / 8
_MB_PER_GROUP = 1024
#: Ingest and follow-up stream, and stay under this at any size.
_STREAMING_MEMORY_MB = 2000
_WHOLE_FILE_FORMATS = (".xlsx", ".xls")


def megabytes(file: str) -> float:
    """The size of the data in a file, as CSV."""
    return unpacked_size(Path(file)) * _EXPANSION.get(Path(file).suffix.lower(), 1) / _MB


def is_quick(size_mb: float) -> bool:
    """Whether so much is read in a second or two."""
    return size_mb <= _SMALL_MB


def file_groups(sizes: Mapping[str, int]) -> list[list[str]]:
    """Files, by their bytes, in one small group, or an even number of groups of like size."""
    total_mb = sum(sizes.values()) / _MB
    count = 2 * math.ceil(total_mb / _MB_PER_GROUP / 2) if total_mb > _SMALL_MB / 4 else 1
    groups: list[tuple[int, int, list[str]]] = [(0, number, []) for number in range(count)]
    for file in sorted(sizes, key=lambda file: -sizes[file]):
        load, number, members = groups[0]
        heapreplace(groups, (load + sizes[file], number, [*members, file]))
    return [members for _, _, members in sorted(groups, reverse=True) if members]


def shard_count(size_mb: float, cohort_mb: float, asked: int | None) -> int:
    """The number of follow-up jobs. It ignores the cores, so that changing them reruns nothing."""
    selected_mb = min(size_mb, max(cohort_mb * _RECORDS_PER_COHORT, size_mb * _SELECTED_SHARE))
    by_size = max(selected_mb / _MB_PER_SHARD, 2 if size_mb > _SMALL_MB else 1)
    return power_of_two(asked or by_size, 1, _MOST_SHARDS)


def resources(step: str, settings: Mapping[str, Any], size_mb: float) -> Resources:
    """For a job that stands on files of that size."""
    if step in ("ingest", "select_again"):
        return _for_ingest(size_mb, settings.get("files", ()))
    if step in ("baseline", "follow_up", "part", "export"):
        minutes = _minutes(size_mb / (settings.get("of") or len(settings["parts"])))
        return Resources(
            1, _STREAMING_MEMORY_MB, minutes, step == "export" and size_mb <= _SMALL_MB
        )
    if step in ("design", "overlay", "release") or (step == "analysis" and settings["parts"]):
        # These go through the parts of all shards, one at a time.
        return Resources(1, _STREAMING_MEMORY_MB, 4 * _minutes(size_mb), size_mb <= _SMALL_MB)
    is_local = step in ("exports", FINISH) or size_mb <= 8 * _MB_PER_SHARD
    return Resources(1, _STREAMING_MEMORY_MB, 30, is_local)


def _for_ingest(size_mb: float, files: Sequence[str]) -> Resources:
    """For reading files one after another, or joining sources."""
    is_small = size_mb <= _SMALL_MB
    memory = 1000 if is_small else _STREAMING_MEMORY_MB
    whole = [megabytes(file) for file in files if file.lower().endswith(_WHOLE_FILE_FORMATS)]
    memory += math.ceil(10 * max(whole, default=0))
    threads = 1
    # Groups of files use the cores best side by side.
    if len(files) <= 1:
        threads += (size_mb > _MB_PER_SHARD) + 2 * (size_mb > 2 * _MB_PER_SHARD)
    return Resources(threads, memory, _minutes(size_mb), is_small)


def _minutes(size_mb: float) -> int:
    """Allows for a shared file system that gives 2 MB a second."""
    return 10 + math.ceil(size_mb / 120)
