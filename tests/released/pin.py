"""Pin the installed lexisflow as a release: `python tests/released/pin.py NAME CHECKOUT`.

The tests describe today's code with the same functions, so these use public names only.
"""

import dataclasses
import functools
import importlib
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import polars as pl

import lexisflow as lf

DATA = Path(__file__).parent / "data"
INPUTS = DATA / "inputs"
DISPOSABLE = {"work", "logs", ".snakemake"}
_UNEXPORTED_MODULES = ("followup.statistic", "simulate", "study")
_SPECIAL_METHODS = {"__call__", "__getitem__", "__iter__", "__len__", "__contains__"}


def _output(module, *arguments, cwd=None):
    plain = {**os.environ, "COLUMNS": "200", "TERM": "dumb", "NO_COLOR": "1"}
    command = [sys.executable, "-m", module, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", cwd=cwd, env=plain)
    assert done.returncode == 0, done.stderr
    return re.sub(r"\x1b\[[\d;]*m", "", done.stdout)


def _is_plain(value):
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or type(value) in (bool, int, float, str)


def parameters(function):
    """[name, kind] of each parameter, then any default: its repr, or "..." if it is not plain."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # An exception that inherits its constructor.
        return None
    return [
        [p.name, p.kind.name.lower()]
        + ([] if p.default is p.empty else [repr(p.default) if _is_plain(p.default) else "..."])
        for p in found
    ]


def _members(cls):
    """What lexisflow's own classes give `cls`, leaving out what pydantic or Python does."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("lexisflow")]
    names = {name for base in ours for name in vars(base)}
    fields = set(getattr(cls, "model_fields", ()))
    if dataclasses.is_dataclass(cls):
        fields |= {field.name for field in dataclasses.fields(cls)}
    for name in sorted(names | fields):
        if name.startswith("_") and name not in _SPECIAL_METHODS:
            continue
        static = None if name in fields else inspect.getattr_static(cls, name)
        if isinstance(static, functools.cached_property) or not inspect.isroutine(static):
            yield name, None
        else:
            found = parameters(getattr(cls, name))
            yield name, found[1:] if found and found[0][0] == "self" else found


def library():
    """Each public name, with its parameters if it is called."""
    exported = (getattr(lf, name) for name in lf.__all__)
    modules = [lf, *filter(inspect.ismodule, exported)]
    modules += [importlib.import_module(f"lexisflow.{name}") for name in _UNEXPORTED_MODULES]
    names = {}
    for module in modules:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_called = inspect.isclass(value) or inspect.isroutine(value)
            # A pydantic model's parameters are the study keys, which are pinned apart.
            names[path] = (
                parameters(value) if is_called and not hasattr(value, "model_fields") else None
            )
            if inspect.isclass(value):
                names |= {f"{path}.{member}": found for member, found in _members(value)}
    return names


def study_keys():
    """Each key by its dotted path, with its enum values, its default and whether it is required.

    `*` stands for a name of the user's, `[]` for a list's items, and `<apc>` for an analysis type.
    """
    schema = json.loads(_output("lexisflow.cli", "schema"))
    keys = {}

    def walk(node, path, within):
        if not isinstance(node, dict):
            return
        if (reference := node.get("$ref")) and reference not in within:
            walk(schema["$defs"][reference.rpartition("/")[2]], path, (*within, reference))
        for option in (*node.get("anyOf", ()), *node.get("oneOf", ()), *node.get("allOf", ())):
            walk(option, path, within)
        if values := [node["const"]] if "const" in node else node.get("enum"):
            about = keys.setdefault(path, {})
            about["values"] = sorted({*about.get("values", ()), *values}, key=repr)
        properties = node.get("properties", {})
        if path == "analyses.*" and properties:
            kind = properties["type"]
            path = f"analyses.<{kind.get('const') or kind['enum'][0]}>"
        for name, child in properties.items():
            about = keys.setdefault(key := f"{path}.{name}".lstrip("."), {})
            if name in node.get("required", ()):
                about["required"] = True
            if child.get("default") is not None:
                about["default"] = child["default"]
            walk(child, key, within)
        walk(node.get("additionalProperties"), f"{path}.*", within)
        walk(node.get("items"), f"{path}[]", within)

    walk(schema, "", ())
    return keys


def commands():
    """The flags of each command."""
    listing = _output("lexisflow.cli", "--help").partition("Commands")[2]
    names = re.findall(r"^[│|] ([a-z][\w-]*) ", listing, re.MULTILINE)
    helps = {name: _output("lexisflow.cli", name, "--help") for name in names}
    return {
        name: sorted(set(re.findall(r"^[│|][ *]{1,5}(--[\w-]+)", text, re.MULTILINE)))
        for name, text in helps.items()
    }


def described_workflow(checkout, folder, option):
    """What Snakemake says of a checkout's Snakefile, run in `folder` with every config key."""
    config = {
        "study": str(INPUTS.absolute() / "study.yaml"),
        "results": "elsewhere",
        "shards": 2,
        "set": [
            "analyses.added={type: rate_ratio, table: main, to: Dead, exposure: metformin_exposed}"
        ],
    }
    (folder / "config.json").write_text(json.dumps(config), encoding="utf-8")
    arguments = ("-s", checkout / "Snakefile", "--configfile", "config.json", option)
    return _output("snakemake", *arguments, cwd=folder)


def rules(checkout, folder):
    """The rule names of a checkout's Snakefile."""
    listed = described_workflow(checkout, folder, "--list-rules")
    names = re.findall(r"^(\w+)(?: \(.*)?$", listed, re.M)
    # A scenario's rules end in a job's key, which changes with the code.
    return sorted(name for name in names if not name.startswith("scenario_"))


def continued(lexis):
    """What a user might go on to make of the saved Lexis, cutting between its stored rows."""
    table = lexis.tabulate(split={"age": [0, 52.25, 100], "since_Ill": [0, 0.75, 10]})
    rows = lexis.split(per=[2001.25, 2002.75, 2003.5]).frame
    return {"split": rows, "tabulated": table}


def described(lexis):
    """A Lexis and what is made of it, as JSON values."""
    frames = {"frame": lexis.frame, **continued(lexis)}
    return {
        "scales": list(lexis.scales),
        "states": list(lexis.states),
        "since": dict(lexis.since),
        "breaks": {name: list(map(float, edges)) for name, edges in lexis.breaks.items()},
        "frames": {name: frame.to_dict(as_series=False) for name, frame in frames.items()},
    }


def _store_lexis(target):
    lexis = lf.Lexis.from_frame(
        {"pnr": [1, 2, 3], "doe": [2000, 2001, 2000], "dox": [2004, 2005, 2003], "dead": [1, 0, 0]},
        id="pnr",
        entry={"per": "doe", "age": 50},
        exit={"per": "dox"},
        exit_state=pl.col("dead"),
        states={0: "Well", 1: "Dead"},
    )
    purchases = {"lex_id": [1, 1, 2], "per": [2000.5, 2002.5, 2002], "amount": [100, 150, 300]}
    lexis = lexis.cut(2002, state="Ill", new_scale=True).split(age=[50, 51.5, 53, 60])
    lexis = lexis.add_drug({"statin": purchases}, method="dose", dose_rate=100, grace=0.1)
    lexis.write_parquet(target / "lexis.parquet")
    (target / "lexis.json").write_text(json.dumps(described(lexis)) + "\n", encoding="utf-8")


def _store_results(target, folder):
    shutil.copytree(INPUTS, folder)
    _output("lexisflow.cli", "run", "study.yaml", "--cores", 2, cwd=folder)
    with zipfile.ZipFile(target / "results.zip", "w") as archive:
        for file in sorted(filter(Path.is_file, (folder / "results").rglob("*"))):
            path = file.relative_to(folder)
            if path.parts[1] in DISPOSABLE:
                continue
            content = b"" if file.suffix in (".html", ".png", ".svg", ".pdf") else file.read_bytes()
            if file.suffix == ".json":
                content = content.replace(bytes(folder), b"/study")
            archive.writestr(zipfile.ZipInfo(path.as_posix()), content, zipfile.ZIP_DEFLATED)


def _store_surface(target, checkout, folder):
    parts = {"library": library(), "study_keys": study_keys(), "commands": commands()}
    parts["rules"] = rules(checkout, folder)
    text = json.dumps(parts, separators=(",", ":"), sort_keys=True)
    # A line a name, so that it can be searched.
    text = re.sub(r',(?="[^"]*\.[^"]*":)', ",\n", text)
    (target / "surface.json").write_text(text + "\n", encoding="utf-8")


def main(name, checkout):
    (target := DATA / name).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        _store_lexis(target)
        _store_surface(target, Path(checkout).absolute(), Path(scratch))
        _store_results(target, Path(scratch).resolve() / "study")


if __name__ == "__main__":
    main(*sys.argv[1:])
