"""Where things lie in a results folder."""

from dataclasses import dataclass
from pathlib import Path

from lexisflow.core.storage.files import close_to_others
from lexisflow.core.workflow import scenario_folder

KEY_LENGTH = 20
#: The job that ends every run.
FINISH = "finish"


@dataclass(frozen=True)
class Layout:
    """A results folder, as the main study or one of its scenarios sees it.

    A job's key is a hash of all that it depends on, and ends its folder's name. So a job
    whose folder exists is up to date, whatever the clocks or Snakemake's own records say.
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
    def locks(self) -> Path:
        return self.work / "locks"

    @property
    def outline(self) -> Path:
        """The jobs of the latest `lexisflow run`."""
        return self.work / "jobs.json"

    @property
    def ledgers(self) -> Path:
        """Outside work/, which users delete because it holds person-level data."""
        return self.top / ".lexisflow"

    @property
    def unfinished(self) -> Path:
        """A mark that is there from a run's first change to the results until its end."""
        return self.ledgers / "unfinished"

    def error(self, folder: str) -> Path:
        """The message of the job with that folder, if it failed."""
        return self.errors / f"{Path(folder).name}.txt"

    def spec(self, folder: str) -> Path:
        """What the job with that folder is to do."""
        return self.work / "specs" / f"{Path(folder).name}.json"

    def folder(self, folder: str) -> Path:
        """What a job made. It appears whole, when the job is done."""
        return self.work / folder

    def ledger(self, job_name: str) -> Path:
        """The files that a job last published, which are the only ones it may delete."""
        return self.ledgers / f"{job_name}.json"

    def make_work(self) -> None:
        """Make work/ if need be, and close it to other users before it holds anything."""
        self.work.mkdir(parents=True, exist_ok=True)
        close_to_others(self.work)
