"""Hashing all that a job depends on: its slice of the study, its files and its code."""

import hashlib
import json
import os
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from lexisflow.pipeline.layout import KEY_LENGTH
from lexisflow.study.analysis_types import analysis_type

_PACKAGE = Path(__file__).parents[2]
#: The mappings of a study whose order has a meaning.
_ORDERED = ("events", "split")

_SHARED = ("core", "pipeline/run_job.py", "pipeline/layout.py")
_FOLLOWING = (
    "study",
    "ingest",
    "kernels",
    "followup",
    "cohort",
    "comparisons/comorbidity*",
    "comparisons/arms.py",
    "comparisons/balance.py",
)
_METHODS = (
    "rates",
    "apc",
    "multistate",
    "ratios",
    "casecontrol",
    "comparisons",
    "surveillance",
    "plots",
)
_ANALYSING = (*_FOLLOWING, *_METHODS, "analyses/*.py", "analyses/shared")
_SCANNING = ("ingest", "study", "kernels/fields.py", "kernels/signs.py")
_READING = ("polars", "duckdb", "polars-readstat", "pyreadstat", "fastexcel", "tzdata")
#: NumPy does not promise the same draws from a seed in its next version.
_FITTING = ("polars", "numba", "numpy", "scipy", "statsmodels", "formulaic")
#: The code, and then the libraries, that each step's results depend on.
_DEPENDS_ON = {
    **dict.fromkeys(("convert", "select", "ingest"), (_SCANNING, _READING)),
    "select_again": ((), ()),
    "baseline": ((*_FOLLOWING, "rates/formula"), ("polars", "numba", "formulaic")),
    "design": ((*_FOLLOWING, "rates", "comparisons"), _FITTING),
    "balance": ((*_FOLLOWING, "analyses/design.py", "plots"), ("polars", "matplotlib")),
    "follow_up": ((*_FOLLOWING, "pipeline/steps/carried.py"), ("polars", "numba")),
    "part": (_FOLLOWING, ("polars", "numba")),
    "tables": (("followup", "cohort"), ("polars",)),
    "export": (("followup", "cohort"), ("polars",)),
    "exports": ((), ()),
    "analysis": (_ANALYSING, (*_FITTING, "matplotlib")),
    "overview": (("report", "plots", "rates", "study"), ("matplotlib",)),
    "overlay": ((*_FOLLOWING, "disclosure"), ()),
    "release": ((".",), ("numpy", "scipy", "matplotlib")),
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
    code = [_source_key(_PACKAGE, part) for part in (*_SHARED, f"pipeline/steps/{step}.py", *parts)]
    return digest([code, list(map(_version, libraries))])


@cache
def type_key(name: str) -> str:
    """A key for the code of one type of analysis. For another package's, that is all of it."""
    kind = analysis_type(name)
    if kind.package is None:
        return digest([code_key("analysis"), _source_key(_PACKAGE, f"analyses/{name}")])
    top = import_module(kind.run_module.partition(".")[0])
    places = map(Path, getattr(top, "__path__", None) or [str(top.__file__)])
    code = [_source_key(place.parent, place.name) for place in places]
    return digest([code_key("analysis"), kind.package, code])


_version = cache(version)


@cache
def _source_key(folder: Path, pattern: str) -> str:
    checksum = hashlib.sha256()
    for path in sorted(folder.glob(pattern)) if "*" in pattern else [folder / pattern]:
        for file in [path] if path.is_file() else sorted(_files_in(path)):
            checksum.update(Path(file).read_bytes())
    return checksum.hexdigest()


def _files_in(folder: Path) -> Iterator[str]:
    """Unlike `rglob`, this does not go through the bytecode."""
    for place, folders, names in os.walk(folder):
        folders[:] = (name for name in folders if name != "__pycache__")
        paths = (f"{place}{os.sep}{name}" for name in names if "." in name)
        yield from filter(os.path.isfile, paths)
