"""From Snakemake's configuration to a schedule."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from snakemake.common.configfile import load_configfile
from snakemake.exceptions import WorkflowError

from lexisflow.core.errors import LexisflowError
from lexisflow.pipeline.locks import if_idle
from lexisflow.pipeline.publishing import recover
from lexisflow.pipeline.schedule import Schedule

#: Keys that say how to run a study, and are no part of it.
_RUN_KEYS = frozenset({"study", "results", "shards", "set"})


def schedule_for(config: Mapping[str, Any], config_files: Sequence[str | Path]) -> Schedule:
    """The schedule of the study that `config` names under `study`, or is."""
    results = Path(str(config.get("results", "results")))
    if "schedule" in config:
        return Schedule.load(results, Path(config["schedule"]))

    from lexisflow.pipeline.plan import Plan
    from lexisflow.study.variants import load_variants, parse_variants

    content = {key: value for key, value in config.items() if key not in _RUN_KEYS}
    given = config.get("set", [])
    overrides = list(map(str, given if isinstance(given, list) else [given]))
    try:
        if not isinstance(config.get("shards", 1), int):
            raise LexisflowError("`shards` must be a whole number.")
        if set(str(results)) & set("{}"):
            raise LexisflowError("Snakemake takes braces in `results` for wildcards. Rename it.")
        if file := _study_file(config, content, config_files):
            folder, (study, scenarios) = file.absolute().parent, load_variants(file, overrides)
        else:
            folder = Path.cwd()
            study, scenarios = parse_variants(content, overrides, "The configuration", folder)
        plan = Plan(study, folder, results, config.get("shards"), scenarios)
    except LexisflowError as error:
        raise WorkflowError(str(error)) from None
    plan.save()
    with if_idle(plan.layout) as is_idle:
        if is_idle:
            recover(plan.layout)
    return plan.schedule()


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
