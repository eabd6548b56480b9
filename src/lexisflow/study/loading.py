"""Reading a study file, and saying plainly what is wrong with it."""

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from lexisflow.core.errors import LexisflowError
from lexisflow.study.schema import Study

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

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_TextLoader.add_implicit_resolver("tag:yaml.org,2002:null", re.compile(r"^(~|null|)$"), [*"~n", ""])
_TextLoader.add_implicit_resolver("tag:yaml.org,2002:merge", re.compile(r"^<<$"), ["<"])


def read_yaml(path: Path) -> Any:
    """The content of a study file, with every value as text."""
    try:
        return yaml.load(path.read_bytes(), _TextLoader)
    except OSError as error:
        raise LexisflowError(
            f"{path}: The study file cannot be read ({error.strerror}). Check the path."
        ) from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise LexisflowError(
            f"{path}{line}: This is not valid YAML: {error.problem}. Correct it there."
        ) from None
    except yaml.YAMLError:
        raise LexisflowError(f"{path}: This is not UTF-8 text. Save it as UTF-8.") from None


def load_study(path: Path) -> Study:
    """Read and validate the study file at `path`."""
    return parse_study(read_yaml(path), origin=str(path))


def parse_study(content: Any, origin: str = "The study") -> Study:
    """Validate a study given as nested mappings. `origin` names it in errors."""
    try:
        return Study.model_validate(content)
    except ValidationError as error:
        problems = [_describe(problem) for problem in error.errors()[:_MOST_PROBLEMS_SHOWN]]
        raise LexisflowError(f"{origin}: " + "\n  ".join(problems)) from None


def _describe(problem: ErrorDetails) -> str:
    key = ".".join(str(part) for part in problem["loc"] if part != "[key]")
    message = _PLAIN_WORDS.get(problem["type"], problem["msg"]).removeprefix("Value error, ")
    if not message.endswith((".", "?")):
        message += "."
    return f"{key}: {message}" if key else message
