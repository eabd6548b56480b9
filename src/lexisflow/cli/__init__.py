"""The `lexisflow` command."""

import gc
import signal
import sys
from contextlib import nullcontext

from lexisflow.core.errors import LexisflowError
from lexisflow.core.faults import explain
from lexisflow.pipeline.processes import launcher


def main() -> None:
    """Run a command. Bad input ends in one message and the exit status 1."""
    # Leaving by an exception lets a run stop its jobs first.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # Sweeping the imported libraries for garbage would only cost time.
    gc.set_threshold(200_000)
    # A run's other processes load their libraries while this one loads its own.
    is_run = sys.argv[1:2] == ["run"] and {"--", "--help", "-h"}.isdisjoint(sys.argv)
    try:
        with launcher.loading() if is_run else nullcontext() as snakemake:
            from lexisflow.cli.commands import app

            app(obj=snakemake)
    except LexisflowError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(f"Error: {explain(error)}")
    finally:
        gc.freeze()
