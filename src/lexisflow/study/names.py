"""What readers see for a study's names: its `labels`, or else plain words.

Everything here is plain text, for the page or the figure to escape. No result depends on it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from lexisflow.followup.intervals.states import State, state_named
from lexisflow.study.definitions import Definitions
from lexisflow.study.phrases import in_words
from lexisflow.study.sections.labels import MISSING, Labelled
from lexisflow.study.sections.selections import Lookup

_Lookup = TypeVar("_Lookup", bound=Lookup)

#: By kind, what a variable is called. The gap is for its event or drug.
_VARIABLES = {
    "period": "calendar time",
    "cohort": "date of birth",
    "since_entry": "time since entry",
    "entry_age": "age at entry",
    "entry_period": "date of entry",
    "since_event": "time since {}",
    "event_count": "number of earlier events of {}",
    "event_washout": "washout after {}",
    "drug_exposed": "{}",
    "drug_use": "use of {}",
    "drug_since_first": "time since first purchase of {}",
    "drug_since_stop": "time since stopping {}",
    "drug_time": "time on {}",
    "drug_dose": "cumulative dose of {}",
}
#: The kinds of scale that have no value until something has happened.
_BEGIN_LATER = ("since_event", "drug_since_first", "drug_since_stop")
_DURATIONS = (*_BEGIN_LATER, "since_entry", "drug_time")
#: The sections whose entries can have labels.
_DEFINING = ("sources", "events", "drugs", "covariates", "tables", "analyses")
#: The ways to write each value of a variable that is true or false.
TRUTHS = {"true": ("true", "yes"), "false": ("false", "no")}
#: The usual name of the last state is no noun, and "the rate of Dead" no English.
_NOUNS = {"Dead": "death", "dead": "death"}
#: The methods of ratios whose keys do not make a name by themselves.
_METHODS = {
    "miettinen_nurminen": "Miettinen-Nurminen",
    "skew_corrected": "Score, corrected for skewness",
    "log": "Wald",
    "log_adjusted": "Wald, with 0.5 added",
    "support": "Likelihood support",
    "exact_tosst": "Exact, two one-sided tests",
    "exact_otsst": "Exact, one two-sided test",
    "mantel_haenszel": "Mantel-Haenszel",
    "gart_nam": "Gart-Nam",
    "gart_nam_skew_corrected": "Gart-Nam, corrected for skewness",
    "clustered_tau": "Clustered, Williams' weights",
    "clustered_phi": "Clustered, quasi-likelihood",
    "clustered_rao_scott": "Clustered, Rao-Scott",
    "matched_score": "Paired, score",
    "matched_wald": "Paired, Wald",
    "aalen_johansen": "Aalen-Johansen",
    "sandwich": "Weighted",
}


def method_name(method: str) -> str:
    """A ratio's method, for a row of a table or a figure."""
    return _METHODS.get(method) or heading(method.replace("_", " "))


