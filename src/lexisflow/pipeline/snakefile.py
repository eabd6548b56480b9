"""From Snakemake's configuration to the jobs, and what the rules ask about each.

Every node of a cluster reads the Snakefile, and so does a dry run. Nothing here writes.
"""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from snakemake.common.configfile import load_configfile
from snakemake.exceptions import WorkflowError

from lexisflow.core.errors import LexisflowError
from lexisflow.pipeline.graph import Graph, Job
from lexisflow.pipeline.layout import FINISH, KEY_LENGTH
from lexisflow.pipeline.planning.configuration import Configuration
from lexisflow.pipeline.publishing import missing_results

#: Keys that say how to run a study, and are no part of it.
_RUN_KEYS = frozenset({"study", "results", "shards", "set"})
#: The key under which `lexisflow run` names the jobs that it has planned.
OUTLINE = "outline"


class Jobs:
    """The jobs of the study that `config` names under `study`, or is.

    Where a method takes a `job`, a step's name stands for that step's job with the rule's wildcard.
    """

    def __init__(self, config: Mapping[str, Any], config_files: Sequence[str | Path]) -> None:
        results = Path(str(config.get("results", "results")))
        self.is_planned = OUTLINE in config
        if self.is_planned:
            self.graph, self._study = Graph.of_outline(results, Path(config[OUTLINE])), "planned"
        else:
            try:
                configuration = _configuration(config, config_files)
                self.graph, self._study = configuration.graph(results), configuration.packed()
            except LexisflowError as error:
                raise WorkflowError(str(error)) from None
        self.layout = self.graph.layout

    def one(self, name: str) -> Job | None:
        """The main study's job of that name, if it needs one."""
        return next((job for job in self.graph.of_step(name) if job.name == name), None)

    def of_scenarios(self, step: str) -> list[Job]:
        return [job for job in self.graph.of_step(step) if job.name != step]

    def names(self, step: str, is_local: bool | None = None) -> str:
        """A pattern for the wildcard of a step's jobs, or of those that are local or are not."""
        jobs = (j for j in self.graph.of_step(step) if is_local in (None, j.resources.is_local))
        return "|".join(re.escape(Path(job.folder).name) for job in jobs) or "none"

    def rule_name(self, job: Job) -> str:
        """A job's name as an identifier, with some of its key where that might be another's."""
        own, _, scenario = job.name.partition("@@")
        name = re.sub(r"\W", "_", f"scenario_{scenario}_{own}" if scenario else own)
        return name if name == job.name else f"{name}_{job.folder[-KEY_LENGTH:][:6]}"

    def work(self, job: Job | str) -> str:
        """The folder that a job makes."""
        folder = f"{job}/{{name}}" if isinstance(job, str) else job.folder
        return self.layout.folder(folder).as_posix()

    def log(self, job: Job | str) -> str:
        name = f"{job}/{{name}}" if isinstance(job, str) else self.rule_name(job)
        return (self.layout.logs / f"{name}.log").as_posix()

    def benchmark(self, job: Job | str) -> str:
        return self.log(job).removesuffix(".log") + ".tsv"

    def reads(self, job: Job | str, what: str) -> Callable[[Any], list[str]]:
        """The folders of earlier jobs that hold `what`."""

        def folders(wildcards: Any) -> list[str]:
            needs = self._job(job, wildcards).needs.get(what, ())
            return list(dict.fromkeys(self.work(self.graph.maker(need)) for need in needs))

        return folders

    def results(self, job: Job, what: str) -> list[str]:
        """The files in the results folder that are the job's `what`."""
        return [(self.layout.top / file).as_posix() for file in job.publishes[what]]

    def lost_results(self) -> list[str]:
        """Deleted results that no rule names, which `finish` has their jobs write again."""
        named = self._named_results()
        lost = (
            file for job in self.graph.jobs.values() for file in missing_results(self.layout, job)
        )
        return [path for file in lost if (path := (self.layout.top / file).as_posix()) not in named]

    def targets(self) -> list[str]:
        """All that a finished run has made."""
        finish = map(self.work, self.graph.of_step(FINISH))
        return [*self._named_results(), *self.lost_results(), *finish]

    def resource(self, job: Job | str, name: str) -> Callable[[Any, int], int]:
        """A job's `threads`, `memory_mb` or `minutes`.

        A retry doubles memory and time, since it most often follows their lack.
        """

        def amount(wildcards: Any, attempt: int) -> int:
            first = getattr(self._job(job, wildcards).resources, name)
            return first if name == "threads" else first * 2 ** (attempt - 1)

        return amount

    def command(self, job: Job | str) -> Callable[[Any, Any], list[object]]:
        """The words of the command that runs a job.

        This and `study` take `output` only so that Snakemake keeps no record of them. It would
        rerun a job when they change, which keys decide, and would load pandas to record them.
        """

        def words(wildcards: Any, output: Any) -> list[object]:
            module = ["-P", "-m", "lexisflow.pipeline.run_job"]
            folder = self._job(job, wildcards).folder
            return [sys.executable, *module, self.layout.top.as_posix(), folder]

        return words

    @property
    def study(self) -> Callable[[Any, Any], str]:
        """Where a job finds its settings."""
        return lambda wildcards, output: self._study

    def _job(self, job: Job | str, wildcards: Any) -> Job:
        return self.graph.jobs[f"{job}/{wildcards.name}"] if isinstance(job, str) else job

    def _named_results(self) -> list[str]:
        jobs = self.graph.jobs.values()
        return [file for job in jobs for what in job.publishes for file in self.results(job, what)]


def _configuration(config: Mapping[str, Any], config_files: Sequence[str | Path]) -> Configuration:
    content = {key: value for key, value in config.items() if key not in _RUN_KEYS}
    given = config.get("set", [])
    overrides = list(map(str, given if isinstance(given, list) else [given]))
    if not isinstance(config.get("shards", 1), int):
        raise LexisflowError("`shards` must be a whole number.")
    if set(str(config.get("results"))) & set("{}"):
        raise LexisflowError("Snakemake takes braces in `results` for wildcards. Rename it.")
    if file := _study_file(config, content, config_files):
        file = file.absolute()
        return Configuration(str(file), {}, str(file.parent), overrides, config.get("shards"))
    # As the jobs will get it, so that their keys are the same.
    whole = Configuration(None, content, str(Path.cwd()), overrides, config.get("shards"))
    return Configuration.unpack(whole.packed())


def _study_file(
    config: Mapping[str, Any], content: Mapping[str, Any], config_files: Sequence[str | Path]
) -> Path | None:
    if "study" in config:
        if content:
            raise LexisflowError(
                f"The key '{min(content)}' stands beside `study` in the configuration, where it "
                f"would have no effect. Move it into {config['study']}."
            )
        return Path(config["study"])
    if not config_files:
        return None
    # Snakemake's own reading turns the code 0250 into 168, so the file is read again.
    file = Path(config_files[-1])
    if repr(dict(load_configfile(file))) != repr(content):
        raise LexisflowError(
            f"The configuration differs from {file}. Put the whole study in that one file, or "
            "name it with `study: PATH`, and override its keys with `set: [KEY=VALUE]`."
        )
    return file
