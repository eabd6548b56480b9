"""How findings, methods and cautions name groups, counts and estimates."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import SupportsFloat

from lexisflow.analyses.result import Caution, Finding
from lexisflow.analyses.shared.groups import MISSING
from lexisflow.core.labels import label
from lexisflow.study import Study

#: More findings than this would bury the main ones.
MOST_FINDINGS = 8
_PLURALS = {"stratum": "strata"}


def counted(count: SupportsFloat, noun: str) -> str:
    """Such as "1 case" and "2,000 cases". Person-years need not be whole."""
    number = float(count)
    shown = round(number, 1 if number < 1000 else 0) or number
    return f"{shown:,.12g} {noun if number == 1 else _plural(noun)}"


def _plural(noun: str) -> str:
    return _PLURALS.get(noun, f"{noun}s")


def cases_in(cases: float, person_years: float) -> str:
    """The finding that says how much an analysis rests on."""
    verb = "is" if cases == 1 else "are"
    return f"There {verb} {counted(cases, 'case')} in {counted(person_years, 'person-year')}."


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


def by_words(by: Sequence[str], pattern: str = " by {}") -> str:
    """The columns of the groups set in `pattern`, or nothing if there are none."""
    return pattern.format(joined(by)) if by else ""


def readable(variable: str, value: object, study: Study | None = None) -> tuple[str, str]:
    """A variable and its value as a reader would say them: "statin", "unexposed"."""
    text = label(None if value == MISSING else value)
    if text not in ("true", "false"):
        return variable, text
    known = study.variables.get(variable) if study else None
    if known and known.kind == "drug_exposed":
        return known.of, "exposed" if text == "true" else "unexposed"
    return variable, "yes" if text == "true" else "no"


def group_name(group: Mapping[str, object], pattern: str = "{}", study: Study | None = None) -> str:
    """Such as "sex F, statin exposed", set in `pattern`. It is empty if there are no groups."""
    name = ", ".join(" ".join(readable(*pair, study)) for pair in group.items())
    return pattern.format(name) if group else ""


def against(variable: str, value: object, reference: object, study: Study | None = None) -> str:
    """Such as "sex M against F"."""
    exposed = group_name({variable: value}, study=study)
    return f"{exposed} against {readable(variable, reference, study)[1]}"


def variable_words(names: Iterable[str], study: Study | None) -> list[str]:
    """Variables as a reader would say them: "statin" for whether someone is exposed to it."""
    return [readable(name, True, study)[0] for name in names]


def with_limits(estimate: float, lower: float, upper: float, level: float) -> str:
    """An estimate as findings give it: "0.710 (95% CI 0.650 to 0.776)".

    It has three significant digits, or up to six if the limits need them to differ from it.
    """
    for digits in range(3, 7):
        middle, low, high = (rounded(value, digits) for value in (estimate, lower, upper))
        if len({middle, low, high}) == len({estimate, lower, upper}):
            break
    return f"{middle} ({100 * level:g}% CI {low} to {high})"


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


def finding(subject: str, values: Sequence[float | None], level: float) -> str:
    """A sentence that gives `subject` an estimate and its limits, as far as they exist."""
    estimate, lower, upper = (math.nan if value is None else value for value in values)
    if math.isnan(estimate):
        return f"{subject} could not be estimated."
    if not lower < upper:
        return f"{subject} is {rounded(estimate)}, without limits."
    return f"{subject} is {with_limits(estimate, lower, upper, level)}."


def row_finding(
    subject: str, values: Sequence[float | None], level: float, sheet: str, row: int
) -> Finding:
    """The `finding` about one row of a sheet."""
    return Finding(finding(subject, values, level), subject, sheet, row)


def scale_words(scale: str, study: Study | None = None) -> str:
    """A time scale as it follows "on the scale of"."""
    if origin := _origin(scale, study):
        return f"time since {origin}"
    return "calendar time" if scale == "period" else scale


def time_words(scale: str, time: float, study: Study | None = None) -> str:
    """A time on a scale, as it follows "at"."""
    if origin := _origin(scale, study):
        return f"{time:g} year{'s' * (time != 1)} since {origin}"
    return f"{scale_words(scale)} {time:g}"


def _origin(scale: str, study: Study | None) -> str | None:
    """What the scale counts the time since, if anything."""
    known = study.variables.get(scale) if study else None
    kind, of = (known.kind, known.of) if known else (scale, "")
    origins = {
        "since_entry": "entry",
        "since_event": of,
        "drug_since_first": f"the first purchase of {of}",
        "drug_since_stop": f"stopping {of}",
    }
    return origins.get(kind)


def poor_fit(deviance: float, df: float, remedy: str) -> list[Caution]:
    """A caution if a deviance is well above its degrees of freedom, and beyond chance."""
    if df < 1 or deviance <= max(1.5 * df, df + 3 * math.sqrt(2 * df)):
        return []
    poor = f"model fits poorly and its limits may be too narrow. {remedy}"
    text = f"The deviance is {deviance:,.0f} on {df:,.0f} degrees of freedom, so the {poor}"
    return [Caution(text, f"The {poor}", is_main=True)]
