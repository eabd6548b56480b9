"""Finding the argument that made a call fail."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, Unpack, get_args, get_origin

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.arguments.kinds import Kinds, kind_of
from lexisflow.core.errors import LexisflowError, suggest
from lexisflow.core.faults import is_full_disk

_UNKNOWN_OPTION = re.compile(r"unexpected keyword argument '(\w+)'|has no property '(\w+)'")
#: Polars' other messages may quote a person's data, and so are not repeated.
_UNKNOWN_COLUMN = re.compile(r'^(?:unable to find column )?"([^"\n]+)"(?: not found|;|$)')
_WRONG_SHAPE = re.compile("not be broadcast|index did not match|unsized object|0-dimensional")
_VALID_COLUMNS = re.compile(r"valid columns: \[(.*)\]")


class ArgumentError(LexisflowError, TypeError):
    """An argument of the wrong kind, or one that is missing or unknown."""


def misuse(
    function: Callable[..., object],
    args: tuple[Any, ...],
    kwargs: Mapping[str, Any],
    error: BaseException,
) -> LexisflowError | None:
    """The error to raise in place of `error`, or None if the arguments do not explain it."""
    signature, name = inspect.signature(function), f"{function.__name__}()"
    name = "The brackets" if name == "__getitem__()" else name
    kinds = Kinds(inspect.unwrap(function).__globals__)
    options = _options(signature, kinds)
    if (found := _UNKNOWN_OPTION.search(str(error))) and (
        unknown := found[1] or found[2]
    ) in kwargs:
        offer = suggest(unknown, (option for option in options if option != "lexis"))
        return ArgumentError(f"{name} has no option '{unknown}'. {offer}")
    try:
        given = signature.bind(*args, **kwargs).arguments
    except TypeError as fault:
        advice = " Give options by name." if "too many" in str(fault) else ""
        return ArgumentError(f"{name} cannot take this call: {fault}.{advice}")
    for parameter, kind, value in _each_argument(signature, given, options):
        if kind is not signature.empty and not kinds.holds(kind, value):
            known = [
                x for y in kinds.choices(kind) if get_origin(y) is Literal for x in get_args(y)
            ]
            offer = f" {suggest(value, known)}" if known and isinstance(value, str) else ""
            return ArgumentError(
                f"In {name}, `{parameter}` must be {kinds.words(kind)}, but is {kind_of(value)}."
                + offer
            )
    empty = [x for x, value in given.items() if isinstance(value, list) and not value]
    if empty and isinstance(error, IndexError | ZeroDivisionError):
        return LexisflowError(f"In {name}, `{empty[0]}` is empty. Give it at least one value.")
    arrays = [
        f"`{parameter}` has {np.size(value):,} values"
        if np.ndim(value)
        else f"`{parameter}` is one number"
        for parameter, kind, value in _each_argument(signature, given, options)
        if any(x is ArrayLike for x in kinds.choices(kind)) and kinds.holds(ArrayLike, value)
    ]
    if arrays and _WRONG_SHAPE.search(str(error)):
        return LexisflowError(f"In {name}, the lengths do not fit: {', and '.join(arrays)}.")
    return _of_library(name, error)


def _options(signature: inspect.Signature, kinds: Kinds) -> dict[str, Any]:
    """The kind of each parameter that can be named."""
    found: dict[str, Any] = {}
    for name, parameter in signature.parameters.items():
        if get_origin(parameter.annotation) is Unpack:
            found |= kinds.choices(get_args(parameter.annotation)[0])[0].__annotations__
        elif parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            found[name] = parameter.annotation
    return {name: kind for name, kind in found.items() if name not in ("self", "cls")}


def _each_argument(
    signature: inspect.Signature, given: Mapping[str, Any], options: Mapping[str, Any]
) -> Iterator[tuple[str, Any, Any]]:
    for name, value in given.items():
        parameter = signature.parameters[name]
        kind = parameter.annotation
        if parameter.kind == parameter.VAR_POSITIONAL:
            yield from ((name, kind, item) for item in value)
        elif parameter.kind == parameter.VAR_KEYWORD:
            yield from ((key, options.get(key, kind), item) for key, item in value.items())
        else:
            yield name, kind, value


def _of_library(name: str, error: BaseException) -> LexisflowError | None:
    """Polars and matplotlib are handed the user's expressions, column names and styles."""
    text = str(error)
    if isinstance(error, pl.exceptions.ColumnNotFoundError):
        column, valid = _UNKNOWN_COLUMN.search(text), _VALID_COLUMNS.search(text)
        if column is None:
            return LexisflowError(f"A column that {name} needs is not in the table.")
        offer = suggest(column[1], re.findall('"(.*?)"', valid[1])) if valid else ""
        return LexisflowError(f"In {name}, there is no column '{column[1]}'. {offer}".strip())
    if isinstance(error, pl.exceptions.PolarsError) and not is_full_disk(error):
        return LexisflowError(
            f"In {name}, a column or an expression has a type or a length that does not suit it. "
            f"Polars' own {type(error).__name__}, which caused this error, has the details."
        )
    place = error.__traceback__
    while place and place.tb_next:
        place = place.tb_next
    module = place.tb_frame.f_globals.get("__name__", "") if place else ""
    if module.startswith("matplotlib") and isinstance(error, ValueError | KeyError):
        return LexisflowError(f"In {name}, matplotlib cannot draw with what was given: {text}")
    return None
