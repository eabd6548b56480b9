"""The errors that users see."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_NAMES_LISTED = 20


class LexisflowError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy, never a person."""


class EstimationError(LexisflowError):
    """Valid data that give no estimate, such as a fit that does not converge."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or else lists the known ones."""
    names = [str(item) for item in known]
    by_lower_case = {item.lower(): item for item in names}
    if nearest := get_close_matches(str(name).lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    if not names:
        return "None is defined."
    more = ", ..." if len(names) > _MOST_NAMES_LISTED else ""
    return f"Choose from: {', '.join(names[:_MOST_NAMES_LISTED])}{more}."


def require_known(name: str, known: Iterable[str], what: str) -> None:
    """Raise unless `name` is among `known`. `what` says what it names, such as "time scale"."""
    names = list(known)
    if name not in names:
        raise LexisflowError(f"There is no {what} '{name}'. {suggest(name, names)}")
