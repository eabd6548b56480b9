"""Figures. Each function takes and returns matplotlib axes, and makes its own if given none."""

from importlib import import_module
from typing import Any

# Each name loads with its module, so that one figure does not import every method.
_MODULES = {
    "apc_effects": "apc",
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'lexisflow.plots' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
