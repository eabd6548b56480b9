"""Variants of a study: keys overridden for one run, and named scenarios."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from lexisflow.core.errors import LexisflowError, suggest
from lexisflow.study.labelling import can_label
from lexisflow.study.loading import parse_study, parse_value, parse_yaml, require_keys, study_text
from lexisflow.study.problems import Problem, StudyError
from lexisflow.study.schema import Study
from lexisflow.study.sections.labels import flattened

#: What describes the whole run, and so cannot differ between its scenarios.
_COMMON_KEYS = ("name", "scenarios", "disclosure")

#: A study, and its scenarios by name.
Variants = tuple[Study, dict[str, Study]]


def load_variants(path: Path, overrides: Sequence[str] = ()) -> Variants:
    """The study in a file, with each `KEY=VALUE` of `overrides` applied, and its scenarios."""
    text = study_text(path)
    try:
        return _parse_text(text, overrides, path)
    except StudyError as error:
        from lexisflow.study.mistakes.overrides import explained

        def load(text: str, overrides: Sequence[str]) -> Variants:
            return _parse_text(text, overrides, path)

        raise explained(error, path, text, overrides, load) from None


def traced_to_study(
    error: LexisflowError,
    path: Path,
    overrides: Sequence[str],
    sources: Sequence[tuple[str, str]],
    check: Callable[[Variants], object],
) -> LexisflowError:
    """An error from a study's files or jobs, with the lines of the study file that it is about.

    `sources` are the files that messages may begin with, each with its source's name. A correction
    is offered only if `check` raises nothing for the corrected study.
    """
    from lexisflow.study.mistakes.overrides import traced

    def load(text: str, overrides: Sequence[str]) -> None:
        check(_parse_text(text, overrides, path))

    return traced(error, path, study_text(path), overrides, sources, load)


def _parse_text(text: str, overrides: Sequence[str], path: Path) -> Variants:
    origin = str(path)
    return parse_variants(parse_yaml(text, origin), overrides, origin, path.absolute().parent)


def parse_variants(content: Any, overrides: Sequence[str], origin: str, folder: Path) -> Variants:
    """Like `load_variants`, for a study given as nested mappings."""
    require_keys(content, origin)
    for override in overrides:
        key, has_value, value = override.partition("=")
        try:
            if not has_value:
                raise ValueError("Write KEY=VALUE, such as history=last, with no space around =.")
            content = _with_value(content, key.strip(), parse_value(value, key))
        except ValueError as error:
            text = error.problems[0].text if isinstance(error, StudyError) else str(error)
            raise StudyError.of("--set", Problem(text, key.strip())) from None
    study = parse_study(content, origin, folder)
    scenarios = {}
    for name, changes in study.scenarios.items():
        try:
            scenarios[name] = _parse_scenario(
                _with_changes(content, changes), study, origin, folder
            )
        except StudyError as error:
            problems = (Problem(each.text, each.key, scenario=name) for each in error.problems)
            raise StudyError.of(origin, *problems) from None
    return study, scenarios


def _parse_scenario(content: dict[str, Any], main: Study, where: str, folder: Path) -> Study:
    """A scenario that removes something need not remove its label too."""
    if not (main.labels and isinstance(labels := flattened(content.get("labels")), dict)):
        return parse_study(content, where, folder)
    bare = parse_study({**content, "labels": {}}, where, folder)
    gone = [name for name in main.labels if not can_label(name, bare, bare.analyses)]
    kept = {name: entry for name, entry in labels.items() if name not in gone}
    return parse_study({**content, "labels": kept}, where, folder)


def _with_changes(content: dict[str, Any], changes: dict[str, Any]) -> Any:
    changed = {**content, "scenarios": {}}
    # Sorted, so that a key is set before the keys below it, in whatever order they are written.
    for key in sorted(changes):
        try:
            if key.partition(".")[0] in _COMMON_KEYS:
                raise ValueError(f"A scenario cannot change '{key}'. Remove it.")
            changed = _with_value(changed, key, changes[key])
        except ValueError as error:
            raise StudyError.of("A scenario", Problem(str(error), key)) from None
    return changed


def _with_value(content: Any, key: str, value: Any, depth: int = 0) -> Any:
    """A copy of `content` with `value` at the dotted `key`, or without that key if it is null."""
    if isinstance(content, list):
        items = {str(index): item for index, item in enumerate(content)}
        if key.partition(".")[0] not in items:
            raise ValueError("Number a list's items from 0, or set the whole list.")
        return list(_with_value(items, key, value, depth + 1).values())
    if not isinstance(content, dict):
        raise ValueError(f"What stands before '{key}' has no keys. Set the whole value.")
    # A name may itself hold dots, so the longest known one wins.
    known = [name for name in content if key == name or key.startswith(f"{name}.")]
    name = max(known, key=len, default=key.partition(".")[0])
    rest = key[len(name) + 1 :]
    if not known and (value is None or (rest and depth)):
        raise ValueError(f"There is no '{name}'. {suggest(name, content)}")
    if rest:
        return {**content, name: _with_value(content.get(name, {}), rest, value, depth + 1)}
    if value is None:
        return {other: item for other, item in content.items() if other != name}
    return {**content, name: value}
