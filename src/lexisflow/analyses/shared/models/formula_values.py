"""How the bands of a table, and the values in a study file, enter a formula."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import polars as pl

from lexisflow.analyses.shared.bands import Scales, centres, for_each_band
from lexisflow.analyses.shared.words import names_of
from lexisflow.core.errors import LexisflowError
from lexisflow.core.labels import band_labels
from lexisflow.rates.formula.parsing import Formula
from lexisflow.study import Study
from lexisflow.study.names import heading

NOT_BEGUN = "not begun"


@dataclass(frozen=True)
class FormulaValues:
    """How a formula sees bands: by name if it uses them only in C() or strata(), else by centre."""

    formula: Formula
    scales: Scales
    #: Tells which scales begin during follow-up. On any other, an empty value is missing.
    study: Study | None = None

    @property
    def named(self) -> list[str]:
        """The scales that are factors."""
        parts = (*self.formula.parts, *self.formula.offsets, *self.formula.strata)
        numbers = self.formula.numbers | {
            name
            for part in parts
            if part.function not in ("C", "strata")
            for name in part.variables
        }
        return [
            name for name in self.formula.variables if name in self.scales and name not in numbers
        ]

    @property
    def centred(self) -> list[str]:
        """The scales that are numbers."""
        return [x for x in self.formula.variables if x in self.scales and x not in self.named]

    def of_cells(self, cells: pl.DataFrame, *, has_means: bool = False) -> pl.DataFrame:
        """`cells` as the model reads them. If it `has_means`, those are kept as the numbers."""
        middles = [centres(cells[x], self.scales[x]) for x in self.centred]
        where = " with population.split" * has_means
        for column in middles:
            if not column.is_finite().all():
                raise LexisflowError(
                    f"An open band of {column.name} has no centre. Close it{where}, or use the "
                    f"bands as a factor: C({column.name})."
                )
        return cells.with_columns(
            *([] if has_means else middles), *(self.band_names(cells[x]) for x in self.named)
        )

    def of_grid(self, grid: Mapping[str, list[str]], observed: pl.DataFrame) -> pl.DataFrame:
        """Every combination of the values, in the types that the variables had in the fit."""
        columns = [
            self._typed(pl.Series(name, grid[name]), observed[name].dtype)
            for name in self.formula.variables
            if name in grid
        ]
        if not columns:
            return pl.DataFrame({"formula": [self.formula.text]})
        return reduce(
            lambda a, b: a.join(b, how="cross", maintain_order="left_right"),
            (column.unique(maintain_order=True).to_frame() for column in columns),
        )

    def _typed(self, text: pl.Series, dtype: pl.DataType) -> pl.Series:
        if text.name in self.named:
            typed = self.band_names(text.cast(pl.Float64, strict=False))
            typed = typed.set((typed == NOT_BEGUN) & (text != NOT_BEGUN), None)
        elif dtype == pl.Boolean:
            typed = text.str.to_lowercase().replace_strict(
                {"true": True, "false": False}, default=None
            )
        elif dtype.is_numeric() or text.name in self.formula.numbers:
            typed = text.cast(pl.Float64, strict=False)
        else:
            typed = text
        if typed.has_nulls():
            raise LexisflowError(f"'{text.filter(typed.is_null())[0]}' is no value of {text.name}.")
        return typed

    def band_names(self, values: pl.Series) -> pl.Series:
        """The bands of a scale, as a factor."""
        names = band_labels(self.scales[values.name])
        named = for_each_band(values, self.scales[values.name], names)
        if self.study and self.study.names.begins_later(values.name) and values.has_nulls():
            return named.fill_null(NOT_BEGUN).cast(pl.Enum([NOT_BEGUN, *names]))
        return named.cast(pl.Enum(names))

    def methods(self, number: str = "the middle of its band") -> str:
        """Sentences that say how bands entered the model."""
        uses = {"as a factor": self.named, f"as a number, {number}": self.centred}
        named = names_of(self.study).variable
        return "".join(f"{heading(named(x))} entered {how}. " for how in uses for x in uses[how])
