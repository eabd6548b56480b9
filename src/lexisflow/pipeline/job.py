"""Running one job: `python -m lexisflow.pipeline.job RESULTS KEY`."""

import errno
import gc
import os
import resource
import sys
import time
import traceback
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from lexisflow.core.errors import LexisflowError
from lexisflow.core.files import FULL_DISK, atomic, read_json, remove, write_text
from lexisflow.pipeline.layout import Layout
from lexisflow.pipeline.locks import lock_for_job
from lexisflow.pipeline.publishing import publish

_PRIVATE_STEPS = ("ingest", "follow_up")
_RSS_UNITS_PER_MB = 1 << (20 if sys.platform == "darwin" else 10)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(frozen=True)
class Task:
    """What a step is given."""

    layout: Layout
    key: str
    settings: dict[str, Any]
    #: An empty folder for what later jobs read.
    private: Path
    #: An empty folder whose files move to the same paths in the results, if the step succeeds.
    public: Path


def run_job(layout: Layout, key: str) -> None:
    """Run the step that a spec names. Its folder appears last, so that it proves the job done."""
    spec = read_json(layout.spec(key))
    step = import_module(f"lexisflow.pipeline.steps.{spec['step']}")
    layout = replace(layout, scenario=spec["settings"].get("scenario"))
    with lock_for_job(layout), atomic(layout.folder(key)) as folder:
        public = folder / "public"
        public.mkdir(parents=True)
        step.run(Task(layout, key, spec["settings"], folder, public))
        if spec["step"] not in _PRIVATE_STEPS:
            publish(layout, spec["name"], key, public)
        remove(public)


def main(root: str, key: str) -> int:
    """Run a job, and leave a plain message if it fails."""
    # Polars and DuckDB would read a * or [ in the folder's own name as a pattern.
    os.chdir(root)
    layout, started = Layout(Path()), time.monotonic()
    try:
        remove(layout.errors / f"{key}.txt")
        run_job(layout, key)
    except LexisflowError as error:
        message = str(error)
    except MemoryError:
        message = "A job ran out of memory. Give it more, or use more shards."
    except Exception as error:
        message = explain(error)
    else:
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // _RSS_UNITS_PER_MB
        print(f"Done in {time.monotonic() - started:.1f} s, with at most {peak_mb} MB.")
        return 0
    print(message, file=sys.stderr)
    with suppress(OSError):
        write_text(layout.errors / f"{key}.txt", message)
    return 1


def explain(error: Exception) -> str:
    """A message for an error that is no LexisflowError."""
    # Polars and DuckDB pass the system's words on in errors of their own.
    causes = f"{error} {error.__context__}"
    if any(os.strerror(number) in causes for number in _NO_ROOM):
        return FULL_DISK
    if isinstance(error, OSError) and error.errno:
        return f"{error.filename or 'A file'}: {os.strerror(error.errno)}. Mend that and run again."
    # A library's message may quote a person's data, so the log gets only where it arose.
    traceback.print_tb(error.__traceback__, file=sys.stdout)
    if os.environ.get("LEXISFLOW_DEBUG"):
        print(error)
    return (
        f"lexisflow met an unexpected {type(error).__name__}. The job's log in logs/ shows where; "
        "LEXISFLOW_DEBUG=1 adds the error's text, which may hold personal data."
    )


if __name__ == "__main__":
    # Sweeping the imported libraries for garbage, and taking them down again at the end, would
    # cost a short job a fifth of its time. All its files are closed by then.
    gc.set_threshold(200_000)
    status = main(*sys.argv[1:])
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(status)
