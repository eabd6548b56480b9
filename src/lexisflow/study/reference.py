"""The study file's reference page, written from its JSON Schema."""

import json
from typing import Any

from lexisflow.study.schema import Study

_INTRODUCTION = """\
# The study file

<!-- Written by `make docs` from the schema in src/lexisflow/study. -->

A study file is YAML. Paths are relative to it, an unknown key is an error, and codes are text
whatever YAML would make of them. A single value may stand for a list of one. A duration is a number
and a unit: `30 days`, `2 weeks`, `6 months` or `1.5 years`, where a year has 365.25 days and a
month is a twelfth of that. `lexisflow schema` prints the JSON Schema, for editors.
"""
_TYPES = {"string": "text", "integer": "whole number", "boolean": "true or false"}


def reference_page() -> str:
    """Markdown with a table for each kind of mapping, in the order that the study leads to them."""
    schema = Study.model_json_schema()
    writer = _Writer(schema["$defs"])
    sections = [writer.section("Top level", schema)]
    for name, title in writer.found:
        sections.append(writer.section(title, schema["$defs"][name]))
    return "\n".join([_INTRODUCTION, *sections])


class _Writer:
    def __init__(self, definitions: dict[str, Any]) -> None:
        self._definitions = definitions
        #: The mappings that have been linked to, and their titles. It grows as they are written.
        self.found: list[tuple[str, str]] = []

    def section(self, title: str, schema: dict[str, Any]) -> str:
        lines = [f"## {title}", "", _one_line(schema.get("description", "")), ""]
        lines += ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
        for key, field in schema["properties"].items():
            default = "required" if key in schema.get("required", ()) else _default(field)
            meaning = _one_line(field.get("description", ""))
            lines.append(f"| `{key}` | {self._value(field)} | {default} | {meaning} |")
        return "\n".join(lines) + "\n"

    def _value(self, field: dict[str, Any]) -> str:
        if "$ref" in field:
            return self._link(field["$ref"].rpartition("/")[2])
        if options := field.get("anyOf") or field.get("oneOf"):
            values = (self._value(option) for option in options if option.get("type") != "null")
            return " or ".join(dict.fromkeys(values))
        if choices := field.get("enum") or ([field["const"]] if "const" in field else None):
            return ", ".join(f"`{choice}`" for choice in choices)
        if field.get("type") == "array":
            return f"list of {self._value(field.get('items', {}))}"
        if field.get("type") == "object":
            inner = field.get("additionalProperties")
            return (
                f"names, each with {self._value(inner)}" if isinstance(inner, dict) else "mapping"
            )
        kind = field.get("type", "value")
        return str(_TYPES.get(kind, kind))

    def _link(self, name: str) -> str:
        definition = self._definitions[name]
        if "properties" not in definition:
            return self._value(definition)
        titles = dict(self.found)
        if name not in titles:
            analysis_type = definition["properties"].get("type", {}).get("const")
            titles[name] = analysis_type or definition["title"]
            self.found.append((name, titles[name]))
        return f"[{titles[name]}](#{titles[name].lower()})"


def _default(field: dict[str, Any]) -> str:
    default = field.get("default")
    if default is None:
        return ""
    return f"`{default if isinstance(default, str) else json.dumps(default)}`"


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")
