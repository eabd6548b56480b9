"""What a study file allows, but seldom means. These are hints: no result depends on them."""

import re
from collections.abc import Iterator, Mapping

from lexisflow.study.fields import years
from lexisflow.study.sections.cohort import Cohort
from lexisflow.study.sections.events import Event

#: How names for a death begin or end, in English and in the languages of large registers.
_DEATH = re.compile(
    r"(\w*deaths?|dead|died)(date|dat|dt|day)?|(do|dt|d)?dth\w*|death\w+|deceased?|mortality|fatal|dod"
    r"|d[oøö]e?ds?(d?at|aar|år|ors|arsag)\w*|d(?:[øö]|oe)de?|kuol\w+|tod|todes\w+|sterbe\w+|verstorben"
    r"|d[eé]c[eè]s|decesso|[oó]bito|muerte|fallec\w+|defunci\w+|overlijden\w*|overleden"
    r"|mors|exitus"
)
_WORD = re.compile(r"[A-Z]+(?![^\W\dA-Z_])|[^\W\d_][^\W\dA-Z_]*")


def is_named_as_death(name: str, event: Event) -> bool:
    """Whether a word in the name of the event, its column or its source speaks of death."""
    names = [name, event.column or "", *(pick.name for pick in event.picks)]
    words = (word.lower() for text in names for word in _WORD.findall(text))
    return any(_DEATH.fullmatch(word) for word in words)


def absorbing_advice(key: str) -> str:
    """What to do about an event that looks like a death."""
    return (
        f"Persons are followed on after it. Set `absorbing: true` under {key} to end follow-up "
        "there, or `absorbing: false` if it should go on."
    )


def doubts(cohort: Cohort, events: Mapping[str, Event]) -> Iterator[str]:
    """A warning for each such setting."""
    deaths = {name: event for name, event in events.items() if is_named_as_death(name, event)}
    has_end = any(event.absorbing for event in deaths.values())
    for name, event in deaths.items():
        # A cause of death that serves only as an outcome leaves the ending to another key.
        is_outcome = not event.changes_state and (has_end or event.column in cohort.exit)
        if event.warn_if_death and not event.absorbing and not is_outcome:
            key = f"events.{name}"
            yield f"{key}: It looks like a death. {absorbing_advice(key)}"
    entries = cohort.moments("entry").values()
    first_use = {name for moment in entries if not years(moment.delay) for name in moment.drug}
    for key, moment in cohort.moments("exit").items():
        is_first_record = moment.at == "record" and moment.nth == 1 and not years(moment.delay)
        if is_first_record and first_use.intersection(moment.drug):
            yield (
                f"{key}: The purchase that gives entry also gives exit, on the same day. To end "
                "follow-up when coverage ends, add `at: stop`."
            )
