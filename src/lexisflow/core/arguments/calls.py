"""The public functions and methods, wrapped so that misuse gives a LexisflowError.

Arguments are looked at only after a call has failed. So the wrapper costs a good call nothing,
refuses nothing that would have worked, and leaves a fault of lexisflow's own as it is.
"""

import sys
from collections.abc import Callable, Mapping
from functools import cache, wraps
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

import lazy_loader

from lexisflow.core.errors import LexisflowError

Arguments = ParamSpec("Arguments")
T = TypeVar("T")


def explained(function: Callable[..., T], args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> T:
    """Call `function`. If it fails through a wrong argument, the error says which."""
    try:
        return function(*args, **kwargs)
    except (LexisflowError, OSError, MemoryError, Warning):
        raise
    except BaseException as error:
        # A panic in Polars is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        from lexisflow.core.arguments.misuse import misuse

        if found := misuse(function, args, kwargs, error):
            raise found from error
        raise


def checked(function: Callable[Arguments, T]) -> Callable[Arguments, T]:
    """`function`, whose failures are `explained` unless lexisflow itself called it."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> T:
        if str(sys._getframe(1).f_globals.get("__name__")).startswith("lexisflow."):
            return function(*args, **kwargs)
        return explained(function, args, kwargs)

    return call


def checked_methods(cls: type[T]) -> type[T]:
    """`cls`, with its own public methods `checked`."""
    for name, member in list(vars(cls).items()):
        if name.startswith("_") and name not in ("__call__", "__getitem__"):
            continue
        if isinstance(member, FunctionType):
            setattr(cls, name, checked(member))
        elif isinstance(member, classmethod | staticmethod):
            setattr(cls, name, type(member)(checked(member.__func__)))
    return cls


def exports(
    package: str, path: str
) -> tuple[Callable[[str], object], Callable[[], list[str]], list[str]]:
    """A package's `__getattr__`, `__dir__` and `__all__`, from the names in its `__init__.pyi`."""
    load, listing, names = lazy_loader.attach_stub(package, path)

    @cache
    def public(name: str) -> object:
        if not isinstance(value := load(name), FunctionType):
            return value
        # lazy_loader leaves the bare function in the package, where it would hide this one.
        vars(sys.modules[package]).pop(name, None)
        function = checked(value)
        # Where pickle finds it again, as when it is sent to another process.
        function.__module__ = package
        return function

    return public, listing, names
