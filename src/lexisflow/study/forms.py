"""Keys that take either a plain value or a mapping."""

from typing import Any

from pydantic import BeforeValidator, TypeAdapter, ValidationInfo

from lexisflow.study.fields import Section


def plain_or(plain: Any, section: type[Section]) -> BeforeValidator:
    """Picks the member of `plain | section` by form, so that an error speaks of that one alone."""

    def validate(given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, dict | section):
            return section.model_validate(given, context=info.context)
        if not adapters:
            adapters.append(TypeAdapter(plain))
        return adapters[0].validate_python(given, context=info.context)

    adapters: list[TypeAdapter[Any]] = []
    return BeforeValidator(validate)
