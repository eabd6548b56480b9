"""Reading a study file, and saying plainly what is wrong with it."""

import re
import unicodedata
from pathlib import Path
from typing import Any, ClassVar

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from lexisflow.core.errors import LexisflowError
from lexisflow.study.encodings import decode_text
from lexisflow.study.schema import Study

MOST_BYTES = 1 << 20
MOST_LEVELS = 32
MOST_VALUES = 200_000
#: A long text counts as several values, so that aliases cannot multiply it without bound.
_CHARACTERS_PER_VALUE = 100
#: What pasting from a document or a web page leaves behind, and no editor shows.
_UNSEEN = str.maketrans({"\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""})
_MOST_PROBLEMS_SHOWN = 5
_PLAIN_WORDS = {
    "missing": "This key is required. Add it.",
    "model_type": "This must be a mapping of keys to values.",
    "dict_type": "This must be a mapping of keys to values.",
    "list_type": "This must be a list, such as [1, 2, 3].",
    "string_type": "This must be text. Put it in quotes.",
    "float_parsing": "This must be a number, with a point for decimals.",
    "too_short": "This has too few items. Add the missing ones.",
}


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
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return node


class _Refused(Exception):
    """Valid YAML that a study may not hold."""

    def __init__(self, problem: str, event: Any) -> None:
        super().__init__(f"line {event.start_mark.line + 1}: {problem}.")


_TextLoader.add_implicit_resolver("tag:yaml.org,2002:null", re.compile(r"^(~|null|)$"), [*"~n", ""])
_TextLoader.add_implicit_resolver("tag:yaml.org,2002:merge", re.compile(r"^<<$"), ["<"])
_TextLoader.add_constructor("tag:yaml.org,2002:merge", lambda _, node: "<<")


def read_yaml(path: Path) -> Any:
    """The content of a study file, with every value as text."""
    try:
        with path.open("rb") as handle:
            content = handle.read(MOST_BYTES + 1)
    except OSError as error:
        raise LexisflowError(
            f"{path}: The study file cannot be read ({error.strerror}). Check the path."
        ) from None
    if len(content) > MOST_BYTES:
        raise LexisflowError(
            f"{path}: A study file may be at most {MOST_BYTES >> 20} MB. Check that this is the "
            "study file, and put long code lists in files."
        )
    return parse_yaml(decode_text(content, str(path)), str(path))


def parse_yaml(text: str, origin: str) -> Any:
    """The content of YAML text, with every value as text. `origin` names it in errors."""
    try:
        return yaml.load(unicodedata.normalize("NFC", text).translate(_UNSEEN), _TextLoader)
    except _Refused as error:
        raise LexisflowError(f"{origin}, {error}") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = "Use spaces, not tabs." if "'\\t'" in str(error.problem) else "Correct it there."
        raise LexisflowError(
            f"{origin}{line}: This is not valid YAML: {error.problem}. {remedy}"
        ) from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise LexisflowError(
            f"{origin}: This is not plain text. Save it as UTF-8 in a text editor."
        ) from None


def load_study(path: Path) -> Study:
    """Read and validate the study file at `path`."""
    return parse_study(read_yaml(path), origin=str(path), folder=path.absolute().parent)


def parse_study(content: Any, origin: str = "The study", folder: Path | None = None) -> Study:
    """Validate a study given as nested mappings.

    `origin` names it in errors. Files that it names lie in `folder`, or else in the current one.
    """
    if content is None:
        raise LexisflowError(
            f"{origin}: It is empty. `lexisflow init DIR` writes one to start from."
        )
    try:
        return Study.model_validate(content, context={"folder": folder or Path.cwd()})
    except ValidationError as error:
        problems = [_describe(problem) for problem in error.errors()[:_MOST_PROBLEMS_SHOWN]]
        raise LexisflowError(f"{origin}: " + "\n  ".join(problems)) from None


def _describe(problem: ErrorDetails) -> str:
    key = ".".join(str(part) for part in problem["loc"] if part != "[key]")
    message = _PLAIN_WORDS.get(problem["type"], problem["msg"]).removeprefix("Value error, ")
    if not message.endswith((".", "?")):
        message += "."
    return f"{key}: {message}" if key else message
