"""The jobs that turn a study's files into shards."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from lexisflow.ingest.extracts import Extract
from lexisflow.pipeline.graph import Graph
from lexisflow.pipeline.keys import file_stamp


def add_ingests(graph: Graph, extracts: Mapping[str, Sequence[Extract]]) -> dict[str, list[str]]:
    """Add a job per file, and one per source with joins.

    Returns, by source, the keys of the jobs that hold its shards.
    """
    return {source: _add_source(graph, files) for source, files in extracts.items()}


def _add_source(graph: Graph, files: Sequence[Extract]) -> list[str]:
    name = files[0].name
    own = [
        graph.add(
            "ingest",
            f"ingest_{name}",
            {"extract": extract.model_dump(), "stamp": _stamp(Path(extract.file))},
        ).key
        for extract in files
    ]
    if (joining := files[0].joining) is None:
        return own
    others = [_add_source(graph, link.extracts) for link in joining.links]
    settings = {"join": joining.model_dump(), "own": own, "others": others}
    needs = [key for keys in (own, *others) for key in keys]
    return [graph.add("ingest", f"join_{name}", settings, needs).key]


def _stamp(file: Path) -> list[int]:
    """DuckDB may hold a database's latest rows in a log beside it."""
    log = file.with_name(f"{file.name}.wal")
    return file_stamp(file) + (file_stamp(log) if log.exists() else [])
