"""Variants of a study: keys overridden for one run, and named scenarios."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lexisflow.core.errors import LexisflowError, suggest
from lexisflow.study.labelling import can_label
from lexisflow.study.loading import parse_study, parse_yaml, read_yaml
from lexisflow.study.schema import Study
from lexisflow.study.sections.labels import flattened

#: What describes the whole run, and so cannot differ between its scenarios.
_COMMON_KEYS = ("name", "scenarios", "disclosure")


def load_variants(path: Path, overrides: Sequence[str] = ()) -> tuple[Study, dict[str, Study]]:
    """The study in a file, with each `KEY=VALUE` of `overrides` applied, and its scenarios."""
    return parse_variants(read_yaml(path), overrides, str(path), path.absolute().parent)


def parse_variants(
    content: Any, overrides: Sequence[str], origin: str, folder: Path
) -> tuple[Study, dict[str, Study]]:
    """Like `load_variants`, for a study given as nested mappings."""
    for override in overrides:
        key, has_value, value = override.partition("=")
        if not has_value:
            raise LexisflowError(f"--set {override}: Write KEY=VALUE, such as history=last.")
        where = f"--set {key}"
        content = _with_value(content, key.strip(), parse_yaml(value, where), where)
    study = parse_study(content, origin, folder)
    scenarios = {}
    for name, changes in study.scenarios.items():
        where, changed = f"{origin}, scenario '{name}'", {**content, "scenarios": {}}
        # Sorted, so that a key is set before the keys below it, in whatever order they are written.
        for key in sorted(changes):
            if key.partition(".")[0] in _COMMON_KEYS:
                raise LexisflowError(f"{where}: A scenario cannot change '{key}'. Remove it.")
            changed = _with_value(changed, key, changes[key], f"{where}, {key}")
        scenarios[name] = _parse_scenario(changed, study, where, folder)
    return study, scenarios


def _parse_scenario(content: dict[str, Any], main: Study, where: str, folder: Path) -> Study:
    """A scenario that removes something need not remove its label too."""
    if not (main.labels and isinstance(labels := flattened(content.get("labels")), dict)):
        return parse_study(content, where, folder)
    bare = parse_study({**content, "labels": {}}, where, folder)
    gone = [name for name in main.labels if not can_label(name, bare, bare.analyses)]
    kept = {name: entry for name, entry in labels.items() if name not in gone}
    return parse_study({**content, "labels": kept}, where, folder)


def _with_value(content: Any, key: str, value: Any, where: str, depth: int = 0) -> Any:
    """A copy of `content` with `value` at the dotted `key`, or without that key if it is null."""
    if isinstance(content, list):
        items = {str(index): item for index, item in enumerate(content)}
        if key.partition(".")[0] not in items:
            raise LexisflowError(f"{where}: Number a list's items from 0, or set the whole list.")
        return list(_with_value(items, key, value, where, depth + 1).values())
    if not isinstance(content, dict):
        raise LexisflowError(f"{where}: There are no keys above '{key}'. Set the whole value.")
    # A name may itself hold dots, so the longest known one wins.
    known = [name for name in content if key == name or key.startswith(f"{name}.")]
    name = max(known, key=len, default=key.partition(".")[0])
    rest = key[len(name) + 1 :]
    if not known and (value is None or (rest and depth)):
        raise LexisflowError(f"{where}: There is no '{name}'. {suggest(name, content)}")
    if rest:
        return {**content, name: _with_value(content.get(name, {}), rest, value, where, depth + 1)}
    if value is None:
        return {other: item for other, item in content.items() if other != name}
    return {**content, name: value}
