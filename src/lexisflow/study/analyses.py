"""`analyses`: what all their settings share, and the types that a study may use."""

from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import core_schema

from lexisflow.core.errors import suggest
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import Kind, Section

TYPES = sorted(file.parent.name for file in Path(__file__).parents[1].glob("analyses/*/run.py"))


class Analysis(Section):
    """An analysis. What it says that it reads decides when it reruns."""

    type: str
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
    """The confidence level."""

    def table_read(self) -> str | None:
        """The table that it reads, if any."""
        return None

    def sources_read(self) -> dict[str, list[tuple[str, Kind]]]:
        """The columns that it reads straight from sources, by source."""
        return {}

    def reads_cohort(self) -> bool:
        """Whether it reads each person's follow-up."""
        return False

    def check(self, key: str, study: Definitions) -> None:
        """Raise a ValueError that starts with `key` if it does not fit the rest of the study."""
        for source in self.sources_read():
            study.require_source(key, source)
        if (table := self.table_read()) is not None and table not in study.tables:
            raise ValueError(f"{key}: There is no table '{table}'. {suggest(table, study.tables)}")
        if self.reads_cohort() and study.cohort is None:
            raise ValueError(f"{key}: This analysis follows persons. Add a `cohort`.")


def settings_class(analysis_type: str) -> type[Analysis]:
    """The schema of one type of analysis."""
    return import_module(f"lexisflow.analyses.{analysis_type}.settings").Settings


def _validate(given: Any) -> Analysis:
    if isinstance(given, Analysis):
        return given
    if not isinstance(given, dict) or "type" not in given:
        raise ValueError(f"An analysis is a mapping with a `type`. {suggest('', TYPES)}")
    if given["type"] not in TYPES:
        raise ValueError(f"There is no type '{given['type']}'. {suggest(given['type'], TYPES)}")
    return settings_class(given["type"]).model_validate(given)


class _ByType:
    """Picks the schema by `type`, and so builds only those that a study uses."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        dump = core_schema.plain_serializer_function_ser_schema(lambda item: item.model_dump())
        return core_schema.no_info_plain_validator_function(_validate, serialization=dump)

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        classes = [settings_class(name) for name in TYPES]
        for settings in classes:
            settings.model_rebuild()
        return handler(
            core_schema.union_schema([each.__pydantic_core_schema__ for each in classes])
        )


AnyAnalysis = Annotated[Analysis, _ByType()]
