"""Reading a model formula. A formula is data: it is parsed, and never run as Python.

formulaic expands the operators (see notation.py). It would evaluate the operands as Python, so
those are checked here against a fixed list, and evaluated by arithmetic.py.
"""

import ast
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from lexisflow.core.errors import LexisflowError, require_known

#: The functions that make a term, and their options.
TERM_OPTIONS = {
    "ns": ("knots", "df", "boundary", "ref", "intercept", "flat", "detrend"),
    "s": ("k",),
    "harmonic": ("order", "period"),
    "C": ("ref", "coding", "breaks"),
    "offset": (),
    "strata": (),
}
#: The functions of arithmetic, and how many arguments each takes.
FUNCTIONS = {
    **dict.fromkeys(("I", "number", "log", "log2", "log10", "exp", "sqrt", "abs", "floor"), 1),
    **dict.fromkeys(("min", "max", "fill"), 2),
}

_REFUSALS = {
    "s": "This model has no penalised splines, s(). For a curve, use ns().",
    "strata": "This model takes no strata(), which belongs in a Cox model. Use C(), or remove it.",
    "offset": "This model takes no offset(). Remove it.",
}
_LONGEST = 5_000
_TOKEN = re.compile(r"""\s*(`[^`]+`|"[^"]*"|'[^']*'|\*\*|[\w.]+|\S)""")
_OPERATORS = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd, ast.And, ast.Or, ast.Not),
    *(ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn),
)


@dataclass(frozen=True)
class Part:
    """A column, some arithmetic or a function of TERM_OPTIONS: what terms are products of."""

    text: str
    function: str | None = field(compare=False)
    argument: ast.expr = field(compare=False)
    options: Mapping[str, Any] = field(compare=False)

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that its value depends on."""
        return tuple(dict.fromkeys(_names(self.argument)))

    @property
    def compares(self) -> bool:
        """Whether it has a comparison, which is missing where a side is undefined."""
        return any(isinstance(node, ast.Compare) for node in ast.walk(self.argument))

    @property
    def short_text(self) -> str:
        """The text without the options."""
        return f"{self.function}({ast.unparse(self.argument)})" if self.function else self.text

    def numbers(self) -> Iterator[str]:
        """The columns that it takes to be numbers."""
        needs_number = self.function in ("ns", "s", "harmonic", "offset")
        yield from _numbers(self.argument, needs_number or "breaks" in self.options)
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
            if part.function in functions:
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


def _is_name(token: str) -> bool:
    return bool(re.fullmatch(r"`.+`|[^\W\d][\w.]*", token, re.DOTALL))


def _part(written: str) -> Part:
    """Names are hidden from Python's parser, so that any text can name a column."""
    names: dict[str, str] = {}
    source = ""
    for token in _TOKEN.finditer(written):
        word = {"^": "**", "true": "True", "false": "False"}.get(token[1], token[1])
        if _is_name(word) and word not in ("and", "or", "not", "in", "True", "False"):
            names[f"_{len(names)}"] = word.strip("`")
            word = f" _{len(names) - 1} "
        source += " " * (token[0] != token[1]) + word
    try:
        node = ast.parse(source.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        raise LexisflowError(f"The term '{written}' cannot be read. Check its syntax.") from None
    for inner in ast.walk(node):
        if isinstance(inner, ast.Name):
            inner.id = names.get(inner.id, inner.id)
        elif isinstance(inner, ast.keyword):
            inner.arg = names.get(inner.arg or "", inner.arg)
    text = ast.unparse(node)
    if not (isinstance(node, ast.Call) and (function := _function(node)) in TERM_OPTIONS):
        _require_arithmetic(node)
        return Part(text, None, node, {})
    if len(node.args) != 1:
        raise LexisflowError(f"{function}() takes one variable, and then options as name=value.")
    _require_arithmetic(node.args[0])
    options = {}
    for option in node.keywords:
        require_known(str(option.arg), TERM_OPTIONS[function], f"option of {function}() named")
        if option.arg in options:
            raise LexisflowError(f"{function}() has the option {option.arg} twice. Keep one.")
        is_column = option.arg == "detrend" and isinstance(option.value, ast.Name)
        options[str(option.arg)] = ast.unparse(option.value) if is_column else literal(option.value)
    return Part(text, function, node.args[0], options)


def _function(call: ast.Call) -> str:
    name = ast.unparse(call.func)
    require_known(name, [*TERM_OPTIONS, *FUNCTIONS], "function for formulas named")
    return name


def literal(node: ast.expr) -> Any:
    """The number, text or truth value that `node` spells, or a list of them."""
    if isinstance(node, ast.List | ast.Tuple):
        return [_scalar(item) for item in node.elts]
    return _scalar(node)


def _scalar(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=str() | int() | float() as value):
            if not isinstance(value, int) or abs(value) < 2**63:
                return value
        case ast.Name(id="inf"):
            return float("inf")
        case ast.UnaryOp(op=ast.USub(), operand=inner) if not isinstance(_scalar(inner), str):
            return -_scalar(inner)
    raise LexisflowError(
        f"'{ast.unparse(node)}' in the formula must be a number, text in quotes, true or false."
    )


def _require_arithmetic(node: ast.expr) -> None:
    inner: list[ast.expr]
    match node:
        case ast.Name():
            return
        case ast.Constant():
            _scalar(node)
            return
        case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[ast.List() as items]):
            literal(items)
            inner = [node.left]
        case ast.Compare(ops=ops) if all(isinstance(op, _OPERATORS[:-2]) for op in ops):
            inner = [node.left, *node.comparators]
        case ast.BinOp(op=op) if isinstance(op, _OPERATORS):
            inner = [node.left, node.right]
        case ast.UnaryOp(op=op) if isinstance(op, _OPERATORS):
            inner = [node.operand]
        case ast.BoolOp():
            inner = node.values
        case ast.Call(keywords=[]) if FUNCTIONS.get(_function(node)) == len(node.args):
            inner = node.args
        case _:
            raise LexisflowError(
                f"'{ast.unparse(node)}' is not allowed in a formula. Use columns, numbers, text in "
                f"quotes, + - * / **, comparisons, and, or, not, and {', '.join(FUNCTIONS)}."
            )
    for item in inner:
        _require_arithmetic(item)


def operands(node: ast.expr) -> list[ast.expr]:
    """What some arithmetic is made from."""
    if isinstance(node, ast.Call):
        return node.args
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def _names(node: ast.expr) -> Iterator[str]:
    if isinstance(node, ast.Name):
        yield node.id
    for inner in operands(node):
        yield from _names(inner)


def takes_numbers(node: ast.expr, in_arithmetic: bool) -> bool:
    """Whether the operands of `node` are numbers, so that text among them must be converted."""
    match node:
        case ast.Call(func=ast.Name(id="I")):
            return in_arithmetic
        case ast.Call(func=ast.Name(id="fill"), args=[_, ast.Constant(value=str() | bool())]):
            return False
        case ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
            return False
        case ast.Compare():
            constants = [n.value for n in ast.walk(node) if isinstance(n, ast.Constant)]
            is_ordered = isinstance(node.ops[0], ast.Lt | ast.LtE | ast.Gt | ast.GtE)
            return not any(isinstance(value, str | bool) for value in constants) and (
                is_ordered or bool(constants)
            )
    return True


def _numbers(node: ast.expr, in_arithmetic: bool) -> Iterator[str]:
    if isinstance(node, ast.Name) and in_arithmetic:
        yield node.id
    for inner in operands(node):
        yield from _numbers(inner, takes_numbers(node, in_arithmetic))
