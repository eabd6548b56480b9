"""The study file's reference page, written from its JSON Schema."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from lexisflow.study.schema import Study

Schema = dict[str, Any]

_INTRODUCTION = """\
# The study file

<!-- Written by `make docs` from the schema in src/lexisflow/study. -->

This page lists every key of a study file, for looking up. To learn how to write one, start with the
[tutorial](tutorial.md).

A study file is YAML. Paths are relative to it, and an unknown key is an error. Codes are always
read as text, so `0250` keeps its zero. `lexisflow schema` prints the JSON Schema, for editors.

Each heading below is a place in the file, where `NAME` stands for a name of your own. For example,
`drugs.NAME` has the keys that you can write under `metformin:` under `drugs:`. A *mapping* is a
further group of keys, which its link leads to. The other kinds of value are:

| Value | Is |
|---|---|
| name | Of a source, event, drug, table or analysis: up to 64 letters, digits and `_ . + -`. |
| column | The name of a column: of a source, or of a table such as `age` or `statin_exposed`. |
| state | The starting state, an event, or a history of events such as `MI-Stroke`. |
| date | `2000-01-31`. With `calendar: epi`, entry and exit may also be decimal years. |
| duration | `30 days`, `2 weeks`, `6 months` or `1.5 years`. A year is 365.25 days, or 12 months. |
| code | See [cohorts](cohorts.md). |
| arithmetic | See [files](files.md). |
| formula | See [formulas](rates.md#formulas). |
| one or more | A list such as `[sex, region]`, or a single value without the brackets. |

Any key that is not marked as required may be left out.
"""
_TYPES = {"string": "text", "integer": "whole number", "boolean": "true or false"}
_BOUNDS = {
    "minimum": "from",
    "exclusiveMinimum": "above",
    "maximum": "to",
    "exclusiveMaximum": "below",
}
#: What mappings are called in the tables, where their place would be too long to say.
_LINK_TEXTS = {"BreakRange": "`{from, to, by}`"}
#: The keys that most sources have, which go before those on how files are read.
_FIRST = ("id", "date", "code", "amount")
#: A mapping that stands in several places is described under these keys, if it can be.
_HOMES = ("sources", "events", "codes")
_MOST_PLACES_LISTED = 8


def reference_page() -> str:
    """Markdown with a table for each kind of mapping, under its first place in a study file."""
    return _Page(Study.model_json_schema()).text()


class _Page:
    def __init__(self, schema: Schema) -> None:
        self._schema, self._definitions = schema, schema["$defs"]
        #: Where each kind of mapping stands, in the order of the file.
        self._places: dict[str, list[str]] = defaultdict(list)
        self._find(schema, "")

    def _find(self, mapping: Schema, place: str) -> None:
        for key in sorted(mapping["properties"], key=lambda key: key not in _HOMES):
            field = mapping["properties"][key]
            for name, inner in self._mappings(field, f"{place}.{key}".lstrip(".")):
                if analysis := self._analysis_type(name):
                    inner = f"analyses.NAME ({analysis})"
                self._places[name].append(inner)
                if len(self._places[name]) == 1:
                    self._find(self._definitions[name], inner)

    def _mappings(self, field: Schema, place: str) -> Iterator[tuple[str, str]]:
        """The kinds of mapping that a key may hold, and their places."""
        found: dict[tuple[str, str], None] = {}
        if name := _reference(field):
            found[name, place] = None
        for option in _options(field) + ([field["items"]] if "items" in field else []):
            found |= dict.fromkeys(self._mappings(option, place))
        if isinstance(inner := field.get("additionalProperties"), dict):
            found |= dict.fromkeys(self._mappings(inner, f"{place}.NAME"))
        return iter(found)

    def _analysis_type(self, name: str) -> str | None:
        return self._definitions[name]["properties"].get("type", {}).get("const")

    def text(self) -> str:
        sections = [_INTRODUCTION, self._section("## Top level", self._schema)]
        order = list(self._schema["properties"])
        by_section = sorted(
            self._places, key=lambda x: order.index(self._places[x][0].split(".")[0])
        )
        for name in by_section:
            first, *others = self._places[name]
            is_main = self._analysis_type(name) or re.fullmatch(r"\w+(\.NAME)?", first)
            heading = f"{'##' if is_main else '###'} `{first}`"
            also = ", ".join(f"`{place}`" for place in others[:_MOST_PLACES_LISTED])
            also += " and elsewhere" * (len(others) > _MOST_PLACES_LISTED)
            sections.append(self._section(heading, self._definitions[name], also))
        return "\n".join(sections)

    def _section(self, heading: str, schema: Schema, also: str = "") -> str:
        about = _one_line(schema["description"]) + (f" Also used at {also}." if also else "")
        lines = [heading, "", about, "", "| Key | Value | Default | Meaning |", "|---|---|---|---|"]
        required = schema.get("required", ())
        first = (*required, *_FIRST) if "path" in required else required
        for key in sorted(schema["properties"], key=lambda key: key not in first):
            field = schema["properties"][key]
            default = "required" if key in required else _default(field)
            meaning = "The type of analysis." if key == "type" else field["description"]
            lines.append(f"| `{key}` | {self._value(field)} | {default} | {_one_line(meaning)} |")
        return "\n".join(lines) + "\n"

    def _value(self, field: Schema) -> str:
        if "$comment" in field:
            return field["$comment"]
        if name := _reference(field):
            text = self._analysis_type(name) or _LINK_TEXTS.get(name, "mapping")
            anchor = re.sub(r"[^\w -]", "", self._places[name][0]).lower().replace(" ", "-")
            return f"[{text}](#{anchor})"
        if options := _options(field):
            return self._alternatives(options)
        if choices := field.get("enum") or ([field["const"]] if "const" in field else None):
            return ", ".join(f"`{choice}`" for choice in choices)
        kind = field.get("type", "any value")
        if kind == "array":
            return f"list of: {self._value(field['items'])}"
        if kind == "object":
            names = field.get("propertyNames", {})
            keys = names.get("enum") or [names.get("const", "NAME")]
            inner = field.get("additionalProperties")
            value = self._value(inner if isinstance(inner, dict) else {})
            return f"{' or '.join(f'`{key}:`' for key in keys)} {value}"
        bounds = [f"{word} {field[key]:,.12g}" for key, word in _BOUNDS.items() if key in field]
        return " ".join(
            ["text" if isinstance(kind, list) else str(_TYPES.get(kind, kind)), *bounds]
        )

    def _alternatives(self, options: list[Schema]) -> str:
        values = list(dict.fromkeys(map(self._value, options)))
        for value in list(values):
            if (listed := f"list of: {value}") in values:
                values[values.index(value)] = f"one or more: {value}"
                values.remove(listed)
        has_list = any(": " in value for value in values[:-1])
        return ("; or " if has_list else ", " if len(values) > 3 else " or ").join(values)


def _reference(field: Schema) -> str:
    return field.get("$ref", "").rpartition("/")[2]


def _options(field: Schema) -> list[Schema]:
    options = field.get("anyOf") or field.get("oneOf") or []
    return [option for option in options if option.get("type") != "null"]


def _default(field: Schema) -> str:
    default = field.get("default")
    if default is None:
        return ""
    return f"`{default if isinstance(default, str) else json.dumps(default)}`"


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")


if __name__ == "__main__":
    print(reference_page(), end="")
