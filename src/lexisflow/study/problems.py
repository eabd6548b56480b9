"""What is wrong with a study, in plain words instead of those of pydantic and PyYAML."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import yaml
from pydantic_core import ErrorDetails

from lexisflow.core.errors import LexisflowError, suggest

#: A check that spans sections begins its message with the key that it is about.
_LEADING_KEY = re.compile(r"[a-z_]+(?:\.[\w+-]+)*(?=: )|[a-z_]+(?:\.[\w+-]+)+(?=[ ,])")
_NEEDS_KEYS = (
    "This takes keys with values. Write each as `key: value` on a line of its own, indented "
    "beneath it, or all on one line as `{key: value, key: value}`."
)
_NUMBER = "This must be a number, such as 2 or 0.5, with a point for decimals."
_WHOLE = "This must be a whole number, such as 5."
_PLAIN_WORDS = {
    "missing": "This key is required. Add it.",
    **dict.fromkeys(("model_type", "dict_type"), _NEEDS_KEYS),
    "list_type": "This must be a list: its items in square brackets, with commas between them.",
    "string_type": "This takes one value, not a list or keys. If it is text, put it in quotes.",
    "string_too_short": "This is empty. Give it a value.",
    "string_too_long": "This may have at most {max_length} characters. Shorten it.",
    **dict.fromkeys(("float_parsing", "float_type", "finite_number"), _NUMBER),
    **dict.fromkeys(("int_parsing", "int_type", "int_from_float"), _WHOLE),
    **dict.fromkeys(("bool_parsing", "bool_type"), "This must be true or false."),
    "too_short": "This has too few items. Give at least {min_length}.",
    "too_long": "This has too many items. Give at most {max_length}.",
    "greater_than": "This must be greater than {gt:g}.",
    "greater_than_equal": "This must be at least {ge:g}.",
    "less_than": "This must be less than {lt:g}.",
    "less_than_equal": "This must be at most {le:g}.",
}
_LIMITS = {"min_length", "max_length", "gt", "ge", "lt", "le"}
_LAYOUT = (
    "This line does not fit those above it. Write it as `key: value`, with a space after the "
    "colon, and indent it exactly as far as the other keys of its section."
)
#: By a part of what PyYAML says: our words, and whether the fault is where its context began.
_SYNTAX = {
    "'\\t'": ("This line has a tab. Use spaces, not tabs.", False),
    "flow sequence": ("A list that opens with [ needs commas between its items, and a ].", True),
    "flow mapping": (
        "Keys that open with { need commas between them, and a }. A value among them that has "
        "commas or brackets of its own needs quotes.",
        True,
    ),
    "flow node": ("A value is missing here, or starts with a sign and needs quotes.", False),
    "escape": ("Between double quotes, \\ has a special meaning. Write / in paths.", False),
    "quoted scalar": ("A quote opens here and is never closed. Close it.", True),
    "simple key": ("This line needs a colon and a space after its key: `key: value`.", True),
    "alias": ("A value that starts with * must repeat a name marked with &, or be quoted.", False),
    "cannot start any token": ("A value that starts with this sign needs quotes.", False),
    "block scalar": ("A value that starts with > or | needs quotes.", True),
    "single document": ("A line of --- starts a second study. Remove it.", False),
    "unhashable": ("Brackets stand where a key should. Write `key: value`.", False),
}


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong with a study."""

    text: str
    #: The dotted key that it is about, if any.
    key: str = ""
    #: Where it is, from 0, in text that cannot be read as keys and values.
    line: int | None = None
    scenario: str | None = None

    def __str__(self) -> str:
        return f"{self.key}: {self.text}" if self.key else self.text

    @property
    def path(self) -> str:
        """The key, with any that the text begins with, as they stand in the study file."""
        leading = _LEADING_KEY.match(self.text)
        scenario = self.scenario and f"scenarios.{self.scenario}"
        return ".".join(filter(None, (scenario, self.key, leading and leading[0])))

    def after(self, origin: str, line: int | None = None) -> str:
        """The message, after the name of the file and the line (from 0) that it is about."""
        place = origin if line is None else f"{origin}, line {line + 1}"
        return (
            f"{place}, scenario '{self.scenario}': {self}" if self.scenario else f"{place}: {self}"
        )


class StudyError(LexisflowError):
    """A study that cannot be used, with what is wrong in a form that can be traced to lines."""

    def __init__(self, message: str, problems: Sequence[Problem] = ()) -> None:
        super().__init__(message)
        self.problems = tuple(problems)

    @classmethod
    def of(cls, origin: str, *problems: Problem) -> "StudyError":
        """The error for problems of the study that `origin` names."""
        return cls("\n".join(each.after(origin, each.line) for each in problems), problems)


def schema_problem(error: ErrorDetails) -> Problem:
    """What pydantic found."""
    kind, given, context = error["type"], error["input"], error.get("ctx", {})
    if given is None and kind != "missing":
        text = "This has no value. Write one after the colon, or indented beneath it."
    elif kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        what = f"'{given}'" if isinstance(given, str) else "This"
        initials = {
            "".join(word[:1] for word in each.split("_")): each for each in choices if "_" in each
        }
        meant = initials.get(str(given).lower(), given)
        text = f"{what} is not among the choices here. {suggest(meant, choices)}"
        if text.endswith("?") and len(choices) > 1:
            text += f" The choices are: {', '.join(choices)}."
    elif kind in _PLAIN_WORDS:
        text = (
            _PLAIN_WORDS[kind].format(**context) if context.keys() & _LIMITS else _PLAIN_WORDS[kind]
        )
    else:
        text = error["msg"].removeprefix("Value error, ")
    key = ".".join(str(part) for part in error["loc"] if part != "[key]")
    return Problem(text if text.endswith((".", "?")) else f"{text}.", key)


def syntax_problem(error: yaml.MarkedYAMLError) -> Problem:
    """What PyYAML found."""
    said = f"{error.context} {error.problem}"
    text, is_at_start = next((_SYNTAX[part] for part in _SYNTAX if part in said), (_LAYOUT, False))
    mark = (is_at_start and error.context_mark) or error.problem_mark
    return Problem(text, line=mark.line if mark else 0)
