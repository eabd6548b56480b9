"""An analysis's findings and cautions, said again from its released rows alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from lexisflow.analyses.offer import OfferedSheet
from lexisflow.analyses.result import Caution, Finding
from lexisflow.analyses.shared.ratios.e_value import e_value_sentence
from lexisflow.analyses.shared.words import counted
from lexisflow.disclosure.estimates import ROW
from lexisflow.disclosure.sizes import EXPECTED

NO_ESTIMATE = "No estimate can be released without giving a small count away."
MAIN_WITHHELD = "Its main estimate cannot be released."
SEE_TABLES = "Its tables have the estimates that can be released."
COUNTS_HIDDEN = "The counts behind it are hidden."
FURTHER_CAUTIONS = "The full report has further cautions on this analysis."
FURTHER_MAIN_CAUTION = "The full report has a caution that changes how this should be read."

_POINTS = " percentage points"
#: The columns that a finding gives, with their words: a group's events, and what they are out of.
#: Those without a word have the finding's own.
_EVENTS = {"cases": "", "deaths": "death", "entered": "", "persons": "person"}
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
    is_rounded: bool

    def place(self, row: int | None) -> int | None:
        """Where a row of the full sheet is, if it is released."""
        return None if row is None else self.rows[ROW].index_of(row)


def released_findings(
    findings: Sequence[Finding], sheets: Mapping[str, ShownSheet], level: float, min_count: int
) -> list[str]:
    """The full report's findings whose rows are released, or none if the first is withheld."""
    if not any(sheet.rows.height for sheet in sheets.values()):
        return [NO_ESTIMATE]
    if main_estimate(findings, sheets) is None:
        return [MAIN_WITHHELD, SEE_TABLES] if findings else [SEE_TABLES]
    of_sheets = (finding for finding in findings if finding.sheet in sheets)
    told = (_sentences(x, sheets[x.sheet], level, min_count) for x in of_sheets)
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
    """A released ratio less 1, with the decimals that it has."""
    return ratio and format(Decimal(ratio) - 1, "f").replace("Infinity", "inf")


def _sentences(finding: Finding, sheet: ShownSheet, level: float, min_count: int) -> str | None:
    if (place := sheet.place(finding.row)) is None:
        return None
    texts, level = sheet.rows[sheet.about.values].row(place), finding.level or level
    if sheet.about.is_drift:
        texts = tuple(map(_as_change, texts))
    unit = (_POINTS if sheet.about.is_difference else "%") * (
        finding.percent or sheet.about.is_drift
    )
    basis = _own_basis(finding, sheet, min_count) or _size(finding, sheet)
    sentences = [_estimate(finding.subject, texts, level, unit), basis]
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


def _own_basis(finding: Finding, sheet: ShownSheet, min_count: int) -> str:
    """The finding's `released_basis`, if it has one and all that it tells may be shown."""
    if finding.basis_persons is not None and finding.basis_persons < min_count:
        return ""
    place, other = sheet.place(finding.row), sheet.place(finding.reference_row)
    assert place is not None
    row, about = sheet.rows.row(place, named=True), "about " * sheet.is_rounded
    counts = {name: row[name] for name in (*sheet.about.counts, *sheet.about.quoted)}
    shown = {name: f"{about}{count:,}" for name, count in counts.items() if count is not None}
    if other is not None and (estimate := sheet.rows[sheet.about.values[0]][other]):
        shown["reference_estimate"] = f"{Decimal(estimate):,f}"
    try:
        return finding.released_basis.format_map(shown)
    except KeyError:
        return ""


def _size(finding: Finding, sheet: ShownSheet) -> str:
    """Such as "There were about 210 cases in 3,400 person-years, against 350 in 4,100 ..."."""
    sizes = sheet.rows.select(
        *sheet.about.counts, *sheet.about.person_years, *[EXPECTED] * sheet.about.is_over_expected
    )
    if (events := next((name for name in _EVENTS if name in sizes.columns), None)) is None:
        return COUNTS_HIDDEN * bool(finding.released_basis)

    def group(row: int | None, prefix: str = "") -> str:
        place = sheet.place(row)
        own = {} if place is None else sizes.row(place, named=True)
        if (count := own.get(prefix + events)) is None:
            return ""
        cases = counted(count, _EVENTS[events] or finding.noun)
        if expected := own.get(EXPECTED):
            return f"{cases}, against about {expected:,.12g} expected"
        wholes = {x: words for x, words in _OUT_OF.items() if x != events}
        out_of = (w.format(f"{n:,.0f}") for x, w in wholes.items() if (n := own.get(prefix + x)))
        return f"{cases} {next(out_of, '')}".rstrip()

    groups = [group(finding.row), group(finding.row, "reference_") or group(finding.reference_row)]
    if not groups[0]:
        return COUNTS_HIDDEN
    about = "about " * sheet.is_rounded
    told = [about + words for words in groups if words]
    if not groups[1] and (finding.reference_row is not None or f"reference_{events}" in sizes):
        told.append("a number that is hidden")
    return f"There were {', against '.join(told)}."
