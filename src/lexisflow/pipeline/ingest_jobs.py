"""The jobs that turn a study's files into shards."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from lexisflow.ingest.extracts import Extract
from lexisflow.pipeline.graph import Graph
from lexisflow.pipeline.keys import file_stamp


def add_ingests(graph: Graph, extracts: Mapping[str, Sequence[Extract]]) -> dict[str, list[str]]:
    """Add a job per file. Returns, by source, the keys of the jobs that hold its shards."""
    return {
        source: [
            graph.add(
                "ingest",
                f"ingest_{source}",
                {"extract": extract.model_dump(), "stamp": file_stamp(Path(extract.file))},
            ).key
            for extract in files
        ]
        for source, files in extracts.items()
    }
