"""Reading a model formula. A formula is data: it is parsed, and never run as Python.

formulaic expands the operators (see notation.py). It would evaluate the operands as Python, so
those are read here, by core/expressions.py, and evaluated by arithmetic.py.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from lexisflow.core.errors import LexisflowError
from lexisflow.core.expressions import Expression, Language
from lexisflow.core.options import listed

#: The functions that make a term, and their options.
TERM_OPTIONS = {
    "ns": ("knots", "df", "boundary", "ref", "intercept", "flat", "detrend"),
    "bs": ("knots", "df", "degree", "boundary", "intercept"),
    "poly": ("degree", "raw"),
    "s": ("k",),
    "te": ("k",),
    "harmonic": ("order", "period"),
    "C": ("ref", "coding", "breaks"),
    "offset": (),
    "strata": (),
}
#: The option that may stand second without its name, as in R.
_SECOND = {"poly": "degree", "bs": "df"}
#: The functions of arithmetic, and the least and most arguments of each.
FUNCTIONS = {
    **dict.fromkeys(("I", "number", "log", "log2", "log10", "exp", "sqrt", "abs", "floor"), (1, 1)),
    **dict.fromkeys(("min", "max", "fill"), (2, 2)),
}

_REFUSALS = {
    "s": "This model has no penalised splines, s() or te(). For a curve, use ns().",
    "strata": "This model takes no strata(), which belongs in a Cox model. Use C(), or remove it.",
    "offset": "This model takes no offset(). Remove it.",
}
_LONGEST = 5_000


class Arithmetic(Expression):
    """An expression in a formula."""

    arguments: tuple["Arithmetic", ...]

    def takes_numbers(self, in_arithmetic: bool) -> bool:
        """Whether its arguments are numbers, so that text among them must be converted."""
        if self.operation == "I":
            return in_arithmetic
        if self.operation == "fill":
            filler = self.arguments[1]
            return not (filler.operation == "constant" and isinstance(filler.value, str | bool))
        if self.operation == "compare":
            constants = [
                x for e in self.walk() if e.operation == "constant" for x in listed(e.value)
            ]
            return not any(isinstance(value, str | bool) for value in constants) and (
                self.signs[0] in ("<", "<=", ">", ">=") or bool(constants)
            )
        return self.operation not in ("and", "or", "not")

    def numbers(self, in_arithmetic: bool) -> Iterator[str]:
        """The columns that it takes to be numbers."""
        if self.operation == "column" and in_arithmetic:
            yield self.text
        for inner in self.arguments:
            yield from inner.numbers(self.takes_numbers(in_arithmetic))


_LANGUAGE = Language(
    tree=Arithmetic,
    name=r"[^\W\d][\w.]*",
    sign=r"""[-+*/(),<>=!\[\]"'0-9]""",
    words={word: word for word in ("and", "or", "not", "in", "True", "False")}
    | {"^": "**", "true": "True", "false": "False"},
    functions={**dict.fromkeys(TERM_OPTIONS, (1, 1)), **dict.fromkeys(_SECOND, (1, 2))}
    | {"te": (2, 2), **FUNCTIONS},
    advice="In a formula, use columns, numbers, text in quotes, + - * / **, comparisons, and, or, "
    f"not, and {', '.join(FUNCTIONS)}.",
    options=TERM_OPTIONS,
    column_options=("detrend",),
    function_noun="function for formulas named",
)


