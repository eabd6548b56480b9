"""Telling the user what was left out, or has no estimate."""

import os
import sys
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from types import FrameType

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


class LexisflowWarning(UserWarning):
    """Something was left out, or has no estimate. A result with `notes` has it there too."""


def warn(message: str) -> None:
    """Warn, pointing at the user's line and not at ours."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LexisflowWarning, stacklevel=level)


def announce(notes: Iterable[str]) -> tuple[str, ...]:
    """A result's `notes`, without repeats, and each raised as a warning."""
    distinct = tuple(dict.fromkeys(notes))
    for note in distinct:
        warn(note)
    return distinct


def quietly() -> AbstractContextManager[object]:
    """A block without these warnings, for a caller that passes the `notes` on itself."""
    return warnings.catch_warnings(action="ignore", category=LexisflowWarning)
