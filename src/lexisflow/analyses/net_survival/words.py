"""The findings, methods and cautions of net survival."""

from collections.abc import Mapping

import polars as pl

from lexisflow.analyses.net_survival.settings import Settings
from lexisflow.analyses.result import Caution, Finding
from lexisflow.analyses.shared.bands import with_band_names
from lexisflow.analyses.shared.group_result import group_findings
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.persons.entry import late_entry_cautions
from lexisflow.analyses.shared.scope import calendar_years
from lexisflow.analyses.shared.words import by_words, joined, time_words
from lexisflow.core.labels import band_labels, label
from lexisflow.study import Study
from lexisflow.surveillance.survival import METHODS, NetSurvival

#: The times that registers quote, the main one first.
_QUOTED = (5, 1, 10)
_FEW_AT_RISK = 10
_SPLITS = {
    "entry_age": "age at entry {}",
    "entry_period": "entry in {}",
    "period": "follow-up in {}",
}
#: For each kind of the library's notes, its wording in a release, and whether it is a main caution.
_NOTES = {
    "lacking": ("Follow-up that has no rate in the life table was left out.", True),
    "weightless": (
        "Persons whose age at entry has no weight in the standard were left out.",
        False,
    ),
    "unused": ("Persons with no follow-up within `times` and `split` were left out.", False),
    "borrowed": ("For follow-up beyond the life table's bands, the nearest was used.", False),
    "missing": ("Persons with no value of `by` form a group of their own.", False),
    "overweight": ("A group has no estimate if someone in it lives impossibly long.", True),
    "empty": ("There is no estimate from an interval in which nobody is at risk.", False),
}


def measure(settings: Settings) -> str:
    """What is estimated."""
    return "age-standardised net survival" if settings.standard else "net survival"


def condition(settings: Settings) -> str:
    """Whom conditional survival is of, or nothing."""
    start = settings.times[0]
    return f" among those alive at {start:g} year{'s' * (start != 1)}" if start else ""


def findings(settings: Settings, table: pl.DataFrame, inputs: Inputs) -> list[str | Finding]:
    """Each group at one time or, with one or two groups, at several."""
    known = table.drop_nulls("estimate")["time"].unique().sort().to_list()
    if not known:
        return [f"The {measure(settings)} could not be estimated at any time."]
    times = list(dict.fromkeys([*(time for time in _QUOTED if time in known), known[-1]]))
    standard, outcome = settings.standard, inputs.labelled.names.outcome(settings.death)
    weights = standard.upper() if isinstance(standard, str) else "the study's own weights"
    about = [f"standardised for age with {weights}"] * bool(standard)
    about += [f"by the {METHODS[settings.method]} method"] * (settings.method == "ederer2")
    about += [f"with {outcome} as the event"] * (outcome != "death")
    ranges = _ranges(settings, [name for name in settings.split if name not in settings.by])
    whose = condition(settings) + f", with {joined(ranges)}" * bool(ranges)
    whose += "".join(f", {words}" for words in about) + "," * bool(ranges or about)
    named = with_band_names(table, settings.by, {str(x): at for x, at in settings.split.items()})
    found: list[str | Finding] = []
    for time in times[: None if table.filter(time=times[0]).height <= 2 else 1]:
        after = f" at {time_words('since_entry', time, inputs.study)}{whose}"
        rows = named.with_columns(pl.when(time=time).then("estimate"))
        found += group_findings(
            "net survival", rows, settings.by, inputs, settings.level, after=after, percent=True
        )
    return found


def methods(settings: Settings, study: Study) -> str:
    """The paragraph of methods."""
    source, is_weighted = settings.reference_rates.source, settings.method == "pohar_perme"
    beyond = {
        "drop": "Follow-up without such a rate was left out.",
        "nearest": "Beyond its bands, the nearest was used.",
    }
    ranges = _ranges(settings, list(settings.split))
    groups = by_words(
        [x for x in settings.by if x not in settings.split], ", separately by {} at entry,", study
    )
    sentences = [
        f"Net survival{condition(settings)} was estimated{groups} with the "
        f"{METHODS[settings.method]} method, in time since entry, with "
        f"{study.names.outcome(settings.death)} as the event. Persons were censored at any "
        "other end of follow-up.",
        f"Expected mortality is that of {study.names.source(source)} for the same "
        f"{by_words(settings.match, '{}', study)}, and is taken as known.",
        beyond.get(settings.unmatched),
        is_weighted
        and "Each person was weighted by the inverse of their expected survival from entry.",
        f"The excess rate was taken as constant in intervals of at most {settings.step}, within "
        "which person-time and expected deaths were integrated exactly.",
        ranges and f"The analysis was restricted to {joined(ranges)}.",
        "period" in settings.split
        and "That is the period approach: earlier patients join when the period begins.",
        settings.standard
        and f"The estimates for bands of age at entry were averaged with {_standard(settings)}.",
        "Limits are symmetric on the log scale, and nothing is capped at 1.",
    ]
    return " ".join(text for text in sentences if isinstance(text, str) and text)


def cautions(
    settings: Settings, found: NetSurvival, notes: Mapping[str, str], study: Study
) -> list[Caution]:
    """The library's `notes`, and what else may make an estimate mislead."""
    cautions = late_entry_cautions(
        study,
        "their time does not count from diagnosis. For survival from diagnosis, let everyone enter "
        "then, and choose the years with `split`.",
    )
    cautions += [Caution(text, *_NOTES[kind]) for kind, text in notes.items()]
    bands = (found.frame if found.by_age is None else found.by_age).drop_nulls("estimate")
    if (bands["at_risk"] < _FEW_AT_RISK).any():
        where = "a band of age" if settings.standard else "a group"
        text = (
            f"At some times {{}} persons are at risk in {where}. One death then moves the estimate "
            "far, and its limits are unreliable."
        )
        cautions.append(Caution(text.format(f"fewer than {_FEW_AT_RISK}"), text.format("not many")))
    if found.frame.drop_nulls("estimate").filter(deaths=0).height:
        text = "Before a group's first death its limits equal its estimate, and mean nothing."
        cautions.append(Caution(text, "Without deaths, limits mean nothing."))
    if (found.frame.filter(pl.col("deaths") > 0)["lower"] > 1).any():
        text = (
            "Some net survival is clearly above 1: the patients die less often than the life table "
            "expects. Check that it has rates for these persons, and that all deaths are recorded."
        )
        cautions.append(Caution(text, text, is_main=True))
    if settings.method == "ederer2" and not (settings.standard or "entry_age" in settings.by):
        text = (
            "Over all ages together, Ederer II overstates net survival where the old have the "
            "higher excess mortality. Standardise for age, or use Pohar Perme's method."
        )
        cautions.append(Caution(text, text, is_main=True))
    return cautions


def _standard(settings: Settings) -> str:
    standard = settings.standard
    if standard is None or isinstance(standard, str):
        return f"the weights of {str(standard).upper()}"
    weights, ages = (joined(list(map(label, x))) for x in (standard.weights, standard.ages))
    return f"the weights {weights} from the ages {ages}"


def _ranges(settings: Settings, names: list[str]) -> list[str]:
    """The whole range of each of these keys of `split`, such as "entry in 2000 to 2009"."""
    return [
        _SPLITS[name].format(
            band_labels([breaks[0], breaks[-1]])[0]
            if name == "entry_age"
            else calendar_years(breaks[0], breaks[-1])
        )
        for name, breaks in settings.split.items()
        if name in names
    ]
