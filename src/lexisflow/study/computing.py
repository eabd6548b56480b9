"""`compute`: the small language of computed columns. It is parsed here, and never run as code."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

from lexisflow.core.errors import suggest
from lexisflow.study.fields import Kind

MOST_TOKENS = 200
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?!\w))"
    r"|(?P<name>\w+)|`(?P<column>[^`]+)`|(?P<sign>[-+*/×(),]))"
)
#: Each function's least and most arguments.
_FUNCTIONS = {
    "abs": (1, 1),
    "coalesce": (2, MOST_TOKENS),
    "concat": (2, MOST_TOKENS),
    "date": (1, 3),
    "days": (2, 2),
    "floor": (1, 1),
    "max": (2, MOST_TOKENS),
    "min": (2, MOST_TOKENS),
    "year": (1, 1),
}


@dataclass(frozen=True)
class Term:
    """An operator or a function with its arguments, or a `number` or `column` with its text."""

    operation: str
    arguments: tuple["Term", ...] = ()
    text: str = ""

    def columns(self) -> list[str]:
        """The columns that it names."""
        if self.operation == "column":
            return [self.text]
        return [column for argument in self.arguments for column in argument.columns()]

    def depth(self) -> int:
        """How many steps it takes, one upon another."""
        return 1 + max((argument.depth() for argument in self.arguments), default=0)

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


@lru_cache(maxsize=1024)
def parse_term(text: str) -> Term:
    """The term that `text` spells. Raises a ValueError that says what is wrong."""
    parser = _Parser(text.strip())
    term = parser.sum()
    parser.expect("")
    return term


class _Parser:
    def __init__(self, text: str) -> None:
        tokens: list[tuple[str, str]] = []
        position = 0
        while position < len(text):
            if not (match := _TOKEN.match(text, position)):
                raise ValueError(
                    f"'{text[position:].lstrip()[0]}' has no meaning here. Use columns, numbers, "
                    "+ - * / and brackets, and put a column with an unusual name in `backticks`."
                )
            if len(tokens) == MOST_TOKENS:
                raise ValueError(f"This has more than {MOST_TOKENS} parts. Compute it in steps.")
            assert match.lastgroup is not None
            word = match[match.lastgroup]
            tokens.append((word.replace("×", "*") if match["sign"] else match.lastgroup, word))
            position = match.end()
        self._tokens = [("", ""), *reversed(tokens)]

    def _take(self, *kinds: str) -> tuple[str, str] | None:
        return self._tokens.pop() if self._tokens[-1][0] in kinds else None

    def _unexpected(self) -> ValueError:
        word = self._tokens[-1][1]
        fault = f"'{word}' is out of place" if word else "This ends too soon"
        return ValueError(f"{fault}. Write it like 'packs * volume' or 'date(year, month, day)'.")

    def expect(self, kind: str) -> None:
        if not self._take(kind):
            raise self._unexpected()

    def sum(self) -> Term:
        term = self._product()
        while sign := self._take("+", "-"):
            term = Term(sign[0], (term, self._product()))
        return term

    def _product(self) -> Term:
        term = self._factor()
        while sign := self._take("*", "/"):
            term = Term(sign[0], (term, self._factor()))
        return term

    def _factor(self) -> Term:
        if not (token := self._take("-", "(", "number", "name", "column")):
            raise self._unexpected()
        kind, word = token
        if kind == "-":
            return Term("negative", (self._factor(),))
        if kind == "(":
            term = self.sum()
            self.expect(")")
            return term
        if kind == "number":
            if not math.isfinite(float(word)):
                raise ValueError(f"The number {word} is too large.")
            return Term("number", text=word)
        if kind == "name" and self._take("("):
            return self._call(word.lower())
        return Term("column", text=word)

    def _call(self, function: str) -> Term:
        if function not in _FUNCTIONS:
            raise ValueError(f"There is no function '{function}'. {suggest(function, _FUNCTIONS)}")
        arguments = [self.sum()]
        while self._take(","):
            arguments.append(self.sum())
        self.expect(")")
        least, most = _FUNCTIONS[function]
        if not least <= len(arguments) <= most:
            limit = f"at least {least}" if len(arguments) < least else f"at most {most}"
            raise ValueError(f"{function}() takes {limit} argument(s).")
        return Term(function, tuple(arguments))
