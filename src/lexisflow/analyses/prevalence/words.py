"""The findings, methods and cautions of prevalence."""

import math
from collections.abc import Mapping, Sequence

import polars as pl

from lexisflow.analyses.prevalence.settings import Settings
from lexisflow.analyses.result import Caution, Finding
from lexisflow.analyses.shared.bands import with_band_names
from lexisflow.analyses.shared.group_result import group_findings
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.persons.entry import late_entry_cautions
from lexisflow.analyses.shared.words import MOST_FINDINGS, by_words, counted, joined, names_of
from lexisflow.core.labels import band_labels, label
from lexisflow.study import Study

#: For each kind of the library's notes, its wording in a release, and whether it is a main caution.
_NOTES = {
    "unseen": ("No case can be counted at a time when nobody is followed.", True),
    "unpopulated": ("There is no estimate where the population is missing or too small.", True),
    "empty": ("A group has no estimate at a time when it has no persons.", False),
    "missing": ("Persons with no value of `by` form a group of their own.", False),
}


def of_disease(settings: Settings, study: Study | None) -> str:
    """What follows the word "prevalence". Without a `disease`, the cohort is one of cases."""
    names = names_of(study)
    of_cohort = names.given(study.cohort.source) if study and study.cohort else None
    disease = names.event(settings.disease) if settings.disease else of_cohort
    return f" of {disease}" if disease else ""


def measure(settings: Settings, study: Study | None) -> str:
    """What is estimated, with its unit."""
    return f"Prevalence{of_disease(settings, study)}{_unit(settings)}"


def duration(years: float) -> str:
    """A value of `within`."""
    return f"{years:g} year{'s' * (years != 1)}" if math.isfinite(years) else "any time"


def when(time: float) -> str:
    """A time, as it follows "prevalence"."""
    return f"at the start of {label(time)}" if time % 1 == 0 else f"at {label(time)}"


def findings(
    settings: Settings, table: pl.DataFrame, seen: Sequence[float], inputs: Inputs
) -> list[str | Finding]:
    """Each group at the last of the times `seen`: for every duration, if they are not too many."""
    rows = table.drop_nulls("estimate").filter(pl.col("time").is_in(seen))
    if rows.is_empty():
        return ["Prevalence could not be estimated at any time."]
    time = rows.select(pl.max("time")).item()
    rows = rows.filter(time=time)
    named = with_band_names(table, settings.by, {str(x): at for x, at in settings.split.items()})
    among = "in the population" if settings.population else "among those followed"
    ages = "" if "age" in settings.by else _ages(settings)
    found: list[str | Finding] = []
    for years in settings.within[::-1][: None if rows.height <= MOST_FINDINGS else 1]:
        kind = f"{years:g}-year" if math.isfinite(years) else "total"
        what = f"{kind} prevalence{of_disease(settings, inputs.study)}{_unit(settings)}"
        own = named.with_columns(pl.when(time=time, within=years).then("estimate"))
        found += group_findings(
            what,
            own,
            settings.by,
            inputs,
            settings.level,
            after=f" {among}{ages} {when(time)}",
            percent=settings.per == 1,
        )
    if not settings.by:
        return found
    widest = rows.filter(within=settings.within[-1])
    cases, persons = (counted(widest[f"{x}s"].sum(), x) for x in ("case", "person"))
    disease = of_disease(settings, inputs.study)
    return [*found, f"In all, there are {cases}{disease} among {persons} {when(time)}."]


def methods(settings: Settings, study: Study) -> str:
    """The paragraph of methods."""
    onset = "entry"
    if settings.disease:
        onset = f"first recorded {study.names.event(settings.disease)}, even before entry,"
    spans = [f"within {duration(x)}" for x in settings.within if math.isfinite(x)]
    spans += ["at any earlier time"] * math.isinf(settings.within[-1])
    among = "all persons then followed"
    if settings.population:
        among = (
            f"the population at that time, from {study.names.source(settings.population.source)}"
        )
    read = by_words(settings.by, " Groups are by {} just before the time.", study)
    among += ", at the same ages" * bool(settings.split)
    return (
        f"Point prevalence was counted just before each time, where a whole year is the start of "
        f"1 January. The cases are the persons then followed{_ages(settings)} whose {onset} lay "
        f"{joined(spans, 'or')}. They were divided by {among}."
        f"{read} The limits are Wilson's."
    )


def cautions(
    settings: Settings, notes: Mapping[str, str], first: float | None, study: Study
) -> list[Caution]:
    """The library's `notes`, and whether the records, from the year `first`, go back far enough."""
    found = [Caution(text, *_NOTES[kind]) for kind, text in notes.items()]
    finite = [years for years in settings.within if math.isfinite(years)]
    if not settings.disease and finite:
        consequence = "their onset is taken to be then. Name the diagnosis with `disease`."
        found += late_entry_cautions(study, consequence)
    if not (settings.disease or settings.population or finite):
        text = "Everyone followed is a case. Name a `disease`, or give a `population`."
        found.append(Caution(text, text, is_main=True))
    elif first is None:
        text = "There are no cases at all. Check that the events are found."
        found.append(Caution(text, "There are too few cases for any estimate.", is_main=True))
    elif settings.times[0] - settings.within[-1] < first:
        text = (
            "Prevalence that looks further back than the records{} is too low, since it misses "
            "earlier cases. It then rises with time even if the disease does not."
        )
        is_main = bool(finite) and settings.times[0] - finite[-1] < first
        found.append(Caution(text.format(f", which begin in {first:g},"), text.format(""), is_main))
    return found


def _unit(settings: Settings) -> str:
    return f" per {settings.per:,.10g}" * (settings.per != 1)


def _ages(settings: Settings) -> str:
    breaks = settings.split.get("age")
    return f" at age {band_labels([breaks[0], breaks[-1]])[0]}" if breaks else ""
