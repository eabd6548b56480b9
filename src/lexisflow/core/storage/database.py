"""DuckDB, kept offline and within a job's threads and memory."""

import os
from pathlib import Path

import duckdb

from lexisflow.core.machine import MEMORY_VARIABLE, THREADS_VARIABLE


def connect(scratch: Path, *, memory_mb: int | None = None) -> duckdb.DuckDBPyConnection:
    """An in-memory database that spills to a folder in `scratch`."""
    settings: dict[str, str | bool | int | float | list[str]] = {
        "autoinstall_known_extensions": False,
        "temp_directory": str(scratch / "spill"),
    }
    if threads := os.environ.get(THREADS_VARIABLE):
        settings["threads"] = threads
    # Half, because DuckDB's limit covers neither its own overhead nor the rest of the process.
    if megabytes := memory_mb or int(os.environ.get(MEMORY_VARIABLE, 0)) // 2:
        settings["memory_limit"] = f"{megabytes}MB"
    database = duckdb.connect(config=settings)
    database.execute("SET enable_progress_bar = false")
    return database


def quoted(name: str) -> str:
    """`name` as an SQL identifier, whatever it holds."""
    return '"' + name.replace('"', '""') + '"'
