"""What was written against a release keeps working: the surface may only grow."""

import json
from pathlib import Path

import pytest
from released import pin

import lexisflow as lf

CHECKOUT = Path(__file__).parents[2]
POSITIONAL = ("positional_only", "positional_or_keyword")
NAMED = ("positional_or_keyword", "keyword_only")


@pytest.fixture(scope="module")
def pinned(release):
    return json.loads((release / "surface.json").read_text("utf-8"))


def broken_calls(old, new):
    """The ways in which a call that suited the parameters `old` fails or differs with `new`."""
    positional = [parameter for parameter in new if parameter[1] in POSITIONAL]
    named = {parameter[0]: parameter for parameter in new if parameter[1] in NAMED}
    matched = set()
    for place, (name, kind, *default) in enumerate(old):
        if kind.startswith("var_"):
            if kind not in (parameter[1] for parameter in new):
                yield f"*{name} is gone"
            elif kind == "var_positional" and len(positional) != place:
                yield f"*{name} has moved"
            continue
        at_place = positional[place] if place < len(positional) else None
        now = at_place if kind == "positional_only" else named.get(name)
        if now is None:
            yield f"{name} is gone"
            continue
        matched.add(now[0])
        if kind in POSITIONAL and now != at_place:
            yield f"{name} has moved"
        if default and (not now[2:] or default not in (["..."], now[2:])):
            yield f"{name} has another default"
    for name, kind, *default in new:
        if name not in matched and not default and not kind.startswith("var_"):
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (lambda a, b=1, c=2, d=3, *, e=4: None, []),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda a, c=2, b=1: None, ["b has moved"]),
        (lambda a, *, b=1, c=2: None, ["b has moved"]),
        (lambda a, b=0, *, c=2: None, ["b has another default"]),
        (lambda a, b=1, *, c: None, ["c has another default"]),
        (lambda a, b=1, *, c=2, d: None, ["d is new and required"]),
    ],
)
def test_only_additions_count_as_compatible(later, expected):
    old = pin.parameters(lambda a, b=1, *, c=2: None)
    assert list(broken_calls(old, pin.parameters(later))) == expected


def test_the_library_takes_every_released_call(pinned):
    today, broken = pin.library(), []
    for name, old in pinned["library"].items():
        if name not in today:
            broken.append(f"{name} is gone")
        elif old is not None and today[name] is None:
            broken.append(f"{name} is no longer called")
        elif old is not None:
            broken += [f"{name}: {change}" for change in broken_calls(old, today[name])]
    assert broken == []


def test_every_released_study_key_keeps_its_values_and_default(pinned):
    today, released = pin.study_keys(), pinned["study_keys"]
    broken = [f"{key} is gone" for key in released.keys() - today.keys()]
    parents = {key.rpartition(".")[0] for key in released}
    for key, now in today.items():
        old = released.get(key, {})
        if lost := [value for value in old.get("values", ()) if value not in now.get("values", ())]:
            broken.append(f"{key} no longer takes {lost}")
        if "default" in old and now.get("default") != old["default"]:
            broken.append(f"{key} has another default")
        if "required" in now and "required" not in old and key.rpartition(".")[0] in parents:
            broken.append(f"{key} has become required")
    assert broken == []


def test_every_released_command_keeps_its_flags(pinned):
    today = pin.commands()
    for command, flags in pinned["commands"].items():
        assert set(flags) <= set(today.get(command, ())), command


def test_the_workflow_keeps_its_config_keys_and_rule_names(pinned, tmp_path):
    # An unknown key beside `study` is an error, and only `set` gives the rule analysis_added.
    assert set(pinned["rules"]) <= set(pin.rules(CHECKOUT, tmp_path))
    assert "elsewhere/report.html" in pin.described_workflow(CHECKOUT, tmp_path, "--summary")
    assert Path(lf.snakefile()).is_file()
