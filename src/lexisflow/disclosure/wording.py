"""An analysis's findings and cautions, said again from its released rows alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from lexisflow.analyses.offer import OfferedSheet
from lexisflow.analyses.result import Caution, Finding
from lexisflow.analyses.shared.ratios.e_value import e_value_sentence
from lexisflow.disclosure.estimates import ROW

NO_ESTIMATE = "No estimate can be released without giving a small count away."
MAIN_WITHHELD = "Its main estimate cannot be released."
SEE_TABLES = "Its tables have the estimates that can be released."
FURTHER_CAUTIONS = "The full report has further cautions on this analysis."
FURTHER_MAIN_CAUTION = "The full report has a caution that changes how this should be read."

_POINTS = " percentage points"
#: The columns that a finding gives, with their words: a group's events, and what they are out of.
_EVENTS = {"cases": "cases", "deaths": "deaths", "entered": "cases", "persons": "persons"}
_OUT_OF = {
    "person_years": "in {} person-years",
    "total": "among {} persons",
    "persons": "among {} persons",
}


@dataclass(frozen=True)
class ShownSheet:
    """What is released of a sheet."""

    about: OfferedSheet
    #: ROW, the labels, the counts and person-years, and the values as text.
    rows: pl.DataFrame
    #: How its counts are rounded, if they are.
    note: str

    def place(self, row: int | None) -> int | None:
        """Where a row of the full sheet is, if it is released."""
        return None if row is None else self.rows[ROW].index_of(row)


def released_findings(
    findings: Sequence[Finding], sheets: Mapping[str, ShownSheet], level: float
) -> list[str]:
    """The full report's findings whose rows are released, or none if the first is withheld."""
    if not any(sheet.rows.height for sheet in sheets.values()):
        return [NO_ESTIMATE]
    if main_estimate(findings, sheets) is None:
        return [MAIN_WITHHELD, SEE_TABLES] if findings else [SEE_TABLES]
    told = (_sentences(x, sheets[x.sheet], level) for x in findings if x.sheet in sheets)
    return list(dict.fromkeys(filter(None, told)))


def main_estimate(
    findings: Sequence[Finding], sheets: Mapping[str, ShownSheet]
) -> dict[str, object] | None:
    """The sheet, released row and subject of the first finding, unless it is withheld."""
    if not findings or (first := findings[0]).sheet not in sheets:
        return None
    row = sheets[first.sheet].place(first.row)
    return None if row is None else {"sheet": first.sheet, "row": row, "subject": first.subject}


def released_cautions(cautions: Sequence[Caution]) -> list[str]:
    """Each wording once, since how often a caution comes may count the levels that are withheld."""
    further = {True: FURTHER_MAIN_CAUTION, False: FURTHER_CAUTIONS}
    worded = [caution.released for caution in cautions if caution.released]
    others = [further[caution.is_main] for caution in cautions if not caution.released]
    return list(dict.fromkeys([*worded, *sorted(others)]))


def one_minus(text: str) -> str:
    """A released ratio's prevented fraction, with as many decimals."""
    return text and format(1 - Decimal(text), "f").replace("Infinity", "inf")


def _as_change(ratio: str) -> str:
    """A released ratio as a change in percent, with the digits that it has."""
    return ratio and format((Decimal(ratio) - 1).scaleb(2), "f").replace("Infinity", "inf")


def _sentences(finding: Finding, sheet: ShownSheet, level: float) -> str | None:
    if (place := sheet.place(finding.row)) is None:
        return None
    texts, level = sheet.rows[sheet.about.values].row(place), finding.level or level
    if sheet.about.is_drift:
        texts = tuple(map(_as_change, texts))
    unit = (_POINTS if sheet.about.is_difference else "%") * finding.percent
    sentences = [_estimate(finding.subject, texts, level, unit), _size(finding, sheet)]
    if len(texts) == 3 and all(texts):
        ratio, lower, upper = values = [float(text) for text in texts]
        if finding.prevented_fraction and ratio < 1 and lower < upper:
            fraction = [one_minus(texts[which]) for which in (0, 2, 1)]
            sentences.append(_estimate("The prevented fraction", fraction, level))
        if finding.e_value:
            sentences.append(e_value_sentence(values, finding.e_value == "common_hazard").strip())
    return " ".join(filter(None, sentences))


def _estimate(subject: str, texts: Sequence[str], level: float, unit: str = "") -> str:
    """With a `unit`, the texts are proportions, which are told in hundredths."""

    def number(text: str) -> str:
        if math.isinf(float(text)):
            return f"{text}inity"
        return f"{Decimal(text).scaleb(2 * bool(unit)):,f}{unit * (unit != _POINTS)}"

    start = f"{subject} is {number(texts[0])}{unit * (unit == _POINTS)}"
    if len(texts) == 1 or not all(texts):
        return f"{start}, without limits."
    return f"{start} ({100 * level:g}% CI {number(texts[1])} to {number(texts[2])})."


def _size(finding: Finding, sheet: ShownSheet) -> str:
    """Such as "There were about 210 cases in 3,400 person-years, against 350 in 4,100 ..."."""
    sizes = sheet.rows.select(*sheet.about.counts, *sheet.about.person_years)
    if (events := next((name for name in _EVENTS if name in sizes.columns), None)) is None:
        return ""

    def group(row: int | None, prefix: str = "") -> str:
        place = sheet.place(row)
        own = {} if place is None else sizes.row(place, named=True)
        if (count := own.get(prefix + events)) is None:
            return ""
        wholes = {x: words for x, words in _OUT_OF.items() if x != events}
        out_of = (w.format(f"{n:,.0f}") for x, w in wholes.items() if (n := own.get(prefix + x)))
        return f"{count:,} {_EVENTS[events]} {next(out_of, '')}".rstrip()

    groups = [group(finding.row), group(finding.row, "reference_") or group(finding.reference_row)]
    if not groups[0]:
        return ""
    about = "about " * bool(sheet.note)
    return f"There were {', against '.join(about + x for x in groups if x)}."
