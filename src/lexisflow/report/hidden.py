"""How files and pages show a number that disclosure control has hidden."""

import polars as pl

HIDDEN = "hidden"


def marked(frame: pl.DataFrame, columns: list[str]) -> pl.DataFrame:
    """`frame` with HIDDEN for each null in `columns`."""
    return frame.with_columns(pl.col(name).cast(pl.String).fill_null(HIDDEN) for name in columns)
