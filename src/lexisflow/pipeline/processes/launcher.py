"""Starting Snakemake as a child process, before the study is planned.

The child waits for one line on its standard input, and stops all its jobs when that closes. So
no job outlives the run, however the run ends.
"""

import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path


class Snakemake:
    """A Snakemake that waits to be told what to run."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self.process = process

    def run(
        self, arguments: Sequence[str], folder: Path, steps: Sequence[Sequence[str]] = ()
    ) -> Iterator[str]:
        """Run it in `folder`, and yield its output. A worker starts for each list of `steps`."""
        assert self.process.stdin is not None
        # If it has died, its output says why.
        with suppress(OSError):
            print(json.dumps([str(folder), steps, *arguments]), file=self.process.stdin, flush=True)
        yield from self.process.stdout or ()
        self.process.wait()

    def stop(self) -> None:
        """End it, and wait until its jobs have ended."""
        with suppress(OSError, ValueError):
            self.process.communicate()


@contextmanager
def loading(*, writes: bool = True) -> Iterator[Snakemake]:
    """Start Snakemake, which ends with the block.

    One that `writes` runs jobs in a results folder. Another only describes, and prints for itself.
    """
    with subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.snakemake_child", *["--writes"] * writes],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE if writes else None,
        stderr=subprocess.STDOUT if writes else None,
        text=True,
        errors="replace",
    ) as process:
        snakemake = Snakemake(process)
        try:
            yield snakemake
        finally:
            snakemake.stop()
