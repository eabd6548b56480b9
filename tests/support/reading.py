"""Reading a source as the workflow's jobs do, in this process."""

from dataclasses import dataclass
from tempfile import mkdtemp

import polars as pl

from lexisflow.core.storage.files import read_json
from lexisflow.ingest.extracts import source_extracts
from lexisflow.ingest.shards import SUMMARY, scan_shards
from lexisflow.pipeline.planning.jobs import GrowingGraph
from lexisflow.pipeline.run_job import run_job
from lexisflow.study import parse_study
from lexisflow.study.needs import Need

ROLES = {"id": "id", "date": "date", "code": "code", "amount": "number"}


@dataclass
class Read:
    frame: pl.DataFrame
    summaries: list
    folders: list

    def __getitem__(self, column):
        return self.frame[column].to_list()

    @property
    def guesses(self):
        return {what: guess for s in self.summaries for what, guess in s["guesses"].items()}

    def count(self, words, warning=None):
        """How many rows the counts that hold `words` are about."""
        return sum(
            count["count"]
            for summary in self.summaries
            for count in summary["counts"]
            if words in count["what"] and warning in (None, count["is_warning"])
        )


def read_source(folder, source, others=None, calendar="exact", codes=(), **kinds):
    """The source's roles, and the columns in `kinds`, sorted by id. Without one, in file order.

    Each file is read in one pass and then again from its conversion, which must give the same.
    """
    analysis = {"type": "rate_ratio", "source": "s", "exposure": "unused"}
    content = {"sources": {"s": source, **(others or {})}, "analyses": {"a": analysis}}
    study = parse_study({**content, "calendar": calendar})
    fields = {name: Need(column=name, kind=kind) for name, kind in kinds.items()}
    for role, kind in ROLES.items():
        if column := study.sources["s"].column(role):
            fields[role] = Need(column=column, kind=kind, required=role in ("id", "date"))
    graph = GrowingGraph(folder / mkdtemp(prefix=".results", dir=folder))
    keys, layout = (
        graph.add_ingests({"s": source_extracts(study, folder, "s", fields, codes=codes)})["s"],
        graph.layout,
    )
    for job in graph.jobs.values():
        first = contents(layout.folder(job.folder))
        run_job(layout, job.folder, graph.jobs.__getitem__)
        assert job.step != "select" or contents(layout.folder(job.folder)) == first
    folders = [layout.folder(key) for key in keys]
    frame = scan_shards(folders).collect()
    if "id" in fields:
        frame = frame.sort(["id", *(name for name in fields if name not in ("id", "code"))])
    else:
        place = pl.col("id").str.extract_groups(r"(.*):(\d+)$").struct
        frame = frame.sort(place[0], place[1].cast(int)).drop("id")
    frame = frame.select(list(fields))
    summaries = (layout.folder(key) / SUMMARY for key in graph.jobs)
    return Read(frame, [read_json(file) for file in summaries if file.exists()], folders)


def contents(folder):
    rows = {
        file.name: pl.read_parquet(file, glob=False).rows() for file in folder.glob("*.parquet")
    }
    rows |= {file.name: file.read_bytes() for file in folder.glob("[0-9]*.arrows")}
    return rows, [read_json(file) for file in folder.glob(SUMMARY)]


def read_text(folder, content, kinds=None, calendar="exact", codes=(), **source):
    """Write `content` as a file, and read it as a source."""
    (folder / "file.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_source(
        folder, {"path": "file.csv", **source}, None, calendar, codes, **(kinds or {})
    )


def read_column(folder, values, kind, calendar="exact", delimiter=";", **source):
    """Read `values` as the column `x` of a text file."""
    lines = [f"n{delimiter}x", *(f"1{delimiter}{value}" for value in values)]
    return read_text(folder, "\n".join(lines), {"x": kind}, calendar, **source)
