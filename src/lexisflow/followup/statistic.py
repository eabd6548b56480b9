"""Statistics for the cells of `stat_table` that Polars lacks, or defines otherwise."""

from dataclasses import dataclass

import polars as pl

from lexisflow.core.options import require_per

__all__ = ["count", "iqr", "percent", "quantile", "ratio", "weighted_mean"]

Variable = str | pl.Expr


@dataclass(frozen=True)
class Percent:
    """A cell's share of the rows, which sums to 100 over the columns `over`."""

    over: tuple[str, ...]


def _expression(variable: Variable) -> pl.Expr:
    return pl.col(variable) if isinstance(variable, str) else variable


def count(id: Variable | None = None) -> pl.Expr:
    """The number of rows, or of distinct values of `id`."""
    return pl.len() if id is None else _expression(id).n_unique()


def ratio(numerator: Variable, denominator: Variable, *, per: float = 1) -> pl.Expr:
    """`per` times the ratio of two sums, over the rows that have both values."""
    require_per(per)
    above, below = _expression(numerator), _expression(denominator)
    has_both = above.is_not_null() & below.is_not_null()
    return (above.filter(has_both).sum() / below.filter(has_both).sum() * per).fill_nan(None)


def weighted_mean(values: Variable, weights: Variable) -> pl.Expr:
    """The weighted mean, over the rows that have a value and a weight."""
    return ratio(_expression(values).cast(pl.Float64) * _expression(weights), weights)


def quantile(values: Variable, probability: float) -> pl.Expr:
    """A quantile, interpolated linearly. Polars's own takes the nearest value."""
    return _expression(values).quantile(probability, "linear")


def iqr(values: Variable) -> pl.Expr:
    """The distance between the quartiles."""
    return quantile(values, 0.75) - quantile(values, 0.25)


def percent(*over: str) -> Percent:
    """Percentages that sum to 100 over these of the table's columns, within the others."""
    return Percent(over)
