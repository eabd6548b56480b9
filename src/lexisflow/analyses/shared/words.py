"""How findings, methods and cautions name groups, counts and estimates."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import SupportsFloat

from lexisflow.analyses.result import Caution, Finding
from lexisflow.core.labels import label
from lexisflow.rates.formula.parsing import Formula
from lexisflow.study import Study
from lexisflow.study.names import DisplayNames

#: More findings than this would bury the main ones.
MOST_FINDINGS = 8
_PLURALS = {"stratum": "strata"}
#: A band's unit follows its last number: "5 years or more".
_LAST_DIGIT = re.compile(r".*\d")


def counted(count: SupportsFloat, noun: str) -> str:
    """Such as "1 case" and "2,000 cases". Person-years need not be whole."""
    number = float(count)
    shown = round(number, 1 if number < 1000 else 0) or number
    return f"{shown:,.12g} {noun if shown == 1 else _plural(noun)}"


def _plural(noun: str) -> str:
    return _PLURALS.get(noun, f"{noun}s")


def names_of(study: Study | None) -> DisplayNames:
    """The study's display names, or plain ones if there is no study."""
    return study.names if study else DisplayNames({})


def case_noun(outcome: str) -> str:
    """What one case is called, for an outcome such as " of death" or " of stroke"."""
    return "death" if outcome == " of death" else "case"


def cases_of(outcome: str) -> str:
    """ "deaths", or "cases of stroke"."""
    return "deaths" if case_noun(outcome) == "death" else f"cases{outcome}"


def cases_in(cases: float, person_years: float, noun: str = "case") -> str:
    """Such as "2 cases in 700 person-years"."""
    return f"{counted(cases, noun)} in {counted(person_years, 'person-year')}"


def cases_against(exposed: float, reference: float, noun: str = "case") -> str:
    """Such as "20 cases against 35"."""
    return f"{counted(exposed, noun)} against {reference:,.12g}"


def left_out(which: str, counts: Mapping[str, SupportsFloat], released: str = "") -> list[Caution]:
    """The caution "Left out: 2 cases and 7 person-years `which`.", unless all `counts` are 0.

    `released` is `which` without any value from the data.
    """
    if not any(counts.values()):
        return []
    text = f"Left out: {joined([counted(n, noun) for noun, n in counts.items()])} {which}."
    some = joined([_plural(noun) for noun in counts], "or")
    return [Caution(text, f"Left out: some {some} {released or '(the full report says why)'}.")]


def noted(notes: Iterable[str], released: str) -> list[Caution]:
    """The library's `notes` as cautions. They hold counts, so a release has one general wording."""
    return [Caution(note, released) for note in notes]


def joined(names: Sequence[str], last: str = "and") -> str:
    """Such as "age, period and sex"."""
    return f" {last} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def by_words(by: Sequence[str], pattern: str = " by {}", study: Study | None = None) -> str:
    """The columns of the groups set in `pattern`, or nothing if there are none."""
    return pattern.format(joined(variable_words(by, study))) if by else ""


def variable_words(names: Iterable[str], study: Study | None) -> list[str]:
    """Variables as a reader would say them: "statin" for whether someone is exposed to it."""
    return list(map(names_of(study).variable, names))


def term_variable(term: str) -> str:
    """The variable of a term that only says how it enters, as `C(sex)` does. Or else the term."""
    parts = Formula.parse(term).parts
    is_plain = len(parts) == 1 and parts[0].function in (None, "C", "number")
    return parts[0].variables[0] if is_plain and parts[0].argument.operation == "column" else term


def term_words(term: str, study: Study | None) -> str:
    """A term of a formula, by its variable's display name where it has a single plain one."""
    return names_of(study).variable(term_variable(term))


def readable(variable: str, value: object, study: Study | None = None) -> tuple[str, str]:
    """A variable and its value as a reader would say them: "statin", "unexposed"."""
    names = names_of(study)
    level = names.level(variable, value)
    if (unit := names.unit(variable)) and (last := _LAST_DIGIT.match(level)):
        level = f"{last[0]} {unit}{level[last.end() :]}"
    return names.variable(variable), level


def _own_name(variable: str, value: object, study: Study | None) -> str | None:
    """A level's name, if it needs no variable before it: its label, or an arm's drug."""
    names = names_of(study)
    if label := names.given_level(variable, value):
        return label
    if study and study.design and names.kind(variable)[0] == "design":
        if arm := study.design.arms.get(f"design.{value}"):
            return f"{joined(list(map(names.drug, arm.drug)), 'or') or value} arm"
        return "comparator arm" if value == "comparator" else None
    return None


def level_name(variable: str, value: object, study: Study | None) -> str:
    """A level on an axis or in a legend that names its variable."""
    return _own_name(variable, value, study) or names_of(study).level(variable, value)


def _in_a_sentence(variable: str, values: Sequence[object], study: Study | None) -> str:
    """One level of a variable, or one against another."""
    names, own = names_of(study), [_own_name(variable, x, study) for x in values]
    kind, levels = names.kind(variable)[0], [readable(variable, x, study)[1] for x in values]
    if any(own):
        is_given = (names.given_level(variable, x) for x in values)
        told = (
            f"the {name}" if name and not given else level
            for name, given, level in zip(own, is_given, levels, strict=True)
        )
        # "Current against Never" would not say of what, nor would "women against X".
        is_unclear = kind != "design" and (names.given(variable) or not all(own))
        return " against ".join(told) + f" ({names.variable(variable)})" * bool(is_unclear)
    if kind == "drug_exposed" and {*map(label, values)} <= {"true", "false"}:
        is_exposed = label(values[0]) == "true"
        other = f" against {'no ' * is_exposed}exposure" * (len(values) > 1)
        return f"{'' if is_exposed else 'no '}exposure to {names.variable(variable)}{other}"
    is_amount = names.unit(variable) and not names.given(variable)
    if is_amount and all(map(_LAST_DIGIT.match, levels)):
        return f"a {names.variable(variable)} of {' against '.join(levels)}"
    return f"{names.variable(variable)} {' against '.join(levels)}"


