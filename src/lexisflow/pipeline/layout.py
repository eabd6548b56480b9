"""Where things lie in a results folder."""

from dataclasses import dataclass
from pathlib import Path

#: The version of what a results folder holds, as written to provenance.json.
FORMAT_VERSION = 1
KEY_LENGTH = 20
ANALYSIS_SUMMARY = "analysis.json"


@dataclass(frozen=True)
class Layout:
    """A results folder.

    A job's key is a hash of all that it depends on, and names its folder in work/. So a job whose
    folder exists is up to date, whatever the clocks or Snakemake's own records say.
    """

    root: Path

    @property
    def work(self) -> Path:
        return self.root / "work"

    @property
    def logs(self) -> Path:
        return self.root / "logs"

    @property
    def errors(self) -> Path:
        """A file per failed job, with its message."""
        return self.logs / "errors"

    def spec(self, key: str) -> Path:
        """What a job is to do."""
        return self.work / "specs" / f"{key}.json"

    def folder(self, key: str) -> Path:
        """What a job made. It appears whole, when the job is done."""
        return self.work / "jobs" / key

    def ledger(self, job_name: str) -> Path:
        """The files that a job last published, which are the only ones it may delete."""
        return self.work / "published" / f"{job_name}.json"
