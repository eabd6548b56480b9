"""The terms that a formula's operators make, as formulaic works them out.

Only its parser is used, which evaluates nothing. It is slow to import, so import this on demand.
"""

import operator
import re
from collections.abc import Callable, Hashable, Iterable
from functools import reduce
from typing import Any, TypeVar

from formulaic.errors import FormulaParsingError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Operator, OrderedSet

from lexisflow.core.errors import LexisflowError

Operand = TypeVar("Operand", bound=Hashable)

_MOST_TERMS = 500
#: Products are written out before repeats are dropped, so this bounds the time taken.
_MOST_PRODUCTS = 50_000
_DEEPEST = 50
_TOO_MANY = f"The formula has more than {_MOST_TERMS} terms. Simplify it."
_POWER = "Write a power of a number inside I(), as in I(age ** 2)."
_POWERS = ("^", "**")
_SYMBOLS = ("+", "-", "*", "/", ":", *_POWERS, "%in%", "(", ")")
#: formulaic would end a call at a bracket in quotes, and a function's name at a space.
_HIDDEN = re.compile(r"""`[^`]+`|"[^"]*"|'[^']*'|(?<=\w)\s+(?=\()""")


class _Operators(DefaultOperatorResolver):
    """With R's `b %in% a`, which is a:b. formulaic's own would add the main effect of a."""

    @property
    def operators(self) -> list[Operator]:
        def within(nested: Iterable[Any], parents: Iterable[Any]) -> OrderedSet:
            return OrderedSet(reduce(operator.mul, parents, term) for term in nested)

        own = Operator("in", arity=2, precedence=250, associativity="left", to_terms=within)
        return [own if known.symbol == "in" else _bounded(known) for known in super().operators]


def _bounded(known: Operator) -> Operator:
    """`known`, refusing products that would take too long, and powers that would do nothing."""

    def to_terms(left: OrderedSet, right: OrderedSet) -> OrderedSet:
        products = len(left) * len(right)
        if known.symbol in _POWERS:
            if len(left) < 2:
                raise LexisflowError(_POWER)
            products = len(left) ** int(str(*right))
        if products > _MOST_PRODUCTS:
            raise LexisflowError(_TOO_MANY)
        return known.to_terms(left, right)

    if known.symbol not in ("*", ":", *_POWERS):
        return known
    return Operator(
        known.symbol, arity=2, precedence=known.precedence, associativity="left", to_terms=to_terms
    )


def expand(text: str, read: Callable[[str], Operand]) -> tuple[bool, list[tuple[Operand, ...]]]:
    """Whether there is an intercept, and the terms, as products of what `read` makes of operands.

    Within a term, the operands are in the order in which the formula first has them.
    """
    parser = DefaultFormulaParser(_Operators())
    try:
        skeleton, operands = _skeleton(text, read)
        terms = list(parser.get_ast(skeleton).to_terms())
    except (FormulaParsingError, TypeError):  # The latter is for nesting within no terms.
        raise _malformed("lacks a term, an operator or a closing bracket or quote") from None
    if len(terms) > _MOST_TERMS:
        raise LexisflowError(_TOO_MANY)
    products = (sorted(int(x.expr[1:]) for x in term.factors) for term in terms if term != "1")
    return "1" in terms, [tuple(operands[index] for index in term) for term in products]


def _malformed(fault: str) -> LexisflowError:
    return LexisflowError(
        f"The formula {fault}. Join terms with +, * and :, and put arithmetic inside I()."
    )


def _words(text: str) -> list[str]:
    words = []
    for token in tokenize(_HIDDEN.sub(lambda found: "_" * len(found[0]), text)):
        # The span of a token in %...% or {...} lacks its last character.
        end = token.source_end + 1 + (text[token.source_start] in "%{")
        words.append(text[token.source_start : end])
    if "".join("".join(words).split()) != "".join(text.split()):
        raise _malformed("has an unexpected '{}' or '%%'")
    return words


def _skeleton(text: str, read: Callable[[str], Operand]) -> tuple[str, list[Operand]]:
    """The formula with x0, x1... for its operands, so that two spellings of one are the same."""
    words, depth = _words(text), 0
    numbers: dict[Operand, int] = {}
    if not words or words[-1] in _SYMBOLS[:-1]:
        raise _malformed("ends too soon")
    skeleton = []
    for before, word, after in zip(["+", *words], words, [*words[1:], "+"], strict=False):
        depth += (word == "(") - (word == ")")
        if depth > _DEEPEST:
            raise LexisflowError("The formula is nested too deeply. Simplify it.")
        if before in _POWERS:
            if not re.fullmatch("[1-9]", word) or after in _POWERS:
                raise LexisflowError(_POWER)
        elif word in ("0", "1"):
            # In a product or in brackets, formulaic and R take these differently.
            if depth or not {before, after} <= {"+", "-"}:
                raise LexisflowError("Add or remove the intercept outside brackets and products.")
        elif re.match(r"`|[^\W\d]", word):
            word = f"x{numbers.setdefault(read(word), len(numbers))}"
        elif word not in _SYMBOLS:
            raise _malformed(f"has an unexpected '{word}'")
        skeleton.append(word)
    return " ".join(skeleton), list(numbers)
