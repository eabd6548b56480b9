"""Statistics for the cells of `stat_table` that Polars lacks, or defines otherwise."""

from dataclasses import dataclass

import polars as pl

from lexisflow.core.arguments.calls import checked
from lexisflow.core.options import require_per

__all__ = ["count", "iqr", "percent", "quantile", "ratio", "weighted_mean"]

Variable = str | pl.Expr


@dataclass(frozen=True)
class Percent:
    """A cell's share of the rows, which sums to 100 over the columns `over`."""

    over: tuple[str, ...]


def _expression(variable: Variable) -> pl.Expr:
    return pl.col(variable) if isinstance(variable, str) else variable


@checked
def count(id: Variable | None = None) -> pl.Expr:
    """The number of rows, or of persons.

    Parameters
    ----------
    id
        A variable whose distinct values are counted instead of rows.

    Returns
    -------
    polars.Expr
        A statistic for `stat_table`.

    See also
    --------
    `count` in Epi's `stat.table`.
    """
    return pl.len() if id is None else _expression(id).n_unique()


@checked
def ratio(numerator: Variable, denominator: Variable, *, per: float = 1) -> pl.Expr:
    """The ratio of two sums, such as a rate.

    Parameters
    ----------
    numerator, denominator
        The variables. Only rows that have both are summed.
    per
        What the ratio is multiplied by.

    Returns
    -------
    polars.Expr
        A statistic for `stat_table`.

    See also
    --------
    `ratio` in Epi's `stat.table`.
    """
    require_per(per)
    above, below = _expression(numerator), _expression(denominator)
    has_both = above.is_not_null() & below.is_not_null()
    return (above.filter(has_both).sum() / below.filter(has_both).sum() * per).fill_nan(None)


@checked
def weighted_mean(values: Variable, weights: Variable) -> pl.Expr:
    """A weighted mean.

    Parameters
    ----------
    values, weights
        The variables. Only rows that have both count.

    Returns
    -------
    polars.Expr
        A statistic for `stat_table`.

    See also
    --------
    `weighted.mean` in Epi's `stat.table`.
    """
    return ratio(_expression(values).cast(pl.Float64) * _expression(weights), weights)


@checked
def quantile(values: Variable, probability: float) -> pl.Expr:
    """A quantile, interpolated linearly. Polars's own takes the nearest value.

    Parameters
    ----------
    values
        The variable.
    probability
        From 0 to 1: 0.5 gives the median.

    Returns
    -------
    polars.Expr
        A statistic for `stat_table`.

    See also
    --------
    `quantile` in Epi's `stat.table`.
    """
    return _expression(values).quantile(probability, "linear")


@checked
def iqr(values: Variable) -> pl.Expr:
    """The distance between the quartiles.

    Parameters
    ----------
    values
        The variable.

    Returns
    -------
    polars.Expr
        A statistic for `stat_table`.

    See also
    --------
    `IQR` in Epi's `stat.table`.
    """
    return quantile(values, 0.75) - quantile(values, 0.25)


@checked
def percent(*over: str) -> Percent:
    """A cell's share of the rows, in percent.

    Parameters
    ----------
    *over
        The table's columns over which the shares sum to 100, within the others. By default, all.

    Returns
    -------
    Percent
        A statistic for `stat_table`.

    See also
    --------
    `percent` in Epi's `stat.table`.
    """
    return Percent(over)
