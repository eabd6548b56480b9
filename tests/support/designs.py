"""Small studies with a design, run as far as their tables."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from unittest.mock import patch

import polars as pl
import yaml

from lexisflow.cohort.counts import Counts
from lexisflow.core.storage.files import read_json
from support.studies import run_here, write_study

START = datetime(2020, 1, 1)


@dataclass(frozen=True)
class Designed:
    folder: Path

    @property
    def members(self):
        """work/design.parquet, with `entry` and `exit` in days from the start of 2020."""
        days = (pl.col("entry", "exit") - START).dt.total_seconds() / 86_400
        return pl.read_parquet(self.folder / "work" / "design.parquet").with_columns(days.round(3))

    @property
    def counts(self):
        (file,) = self.folder.glob("work/tables/*/counts.json")
        return Counts.from_json(read_json(file))

    def sheet(self, name):
        return pl.read_csv(self.folder / f"{name}.csv")

    @property
    def lost(self):
        """The steps of the flow at which anyone is lost. All others must be followed."""
        flow = self.counts.flow_frame()
        assert flow["kept"][-1] == self.members.height
        return dict(flow.filter(pl.col("lost") > 0).select("step", "lost").rows())


def designed(folder, study, design=(), *, shards=None, until="tables", **files):
    """Run a study, given as YAML, with these keys of its `design` changed. It draws nothing."""
    content = yaml.safe_load(study)
    content["design"].update(design)
    with (
        patch("lexisflow.analyses.design.design_figures", return_value={}),
        patch("lexisflow.pipeline.steps.overview.run"),
        patch("lexisflow.pipeline.steps.report.run"),
    ):
        return Designed(run_here(write_study(folder, content, **files), shards=shards, until=until))
