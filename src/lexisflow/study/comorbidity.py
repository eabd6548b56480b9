"""`covariates.NAME.comorbidity`: one of Charlson's indices by name, or the user's own file."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import PlainSerializer, PlainValidator, ValidationInfo, model_validator

from lexisflow.comparisons.comorbidity_conditions import (
    CHARLSON_WEIGHTS,
    Comorbidity,
    charlson,
    check_conditions,
    read_conditions,
)
from lexisflow.study.codes import table_rows, text_of
from lexisflow.study.fields import Section, described_as


class OwnIndex(Section):
    """The conditions of a file. They take its place, so that job keys and provenance see them."""

    file: str
    conditions: list[Comorbidity]

    @model_validator(mode="after")
    def _is_an_index(self) -> Self:
        check_conditions(self.conditions, self.file)
        return self


def conditions_of(index: str | OwnIndex) -> list[Comorbidity]:
    """The conditions that `index` adds up."""
    return charlson(index) if isinstance(index, str) else index.conditions


def _read(given: object, info: ValidationInfo) -> str | OwnIndex:
    if not isinstance(given, str):
        return OwnIndex.model_validate(given)
    if given in CHARLSON_WEIGHTS:
        return given
    file = (info.context or {}).get("folder", Path()) / given
    if not file.suffix and not file.is_file():
        raise ValueError(f"Give {', '.join(CHARLSON_WEIGHTS)}, or the path of a CSV file.")
    header, *rows = table_rows(file, text_of(file), "condition")
    header = ["_".join(name.split()) for name in header]
    return OwnIndex(file=given, conditions=read_conditions([header, *rows], given))


Index = Annotated[
    str | OwnIndex,
    PlainValidator(_read, json_schema_input_type=str),
    PlainSerializer(lambda index: index if isinstance(index, str) else index.model_dump()),
    described_as("`charlson`, `charlson_2011` or file"),
]