@dataclass(frozen=True)
class Part:
    """A column, some arithmetic or a function of TERM_OPTIONS: what terms are products of."""

    text: str
    #: "s" stands for both penalised smooths: te() is the one with two `arguments`.
    function: str | None = field(compare=False)
    arguments: tuple[Arithmetic, ...] = field(compare=False)
    #: Each is checked by the function that takes it.
    options: Mapping[str, Any] = field(compare=False)

    @property
    def argument(self) -> Arithmetic:
        """The only argument of any part but te()."""
        (only,) = self.arguments
        return only

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that its value depends on."""
        return tuple(dict.fromkeys(name for each in self.arguments for name in each.columns()))

    @property
    def compares(self) -> bool:
        """Whether it has a comparison, which is missing where a side is undefined."""
        return any(inner.operation == "compare" for x in self.arguments for inner in x.walk())

    @property
    def short_text(self) -> str:
        """The text without the options."""
        function = "te" if len(self.arguments) > 1 else self.function
        return f"{function}({', '.join(x.text for x in self.arguments)})" if function else self.text

    def numbers(self) -> Iterator[str]:
        """The columns that it takes to be numbers."""
        needs_number = self.function in ("ns", "bs", "poly", "s", "harmonic", "offset")
        for argument in self.arguments:
            yield from argument.numbers(needs_number or "breaks" in self.options)
        yield from self.weights()

    def weights(self) -> Iterator[str]:
        """The column that weights its detrending, if any."""
        if isinstance(name := self.options.get("detrend"), str):
            yield name


Term = tuple[Part, ...]


@dataclass(frozen=True)
class Formula:
    """The right-hand side of a model, with main effects before interactions."""

    text: str
    intercept: bool
    terms: tuple[Term, ...]
    offsets: tuple[Part, ...]
    strata: tuple[Part, ...]

    @classmethod
    def parse(cls, text: str) -> "Formula":
        """Read `text`, which may start with a tilde."""
        from lexisflow.rates.formula.notation import expand

        if not isinstance(text, str) or len(text) > _LONGEST:
            raise LexisflowError(f"A formula is text of at most {_LONGEST:,} characters.")
        left, tilde, right = text.partition("~")
        if tilde and left.strip() and not set(left) & set("`'\""):
            raise LexisflowError("Leave out the left side of the formula: the events are known.")
        try:
            intercept, terms = expand(right if tilde and not left.strip() else text, _part)
        except (RecursionError, MemoryError):
            raise LexisflowError("The formula is nested too deeply. Simplify it.") from None
        special = [term for term in terms if any(p.function in ("offset", "strata") for p in term)]
        if any(len(term) > 1 for term in special):
            raise LexisflowError("offset() and strata() cannot be part of an interaction.")
        offsets, strata = (
            tuple(part for (part,) in special if part.function == name)
            for name in ("offset", "strata")
        )
        ordinary = sorted((term for term in terms if term not in special), key=len)
        return cls(text.strip(), intercept, tuple(ordinary), offsets, strata)

    def refuse(self, *functions: str) -> None:
        """Raise if it uses any of `functions`, which the model at hand cannot fit."""
        for part in (*self.parts, *self.offsets, *self.strata):
            if part.function and part.function in functions:
                raise LexisflowError(_REFUSALS[part.function])

    @property
    def parts(self) -> tuple[Part, ...]:
        """The parts of its terms, without offsets and strata."""
        return tuple(dict.fromkeys(part for term in self.terms for part in term))

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that predictions depend on."""
        parts = (*self.parts, *self.offsets, *self.strata)
        return tuple(dict.fromkeys(name for part in parts for name in part.variables))

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that a fit reads."""
        weights = (name for part in self.parts for name in part.weights())
        return tuple(dict.fromkeys((*self.variables, *weights)))

    @property
    def numbers(self) -> set[str]:
        """The columns that it takes to be numbers, whatever their type."""
        parts = (*self.parts, *self.offsets, *self.strata)
        return {name for part in parts for name in part.numbers()}


def _part(written: str) -> Part:
    whole = _LANGUAGE.read(written)
    function = whole.operation if whole.operation in TERM_OPTIONS else None
    arguments, options = whole.arguments if function else (whole,), dict(whole.options)
    if function in _SECOND and len(arguments) == 2:
        name, second, arguments = _SECOND[function], arguments[1], arguments[:1]
        if second.operation != "constant" or name in options:
            raise LexisflowError(
                f"{function}() takes one variable and then its {name}, as in {function}(age, 3)."
            )
        options[name] = second.value
    for inner in (inner for argument in arguments for inner in argument.walk()):
        if inner.operation in TERM_OPTIONS:
            raise _LANGUAGE.out_of_place(inner.text)
    return Part(whole.text, "s" if function == "te" else function, arguments, options)
