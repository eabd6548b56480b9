"""The `lexisflow` command."""

import sys

from lexisflow.cli.commands import app
from lexisflow.core.errors import LexisflowError


def main() -> None:
    """Run a command. Bad input ends in one message and the exit status 1."""
    try:
        app()
    except LexisflowError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        from lexisflow.pipeline.job import explain

        sys.exit(f"Error: {explain(error)}")