def heading(text: str) -> str:
    """`text` to begin a sentence, a column or an axis. A word such as eGFR stays as it is."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text


@dataclass(frozen=True)
class DisplayNames:
    """The words for each name, as they stand inside a sentence. An unknown name stays as it is."""

    labels: Mapping[str, Labelled]
    study: Definitions | None = None

    def given(self, name: str) -> str | None:
        """The label that the study gives this very name, if any."""
        return self.labels[name].label if name in self.labels else None

    def variable(self, name: str) -> str:
        """A scale, covariate or column: "Sex", "time since MI", "cumulative dose of statin"."""
        kind, of = self.kind(name)
        return self.given(name) or _VARIABLES.get(kind, "{}").format(
            self.given(of) or of if of else name
        )

    def axis(self, name: str) -> str:
        """A variable with its unit, for an axis or a column: "Age (years)"."""
        in_years = self.is_duration(name) or self.kind(name)[0] in ("age", "entry_age")
        unit = "years" if in_years else self.unit(name)
        return heading(self.variable(name)) + f" ({unit})" * bool(unit)

    def unit(self, name: str) -> str:
        """What a duration or a cumulative dose is measured in, as it follows a number.

        A dose is in the column that holds the amounts, so that column's name or label tells.
        """
        kind, drug = self.kind(name)
        if kind != "drug_dose" or self.study is None:
            return "years" * self.is_duration(name)
        columns = {self.study.sources[x.name].amount for x in self.study.drugs[drug].picks}
        units = {self.given(column) or column if column else "purchases" for column in columns}
        return units.pop() if len(units) == 1 else ""

    def is_duration(self, name: str) -> bool:
        """Whether it is a time since something, or on a drug, and so in years."""
        return self.kind(name)[0] in _DURATIONS

    def is_in_years(self, name: str) -> bool:
        """Whether one unit of it is a year."""
        dates = ("age", "entry_age", "period", "entry_period", "cohort")
        return self.is_duration(name) or self.kind(name)[0] in dates

    def begins_later(self, name: str) -> bool:
        """Whether it is a scale that has no value until something has happened."""
        return self.kind(name)[0] in _BEGIN_LATER

    def kind(self, name: str) -> tuple[str, str]:
        """A variable's kind, and the event, drug or covariate that it is of."""
        if self.study is None or self.study.cohort is None:
            return (name if name == "age" else "column"), ""
        if known := self.study.variables.get(name):
            return known.kind, known.of
        return (name if name in ("entry_age", "entry_period") else "column"), ""

    def level(self, variable: str, value: object) -> str:
        """A value of a variable, but not a band: "Women", "exposed", "yes", "missing"."""
        if variable == "state" and value is not None and self.study and self.study.cohort:
            return self.given_level(variable, value) or self.state(str(value))
        text = _as_text(value)
        is_exposure = self.kind(variable)[0] == "drug_exposed"
        words = ("exposed", "unexposed") if is_exposure else ("yes", "no")
        plain = {"true": words[0], "false": words[1], MISSING: "missing"}
        if self.kind(variable)[0] == "design":
            plain |= self._arms_by_drug()
        return self.given_level(variable, value) or plain.get(text, text)

    def _arms_by_drug(self) -> dict[str, str]:
        """Each arm's drugs, if those tell the arms apart."""
        arms = self.study.design.arms if self.study and self.study.design else {}
        drugs = {
            key.removeprefix("design."): in_words(map(self.drug, arm.drug), "or")
            for key, arm in arms.items()
        }
        return drugs if len(set(drugs.values()) - {""}) == 2 else {}

    def given_level(self, variable: str, value: object) -> str | None:
        """The label that the study gives this value, if any."""
        levels, text = (
            self.labels[variable].levels if variable in self.labels else {},
            _as_text(value),
        )
        spellings = TRUTHS.get(text, ())
        others = (label for level, label in levels.items() if level.lower() in spellings)
        return levels.get(text) or next(others, None)

    def event(self, name: str) -> str:
        """An event: "Myocardial infarction", "death"."""
        return self.given(name) or _NOUNS.get(name, name)

    def state(self, name: str) -> str:
        """A state, by its own label or those of its events: "Infarction then Stroke"."""
        if label := self.given(name):
            return label
        found = self.history(name) if self.labels else None
        if self.study is None or found is None or not any(map(self.given, found.events)):
            return name
        joiner = " then " if self.study.history == "sequence" else " and "
        return joiner.join(map(self.event, found.events))

    def history(self, name: str) -> State | None:
        """The state of this name, if the study's intermediate events lead to one."""
        if self.study is None:
            return None
        events = self.study.events.items()
        passing = [x for x, event in events if event.changes_state and not event.absorbing]
        return state_named(name, passing, self.study.history)

    def outcome(self, states: Iterable[str]) -> str:
        """Events, or states that are entered, as what is counted: "stroke or death"."""
        words = (self.event(x) if x in _NOUNS else self.state(x) for x in states)
        return in_words(dict.fromkeys(words), "or")

    def drug(self, name: str) -> str:
        """A drug."""
        return self.given(name) or name

    def lookup(self, lookup: _Lookup) -> _Lookup:
        """A choice of records that names its events and drugs by label, for `phrases` alone."""
        events, drugs = list(map(self.event, lookup.event)), list(map(self.drug, lookup.drug))
        return lookup.model_copy(update={"event": events, "drug": drugs})

    def step(self, step: str) -> str:
        """A step of flow.csv. Those for a date of entry that is lacking name its event or drug."""
        cohort = self.study and self.study.cohort
        for moment in cohort.moments("entry").values() if cohort and self.labels else ():
            if moment.has_records and f"{step} ".startswith(f"{(own := f'No {moment.subject}')} "):
                return f"No {self.lookup(moment).subject}{step.removeprefix(own)}"
        return step

    def key(self, key: str) -> str:
        """A key of the study file, after the label of what it defines: "Stroke (events.I63)"."""
        section, _, name = key.partition(".")
        label = self.given(key) or self.given(name) if section in _DEFINING else None
        return f"{heading(label)} ({key})" if label else key

    def source(self, name: str) -> str:
        """A source, as it follows "the rates of": its label, or "the source “national”"."""
        return self.given(name) or f"the source “{name}”"

    def table(self, name: str) -> str:
        """A table."""
        return self.given(f"tables.{name}") or self.given(name) or name

    def analysis(self, name: str) -> str:
        """An analysis."""
        return self.given(f"analyses.{name}") or self.given(name) or name

    def scenario(self, name: str) -> str:
        """A scenario."""
        return self.given(f"scenarios.{name}") or self.given(name) or name


def _as_text(value: object) -> str:
    from lexisflow.core.labels import label  # It loads NumPy, which planning does without.

    return MISSING if value is None else label(value)
