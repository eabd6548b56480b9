"""`compute`: the small language of computed columns, and the kinds of value that it deals in."""

import math
from functools import lru_cache

from lexisflow.core.expressions import Expression, Language
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.study.fields import Kind

MOST_TOKENS = 200
#: The functions that give a number a unit of time, and the days in each unit.
DAYS_IN = {"years": DAYS_PER_YEAR, "months": DAYS_PER_YEAR / 12}


class Term(Expression):
    """An expression of `compute`."""

    arguments: tuple["Term", ...]

    def kinds(self, wanted: Kind) -> tuple[Kind, list[Kind]]:
        """What it gives where `wanted` is asked for, and what it then asks of each argument."""
        count = len(self.arguments)
        if self.operation in ("column", "coalesce"):
            return wanted, [wanted] * count
        if self.operation == "concat":
            return "text", ["text"] * count
        if self.operation == "date":
            return "date", ["number"] * count
        if self.operation in ("days", "year"):
            return "number", ["date"] * count
        if wanted == "date" and self.operation in ("min", "max"):
            return "date", ["date"] * count
        if wanted == "date" and self.operation in ("+", "-"):
            return "date", ["date", "number"]
        return "number", ["number"] * count

    def reads(self, wanted: Kind) -> list[tuple[str, Kind]]:
        """The columns that it needs to give `wanted`, and how each is read."""
        if self.operation == "column":
            return [(self.text, wanted)]
        given, asked = self.kinds(wanted)
        if given != wanted and wanted in ("date", "number"):
            remedy = {"date": "Use date(year, month, day).", "number": "Use days(from, to)."}
            raise ValueError(f"This gives a {given} where a {wanted} is needed. {remedy[wanted]}")
        pairs = zip(self.arguments, asked, strict=True)
        return [column for argument, kind in pairs for column in argument.reads(kind)]


_LANGUAGE = Language(
    tree=Term,
    name=r"\w+",
    sign=r"[-+*/(),]",
    words={"×": "*"},
    functions={
        **dict.fromkeys(("abs", "floor", "year", *DAYS_IN), (1, 1)),
        **dict.fromkeys(("coalesce", "concat", "max", "min"), (2, MOST_TOKENS)),
        "date": (1, 3),
        "days": (2, 2),
    },
    advice="Use columns, numbers, + - * / and brackets, as in 'packs * volume' or "
    "'date(year, month, day)', and put a column with an unusual name in `backticks`.",
    refused_operators=("**", "positive"),
    functions_in_any_case=True,
    most_tokens=MOST_TOKENS,
)


@lru_cache(maxsize=1024)
def parse_term(text: str) -> Term:
    """What `text` computes. Raises a ValueError that says what is wrong."""
    term = _LANGUAGE.read(text)
    for inner in term.walk():
        if inner.operation == "constant" and not math.isfinite(float(inner.text)):
            raise ValueError("A number in it is too large.")
        if inner.operation in DAYS_IN and inner.arguments[0].operation in ("days", *DAYS_IN):
            raise ValueError(
                f"{inner.operation}(x) is x {inner.operation} as days, to add to a date. "
                f"To turn days into {inner.operation}, divide by {DAYS_IN[inner.operation]}."
            )
    return term
