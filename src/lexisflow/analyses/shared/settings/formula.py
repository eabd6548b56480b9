"""What the settings of models with a formula share."""

import math
from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lexisflow.core.errors import suggest
from lexisflow.rates.formula.parsing import Formula
from lexisflow.study.fields import ColumnName, Label, OneOrMore, Section, described_as
from lexisflow.study.sections.tables import BreakRange, range_as_list

_MOST_ROWS = 100_000


def _checked_formula(text: str) -> str:
    Formula.parse(text)
    return text


def _checked_size(grid: dict[str, list[str]]) -> dict[str, list[str]]:
    if math.prod(map(len, grid.values())) > _MOST_ROWS:
        raise ValueError(f"These values have more than {_MOST_ROWS:,} combinations. Give fewer.")
    return grid


#: The right-hand side of a model: columns, arithmetic and the terms of rates/formula.py.
FormulaText = Annotated[Label, AfterValidator(_checked_formula), described_as("formula")]
Values = Annotated[
    OneOrMore[Label],
    BeforeValidator(range_as_list, json_schema_input_type=OneOrMore[Label] | BreakRange),
]
#: For each variable a value, a list or `{from, to, by}`. It stands for all their combinations.
Grid = Annotated[dict[ColumnName, Values], AfterValidator(_checked_size)]


class Contrast(Section):
    """Ratios between the rates at some values and at a reference."""

    at: Grid
    """Each variable's values. All combinations are used. You may leave out variables that do not
    affect the ratio."""
    reference: Annotated[dict[ColumnName, Label], Field(min_length=1)]
    """The values to compare with, such as `{sex: F}`. Other variables are as in `at`."""

    @model_validator(mode="after")
    def _changes_what_is_given(self) -> Self:
        for name in self.reference:
            if name not in self.at:
                raise ValueError(f"`reference` has '{name}', which `at` lacks. Add it there.")
        return self


def require_in_formula(key: str, names: Iterable[str], formula: Formula) -> None:
    """Raise unless the formula uses each of `names`."""
    for name in names:
        if name not in formula.variables:
            raise ValueError(
                f"{key}: The formula has no variable '{name}'. {suggest(name, formula.variables)}"
            )
