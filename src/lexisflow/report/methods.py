"""How the cohort was followed, in sentences written from the study's settings."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

from lexisflow.study import Study
from lexisflow.study.comorbidity import OwnIndex
from lexisflow.study.fields import fixed_time, years
from lexisflow.study.names import heading
from lexisflow.study.phrases import (
    conditions,
    in_short,
    in_words,
    number,
    ordinal,
    record,
    sources,
    window,
)
from lexisflow.study.sections.cohort import Ages, Cohort, Criterion, Moment, Requirement, Residence
from lexisflow.study.sections.covariates import Covariate
from lexisflow.study.sections.drugs import Drug, PerPurchase, cap_in_years
from lexisflow.study.sections.events import Event
from lexisflow.study.sections.selections import Lookup

__all__ = ["cohort_methods", "in_words", "table_methods"]

_CALENDARS = {
    "exact": "Follow-up began at the start of the day of entry, and a date of exit counted to its "
    "end. Events were placed within their day, and age and period changed on birthdays and "
    "1 January.",
    "epi": "Dates were decimal years of 365.25 days, and follow-up ran from just after entry up "
    "to and including exit, as in R's Epi.",
}
_INDEX_DATE = (
    "For the members of a matched set, its index date then counted as the day of entry, for any "
    "criteria too."
)
_HISTORIES = {
    "sequence": "States were named by their events in order.",
    "set": "States were named by their events, in whatever order they came.",
    "last": "States were named by the last event.",
}
_SUMMARIES = {"last": "latest", "first": "earliest", "min": "lowest", "max": "highest"}
_CHARLSON_WEIGHTS = {
    "charlson": "Charlson et al. (J Chronic Dis 1987;40:373)",
    "charlson_2011": "Quan et al. (Am J Epidemiol 2011;173:676)",
}


def cohort_methods(study: Study) -> list[str]:
    """Paragraphs on follow-up, events, each drug, and covariates."""
    study = _with_lookups_named(study)
    assert study.cohort is not None
    events = (_event(study, name, event) for name, event in study.events.items())
    in_sets = [_INDEX_DATE] * bool(study.design and study.design.has_risk_sets)
    paragraphs = [
        [*_follow_up(study.cohort), *in_sets, *_rows_read(study), _CALENDARS[study.calendar]],
        [*chain.from_iterable(events), *_states(study)],
        *([*_drug(study, name, drug)] for name, drug in study.drugs.items()),
        [*_covariates(study)],
    ]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _with_lookups_named(study: Study) -> Study:
    """`study` for the text alone: where it refers to an event or a drug, it does so by label."""

    def named(item: object) -> object:
        if isinstance(item, list):
            return list(map(named, item))
        if isinstance(item, Cohort | Criterion):
            return item.model_copy(update={key: named(value) for key, value in item})
        return study.names.lookup(item) if isinstance(item, Lookup) else item

    covariates = {name: named(covariate) for name, covariate in study.covariates.items()}
    return study.model_copy(update={"cohort": named(study.cohort), "covariates": covariates})


def _introduced(study: Study, name: str) -> str:
    """A label where it is defined, with the name that the CSV files have."""
    label = study.names.given(name)
    return f"{label} ({name})" if label and label.lower() != name.lower() else label or name


def table_methods(study: Study, name: str) -> str:
    """What a table is divided by, and whose time it leaves out."""
    table, names = study.tables[name], study.names
    columns = [f"{names.variable(scale)} ({_bands(at)})" for scale, at in table.split.items()]
    columns += map(names.variable, [*table.by, "state"])
    sentences = [f"Person-years and events by {in_words(columns)}."]
    if table.split:
        sentences.append("Bands include their lower limit only. Time outside them is left out.")
    if table.outcome:
        sentences.append(f"Follow-up ends at the first {names.outcome(table.outcome)}.")
    if once := [event for event in table.outcome if not study.events[event].recurrent]:
        sentences.append(f"Persons with {names.outcome(once)} before entry are left out.")
    elif len(table.outcome) == 1 and study.events[table.outcome[0]].washout:
        sentences.append("A washout that is running at entry is left out.")
    return " ".join(sentences)


def _bands(breaks: Sequence[float]) -> str:
    edges = [number(edge) for edge in breaks if math.isfinite(edge)]
    widths = {f"{right - left:.9g}" for left, right in pairwise(breaks)}
    if len(breaks) > 3 and len(widths) == 1:
        return f"in bands of {widths.pop()} from {edges[0]} to {edges[-1]}"
    if not edges:
        return "in one band"
    open_ends = [end for end, edge in (("lower", 0), ("upper", -1)) if math.isinf(breaks[edge])]
    no_limit = f", with no {' or '.join(open_ends)} limit" if open_ends else ""
    return f"cut at {in_short(edges, 'and')}{no_limit}"


def _follow_up(cohort: Cohort) -> Iterator[str]:
    merged = ", whose rows about one person were merged" * (cohort.repeated == "merge")
    born = f", with dates of birth from the column “{cohort.birth}”" if cohort.birth else ""
    yield f"The cohort was drawn from the source “{cohort.source}”{merged}{born}."
    if cohort.entry:
        yield f"The date of entry was {_one_of(cohort.entry, 'latest', is_exit=False)}."
        if not all(isinstance(time, str) and fixed_time(time) for time in cohort.entry):
            yield f"Those who lacked {'one of these' if cohort.entry[1:] else 'it'} were left out."
    if cohort.exit:
        end = _one_of(cohort.exit, "earliest", is_exit=True)
        yield f"Persons were followed at most until {end}."
    if cohort.age:
        yield f"Persons were followed only while aged {_ages(cohort.age)}."
    if cohort.periods:
        yield from _periods(cohort.periods)
    for criterion in cohort.criteria:
        verb = "were included only" if criterion.include else "were excluded"
        yield f"Persons {verb} {_requirement(criterion.requirement)} (“{criterion.name}”)."
    looks_back = any(moment.look_back for moment in cohort.moments("entry").values())
    if looks_back or any(criterion.requirement.observed for criterion in cohort.criteria):
        starts = cohort.observation_starts
        limits = [f"from {_one_of(starts, 'latest', is_exit=False)}"] if starts else []
        limits += ["within one unbroken period"] if cohort.periods else []
        yield f"Time counted as observed {', '.join(limits)}."


def _one_of(times: Sequence[str | Moment], which: str, *, is_exit: bool) -> str:
    told = [_moment(time, is_exit) if isinstance(time, Moment) else _time(time) for time in times]
    if len(told) == 1:
        return told[0]
    if any(isinstance(time, Moment) for time in times):
        return f"the {which} of: {'; '.join(told[:-1])}; and {told[-1]}"
    return f"the {which} of {in_words(told)}"


def _time(time: str) -> str:
    return f"the date in the column “{time}”" if fixed_time(time) is None else time


def _moment(moment: Moment, is_exit: bool) -> str:
    nth = ordinal(moment.nth)
    if moment.column:
        date = _time(moment.column)
    elif moment.at == "stop":
        every = "all " * (len(moment.drug) > 1)
        date = f"the {nth} time after entry that {every}coverage by {in_words(moment.drug)} ended"
    elif moment.look_back:
        date = (
            f"the first day, once the person could otherwise enter, with a {record(moment)}, after "
            f"{moment.look_back} observed without one"
        )
    else:
        date = f"the {nth} day{', from entry on,' * is_exit} with a {record(moment)}"
    return f"{moment.delay} after {date}" if years(moment.delay) else date


def _ages(ages: Ages) -> str:
    limits = [f"at least {number(ages.start)}"] if ages.start is not None else []
    return in_words([*limits, *([f"under {number(ages.to)}"] if ages.to is not None else [])])


def _periods(periods: Residence) -> Iterator[str]:
    gaps = f", or lay at most {periods.gap} apart," if years(periods.gap) else ""
    yield (
        f"Persons were followed only during their periods in “{periods.source}”, from "
        f"“{periods.start}” to “{periods.end}”. Periods that overlapped or touched{gaps} were "
        "joined."
    )
    if years(periods.run_in):
        yield f"Follow-up began no sooner than {periods.run_in} into each period."
    yield f"Follow-up {'resumed after a' if periods.re_entry else 'ended at the first'} gap."


def _requirement(asked: Requirement) -> str:
    if asked.age:
        return f"if they were aged {_ages(asked.age)} at entry"
    if asked.observed:
        return f"if they had been observed for at least {asked.observed} at entry"
    if not asked.has_records:
        return conditions(asked.where).strip()
    days = f"on at least {asked.at_least} days " if asked.at_least > 1 else ""
    return f"if, {days}{window(asked)}, they had a {record(asked)}"


def _rows_read(study: Study) -> Iterator[str]:
    assert study.cohort is not None
    periods = [study.cohort.periods, *(drug.paused_by for drug in study.drugs.values())]
    used = {study.cohort.source, *(period.source for period in periods if period)}
    used |= {pick.name for selection in study.selections.values() for pick in selection.picks}
    for name, source in study.sources.items():
        if name in used and source.where:
            yield f"Of “{name}”, only rows were used{conditions(source.where)}."


def _event(study: Study, name: str, event: Event) -> Iterator[str]:
    assert study.cohort is not None
    matching = f"a record {sources(event)}"
    if study.names.given(name):
        name = heading(_introduced(study, name))
    elif (noun := study.names.event(name)) != name:
        name = heading(noun)
    if event.column:
        yield f"{name} occurred on {_time(event.column)}{conditions(event.where)}."
    elif event.nth == 1:
        which = "each" if event.recurrent else "the first"
        yield f"{name} occurred on {which} day with {matching}."
    else:
        day = f"the {ordinal(event.nth)} day"
        if event.within:
            day = f"the last of the first {event.nth} days to lie within {event.within}, each"
        later = ", and again on each later such day" if event.recurrent else ""
        yield f"{name} occurred on {day} with {matching}{later}."
    if event.washout:
        after = "the previous record" if event.washout_from == "record" else "one that counted"
        yield f"A record up to {event.washout} after {after} did not count."
    if event.absorbing:
        yield "It ended follow-up, and persons who had it before entry were left out."
    if not event.changes_state:
        yield "It did not change a person's state."
    if event.to:
        yield f"It led to the state {study.names.state(event.to)}."
    if event.lasts:
        yield (
            f"After {event.lasts} with no further change of state, the person returned to "
            f"{study.names.state(study.cohort.state)}."
        )


def _states(study: Study) -> Iterator[str]:
    assert study.cohort is not None
    changing = sum(event.changes_state and not event.absorbing for event in study.events.values())
    if study.events:
        earlier = ", unless an event before entry had changed it" if changing else ""
        yield f"Persons started in the state {study.names.state(study.cohort.state)}{earlier}."
    if changing > 1:
        yield _HISTORIES[study.history]


def _drug(study: Study, name: str, drug: Drug) -> Iterator[str]:
    yield f"Purchases of {_introduced(study, name)} were the records {sources(drug)}."
    if any(study.sources[pick.name].amount for pick in drug.picks):
        yield "Negative amounts were netted against the purchases that they corrected."
    if not drug.concurrent:
        joined = "counted as one" if drug.method == "fixed" else "were added up"
        yield f"Purchases on one day {joined}."
    yield from _coverage(drug)
    if drug.concurrent:
        yield "Each purchase covered its own days, and a person was exposed while any did."
    elif cap := cap_in_years(drug.stockpile):
        limit = f", but at most {drug.stockpile} after it was bought" * math.isfinite(cap)
        yield f"A purchase was opened when the one before ran out{limit}."
    elif drug.method != "extrapolate":
        yield "A new purchase replaced what was left of the one before."
    if drug.discard_leftover:
        yield "What was left when the next was opened did not count towards the cumulative dose."
    if stays := drug.paused_by:
        yield (
            f"During stays in “{stays.source}”, from “{stays.start}” to “{stays.end}” inclusive, "
            "no supply was used, and those who were covered stayed exposed."
        )
    if years(drug.lag):
        yield f"Exposure was lagged by {drug.lag}."


def _coverage(drug: Drug) -> Iterator[str]:
    def own(given: PerPurchase) -> str:
        default = f" ({number(given.default)} if missing or not positive)" if given.default else ""
        return f"in “{given.column}”{default}"

    if drug.days:
        covers = f"the days of supply {own(drug.days)}"
    elif isinstance(drug.per_day, PerPurchase):
        covers = f"the time that its amount lasted at the daily dose {own(drug.per_day)}"
    elif drug.per_day:
        covers = f"the time that its amount lasted at {number(drug.per_day)} a day"
    elif drug.method == "extrapolate":
        covers = "the time that its amount lasted at the pace at which the one before was used"
    else:
        covers = str(drug.lasts)
    grace = f", plus a grace period of {drug.grace}" if years(drug.grace) else ""
    yield f"A purchase covered {covers}{grace}."
    if drug.method == "extrapolate":
        first = f"covered {drug.lasts}{' plus that grace period' * bool(grace)}"
        if drug.looks_ahead:
            first = f"covered the time until the second, and an only purchase {first}"
        yield f"A person's first purchase {first}."


def _covariates(study: Study) -> Iterator[str]:
    assert study.cohort is not None
    if own := [_introduced(study, name) for name in study.cohort.covariates]:
        verb = "were columns" if len(own) > 1 else "was a column"
        yield f"Of the covariates, {in_words(own)} {verb} of “{study.cohort.source}”."
    for name, covariate in study.covariates.items():
        name = _introduced(study, name)
        if covariate.comorbidity:
            yield from _comorbidity(name, covariate, covariate.comorbidity)
            continue
        yield f"The covariate {name} was {_covariate(study.cohort, covariate)}."
        if not (covariate.value and covariate.has_records):
            continue
        is_of_a_day = covariate.summary in (None, "first", "last")
        if is_of_a_day and covariate.number:
            yield "Several values on one day were averaged."
        elif is_of_a_day:
            yield "Of several values on one day, the last in sorted order was used."
        if covariate.keep_missing and is_of_a_day:
            yield "A day whose records had no value gave a missing value."
        else:
            yield "Records without a value were passed over."


def _comorbidity(name: str, covariate: Covariate, index: str | OwnIndex) -> Iterator[str]:
    what = "Charlson's comorbidity index" if isinstance(index, str) else "a comorbidity index"
    matching = record(covariate.model_copy(update={"comorbidity": None}))
    yield (
        f"The covariate {name} was {what}: the sum of the weights of the conditions of which, "
        f"{window(covariate)}, the person had a {matching}."
    )
    if isinstance(index, str):
        yield (
            "The ICD-10 codes were those of Quan et al. (Med Care 2005;43:1130), and the weights "
            f"those of {_CHARLSON_WEIGHTS[index]}. Of a milder and a more severe form of liver "
            "disease, diabetes or cancer, only the latter counted."
        )
        return
    yield f"The conditions, codes and weights were those of {index.file} (see provenance.json)."
    if any(condition.superseded_by for condition in index.conditions):
        yield "A condition did not count beside one that superseded it."


def _covariate(cohort: Cohort, covariate: Covariate) -> str:
    column, matching = covariate.number or covariate.category, f"a {record(covariate)}"
    if not covariate.has_records:
        return f"the column “{column}” of “{cohort.source}”"
    if covariate.time_varying:
        start = f"{covariate.lag} after its date" if years(covariate.lag) else "its date"
        if column is None:
            held = f"for {covariate.lasts} from {start}" if covariate.lasts else f"from {start} on"
            return f"time-varying: {matching} made it true {held}"
        limit = f", for at most {covariate.lasts}" if covariate.lasts else ""
        return f"time-varying: the {column} of {matching}, held from {start} until the next{limit}"
    if column is None:
        what = "the number of days on which" if covariate.summary == "count" else "whether"
        return f"{what}, {window(covariate)}, the person had {matching}"
    summary = covariate.summary or "last"
    return f"the {_SUMMARIES.get(summary, summary)} {column}, {window(covariate)}, of {matching}"
