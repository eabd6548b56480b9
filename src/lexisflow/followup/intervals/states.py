"""How events name states. Planning a study uses this too, so it imports no data library.

A state's events are never read out of its name, since an event may be called `Non-CVD`.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

History = Literal["sequence", "set", "last"]
JOINERS = {"sequence": "-", "set": "+", "last": ""}


@dataclass(frozen=True, order=True)
class State:
    """A state, and the events that it remembers."""

    name: str
    events: tuple[str, ...]

    @classmethod
    def after(cls, path: Sequence[str], history: History) -> "State":
        """The state of a person who has had the events of `path`, in that order."""
        events = {"sequence": path, "set": sorted(set(path)), "last": path[-1:]}[history]
        return cls(JOINERS[history].join(events), tuple(events))


def state_named(
    name: str, events: Collection[str], history: History, *, any_order: bool = False
) -> State | None:
    """The state of this name that distinct `events` lead to, or None if they lead to none.

    With `any_order`, `name` may give the events of a set unsorted.
    """

    def search(path: tuple[str, ...]) -> Iterator[State]:
        for longer in ((*path, event) for event in events if event not in path):
            spelt, state = JOINERS[history].join(longer), State.after(longer, history)
            if spelt == name and (any_order or state.name == name):
                yield state
            elif history != "last" and name.startswith(spelt):
                yield from search(longer)

    return next(search(()), None)
