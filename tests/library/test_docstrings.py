"""Every public name documents its parameters, its result and its R function, and has real types.

For one package: `pytest tests/library/test_docstrings.py -k rates`.
"""

import dataclasses
import inspect
import re
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, get_args

import pytest

import lexisflow as lf

#: Where `Any` is the true type, and why. "*" stands for every function.
ANY_TYPE = {
    ("*", "style"): "matplotlib's own keywords, which are passed through",
    ("apc_effects", "options"): "those of apc_lines, which include matplotlib's own",
}
PARAMETERS = ("Parameters", "Other Parameters")


def public(module):
    """The functions and classes that `module` and the modules in its `__all__` offer."""
    for value in (getattr(module, name) for name in module.__all__):
        if inspect.ismodule(value):
            yield from public(value)
        elif inspect.isfunction(value) or inspect.isclass(value):
            yield value


def members(cls):
    """The public methods and properties of `cls` that lexisflow defines, with their functions.

    Of a class whose docstring lists its methods, only what the docstring names is public.
    """
    listed = described(docstring(cls), ["Methods"])
    for name, member in inspect.getmembers(cls):
        if listed and name not in listed:
            continue
        owner = next((base for base in cls.__mro__ if name in vars(base)), cls)
        function = member.func if isinstance(member, cached_property) else member
        function = getattr(function, "fget", function)
        is_ours = inspect.isroutine(function) and "lexisflow" in str(home(function))
        if is_ours and not name.startswith("_"):
            yield f"{owner.__name__}.{name}", member, function


def home(value):
    """The package that defines `value`."""
    return ".".join((getattr(value, "__module__", None) or "").split(".")[:2])


def surface():
    """By package, each public function, class, method and property by its name."""
    found = {}
    for value in public(lf):
        found.setdefault(home(value), {})[value.__qualname__] = value
        for name, member, function in members(value) if inspect.isclass(value) else ():
            found.setdefault(home(function), {})[name] = member
    return {package.removeprefix("lexisflow."): names for package, names in found.items()}


def docstring(value):
    return (value.__doc__ and inspect.cleandoc(value.__doc__)) or inspect.getdoc(value) or ""


def sections(text):
    """The sections of a NumPy-style docstring, by their headings in title case."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", text + "\n", flags=re.MULTILINE)
    return {heading.title(): body for heading, body in zip(parts[::2], parts[1::2], strict=True)}


def described(text, headings):
    """The names that have a description under them. One entry may be `a, b`."""
    body = "".join(sections(text).get(heading, "") for heading in headings)
    entries = re.findall(r"^(\S[^:\n]*?)(?: ?:.*)?\n +\S", body, flags=re.MULTILINE)
    return {name.strip(" *\\") for entry in entries for name in entry.split(",")}


def parameters(function):
    found = inspect.signature(function).parameters
    return {name: found[name] for name in found if name not in ("self", "cls")}


def has_any(annotation):
    if isinstance(annotation := getattr(annotation, "__forward_arg__", annotation), str):
        return bool(re.search(r"\bAny\b", annotation))
    if annotation is Any or annotation is inspect.Parameter.empty:
        return True
    # NumPy's own aliases, such as ArrayLike, have Any deep inside.
    inner = annotation if isinstance(annotation, list) else get_args(annotation)
    return any(has_any(part) for part in inner if not home(part).startswith("numpy"))


def faults_of_function(name, function):
    text, given = docstring(function), parameters(function)
    if name.startswith("Lexis."):
        given.pop("lexis", None)  # Its methods are functions that call `self` so.
    written = described(text, PARAMETERS)
    yield from (f"`{each}` is not documented" for each in given if each not in written)
    yield from (f"`{each}` is documented but does not exist" for each in written - set(given))
    has_result = inspect.signature(function).return_annotation not in (None, "None")
    if has_result and not any(sections(text).get(x, "").strip() for x in ("Returns", "Yields")):
        yield "the result is not documented"
    for each, parameter in given.items():
        if has_any(parameter.annotation) and not {(name, each), ("*", each)} & set(ANY_TYPE):
            yield f"`{each}` has the type Any"


def faults_of_class(cls):
    if not dataclasses.is_dataclass(cls):
        return
    headings = (*PARAMETERS, "Attributes")
    written = {name for base in cls.__mro__ for name in described(docstring(base), headings)}
    fields = [field.name for field in dataclasses.fields(cls)]
    for name in () if "Methods" in sections(docstring(cls)) else fields:
        if not name.startswith("_") and name not in written:
            yield f"the attribute `{name}` is not documented"
    for name in described(docstring(cls), headings) - {*fields, *dir(cls)}:
        yield f"`{name}` is documented but does not exist"


def faults(name, value):
    if not docstring(value):
        yield "there is no docstring"
    elif inspect.isclass(value):
        yield from faults_of_class(value)
    elif inspect.isfunction(value) or inspect.ismethod(value):
        yield from faults_of_function(name, value)


def r_pairs():
    """Each lexisflow name in the second column of docs/from-r.md, with the R names of its row."""
    page = (Path(__file__).parents[2] / "docs" / "from-r.md").read_text(encoding="utf-8")
    for theirs, ours in re.findall(r"^\| (.*?) \| (`lexisflow\..*?) \|", page, flags=re.MULTILINE):
        for name in re.findall(r"`lexisflow\.([\w.]+)`", ours):
            value = reduce(getattr, name.split("."), lf)
            if callable(value):
                yield name, value, re.findall(r"`(.+?)`", theirs)


SURFACE = surface()


@pytest.mark.parametrize("package", SURFACE)
def test_parameters_and_results_are_documented_and_typed(package):
    names = SURFACE[package]
    found = [f"{name}: {fault}" for name in names for fault in faults(name, names[name])]
    assert not (report := "\n".join(found)), report


@pytest.mark.parametrize("package", SURFACE)
def test_a_function_names_the_r_function_that_it_answers_to(package):
    found = []
    for name, value, theirs in r_pairs():
        see_also = sections(docstring(value)).get("See Also", "")
        is_named = any(re.search(rf"(?<![\w.]){re.escape(r)}(?!\w)", see_also) for r in theirs)
        if home(value) == f"lexisflow.{package}" and not is_named:
            found.append(f"{name}: 'See also' names none of {theirs}")
    assert not (report := "\n".join(found)), report


def test_each_kind_of_fault_is_found():
    def sloppy(a: int, b: list[Any], c: "Any | None", d, e: int, **style: Any) -> int:
        """Add.

        Parameters
        ----------
        b, c, d : number
            Described together.
        e
        gone
            No longer there.
        **style
            Passed on.
        """

    assert sorted(faults("sloppy", sloppy)) == [
        "`a` is not documented",
        "`b` has the type Any",
        "`c` has the type Any",
        "`d` has the type Any",
        "`e` is not documented",
        "`gone` is documented but does not exist",
        "the result is not documented",
    ]
    assert "Lexis.split" in SURFACE["followup"] and "percent" in SURFACE["followup"]
    assert len(list(r_pairs())) > 100
