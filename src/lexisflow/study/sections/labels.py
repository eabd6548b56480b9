"""`labels`: what readers see in place of the study's names."""

from difflib import get_close_matches
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lexisflow.study.fields import Label, Section, described_as

#: The sections whose entries can be labelled alone, as `analyses.NAME`.
OWN_SECTIONS = ("tables", "analyses", "scenarios")
#: The level that stands for an empty value. A study may compare it like any other.
MISSING = "(missing)"
_KEYS = ("label", "levels")
_LONGEST = 200
_FORM = "Write a text, or a mapping such as {label: Sex, levels: {F: Women, M: Men}}."


def _one_line(text: str) -> str:
    # Word and SVG files cannot hold control characters.
    words = "".join(x if x >= " " and x not in "\x7f\ufffe\uffff" else " " for x in text).split()
    if not words:
        raise ValueError("The label is empty. Write it, or remove the name.")
    if len(text := " ".join(words)) > _LONGEST:
        raise ValueError(f"A label has at most {_LONGEST} characters. Shorten it.")
    return text


def _not_null(given: object) -> object:
    return "" if given is None else given


_Words = Annotated[Label, BeforeValidator(_not_null), AfterValidator(_one_line)]
_Level = Annotated[Label, BeforeValidator(lambda given: MISSING if given is None else given)]


class Labelled(Section):
    """The labels of a variable and its levels. `{F: Women, M: Men}` alone gives the levels."""

    label: _Words | None = None
    """What the variable is called."""
    levels: dict[_Level, _Words] = Field(default_factory=dict)
    """What each value is called. `null` stands for a missing value."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: object) -> object:
        """Any other key is a level, unless it may be a slip for one of these."""
        if isinstance(given, list):
            raise ValueError(_FORM)
        if not isinstance(given, dict):
            return {"label": _not_null(given)}
        others = [key for key in given if key not in _KEYS]
        for key in others:
            if near := get_close_matches(str(key).lower(), _KEYS, n=1, cutoff=0.8):
                raise ValueError(
                    f"The key '{key}' is unknown. Did you mean '{near[0]}'? If it is a value in "
                    "the data, put it under `levels`."
                )
        if others and len(others) < len(given):
            raise ValueError(
                f"'{others[0]}' stands beside `label` or `levels`. Put values under `levels`, and "
                f"put a label with a comma in quotes. {_FORM}"
            )
        return {"levels": given} if others else given

    @model_validator(mode="after")
    def _levels_differ(self) -> Self:
        first: dict[str, str] = {}
        for level, label in self.levels.items():
            if first.setdefault(label, level) != level:
                raise ValueError(
                    f"'{first[label]}' and '{level}' have the same label. Labels do not merge "
                    "levels: give each its own, or merge them in the data."
                )
        return self


def flattened(given: object) -> object:
    """`labels` with `analyses: {NAME: ...}` written as `analyses.NAME`, and so for the rest."""
    if not isinstance(given, dict):
        return {} if given is None else given
    flat: dict[object, object] = {}
    for key, entry in given.items():
        if key in OWN_SECTIONS and isinstance(entry, dict) and not set(entry) & set(_KEYS):
            flat |= {f"{key}.{name}": label for name, label in entry.items()}
        else:
            flat[key] = entry
    return flat


Labels = Annotated[
    dict[Label, Labelled],
    BeforeValidator(
        flattened, json_schema_input_type=dict[str, Label | Labelled | dict[str, Label]]
    ),
    described_as("by name: a text, or a mapping"),
]
