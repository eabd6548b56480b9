"""Reading a population's rates."""

import polars as pl

from lexisflow.analyses.shared.inputs import Inputs, require_counts
from lexisflow.analyses.shared.settings.reference_rates import AgainstReference
from lexisflow.core.errors import LexisflowError
from lexisflow.core.groups import pooled
from lexisflow.rates.age_classes import AgeClasses

#: 2.005 would be the year 2, and `unmatched: nearest` would give everyone the last year's rates.
_PARTED_YEAR = r"^(1[.,\s][89]|2[.,\s][01])\d\d$"


def reference_rates(settings: AgainstReference, inputs: Inputs) -> pl.DataFrame:
    """The columns matched, and the rate per person-year as `lex_rate`."""
    given, columns = settings.reference_rates, settings.reference_columns()
    rows = inputs.source(given.source, [*columns.values(), *((x, "number") for x in given.numbers)])
    require_counts(rows, given.source, given.numbers)
    keys = {name: pl.col(column) for name, (column, _) in columns.items()}
    if given.rate:
        return rows.select(**keys, lex_rate=pl.col(given.rate) / given.per)
    rows = rows.select(**keys, lex_cases=given.cases, lex_time=given.person_years)
    rows = pooled(rows, list(keys), ["lex_cases", "lex_time"]).filter(pl.col("lex_time") > 0)
    return rows.with_columns(lex_rate=pl.col("lex_cases") / pl.col("lex_time"))


def left_edges(
    settings: AgainstReference, scale: str, given: pl.Series
) -> tuple[pl.Series, float | None]:
    """The reference's bands of a scale, and the end of the last if its label tells that."""
    source = settings.reference_rates.source
    if scale in ("period", "cohort") and given.cast(pl.String).str.contains(_PARTED_YEAR).any():
        raise LexisflowError(
            f"sources.{source}: The column '{settings.reference_columns()[scale][0]}' has years "
            "with a thousands separator, as in 2.005 or 2,005. Write them as 2005."
        )
    if (edges := given.cast(pl.Float64, strict=False)).null_count() == given.null_count():
        return edges, None
    classes = AgeClasses.of(given.alias(settings.reference_columns()[scale][0]), source)
    classes.require_adjoining(source)
    return classes.lowest, classes.last_end()
