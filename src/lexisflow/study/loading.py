"""Reading a study file."""

import os
import re
from pathlib import Path
from typing import Any, ClassVar

import yaml
from pydantic import ValidationError
from yaml.reader import ReaderError

from lexisflow.core.errors import nearest
from lexisflow.study.encodings import DOCUMENTS, as_typed, decode_text
from lexisflow.study.problems import Problem, StudyError, schema_problem, syntax_problem
from lexisflow.study.schema import Study

MOST_BYTES = 1 << 20
MOST_LEVELS = 32
MOST_VALUES = 200_000
#: A long text counts as several values, so that aliases cannot multiply it without bound.
_CHARACTERS_PER_VALUE = 100
_MOST_PROBLEMS_SHOWN = 5


class _TextLoader(yaml.SafeLoader):
    """Leaves every scalar as text for the schema to type, so that the code 0250 stays 0250."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._deepest = self._values = 0
        #: What each finished anchor adds wherever it is used: values, and levels.
        self._sizes: dict[str, tuple[int, int]] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        if isinstance(event, yaml.AliasEvent):
            if event.anchor in self.anchors and event.anchor not in self._sizes:
                raise _Refused(f"*{event.anchor} is used inside itself. Remove it", event)
            self._grow(*self._sizes.get(event.anchor or "", (0, 0)), event)
            return super().compose_node(parent, index)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise _Refused("A value starts with '!'. Put it in quotes", event)
        before, deepest, self._deepest = self._values, self._deepest, 0
        self._grow(1 + len(getattr(event, "value", "")) // _CHARACTERS_PER_VALUE, 1, event)
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        if event.anchor:
            self._sizes[event.anchor] = (self._values - before, self._deepest - self._depth)
        self._deepest = max(self._deepest, deepest)
        return node

    def _grow(self, values: int, levels: int, event: yaml.Event) -> None:
        self._values += values
        self._deepest = max(self._deepest, self._depth + levels)
        if self._deepest > MOST_LEVELS:
            raise _Refused(f"This is nested more than {MOST_LEVELS} deep. Flatten it", event)
        if self._values > MOST_VALUES:
            raise _Refused(
                f"The study has more than {MOST_VALUES:,} values, counting each use of an alias. "
                "Put long code lists in files",
                event,
            )

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen: dict[str, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise _Refused(
                        f"The key '{key.value}' is given twice, first on line {seen[key.value]}. "
                        "Keep one, or give each a name of its own",
                        key,
                    )
                seen[key.value] = key.start_mark.line + 1
        return node


class _Refused(Exception):
    """Valid YAML that a study may not hold."""

    def __init__(self, problem: str, event: Any) -> None:
        self.problem = Problem(f"{problem}.", line=event.start_mark.line)


_TextLoader.add_implicit_resolver("tag:yaml.org,2002:null", re.compile(r"^(~|null|)$"), [*"~n", ""])
_TextLoader.add_implicit_resolver("tag:yaml.org,2002:merge", re.compile(r"^<<$"), ["<"])
_TextLoader.add_constructor("tag:yaml.org,2002:merge", lambda _, node: "<<")


def study_text(path: Path) -> str:
    """The text of a study file."""
    try:
        with path.open("rb") as handle:
            content = handle.read(MOST_BYTES + 1)
    except OSError as error:
        raise StudyError(f"{path}: {_why_unread(path, error)}") from None
    if len(content) > MOST_BYTES:
        raise StudyError(
            f"{path}: A study file may be at most {MOST_BYTES >> 20} MB. Check that this is the "
            "study file, and put long code lists in files."
        )
    if content.startswith(DOCUMENTS):
        raise StudyError(
            f"{path}: This is a document of Word, Excel or the like. A study file is plain text: "
            "write it in a text editor, such as Notepad or RStudio."
        )
    return as_typed(decode_text(content, str(path)))


def _why_unread(path: Path, error: OSError) -> str:
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises in a closed folder)
        found = min(path.glob("*.y*ml"), default=path / "study.yaml")
        return f"This is a folder. Name the study file in it, such as {found}."
    if not isinstance(error, FileNotFoundError):
        return f"The study file cannot be read ({error.strerror}). Check the path."
    if near := nearest(path.name, (file.name for file in path.parent.glob("*.y*ml*"))):
        return f"There is no such study file. Did you mean '{path.with_name(near)}'?"
    return (
        f"There is no such study file in {path.absolute().parent}. Check the path, or write a "
        "first study with `lexisflow init DIR`."
    )


def parse_yaml(text: str, origin: str) -> Any:
    """The content of YAML text, with every value as text. `origin` names it in errors."""
    try:
        return yaml.load(text, _TextLoader)
    except _Refused as error:
        problem = error.problem
    except yaml.MarkedYAMLError as error:
        problem = syntax_problem(error)
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        line = text.count("\n", 0, error.position) if isinstance(error, ReaderError) else 0
        problem = Problem("This is not plain text. Save it as UTF-8 in a text editor.", line=line)
    raise StudyError.of(origin, problem)


def parse_value(text: str, origin: str) -> Any:
    """Like `parse_yaml`, for a value that was typed or pasted into a command."""
    return parse_yaml(as_typed(text), origin)


def load_study(path: Path) -> Study:
    """Read and validate the study file at `path`."""
    text, origin, folder = study_text(path), str(path), path.absolute().parent

    def load(text: str) -> Study:
        return parse_study(parse_yaml(text, origin), origin, folder)

    try:
        return load(text)
    except StudyError as error:
        from lexisflow.study.mistakes.explaining import Explainer

        raise Explainer(origin, folder, load).explained(text, error) from None


def parse_study(content: Any, origin: str = "The study", folder: Path | None = None) -> Study:
    """Validate a study given as nested mappings.

    `origin` names it in errors. Files that it names lie in `folder`, or else in the current one.
    """
    require_keys(content, origin)
    try:
        return Study.model_validate(content, context={"folder": folder or Path.cwd()})
    except ValidationError as error:
        problems = map(schema_problem, error.errors()[:_MOST_PROBLEMS_SHOWN])
        raise StudyError.of(origin, *problems) from None


def require_keys(content: object, origin: str) -> None:
    """Raise unless `content` has keys, as a study does and a file of data does not."""
    if not isinstance(content, dict | Study):
        what = "empty" if content is None else "no study file, since it has no key like `sources:`"
        text = f"It is {what}. `lexisflow init DIR` writes one to start from."
        raise StudyError.of(origin, Problem(text))
