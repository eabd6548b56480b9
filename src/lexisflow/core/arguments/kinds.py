"""Whether a value is of the kind that an annotation names, and that kind in plain words."""

import builtins
import os
import sys
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, ForwardRef, Literal, TypeVar, Union, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike

_WORDS = {
    **dict.fromkeys(("DataFrame", "LazyFrame", "ForeignTable"), "a table"),
    **dict.fromkeys(("Sequence", "Iterable", "Collection", "list", "tuple", "range"), "a list"),
    **dict.fromkeys(("Series", "ndarray", "ForeignColumn"), "an array"),
    **dict.fromkeys(("Mapping", "dict"), "a dict"),
    **dict.fromkeys(("float", "generic"), "a number"),
    **dict.fromkeys(("Model", "FitWithModel", "StatsmodelsFit"), "a fitted model"),
    **dict.fromkeys(("LexisBase", "Lexis"), "a Lexis"),
    **dict.fromkeys(("Callable", "function"), "a function"),
    "int": "a whole number",
    "bool": "True or False",
    "str": "text",
    "NoneType": "None",
    "Expr": "a Polars expression",
    "Axes": "matplotlib axes",
    "Result": "a result",
    "ApcCurves": "an ApcFit",
    "LeeCarterCurves": "a LeeCarterFit",
}
_DUCKS: dict[object, type] = {float: Real, int: Integral}
_MOST_LOOKED_AT = 1_000


class _Names(dict[str, object]):
    """A class that was imported only for type checkers stands here by its name alone."""

    def __missing__(self, name: str) -> object:
        # core.frames has the aliases, such as Table. It imports this module, through Result.
        for module in (builtins, typing, sys.modules.get("lexisflow.core.frames")):
            if hasattr(module, name):
                return getattr(module, name)
        return type(name, (), {"is_stand_in": True})


class Kinds:
    """The annotations of one function, whose module has these `names`."""

    def __init__(self, names: Mapping[str, object]) -> None:
        self._names = _Names(names)

    def choices(self, kind: Any) -> list[Any]:
        """The members of a union, or else `kind` alone, with text and type variables resolved."""
        if isinstance(kind, str | ForwardRef):
            # The text is an annotation in lexisflow's own source.
            text = kind if isinstance(kind, str) else kind.__forward_arg__
            return self.choices(eval(text, {}, self._names))
        if isinstance(kind, TypeVar):
            return self.choices(kind.__bound__ or Any)
        if get_origin(kind) not in (Union, UnionType):
            return [NoneType if kind is None else kind]
        members, arrays = get_args(kind), get_args(ArrayLike)
        if set(arrays) <= set(members):
            rest = (x for member in members if member not in arrays for x in self.choices(member))
            return [ArrayLike, *rest]
        return [choice for member in members for choice in self.choices(member)]

    def holds(self, kind: Any, value: object) -> bool:
        """Whether `value` is of this kind. An iterator is not used up to find out."""
        return any(self._holds(choice, value) for choice in self.choices(kind))

    def _holds(self, kind: Any, value: Any) -> bool:
        base, inner = get_origin(kind) or kind, get_args(kind)
        if kind is ArrayLike:
            return _are_numbers(value)
        if base is Literal:
            return isinstance(value, str) and value in inner
        if base is Any or not isinstance(base, type):
            return True
        if base is bool:
            return isinstance(value, Integral | np.bool_) and value in (0, 1)
        if base is Callable:
            return callable(value)
        if base in (Mapping, dict):
            keys, items = inner or (Any, Any)
            return isinstance(value, Mapping) and all(
                self.holds(keys, x) and self.holds(items, y) for x, y in value.items()
            )
        if _WORDS.get(base.__name__) == "a list":
            return self._holds_items(base, inner or (Any,), value)
        if "is_stand_in" in vars(base):
            return base.__name__ in (x.__name__ for x in type(value).__mro__)
        if base.__name__ == "ForeignTable":
            return hasattr(value, "columns") and hasattr(value, "__arrow_c_stream__")
        if base.__name__ == "ForeignColumn":
            return len(getattr(value, "shape", "1")) == 1 and hasattr(value, "__array__")
        if getattr(base, "_is_protocol", False):
            members = [*vars(base), *vars(base).get("__annotations__", ())]
            return all(hasattr(value, name) for name in members if not name.startswith("_"))
        return isinstance(value, os.PathLike if base.__name__ == "Path" else _DUCKS.get(base, base))

    def _holds_items(self, base: type, inner: Sequence[Any], value: object) -> bool:
        if (
            isinstance(value, str | Mapping)
            or hasattr(value, "columns")
            or not isinstance(value, Iterable)
        ):
            return False
        if isinstance(value, Iterator):
            return base is Iterable
        items = [item for item, _ in zip(value, range(_MOST_LOOKED_AT), strict=False)]
        if base is tuple and len(inner) > 1 and inner[-1] is not ...:
            return len(items) == len(inner) and all(map(self.holds, inner, items))
        return all(self.holds(inner[0], item) for item in items)

    def words(self, kind: Any) -> str:
        """Such as "a number, a list or None"."""
        choices = self.choices(kind)
        found = list(dict.fromkeys(word for choice in choices for word in self._words(choice)))
        if "a table" in found:
            found = [x for x in found if x != "a result" and not x.startswith("a dict")]
        return " or ".join(filter(None, [", ".join(found[:-1]), found[-1]]))

    def _words(self, kind: Any) -> list[str]:
        base, inner = get_origin(kind) or kind, get_args(kind)
        if kind is ArrayLike:
            return ["numbers"]
        if base is Literal:
            return list(map(repr, inner))
        word = _class_words(getattr(base, "__name__", "value"))
        if base is tuple and len(inner) == 2 and inner[1] is not ...:
            word = "a pair"
        if word in ("a list", "a dict", "a pair") and inner and inner[-1] not in (object, Any, ...):
            items = self.choices(inner[-1])
            if len(items) < 3:
                return [f"{word} (each {self.words(inner[-1])})"]
        return [word]


def _are_numbers(value: Any) -> bool:
    try:
        return value is not None and np.asarray(value, dtype=float) is not None
    except (TypeError, ValueError):
        return False


def _class_words(name: str) -> str:
    return _WORDS.get(name, f"{'an' if name[0] in 'AEIOUaeiou' else 'a'} {name}")


def kind_of(value: object) -> str:
    """What `value` is, in words that show none of its content, which may be personal."""
    word = _class_words(type(value).__name__)
    if isinstance(value, list | tuple | dict) and value:
        items = value.values() if isinstance(value, dict) else value
        held = dict.fromkeys(_class_words(type(item).__name__) for item in items)
        return f"{word} of {len(value):,} that holds {' and '.join(held)}"
    return word
