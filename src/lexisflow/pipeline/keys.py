"""Hashing all that a job depends on: its slice of the study, its files and its code."""

import hashlib
import json
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from lexisflow.pipeline.layout import KEY_LENGTH

_PACKAGE = Path(__file__).parents[1]
#: The mappings of a study whose order has a meaning.
_ORDERED = ("events", "split")

_SHARED = ("core", "pipeline/job.py", "pipeline/layout.py")
_FOLLOWING = ("study", "ingest", "kernels", "followup", "cohort")
_METHODS = ("rates", "apc", "multistate", "ratios", "casecontrol", "plots", "analyses")
#: The code, and then the libraries, that each step's results depend on.
_DEPENDS_ON = {
    "ingest": (("ingest", "study"), ("polars", "duckdb", "polars-readstat", "fastexcel")),
    "follow_up": (_FOLLOWING, ("polars", "numba")),
    "tables": (("followup", "cohort"), ("duckdb",)),
    "analysis": ((*_FOLLOWING, *_METHODS), ("scipy", "statsmodels", "formulaic", "matplotlib")),
    "overview": (("report", "plots", "rates", "study"), ("matplotlib",)),
    "overlay": ((*_FOLLOWING, "disclosure"), ()),
    "release": ((".",), ("scipy", "matplotlib")),
    "report": ((".",), ()),
    "finish": ((), ()),
}


def canonical(content: Any, keep_order: bool = False) -> Any:
    """`content` with its mappings sorted, except where their order has a meaning."""
    if isinstance(content, dict):
        keys = content if keep_order else sorted(content)
        return {key: canonical(content[key], key in _ORDERED) for key in keys}
    if isinstance(content, list | tuple):
        return [canonical(item) for item in content]
    return content


def digest(content: Any) -> str:
    """A key for JSON-like content."""
    return hashlib.sha256(json.dumps(canonical(content)).encode()).hexdigest()[:KEY_LENGTH]


def file_stamp(file: Path) -> list[int]:
    """What changes when a file does, even if it is replaced by one with an older date."""
    status = file.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


@cache
def code_key(step: str) -> str:
    """A key for the code that a step runs. Snakemake does not watch imported packages."""
    parts, libraries = _DEPENDS_ON[step]
    code = [_source_key(part) for part in (*_SHARED, f"pipeline/steps/{step}.py", *parts)]
    return digest([code, [version(library) for library in libraries]])


@cache
def _source_key(part: str) -> str:
    path = _PACKAGE / part
    files = [path] if path.is_file() else sorted(path.rglob("*.*"))
    checksum = hashlib.sha256()
    for file in files:
        if file.is_file() and "__pycache__" not in file.parts:
            checksum.update(file.read_bytes())
    return checksum.hexdigest()
