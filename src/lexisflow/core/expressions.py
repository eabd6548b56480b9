"""Reading an expression, in `compute` or in a model's formula. It is never run as code.

Python's parser finds the structure, and sees none of the names, so any text can name a column.
Each `Language` lists what it allows, and gives the result its own meanings.
"""

import ast
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeAlias, TypeVar

from lexisflow.core.errors import LexisflowError, require_known

Constant: TypeAlias = str | float | list[str | float]

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"""`[^`]+`|"[^"]*"|'[^']*'|{_NUMBER}(?![\w.])|[\w.]+|\*\*|[<>=!]=|\S""")
_OPERATORS: dict[type[ast.AST], str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"},
    **{ast.USub: "negative", ast.UAdd: "positive", ast.Not: "not", ast.And: "and", ast.Or: "or"},
    **{ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="},
    **{ast.In: "in", ast.NotIn: "not in"},
}


@dataclass(frozen=True)
class Expression:
    """A `column`, a `constant`, a chain to `compare`, or an operator or function with arguments."""

    operation: str
    #: In one spelling, however it was spaced. That of a column is its name.
    text: str
    arguments: tuple["Expression", ...] = ()
    value: Constant = ""
    #: The signs between the arguments of a comparison.
    signs: tuple[str, ...] = ()
    options: Mapping[str, Constant] = field(default_factory=dict, compare=False)

    def walk(self) -> Iterator["Expression"]:
        """Itself, and all that it is made of."""
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    def columns(self) -> list[str]:
        """The columns that it names."""
        return [inner.text for inner in self.walk() if inner.operation == "column"]

    def depth(self) -> int:
        """How many steps it takes, one upon another."""
        return 1 + max((argument.depth() for argument in self.arguments), default=0)


Tree = TypeVar("Tree", bound=Expression)


@dataclass(frozen=True)
class Language(Generic[Tree]):
    """What an expression may be made of."""

    #: The class of its expressions, which holds what they mean.
    tree: type[Tree]
    #: Patterns for a name without backticks, and for the start of a sign or a constant.
    name: str
    sign: str
    #: Words and signs that are no names, each as Python spells it.
    words: Mapping[str, str]
    #: Each function's least and most arguments.
    functions: Mapping[str, tuple[int, int]]
    #: Ends the message about anything else.
    advice: str
    refused_operators: Collection[str] = ()
    #: Each function's options, and those that may name a column.
    options: Mapping[str, Collection[str]] = field(default_factory=dict)
    column_options: Collection[str] = ()
    #: What the message about an unknown function calls one.
    function_noun: str = "function"
    functions_in_any_case: bool = False
    most_tokens: int = 5_000

    def read(self, text: str) -> Tree:
        """The expression that `text` spells, or an error that says what is wrong."""
        tokens = _TOKEN.findall(text)
        if len(tokens) > self.most_tokens:
            raise LexisflowError(f"This has more than {self.most_tokens} parts. Do it in steps.")
        names: dict[str, str] = {}
        source = " ".join(self._spelt(token, names) for token in tokens)
        try:
            tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError):
            raise LexisflowError(f"'{text.strip()}' cannot be read. {self.advice}") from None
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = names.get(node.id, node.id)
            elif isinstance(node, ast.keyword):
                node.arg = names.get(node.arg or "", node.arg)
        return self._expression(tree)

    def _spelt(self, token: str, names: dict[str, str]) -> str:
        """`token` for Python's parser. A name gets a stand-in, which `names` records."""
        if token in self.words:
            return self.words[token]
        if re.fullmatch(_NUMBER, token):
            return re.sub("^0+(?=[0-9])", "", token)
        if re.fullmatch(f"`.+`|{self.name}", token, re.DOTALL):
            names[stand_in := f"_{len(names)}"] = token.strip("`")
            return stand_in
        if not re.match(self.sign, token):
            raise LexisflowError(f"'{token}' has no meaning here. {self.advice}")
        return token

    def _expression(self, node: ast.expr) -> Tree:
        text = ast.unparse(node)
        match node:
            case ast.Name():
                return self.tree("column", text)
            case ast.Constant():
                return self.tree("constant", text, value=_scalar(node))
            case ast.Call(func=ast.Name(id=name)):
                return self._call(name.lower() if self.functions_in_any_case else name, node)
            case ast.Compare(ops=[ast.In() | ast.NotIn() as op], comparators=[ast.List() as items]):
                listed = self.tree("constant", ast.unparse(items), value=_constant(items))
                sides = self._expression(node.left), listed
                return self.tree("compare", text, sides, signs=(_OPERATORS[type(op)],))
            case ast.Compare(ops=ops) if not any(isinstance(x, ast.In | ast.NotIn) for x in ops):
                signs = tuple(self._operator(op, text) for op in ops)
                return self.tree("compare", text, self._operands(node), signs=signs)
            case ast.BinOp(op=sign) | ast.UnaryOp(op=sign) | ast.BoolOp(op=sign):
                return self.tree(self._operator(sign, text), text, self._operands(node))
        raise self.out_of_place(text)

    def _operands(self, node: ast.expr) -> tuple[Tree, ...]:
        inner = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
        return tuple(map(self._expression, inner))

    def _operator(self, op: ast.AST, text: str) -> str:
        sign = _OPERATORS.get(type(op))
        if sign is None or sign in self.refused_operators:
            raise self.out_of_place(text)
        return sign

    def _call(self, function: str, call: ast.Call) -> Tree:
        require_known(function, self.functions, self.function_noun)
        count, (least, most) = len(call.args), self.functions[function]
        if not least <= count <= most:
            limit = f"at least {least}" if count < least else f"at most {most}"
            more = ", and then options as name=value" if self.options.get(function) else ""
            raise LexisflowError(f"{function}() takes {limit} argument(s){more}.")
        options: dict[str, Constant] = {}
        for name, given in ((str(option.arg), option.value) for option in call.keywords):
            require_known(name, self.options.get(function, ()), f"option of {function}() named")
            if name in options:
                raise LexisflowError(f"{function}() has the option {name} twice. Keep one.")
            is_column = name in self.column_options and isinstance(given, ast.Name)
            options[name] = ast.unparse(given) if is_column else _constant(given)
        arguments = tuple(map(self._expression, call.args))
        return self.tree(function, ast.unparse(call), arguments, options=options)

    def out_of_place(self, text: str) -> LexisflowError:
        """The error for something that the language lacks."""
        return LexisflowError(f"'{text}' is out of place. {self.advice}")


def _constant(node: ast.expr) -> Constant:
    if isinstance(node, ast.List | ast.Tuple):
        return [_scalar(item) for item in node.elts]
    return _scalar(node)


def _scalar(node: ast.expr) -> str | float:
    match node:
        case ast.Constant(value=int() as whole) if abs(whole) >= 2**63:
            return float(str(whole))
        case ast.Constant(value=str() | int() | float() as value):
            return value
        case ast.Name(id="inf"):
            return float("inf")
        case ast.UnaryOp(op=ast.USub()) if not isinstance(size := _scalar(node.operand), str):
            return -size
    raise LexisflowError(f"'{ast.unparse(node)}' must be a number, text in quotes, true or false.")
