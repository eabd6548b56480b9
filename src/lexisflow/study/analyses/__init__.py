"""`analyses`: a module per type, named as the type, whose `Settings` class is its schema."""

import pkgutil
from importlib import import_module
from typing import Annotated, Any

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import core_schema

from lexisflow.core.errors import suggest
from lexisflow.study.analyses._base import Analysis

TYPES = sorted(m.name for m in pkgutil.iter_modules(__path__) if not m.name.startswith("_"))


def settings_class(analysis_type: str) -> type[Analysis]:
    """The schema of one type of analysis."""
    return import_module(f"{__name__}.{analysis_type}").Settings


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
