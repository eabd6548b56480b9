"""The states that a study's events can lead to, as far as the study file alone tells."""

from collections.abc import Collection, Iterable, Iterator

from lexisflow.core.errors import suggest
from lexisflow.study.definitions import Definitions

_JOINERS = {"sequence": "-", "set": "+"}
#: Histories of two events are offered as corrections, unless they would be too many to list.
_MOST_EVENTS_PAIRED = 20


def require_states(
    key: str, study: Definitions, names: Iterable[str], outcome: Collection[str], *, entered: bool
) -> None:
    """Raise unless persons can enter, or else be in, each state. `outcome` ends follow-up."""
    assert study.cohort is not None
    events, joiner = study.events, _JOINERS.get(study.history)
    ending = [name for name, event in events.items() if event.absorbing or name in outcome]
    # A recurrent outcome that came before entry has set the state like any other event.
    passing = [
        event.to or name
        for name, event in events.items()
        if event.changes_state and (name not in ending or event.recurrent)
    ]
    known = [*passing, *(ending if entered else ())]
    if not entered or any(event.lasts for event in events.values()):
        known.append(study.cohort.state)
    for name in names:
        if name in known or (joiner and _is_history(name, passing, joiner, joiner == "+")):
            continue
        if joiner and len(passing) <= _MOST_EVENTS_PAIRED:
            known += _pairs(passing, joiner)
        advice = suggest(name, dict.fromkeys(known))
        if joiner == "+" and _is_history(name, passing, joiner, False):
            advice = "With `history: set`, name its events in sorted order."
        if entered and name in events and not events[name].changes_state:
            advice = "That event changes no state: make it the table's `outcome`."
        verb = "enter" if entered else "be at risk in"
        raise ValueError(f"{key}: Nobody can {verb} the state '{name}'. {advice}")


def _is_history(name: str, events: Collection[str], joiner: str, is_sorted: bool) -> bool:
    """Whether `name` joins distinct `events`, whose own names may hold the joiner."""
    return name in events or any(
        _is_history(
            name.removeprefix(first + joiner),
            [event for event in events if event > first or (event < first and not is_sorted)],
            joiner,
            is_sorted,
        )
        for first in events
        if name.startswith(first + joiner)
    )


def _pairs(events: Collection[str], joiner: str) -> Iterator[str]:
    names = (f"{first}{joiner}{second}" for first in events for second in events)
    return (name for name in names if _is_history(name, events, joiner, joiner == "+"))
