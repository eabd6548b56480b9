"""The `lexisflow` command."""

import signal
import sys

from lexisflow.cli.commands import app
from lexisflow.core.errors import LexisflowError
from lexisflow.core.faults import explain


def main() -> None:
    """Run a command. Bad input ends in one message and the exit status 1."""
    # Leaving by an exception lets a run stop its jobs first.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app()
    except LexisflowError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(f"Error: {explain(error)}")