def group_name(group: Mapping[str, object], pattern: str = "{}", study: Study | None = None) -> str:
    """Such as "sex F and exposure to statin", set in `pattern`. It is empty without groups."""
    words = {x: _in_a_sentence(x, [value], study) for x, value in group.items()}
    age = words.pop("age", "")
    name = " at ".join(filter(None, [joined(list(words.values())), age]))
    return pattern.format(name) if group else ""


def short_name(group: Mapping[str, object], study: Study | None = None) -> str:
    """A group in a legend or over a panel, whose caption names the variables: "women, age 50"."""
    return ", ".join(
        _own_name(*pair, study) or " ".join(readable(*pair, study)) for pair in group.items()
    )


def against(variable: str, value: object, reference: object, study: Study | None = None) -> str:
    """Such as "sex M against F", or with labels "men against women"."""
    return _in_a_sentence(variable, [value, reference], study)


def with_limits(estimate: float, lower: float, upper: float, level: float, unit: str = "") -> str:
    """An estimate as findings give it: "0.710 (95% CI 0.650 to 0.776)".

    It has three significant digits, or up to six if the limits need them to differ from it.
    """
    for digits in range(3, 7):
        middle, low, high = (rounded(value, digits) for value in (estimate, lower, upper))
        if len({middle, low, high}) == len({estimate, lower, upper}):
            break
    return f"{middle}{unit} ({100 * level:g}% CI {low}{unit} to {high}{unit})"


def limits_words(level: float) -> str:
    """For a caption: "95% confidence limits"."""
    return f"{100 * level:g}% confidence limits"


def rounded(value: float, digits: int = 3) -> str:
    """A number to some significant digits, zeros included, or as a whole number if it has more."""
    if math.isinf(value):
        return "infinity" if value > 0 else "-infinity"
    if value == 0 or 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value + 0.0:,.0f}"
    return f"{value:#,.{digits}g}".removesuffix(".")


def p_words(p_value: float) -> str:
    """Such as "p = 0.034" and "p < 0.001"."""
    return "p < 0.001" if p_value < 0.001 else f"p = {rounded(p_value, 2)}"


def finding(
    subject: str,
    values: Sequence[float | None],
    level: float,
    basis: str = "",
    *,
    percent: bool = False,
) -> str:
    """A sentence that gives `subject` an estimate and its limits, as far as they exist.

    `basis` has the counts that it rests on, such as "20 cases in 700 person-years". With
    `percent`, the values are proportions, and are told in percent.
    """
    scale, unit = (100, "%") if percent else (1, "")
    estimate, lower, upper = (math.nan if value is None else scale * value for value in values)
    end = f", based on {basis}." if basis else "."
    if math.isnan(estimate):
        return f"{subject} could not be estimated."
    if not lower < upper:
        return f"{subject} is {rounded(estimate)}{unit}, without limits{end}"
    return f"{subject} is {with_limits(estimate, lower, upper, level, unit)}{end}"


def row_finding(
    subject: str,
    values: Sequence[float | None],
    level: float,
    sheet: str,
    row: int,
    basis: str = "",
    *,
    noun: str = "case",
    percent: bool = False,
) -> Finding:
    """The `finding` about one row of a sheet. `noun` is what its `basis` calls a case."""
    text = finding(subject, values, level, basis, percent=percent)
    return Finding(text, subject, sheet, row, percent=percent, noun=noun)


def scale_words(scale: str, study: Study | None = None) -> str:
    """A time scale as it follows "on the scale of"."""
    if label := names_of(study).given(scale):
        return label
    if origin := _origin(scale, study):
        return f"time since {origin}"
    return "calendar time" if scale == "period" else names_of(study).variable(scale)


def time_axis(scale: str, study: Study | None = None) -> str:
    """A time scale as the label of a curve's axis."""
    names, origin = names_of(study), _origin(scale, study)
    if origin and not names.given(scale):
        return f"Years since {origin}"
    return "Calendar year" if scale == "period" and not names.given(scale) else names.axis(scale)


def time_words(scale: str, time: float, study: Study | None = None) -> str:
    """A time on a scale, as it follows "at"."""
    if origin := _origin(scale, study):
        label = names_of(study).given(scale)
        return f"{time:g} year{'s' * (time != 1)} {f'({label})' if label else f'since {origin}'}"
    return f"{scale_words(scale)} {time:g}"


def _origin(scale: str, study: Study | None) -> str | None:
    """What the scale counts the time since, if anything."""
    known = study.variables.get(scale) if study else None
    kind, of = (known.kind, known.of) if known else (scale, "")
    names = names_of(study)
    origins = {
        "since_entry": "entry",
        "since_event": names.event(of),
        "drug_since_first": f"the first purchase of {names.drug(of)}",
        "drug_since_stop": f"stopping {names.drug(of)}",
    }
    return origins.get(kind)


def poor_fit(deviance: float, df: float, remedy: str) -> list[Caution]:
    """A caution if a deviance is well above its degrees of freedom, and beyond chance."""
    if df < 1 or deviance <= max(1.5 * df, df + 3 * math.sqrt(2 * df)):
        return []
    poor = f"model fits poorly and its limits may be too narrow. {remedy}"
    text = f"The deviance is {deviance:,.0f} on {df:,.0f} degrees of freedom, so the {poor}"
    return [Caution(text, f"The {poor}", is_main=True)]
