"""Loading a package's public names on first use, since every workflow job is a fresh process."""

import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any


def lazy_exports(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """`__getattr__` and `__dir__` for a package that imports its `__all__` under TYPE_CHECKING."""
    module = sys.modules[package]

    def attribute(name: str) -> Any:
        if name not in module.__all__:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if (home := _homes(package)[name]) == package:
            return import_module(f"{package}.{name}")
        return getattr(import_module(home), name)

    return attribute, lambda: list(module.__all__)


@cache
def _homes(package: str) -> dict[str, str]:
    """The module of each name, read from the same imports that editors and mypy read."""
    import ast
    import inspect

    nodes = ast.walk(ast.parse(inspect.getsource(sys.modules[package])))
    imports = (node for node in nodes if isinstance(node, ast.ImportFrom))
    return {alias.name: str(node.module) for node in imports for alias in node.names}
