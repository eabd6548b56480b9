"""The errors that users see."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_MOST_NAMES_LISTED = 20


class LexisflowError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy, never a person."""


class EstimationError(LexisflowError):
    """Valid data that give no estimate, such as a fit that does not converge."""


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most like, whatever the case, if it is like any."""
    by_lower_case = {item.lower(): item for item in known}
    found = get_close_matches(str(name).lower(), by_lower_case, n=1)
    return by_lower_case[found[0]] if found else None


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or else lists the known ones."""
    names = [str(item) for item in known]
    if (found := nearest(name, names)) is not None:
        return f"Did you mean '{found}'?"
    if not names:
        return "None is defined."
    more = ", ..." if len(names) > _MOST_NAMES_LISTED else ""
    return f"Choose from: {', '.join(names[:_MOST_NAMES_LISTED])}{more}."


def suggested(message: str) -> str | None:
    """The name that `suggest` offered in `message`, if it did."""
    found = re.search(r"Did you mean '(.*?)'\?", message)
    return found[1] if found else None


def require_known(name: str, known: Iterable[str], what: str) -> None:
    """Raise unless `name` is among `known`. `what` says what it names, such as "time scale"."""
    names = list(known)
    if name not in names:
        raise LexisflowError(f"There is no {what} '{name}'. {suggest(name, names)}")
