"""The conditions of a comorbidity index. Planning reads them, so this loads no data library.

comorbidity_charlson.csv has the ICD-10 codes of Quan et al., Med Care 2005;43:1130. Its `weight` is
that of Charlson et al., J Chronic Dis 1987;40:373, and its `weight_2011` that of Quan et al., Am J
Epidemiol 2011;173:676.
"""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Literal

from lexisflow.core.codes import DASH, checked_prefix, is_range, normal_code, stem
from lexisflow.core.errors import LexisflowError, suggest

Charlson = Literal["charlson", "charlson_2011"]
#: The column of comorbidity_charlson.csv that has each one's weights.
CHARLSON_WEIGHTS = {"charlson": "weight", "charlson_2011": "weight_2011"}
_BETWEEN_ITEMS = re.compile(r"[\s,;|]+")
#: Such as 430-438 and 425.4-425.9, of ICD-9. Codes of NDC and LOINC have other shapes.
_RANGE_OF_NUMBERS = re.compile(r"([0-9]{3}(?:\.?[0-9]+)?)-([0-9]{3}(?:\.?[0-9]+)?)")
_LIKE_A_CODE = re.compile(r"[A-Za-z0-9][\w.*%+/†-]*")
#: With a decimal comma too, unless that may be a thousands separator.
_WEIGHT = re.compile(r"[-+]?([0-9]+(\.[0-9]*|,[0-9]{1,2}|,[0-9]{4,})?|0,[0-9]+|\.[0-9]+)")


@dataclass(frozen=True)
class Comorbidity:
    """A condition of an index. It counts unless one that it is `superseded_by` is recorded too."""

    name: str
    #: Prefixes, and ranges of prefixes.
    codes: tuple[str, ...]
    weight: float
    superseded_by: tuple[str, ...] = ()


@cache
def charlson(index: str) -> list[Comorbidity]:
    """Charlson's conditions, with the weights of one of CHARLSON_WEIGHTS."""
    text = Path(__file__).with_name("comorbidity_charlson.csv").read_text(encoding="utf-8")
    return read_conditions(list(csv.reader(text.splitlines())), index, CHARLSON_WEIGHTS[index])


def read_conditions(
    rows: Sequence[Sequence[str]], origin: str, weights: str = "weight"
) -> list[Comorbidity]:
    """The conditions in a table of text whose first row is its header. Errors name `origin`."""
    header = [name.strip().casefold() for name in rows[0]]
    for name in ("condition", "codes", weights):
        if name not in header:
            raise LexisflowError(
                f"{origin} has no column '{name}' in its first line. That must be the header: "
                "condition, codes, weight and, if any is needed, superseded_by."
            )
    for name, count in Counter(filter(None, header)).items():
        if count > 1:
            raise LexisflowError(f"{origin} has two columns '{name}'. Remove one.")
        if name != "superseded_by" and re.match(r"super[sc]e", name):
            raise LexisflowError(f"{origin}: Name the column '{name}' superseded_by.")
    table = [dict(zip(header, map(str.strip, row), strict=False)) for row in rows[1:]]
    names = [row.get("condition", "") for row in table]
    conditions = []
    for name, row, cells in zip(names, table, rows[1:], strict=True):
        try:
            if any(cell.strip() for cell in cells[len(header) :]) or row.get(""):
                raise ValueError("It has more cells than the header. Put spaces between codes.")
            codes, weight = _codes(row.get("codes", "")), _weight(row.get(weights, ""))
        except ValueError as error:
            raise LexisflowError(f"{origin}, condition '{name}': {error}") from None
        higher = row.get("superseded_by", "")
        several = [higher] if higher in names else re.split(r"\s*[,;|]\s*", higher)
        several = several if set(several) <= set(names) else _BETWEEN_ITEMS.split(higher)
        conditions.append(Comorbidity(name, codes, weight, tuple(filter(None, several))))
    check_conditions(conditions, origin)
    return conditions


def check_conditions(conditions: Sequence[Comorbidity], origin: str) -> None:
    """Raise unless `conditions` make an index."""
    names = [condition.name for condition in conditions]
    if not names or not all(names):
        raise LexisflowError(f"{origin} needs a row for each condition, with its name. Add it.")
    for name, count in Counter(names).items():
        if count > 1:
            raise LexisflowError(
                f"{origin} has several rows for '{name}'. Give all its codes in one row, with "
                "spaces between them."
            )
    for condition in conditions:
        for other in sorted(set(condition.superseded_by) - set(names)):
            raise LexisflowError(
                f"{origin}: '{condition.name}' is superseded by '{other}', which is not among its "
                f"conditions. {suggest(other, names)}"
            )
    try:
        TopologicalSorter({each.name: each.superseded_by for each in conditions}).prepare()
    except CycleError as error:
        raise LexisflowError(
            f"{origin}: `superseded_by` leads from '{error.args[1][0]}' back to itself. Give it "
            "for the milder condition only."
        ) from None


def _codes(cell: str) -> tuple[str, ...]:
    items = list(filter(None, _BETWEEN_ITEMS.split(DASH.sub("-", cell.replace(".- ", ".x ")))))
    if not items:
        raise ValueError("It has no codes. Add them.")
    codes = []
    for item in items:
        if ends := _RANGE_OF_NUMBERS.fullmatch(item):
            item = f"{ends[1]}*-{ends[2]}*"
        is_cut_short = item[0].isalpha() and "-" in stem(item) and not is_range(item)
        if is_cut_short or not (_LIKE_A_CODE.fullmatch(item) and normal_code(item)):
            raise ValueError(f"'{item}' is no code or range. Write them as in I21 I22 I60-I64.")
        codes.append(checked_prefix(item))
    return tuple(codes)


def _weight(cell: str) -> float:
    text = cell.replace("\N{MINUS SIGN}", "-")
    if not _WEIGHT.fullmatch(text) or math.isinf(weight := float(text.replace(",", "."))):
        raise ValueError(f"Its weight '{cell}' is not a number. Write it as 2 or 0.5.")
    return weight
