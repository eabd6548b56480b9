"""Writes docs/api/: a page for each public package, with every name of its `__all__`."""

import inspect
import re
from importlib import import_module
from pathlib import Path

from sphinx.application import Sphinx

import lexisflow

PACKAGES = [
    "lexisflow",
    *(f"lexisflow.{x}" for x in lexisflow.__all__ if inspect.ismodule(getattr(lexisflow, x))),
    "lexisflow.simulate",
]
PAGES = [f"docs/api/{package}" for package in PACKAGES]
_METHODS = re.compile(r"^Methods\n-+\n((?:.+\n?)+)", re.MULTILINE)


def entry(name: str, value: object) -> str:
    if inspect.isfunction(value):
        return f".. autofunction:: {name}"
    if not inspect.isclass(value):
        return f".. py:data:: {name}"
    if issubclass(value, BaseException):
        return f".. autoexception:: {name}()\n   :show-inheritance:"
    text = inspect.getdoc(value) or ""
    # Users are handed most classes. Those that they make themselves describe their parameters.
    head = f".. autoclass:: {name}{'' if 'Parameters' in text.splitlines() else '()'}"
    if listed := _METHODS.search(text):
        names = ", ".join(re.findall(r"^\S.*", listed[1], re.MULTILINE))
        return f"{head}\n   :members: {names}\n   :undoc-members:"
    foreign = [x.__name__ for x in value.__mro__ if not x.__module__.startswith("lexisflow")]
    return f"{head}\n   :members:\n   :inherited-members: {', '.join(foreign)}"


def page(package: str, described: dict[int, str]) -> str:
    """`described` has the objects of earlier pages, to which this one only points."""
    module = import_module(package)
    public = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    own, elsewhere = {}, []
    for name, value in public.items():
        if (key := id(inspect.unwrap(value))) in described:
            elsewhere.append(f":py:obj:`{name} <{described[key]}>`")
        elif not inspect.ismodule(value):
            own[name], described[key] = value, f"{package}.{name}"
    listed = (name for name, x in own.items() if inspect.isfunction(x) or inspect.isclass(x))
    parts = [
        f"{package}\n{'=' * len(package)}",
        f".. automodule:: {package}",
        ".. autosummary::\n   :signatures: none",
        "\n".join(f"   {name}" for name in listed),
        f"It also has {', '.join(elsewhere)}." if elsewhere else "",
        *(entry(name, value) for name, value in own.items()),
    ]
    return "\n\n".join(parts) + "\n"


def write_pages(app: Sphinx) -> None:
    described: dict[int, str] = {}
    for package, name in zip(PACKAGES, PAGES, strict=True):
        file = Path(app.srcdir, f"{name}.rst")
        file.parent.mkdir(exist_ok=True)
        file.write_text(page(package, described), encoding="utf-8")


def adapt(_app: Sphinx, _kind: str, _name: str, _value: object, _options: object, lines: list[str]):
    """Listed methods get entries of their own. Our "See also" is prose, and not a list of names."""
    text = _METHODS.sub("", "\n".join(lines))
    lines[:] = re.sub(r"(?im)^See also\n-+$", "Related\n-------", text).split("\n")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-process-docstring", adapt, priority=100)
