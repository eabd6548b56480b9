"""How the cohort was followed, in sentences written from the study's settings."""

from collections.abc import Iterable, Sequence

from pydantic import BaseModel

from lexisflow.study import Study
from lexisflow.study.fields import years
from lexisflow.study.sections.cohort import Cohort
from lexisflow.study.sections.drugs import Drug, PerPurchase
from lexisflow.study.sections.events import Event

_MOST_LISTED = 8
_CALENDARS = {
    "exact": "Follow-up ran from the start of the day of entry to the end of the day of exit, "
    "events were placed within their day, and age and period changed on birthdays and 1 January.",
    "epi": "Dates were decimal years of 365.25 days, and follow-up ran from just after entry up "
    "to and including exit, as in R's Epi.",
}
_HISTORIES = {
    "sequence": "States were named by their events in order.",
    "set": "States were named by their events, in whatever order they came.",
    "last": "States were named by the last event.",
}


def in_words(items: Iterable[object], last: str = "and") -> str:
    """A list as in a sentence: "a, b and c". A long one is cut short."""
    words = list(map(str, items))
    if len(words) > _MOST_LISTED:
        words = [*words[: _MOST_LISTED - 1], f"{len(words) - _MOST_LISTED + 1:,} more"]
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def cohort_methods(study: Study) -> list[str]:
    """Paragraphs on follow-up, events, drugs and covariates."""
    assert study.cohort is not None
    events = [_event(name, event) for name, event in study.events.items()]
    if sum(event.changes_state and not event.absorbing for event in study.events.values()) > 1:
        events.append(_HISTORIES[study.history])
    paragraphs = [
        [*_follow_up(study.cohort), _CALENDARS[study.calendar]],
        events,
        [_drug(name, drug) for name, drug in study.drugs.items()],
        [f"The covariate {name} had {_settings(item)}." for name, item in study.covariates.items()],
    ]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def table_methods(study: Study, name: str) -> str:
    """What a table is divided by."""
    table = study.tables[name]
    columns = [*(f"{scale} ({_bands(edges)})" for scale, edges in table.split.items()), *table.by]
    ending = f" Follow-up ends at {in_words(table.outcome, 'or')}." if table.outcome else ""
    return f"Person-years and events by {in_words([*columns, 'state'])}.{ending}"


def _bands(breaks: Sequence[float]) -> str:
    end = "upwards" if breaks[-1] == float("inf") else f"to {breaks[-1]:g}"
    return f"{len(breaks) - 1} band{'s' * (len(breaks) > 2)} from {breaks[0]:g} {end}"


def _follow_up(cohort: Cohort) -> list[str]:
    def moments(times: Sequence[object], which: str) -> str:
        listed = in_words(t if isinstance(t, str) else f"the date with {_value(t)}" for t in times)
        return f"the {which} of {listed}" if len(times) > 1 else listed

    start = f" from {moments(cohort.entry, 'latest')}" if cohort.entry else ""
    end = f" until {moments(cohort.exit, 'earliest')}" if cohort.exit else ""
    sentences = [f"Persons were followed{start}{end}."]
    if cohort.age:
        sentences.append(f"Only ages {_settings(cohort.age)} were followed.")
    if cohort.periods:
        sentences.append(f"Only time inside their periods counted ({_settings(cohort.periods)}).")
    sentences += [
        f"They were {'included' if criterion.include else 'excluded'} by “{criterion.name}” "
        f"({_settings(criterion.requirement)})."
        for criterion in cohort.criteria
    ]
    return sentences


def _event(name: str, event: Event) -> str:
    if event.column:
        what = f"the date in {event.column}"
    else:
        which = "each" if event.recurrent else "the first" if event.nth == 1 else "a"
        what = f"{which} record in {_records(event)}"
    rest = _settings(event, "column", "source", "codes", "absorbing", "recurrent")
    ending = ", and ended follow-up" if event.absorbing else ""
    return f"{name} was {what}{f' ({rest})' if rest else ''}{ending}."


def _drug(name: str, drug: Drug) -> str:
    per_day = (
        _value(drug.per_day) if isinstance(drug.per_day, PerPurchase) else f"{drug.per_day or 0:g}"
    )
    covers = {
        "dose": f"as long as its amount lasted at a daily dose of {per_day}",
        "supply": f"its days of supply ({_value(drug.days)})",
        "fixed": drug.lasts,
        "extrapolate": f"as long as it lasted at the previous rate of use ({drug.lasts} if alone)",
    }[drug.method]
    grace = f", plus {drug.grace}" if years(drug.grace) else ""
    rest = _settings(drug, "source", "codes", "method", "per_day", "days", "lasts", "grace")
    return (
        f"A purchase of {name}, in {_records(drug)}, covered {covers}{grace}"
        f"{f' ({rest})' if rest else ''}."
    )


def _records(selection: Event | Drug) -> str:
    sources = _value(selection.source, "or")
    if isinstance(selection.codes, list):
        return f"{sources} with a code that starts with {in_words(selection.codes, 'or')}"
    return f"{sources} with the codes: {_value(selection.codes)}" if selection.codes else sources


def _settings(section: BaseModel, *told: str) -> str:
    """The keys that differ from their defaults, so that no setting goes unmentioned."""
    given = section.model_dump(exclude_defaults=True, exclude=set(told))
    return _value(given)


def _value(value: object, last: str = "and") -> str:
    if isinstance(value, BaseModel):
        return _settings(value)
    if isinstance(value, dict):
        return "; ".join(
            f"{str(key).replace('_', ' ')} {_value(item)}" for key, item in value.items()
        )
    if isinstance(value, list):
        return in_words(map(_value, value), last)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:g}" if isinstance(value, float) else str(value)
