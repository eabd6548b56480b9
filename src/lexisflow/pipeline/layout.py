"""Where things lie in a results folder."""

from dataclasses import dataclass
from pathlib import Path

from lexisflow.core.workflow import scenario_folder

KEY_LENGTH = 20


@dataclass(frozen=True)
class Layout:
    """A results folder, as the main study or one of its scenarios sees it.

    A job's key is a hash of all that it depends on, and names its folder in work/. So a job whose
    folder exists is up to date, whatever the clocks or Snakemake's own records say.
    """

    top: Path
    scenario: str | None = None

    @property
    def root(self) -> Path:
        """The folder with tables/ and analyses/."""
        return scenario_folder(self.top, self.scenario)

    @property
    def work(self) -> Path:
        return self.top / "work"

    @property
    def logs(self) -> Path:
        return self.top / "logs"

    @property
    def errors(self) -> Path:
        """A file per failed job, with its message."""
        return self.work / "errors"

    @property
    def specs(self) -> Path:
        return self.work / "specs"

    @property
    def folders(self) -> Path:
        return self.work / "jobs"

    @property
    def ledgers(self) -> Path:
        """Outside work/, which users delete because it holds person-level data."""
        return self.top / ".lexisflow"

    def spec(self, key: str) -> Path:
        """What a job is to do."""
        return self.specs / f"{key}.json"

    def folder(self, key: str) -> Path:
        """What a job made. It appears whole, when the job is done."""
        return self.folders / key

    def ledger(self, job_name: str) -> Path:
        """The files that a job last published, which are the only ones it may delete."""
        return self.ledgers / f"{job_name}.json"
