"""Running one job: `python -m lexisflow.pipeline.job RESULTS KEY`."""

import errno
import os
import sys
import time
import traceback
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from lexisflow.core.errors import LexisflowError
from lexisflow.core.files import atomic, read_json, write_text
from lexisflow.pipeline.layout import Layout
from lexisflow.pipeline.publishing import publish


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
    with atomic(layout.folder(key)) as folder:
        public = folder / "public"
        public.mkdir(parents=True)
        step.run(Task(layout, key, spec["settings"], folder, public))
        publish(layout, spec["name"], key, public)


def main(root: str, key: str) -> int:
    """Run a job, and leave a plain message if it fails."""
    layout, started = Layout(Path(root)), time.monotonic()
    try:
        run_job(layout, key)
    except LexisflowError as error:
        message = str(error)
    except MemoryError:
        message = "A job ran out of memory. Give it more, or use more shards."
    except Exception as error:
        message = _unexpected(error)
    else:
        print(f"Done in {time.monotonic() - started:.1f} s.")
        return 0
    print(message, file=sys.stderr)
    write_text(layout.errors / f"{key}.txt", message)
    return 1


def _unexpected(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "The disk is full. Free some space, and run the same command again."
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
    sys.exit(main(*sys.argv[1:]))
