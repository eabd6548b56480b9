"""The study file's reference page, written from its JSON Schema."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from lexisflow.study.schema import Study

Schema = dict[str, Any]

_INTRODUCTION = """\
# The study file

<!-- Written by `make docs` from the schema in src/lexisflow/study. -->

This page gives the meaning and the default of every key of a study file. To learn how to write one,
start with a [whole study](../README.md#whole-studies) or the [tutorial](tutorial.md).

A study file is YAML. Paths are relative to it, and an unknown key is an error. Codes are always
read as text, so `0250` keeps its zero. `lexisflow schema` prints the JSON Schema, for editors.

Each heading below is a place in the file, where `NAME` stands for a name of your own. For example,
`drugs.NAME` has the keys that you can write under `metformin:` under `drugs:`. A *mapping* is a
further group of keys, which its link leads to. Those that stand in several places are described
once, under [shared keys](#shared-keys). The other kinds of value are:

| Value | Is |
|---|---|
| name | Of a source, event, drug, table or analysis: up to 64 letters, digits and `_ . + -`. |
| column | The name of a column: of a source, or of a table such as `age` or `statin_exposed`. |
| state | The starting state, an event, or a history of events such as `MI-Stroke`. |
| date | `2000-01-31`. With `calendar: epi`, entry and exit may also be decimal years. |
| duration | `30 days`, `2 weeks`, `6 months` or `1.5 years`. A year is 365.25 days, or 12 months. |
| code | See [code lists](cohorts.md#code-lists). |
| arithmetic | See [computed columns](files.md#computed-columns). |
| formula | See [formulas](rates.md#formulas). |
| one or more | A list such as `[sex, region]`, or a single value without the brackets. |

Any key that is not marked as required may be left out.
"""
_SHARED_INTRODUCTION = """\
## Shared keys

Each of these groups of keys is used in several places, and means the same in all of them.
"""
_TYPES = {"string": "text", "integer": "whole number", "boolean": "true or false"}
_BOUNDS = {
    "minimum": "from",
    "exclusiveMinimum": "above",
    "maximum": "to",
    "exclusiveMaximum": "below",
}
#: The headings of mappings that several keys share. Any other is headed by its class's name.
_TITLES = {
    "Ages": "Range of ages",
    "Arm": "Arm of a design",
    "BreakRange": "Evenly spaced breaks",
    "Condition": "Condition on a column",
    "Moment": "Date from records",
    "PerPurchase": "Number for each purchase",
    "Pick": "One of several sources",
    "Population": "Population counts",
    "Requirement": "Condition at entry",
    "Weights": "Own standard population",
}
#: What mappings are called in the tables, where their keys say more than their heading.
_LINK_TEXTS = {"BreakRange": "`{from, to, by}`"}
#: The keys that most sources have, which go before those on how files are read.
_FIRST = ("id", "date", "code", "amount")


class _KeyGroup(NamedTuple):
    """Keys that many mappings have beside their own."""

    title: str
    about: str
    #: A place that has all the keys.
    place: str
    keys: tuple[str, ...]


_KEY_GROUPS = (
    _KeyGroup(
        "Reading values",
        "These are set for a whole source, or for one of its `columns`. "
        "[Files](files.md#values) has the rules.",
        "sources.NAME",
        (
            *("missing", "decimal", "dates", "earliest_year", "partial_dates"),
            *("placeholders", "time_zone", "labels", "leading_zeros"),
        ),
    ),
    _KeyGroup(
        "Choosing records",
        "Which diagnoses, purchases or other records are meant. "
        "[Cohorts](cohorts.md#choosing-records) has examples.",
        "covariates.NAME",
        ("source", "codes", "where", "event", "drug"),
    ),
    _KeyGroup(
        "Cases and person-years",
        "Where an analysis of rates gets its data. [Rates](rates.md#in-a-study-file) has examples.",
        "analyses.NAME (rates)",
        ("table", "to", "from", "source", "cases", "person_years", "population", "date", "birth"),
    ),
)
#: A mapping with fewer of a group's keys lists them itself, which saves its reader a click.
_FEWEST_LINKED = 3


def reference_page() -> str:
    """Markdown with a table for each kind of mapping, under its place in a study file."""
    return _Page(Study.model_json_schema()).text()


class _Page:
    def __init__(self, schema: Schema) -> None:
        self._schema, self._definitions = schema, schema["$defs"]
        #: Where each kind of mapping stands, in the order of the file.
        self._places: dict[str, list[str]] = defaultdict(list)
        self._find(schema, "")
        at = {places[0]: self._definitions[name] for name, places in self._places.items()}
        self._groups = {
            group: {key: at[group.place]["properties"][key] for key in group.keys}
            for group in _KEY_GROUPS
        }

    def _find(self, mapping: Schema, place: str) -> None:
        for key, field in mapping["properties"].items():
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

    def _is_shared(self, name: str) -> bool:
        return len(self._places[name]) > 1

    def _shared_parent(self, name: str) -> str | None:
        """The shared mapping that this one is a part of, if any."""
        place = self._places[name][0]
        parents = (x for x in reversed(self._places) if self._is_shared(x))
        return next((x for x in parents if place.startswith(f"{self._places[x][0]}.")), None)

    def _heading(self, name: str) -> str:
        place = self._places[name][0]
        if self._is_shared(name):
            return _TITLES.get(name) or re.sub(r"(?<=.)(?=[A-Z])", " ", name).capitalize()
        if parent := self._shared_parent(name):
            key = place.removeprefix(f"{self._places[parent][0]}.")
            return f"{self._heading(parent)}: `{key}`"
        return f"`{place}`"

    def text(self) -> str:
        own, shared = [], {}
        for group, fields in self._groups.items():
            rows = [self._row(key, field) for key, field in fields.items()]
            shared[group.title] = _section(f"### {group.title}", group.about, rows)
        for name, places in self._places.items():
            heading, schema = self._heading(name), self._definitions[name]
            about, rows = _one_line(schema["description"]), self._rows(schema)
            if self._is_shared(name):
                keys = dict.fromkeys(x.replace(".NAME", "").rpartition(".")[2] for x in places)
                about += f" It can stand under {_listed(keys, 'or')}."
            if self._is_shared(name) or self._shared_parent(name):
                shared[heading] = _section(f"### {heading}", about, rows)
            else:
                is_main = self._analysis_type(name) or re.fullmatch(r"\w+(\.NAME)?", places[0])
                own.append(_section(f"{'##' if is_main else '###'} {heading}", about, rows))
        top = _section("## Top level", self._schema["description"], self._rows(self._schema))
        ordered = (shared[heading] for heading in sorted(shared))
        return "\n".join([_INTRODUCTION, top, *own, _SHARED_INTRODUCTION, *ordered])

    def _rows(self, mapping: Schema) -> list[str]:
        """A row for each key, required ones first, but a single row for the keys of a group."""
        fields, required = mapping["properties"], mapping.get("required", ())
        links: dict[str, str] = {}
        for group, shared in self._groups.items():
            keys = [x for x in shared if fields.get(x) == shared[x] and x not in required]
            if len(keys) >= _FEWEST_LINKED:
                link = _link(group.title.lower(), group.title)
                links |= dict.fromkeys(keys, f"| {_listed(keys, 'and')} | | | See {link}. |")
        first = (*required, *_FIRST) if "path" in required else required
        rows = (
            links.get(key) or self._row(key, fields[key], is_required=key in required)
            for key in sorted(fields, key=lambda key: key not in first)
        )
        return list(dict.fromkeys(rows))

    def _row(self, key: str, field: Schema, *, is_required: bool = False) -> str:
        default = "required" if is_required else _default(field)
        meaning = "The type of analysis." if key == "type" else field["description"]
        return f"| `{key}` | {self._value(field)} | {default} | {_one_line(meaning)} |"

    def _value(self, field: Schema) -> str:
        if "$comment" in field:
            return field["$comment"]
        if name := _reference(field):
            heading = self._heading(name)
            text = heading.lower() if self._is_shared(name) else "mapping"
            return _link(self._analysis_type(name) or _LINK_TEXTS.get(name, text), heading)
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


def _section(heading: str, about: str, rows: list[str]) -> str:
    header = ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
    return "\n".join([heading, "", about, "", *header, *rows]) + "\n"


def _link(text: str, heading: str) -> str:
    anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
    return f"[{text}](#{anchor})"


def _listed(keys: Iterable[str], word: str) -> str:
    *others, last = (f"`{key}`" for key in keys)
    return f"{', '.join(others)} {word} {last}" if others else last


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
