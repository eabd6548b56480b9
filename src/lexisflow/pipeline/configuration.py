"""From Snakemake's configuration to a plan."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from snakemake.common.configfile import load_configfile
from snakemake.exceptions import WorkflowError

from lexisflow.core.errors import LexisflowError
from lexisflow.pipeline.plan import Plan
from lexisflow.study import Study, load_study, parse_study

#: Keys that say how to run a study, and are no part of it.
_RUN_KEYS = ("study", "results", "shards")


def plan_for(config: Mapping[str, Any], config_files: Sequence[str | Path]) -> Plan:
    """The saved plan of the study that `config` names under `study`, or is."""
    try:
        study, folder = _study(config, [Path(file) for file in config_files])
        plan = Plan(
            study, folder, Path(str(config.get("results", "results"))), config.get("shards")
        )
    except LexisflowError as error:
        raise WorkflowError(str(error)) from None
    plan.save()
    return plan


def _study(config: Mapping[str, Any], config_files: Sequence[Path]) -> tuple[Study, Path]:
    content = {key: value for key, value in config.items() if key not in _RUN_KEYS}
    if "study" in config:
        file = Path(config["study"])
        if content:
            raise LexisflowError(
                f"The key '{min(content)}' stands beside `study` in the configuration, where it "
                f"would have no effect. Move it into {file}."
            )
    elif config_files:
        # Snakemake's own reading turns the code 0250 into 168, so the file is read again.
        file = config_files[-1]
        if repr(dict(load_configfile(file))) != repr(content):
            raise LexisflowError(
                f"The configuration differs from {file}. Put the whole study in that one file, "
                "or name it with `study: PATH`."
            )
    else:
        return parse_study(content), Path.cwd()
    return load_study(file), file.absolute().parent
