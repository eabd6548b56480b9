"""The states that a study's events can lead to, as far as the study file alone tells."""

from collections.abc import Collection, Iterable
from itertools import permutations

from lexisflow.core.errors import suggest
from lexisflow.followup.intervals.states import State, state_named
from lexisflow.study.definitions import Definitions

#: Histories of two events are offered as corrections, unless they would be too many to list.
_MOST_EVENTS_PAIRED = 20


def require_states(
    key: str, study: Definitions, names: Iterable[str], outcome: Collection[str], *, entered: bool
) -> None:
    """Raise unless persons can enter, or else be in, each state. `outcome` ends follow-up."""
    assert study.cohort is not None
    events, history = study.events, study.history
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
        if name in known or state_named(name, passing, history):
            continue
        if len(passing) <= _MOST_EVENTS_PAIRED:
            known += (State.after(pair, history).name for pair in permutations(passing, 2))
        advice = suggest(name, dict.fromkeys(known))
        if history == "set" and state_named(name, passing, history, any_order=True):
            advice = "With `history: set`, name its events in sorted order."
        if entered and name in events and not events[name].changes_state:
            advice = "That event changes no state: make it the table's `outcome`."
        verb = "enter" if entered else "be at risk in"
        raise ValueError(f"{key}: Nobody can {verb} the state '{name}'. {advice}")


def events_of(study: Definitions, state: str) -> frozenset[str]:
    """The events that a state remembers. Any other state, such as the first, stands for itself."""
    assert study.cohort is not None
    if state in study.events or state == study.cohort.state:
        return frozenset([state])
    passing = [name for name, event in study.events.items() if event.changes_state]
    found = state_named(state, passing, study.history)
    return frozenset(found.events if found else [state])
