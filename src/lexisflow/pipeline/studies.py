"""Running a study from Python."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from lexisflow.core.errors import LexisflowError
from lexisflow.core.faults import explain
from lexisflow.core.notes import warn
from lexisflow.core.options import whole_number
from lexisflow.pipeline.results import Results, open_results
from lexisflow.pipeline.running import configuration_of, run_workflow, snakemake_options


def run_study(
    study: str | Path,
    *,
    results: str | Path = "results",
    cores: int | None = None,
    set: Mapping[str, object] | None = None,
    shards: int | None = None,
    profile: str | None = None,
    progress: bool = True,
) -> Results:
    """Run a study, or what has changed in it, as `lexisflow run` does.

    The study's warnings are raised as `LexisflowWarning`. Bad input, or an analysis that fails,
    raises a `LexisflowError`. After a failed analysis, `open_results` opens the other results.

    Parameters
    ----------
    study
        The study file.
    results
        The results folder.
    cores
        The cores to use; all by default.
    set
        Keys to override, by their paths: `{"drugs.metformin.grace": "60 days"}`. A value is text,
        a number, a date, a list or a mapping, and None removes the key.
    shards
        The number of follow-up jobs, rounded up to a power of two. By default it follows the size
        of the files. It changes no result.
    profile
        A Snakemake profile, such as `"slurm"`.
    progress
        Whether to print how far the run has come.

    Returns
    -------
    Results
        The finished results.

    See Also
    --------
    open_results : Opens the results of an earlier run. R has no function like either.
    """
    if not isinstance(set, Mapping | None):
        raise LexisflowError('`set` maps keys to values, as in {"history": "last"}.')
    for name, count in (("cores", cores), ("shards", shards)):
        if count is not None:
            whole_number(count, name, 1)
    overrides = [
        f"{key}={json.dumps(value, ensure_ascii=False, default=_plain)}"
        for key, value in (set or {}).items()
    ]
    given = configuration_of(Path(study).expanduser(), overrides, shards)
    folder, options = Path(results).expanduser(), snakemake_options(cores, profile)
    try:
        warnings = run_workflow(given, folder, options, show=print if progress else lambda _: None)
    except OSError as error:
        raise LexisflowError(explain(error)) from error
    except LexisflowError as error:
        from lexisflow.pipeline.checking import with_lines

        raise with_lines(error, Path(study).expanduser(), overrides) from None
    for warning in warnings:
        warn(warning)
    return open_results(folder)


def _plain(value: object) -> object:
    """A range or an array as a list, and a date, a path or a NumPy number as text."""
    return list(value) if isinstance(value, Iterable) else str(value)
