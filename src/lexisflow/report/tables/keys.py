"""The columns that name the rows of an analysis's sheet, in a reader's words."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from lexisflow.core.labels import band_labels
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.rates.formula.parsing import Formula
from lexisflow.report.material import Record
from lexisflow.report.tables.numbers import NONE, value_of
from lexisflow.study import Study
from lexisflow.study.analyses import Analysis
from lexisflow.study.analysis_types import TYPES
from lexisflow.study.fields import years
from lexisflow.study.names import DisplayNames, heading, method_name
from lexisflow.study.phrases import in_words

#: Columns whose values need no more than a heading.
_HEADINGS = {
    "start": "From",
    "end": "To",
    "model": "Model",
    "effect": "Effect",
    "smaller": "Smaller model",
    "larger": "Larger model",
    "joinpoints": "Joinpoints",
    "failure": "Why there is no fit",
    "proportion": "Proportion of days covered, from",
    "age": "Age (years)",
    "period": "Year",
    "cohort": "Year of birth",
}
_TRUE_OR_FALSE = {
    "projected": ("Source", "Forecast", "Observed"),
    "used": ("Used", "Yes", "No"),
    "gap": ("After a gap", "Yes", "No"),
}
_YEARS = {"well": "Left without {}", "diseased": "Left with {}", "lost": "Lost"}
#: A factor of a coefficient's name, such as `sex[M]` or `ns(age)[2]`, and what follows it.
_FACTOR = re.compile(r"(?P<name>[^\[:]+)(\[(?P<level>.*?)\])?(:|$)", re.DOTALL)
_CALL = re.compile(r"(?P<function>\w+)\((?P<name>[^(),]+)(,.*)?\)")
_SPLINES, _CASTS = ("ns", "bs", "s"), ("factor", "number")


@dataclass(frozen=True)
class Key:
    """A column that names rows."""

    heading: str
    words: Callable[[Record], str]


def plain_heading(name: str) -> str:
    """A name that nothing is known of."""
    return heading(name.replace("_", " ").strip() or name)


def level_words(
    names: DisplayNames, variable: str, value: str, breaks: Sequence[float] = ()
) -> str:
    """A value of a variable. That of a scale with `breaks` is the left edge of a band."""
    if breaks and not value:
        return "none"
    if (edge := value_of(value)) in breaks[:-1]:
        place = breaks.index(edge)
        return band_labels(breaks[place : place + 2])[0]
    return names.level(variable, value or None)


def term_words(names: DisplayNames, variables: Collection[str], term: str) -> str:
    """A coefficient or a term of a formula with those `variables`: "Sex: Men × Age"."""
    if term in variables:
        return heading(names.variable(term))
    factors = list(_FACTOR.finditer(term))
    if "".join(factor[0] for factor in factors) != term:
        return term
    words = []
    for name, level in (factor.group("name", "level") for factor in factors):
        call = None if name in variables else _CALL.fullmatch(name)
        function, variable = call.group("function", "name") if call else ("", name)
        if variable not in variables or function not in ("", *_SPLINES, *_CASTS):
            return term
        label = heading(names.variable(variable))
        if function in _SPLINES:
            words.append(f"{label}, spline" + f" term {level}" * (level is not None))
        else:
            words.append(label if level is None else f"{label}: {names.level(variable, level)}")
    return " × ".join(words)


@dataclass(frozen=True)
class Keys:
    """The words for the rows of one analysis's sheets."""

    study: Study
    settings: Analysis

    @cached_property
    def names(self) -> DisplayNames:
        """A tabulated source's `period` is no scale of the cohort."""
        is_of_cohort = self.settings.table_read() or self.settings.reads_cohort()
        return (self.study if is_of_cohort else Study.of_labels(self.study.labels)).names

    @cached_property
    def _breaks(self) -> Mapping[str, Sequence[float]]:
        table, own = self.settings.table_read(), getattr(self.settings, "split", None)
        # Another package's `split` may be anything.
        own = {x: y for x, y in own.items() if isinstance(y, list)} if isinstance(own, dict) else {}
        population = self.settings.type in TYPES and getattr(self.settings, "population", None)
        counted = getattr(population, "split", {})
        return {**(self.study.tables[table].split if table else {}), **counted, **own}

    @cached_property
    def _variables(self) -> Sequence[str]:
        formula = getattr(self.settings, "formula", None)
        return Formula.parse(formula).variables if formula else [self.exposure]

    @property
    def exposure(self) -> str:
        return getattr(self.settings, "exposure", "")

    def level(self, variable: str, value: str) -> str:
        return level_words(self.names, variable, value, self._breaks.get(variable, ()))

    def of_variable(self, column: str, variable: str, *, is_banded: bool = True) -> Key:
        """A column of the user's."""
        level = self.level if is_banded else partial(level_words, self.names)
        return Key(self.names.axis(variable), lambda row: level(variable, row[column]))

    def of_own(self, column: str, columns: Sequence[str]) -> Key | None:
        """A column of lexisflow's, unless it holds measures."""
        names = self.names

        def key(title: str, words: Callable[[str], str] = str) -> Key:
            return Key(title, lambda row: words(row[column]) if row[column] else NONE)

        match column:
            case "method":
                return key("Method", self._method)
            case "variable":
                return key("Variable", self._variable)
            case "value" if "variable" in columns:
                return Key("Level", lambda row: self.level(row["variable"], row[column]))
            case "term":
                return key("Term", self._term)
            case "exposed" | "reference" | "group" if self.exposure:
                title = "Against" if column == "reference" else names.axis(self.exposure)
                return Key(title, lambda row: self.level(self.exposure, row[column]))
            case "across":
                subgroups = getattr(self.settings, "subgroups", ())
                return key("Across", lambda x: heading(names.variable(x) if x in subgroups else x))
            case "test":
                return key("Test", heading)
            case "state":
                return key("State", names.state)
            case "horizon" if self.settings.type == "risk_ratio":
                return key("Horizon", self._horizon)
            case "period" if self.settings.type == "projection":
                return key("Period, from", _time)
            case "time" if getattr(self.settings, "is_in_days", False):
                return key("Days since entry", lambda x: f"{round(float(x) * DAYS_PER_YEAR, 2):g}")
            case "time" | "horizon":
                return key(self._time_heading(), _time)
            case "within":
                return key("Onset", _within)
            case "window":
                return key("Days since exposure", self._window)
            case "measure":
                disease = names.event(getattr(self.settings, "disease", ""))
                return key("Years", lambda x: _YEARS.get(x, "{}").format(disease))
            case "level":
                return key("Confidence level", lambda x: f"{100 * float(x):.4g}%")
            case "adherent" if "proportion" in columns:
                return key("Adherent", lambda x: "Yes" if x == "true" else "No")
            case "entry_age":
                return self.of_variable(column, column)
            case _ if column in _TRUE_OR_FALSE:
                title, true, false = _TRUE_OR_FALSE[column]
                return key(title, lambda x: true if x == "true" else false)
        return key(_HEADINGS[column], _time) if column in _HEADINGS else None

    def _method(self, method: str) -> str:
        words = method_name(method)
        is_adjusted = getattr(self.settings, "is_adjusted", None)
        if is_adjusted and getattr(self.settings, "strata", None):
            return f"{words} ({'adjusted' if is_adjusted(method) else 'crude'})"
        return words

    def _variable(self, name: str) -> str:
        """A test of homogeneity is across all of `by`."""
        by = getattr(self.settings, "by", ())
        if self.names.unit(name):
            return self.names.axis(name)
        return heading(in_words(map(self.names.variable, by if name == ", ".join(by) else [name])))

    def _horizon(self, text: str) -> str:
        """As the study file has it: 90 days, and not 0.246 years."""
        given = getattr(self.settings, "horizon", ())
        return str(min(given, key=lambda each: abs(years(each) - float(text))))

    def _term(self, term: str) -> str:
        is_global = term == "GLOBAL" and term not in self._variables
        return "All terms" if is_global else term_words(self.names, self._variables, term)

    def _time_heading(self) -> str:
        if self.settings.type == "prevalence":
            return "Start of year"
        is_age = self.settings.type == "years_of_life_lost"
        return self.names.axis("age" if is_age else getattr(self.settings, "scale", "since_entry"))

    def _window(self, window: str) -> str:
        edges = list(getattr(self.settings, "windows", ()))
        if (first := value_of(window)) not in edges[:-1]:
            return heading(window)
        last = edges[edges.index(first) + 1] - 1
        end = "" if last == first else " or more" if math.isinf(last) else f" to {last:g}"
        return f"{first:g}{end}".replace("-", "−")


def _time(text: str) -> str:
    """A year, an age or a duration. Its thousands are not parted."""
    return text if math.isnan(value := value_of(text)) else f"{round(value, 3):.10g}"


def _within(text: str) -> str:
    if math.isinf(span := float(text)):
        return "At any time"
    return "In the past year" if span == 1 else f"In the past {span:g} years"
