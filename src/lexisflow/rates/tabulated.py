"""Crude rates, and ratios of rates and of observed to expected cases, with their limits."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.frames import Column, Columns, Table, as_frame, beside, counts, is_table
from lexisflow.core.groups import key_frame, missing_group_notes, pooled
from lexisflow.core.labels import group_label, rate_unit
from lexisflow.core.notes import announce
from lexisflow.core.options import listed, require_per
from lexisflow.core.results import ResultTable, normal_quantile, two_sided_p

Limits = Literal["exact", "profile", "log"]

CASES, PERSON_YEARS, EXPECTED = "cases", "person_years", "expected"
_OWN_COLUMNS = (CASES, PERSON_YEARS, EXPECTED, "estimate", "lower", "upper", "std_error", "crude")


def count_limits(cases: np.ndarray, level: float, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """Limits for the mean of Poisson counts."""
    from scipy.special import gammaincinv, lambertw

    require_known(limits, get_args(Limits), "kind of limits named")
    z, tail = normal_quantile(level), (1 - level) / 2
    some = np.where(cases > 0, cases, np.nan)
    if limits == "exact":
        return np.nan_to_num(gammaincinv(some, tail)), gammaincinv(cases + 1, 1 - tail)
    if limits == "log":
        return some / np.exp(z / np.sqrt(some)), some * np.exp(z / np.sqrt(some))
    # The deviance is z² where m / d - 1 - log(m / d) = z² / 2d.
    argument = -np.exp(-1 - z**2 / (2 * some))
    lower, upper = (-some * lambertw(argument, branch, tol=1e-12).real for branch in (0, -1))
    return np.where(cases > 0, lower, 0), np.where(cases > 0, upper, z**2 / 2)


def counted(
    data: Table, by: Columns, on: Sequence[str], cases: Column, person_years: Column
) -> tuple[pl.DataFrame, list[str]]:
    """The variables `by` and `on`, CASES and PERSON_YEARS of each row; and the names of `by`."""
    frame = as_frame(data)
    groups = key_frame(frame, by, taken=_OWN_COLUMNS)
    keys = key_frame(frame, [*groups, *on], "matching", _OWN_COLUMNS)
    sums = {
        CASES: counts(frame, cases, CASES),
        PERSON_YEARS: counts(frame, person_years, PERSON_YEARS),
    }
    if not frame.height:
        raise EstimationError("The table has no rows.")
    return beside(keys, **sums), groups.columns


def _ratios(sums: pl.DataFrame, size: np.ndarray, level: float, limits: Limits) -> pl.DataFrame:
    cases, size = sums[CASES].to_numpy(), np.where(size > 0, size, np.nan)
    lower, upper = count_limits(cases, level, limits)
    return beside(
        sums,
        estimate=cases / size,
        lower=lower / size,
        upper=upper / size,
        std_error=np.sqrt(cases) / size,
    )


def crude_rates(
    data: Table,
    *,
    by: Columns = (),
    cases: Column = CASES,
    person_years: Column = PERSON_YEARS,
    per: float = 1.0,
    limits: Limits = "exact",
    level: float = 0.95,
) -> ResultTable:
    """Divide the cases by the person-years in each group.

    Parameters
    ----------
    data
        A table of cases and person-years, such as `Lexis.tabulate` gives.
    by
        The variables that form the groups. Rows with a missing value form a group of their own, and
        are counted in a warning.
    cases, person_years
        The events and the follow-up of each row.
    per
        The person-years that rates are per, such as 1000.
    limits : {"exact", "profile", "log"}
        Garwood's exact limits, those of the profile likelihood, or Wald's on the log scale, which
        do not exist without cases.
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    ResultTable
        A row per group: `cases`, `person_years`, `estimate`, `lower`, `upper` and `std_error`.

    See also
    --------
    popEpi::poisson.ci : The same in R.

    Examples
    --------
    >>> from lexisflow import rates
    >>> found = rates.crude_rates({"cases": [4, 6], "person_years": [800, 1200]}, per=1000)
    >>> [round(x, 1) for x in found.to_frame().select("estimate", "lower", "upper").row(0)]
    [5.0, 2.4, 9.2]
    """
    require_per(per)
    rows, groups = counted(data, by, (), cases, person_years)
    sums = pooled(rows, groups, [CASES, PERSON_YEARS])
    frame = _ratios(sums, sums[PERSON_YEARS].to_numpy() / per, level, limits)
    notes = announce(missing_group_notes(rows.select(groups)))
    return ResultTable(rate_unit(per, "Rates"), frame, level, notes)


def sir(
    data: Table,
    reference: Table,
    *,
    on: str | Sequence[str],
    rate: Column = "rate",
    reference_per: float = 1.0,
    by: Columns = (),
    cases: Column = CASES,
    person_years: Column = PERSON_YEARS,
    unmatched: Literal["error", "drop"] = "error",
    limits: Limits = "exact",
    level: float = 0.95,
) -> ResultTable:
    """Divide observed by expected cases: the standardised incidence or mortality ratio.

    A row expects its person-years times the rate of its row in `reference`.

    Parameters
    ----------
    data
        A table of cases and person-years, such as `Lexis.tabulate` gives.
    reference
        The reference rates, with one row for each combination of `on`.
    on
        The columns that match the two tables, such as ["age", "sex"]. Both need the same bands.
    rate
        The rates in `reference`.
    reference_per
        The person-years that those rates are per, such as 100000.
    by
        The variables that form the groups. Rows with a missing value form a group of their own, and
        are counted in a warning.
    cases, person_years
        The events and the follow-up of each row.
    unmatched : {"error", "drop"}
        What happens to rows without a reference rate, as when a value of `on` is missing. "drop"
        leaves them out, and counts them in a warning.
    limits : {"exact", "profile", "log"}
        Garwood's exact limits, those of the profile likelihood, or Wald's on the log scale, which
        do not exist without cases.
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    ResultTable
        A row per group: `cases`, `person_years`, `expected`, `estimate`, `lower`, `upper` and
        `std_error`.

    See also
    --------
    popEpi::sir : The same in R, where "profile" limits are the default.

    Examples
    --------
    >>> from lexisflow import rates
    >>> table = {"age": [50, 60], "cases": [4, 11], "person_years": [1000, 2000]}
    >>> national = {"age": [50, 60], "rate": [0.002, 0.004]}
    >>> rates.sir(table, national, on="age").to_frame().select("expected", "estimate").row(0)
    (10.0, 1.5)
    """
    require_per(reference_per)
    require_known(unmatched, ("error", "drop"), "choice for unmatched named")
    keys, rates = list(dict.fromkeys(listed(on))), as_frame(reference)
    rows, groups = counted(data, by, keys, cases, person_years)
    rows = rows.filter((pl.col(CASES) > 0) | (pl.col(PERSON_YEARS) > 0))
    position = matching_rows(rows, rates, keys, "reference")
    known = pl.Series(counts(rates, rate, "The reference rate")).gather(position)
    notes = [*missing_group_notes(rows.select(groups)), *_wider_bands(rows, rates, keys)]
    if (lost := rows.filter(known.is_null())).height:
        cell = group_label(lost.select(keys).row(0, named=True))
        problem = (
            f"{lost[PERSON_YEARS].sum():,.6g} person-years and {lost[CASES].sum():,.10g} cases "
            "have no reference rate"
        )
        if unmatched == "error" or lost.height == rows.height:
            raise LexisflowError(
                f"{problem}, as at {cell}. Extend the reference, or set unmatched to drop."
            )
        notes.append(f"{problem}, and were left out.")
    rows = rows.with_columns((known * pl.col(PERSON_YEARS) / reference_per).alias(EXPECTED))
    sums = pooled(rows.drop_nulls(EXPECTED), groups, [CASES, PERSON_YEARS, EXPECTED])
    frame = _ratios(sums, sums[EXPECTED].to_numpy(), level, limits)
    return ResultTable("Observed over expected cases", frame, level, announce(notes))


def matching_rows(
    rows: pl.DataFrame, table: pl.DataFrame, keys: Sequence[str], what: str
) -> pl.Series:
    """For each of `rows`, the position of the row of `table` with its `keys`, or null."""
    if not keys:
        raise LexisflowError(f"Name the columns that the data share with the {what}.")
    comparable = {}
    for index, name in enumerate(keys):
        require_known(name, table.columns, f"column of the {what} named")
        column = pl.col(name)
        if rows[name].dtype.is_numeric() or table[name].dtype.is_numeric():
            column = column.cast(pl.String).cast(pl.Float64, strict=False).round(8) + 0.0
        else:
            column = column.cast(pl.String)
        comparable[str(index)] = column
    left, right = rows.select(**comparable), table.select(**comparable).with_row_index()
    if right.drop("index").drop_nulls().is_duplicated().any():
        raise LexisflowError(
            f"The {what} has several rows for the same {', '.join(keys)}. Match on more columns."
        )
    return left.join(right, on=left.columns, how="left", maintain_order="left")["index"]


def _wider_bands(rows: pl.DataFrame, reference: pl.DataFrame, keys: Sequence[str]) -> list[str]:
    notes = []
    for name in keys:
        if rows[name].dtype.is_numeric() and reference[name].dtype.is_numeric():
            own, theirs = (table[name].drop_nulls().unique().sort() for table in (rows, reference))
            steps = np.diff(np.searchsorted(theirs.to_numpy(), own.to_numpy()))
            # Codes may well skip some values, but bands of age seldom do.
            if len(steps) and (steps.max() if name == "age" else steps.min()) > 1:
                notes.append(
                    f"The reference has values of {name} between those of the data. If the "
                    "data's bands are wider, the expected cases are wrong: use the same bands."
                )
    return notes


def ratio_of_rates(
    first: ArrayLike | Table,
    second: ArrayLike | Table,
    *,
    std_errors: tuple[ArrayLike, ArrayLike] | None = None,
    log: bool = False,
    level: float = 0.95,
) -> ResultTable:
    """Divide one set of rates by another, independent one, row by row.

    Parameters
    ----------
    first, second
        The numerators and the denominators. Each is a table with `lower` and `upper`, or an array
        whose last two columns are the limits; the rate is taken to be their geometric mean. With
        `std_errors`, each is just the rates. A single row serves all rows.
    std_errors
        The standard errors of the logs of `first`, and those of `second`.
    log
        Whether the rates and limits are given as logs. The result is then logs too.
    level
        The confidence level of the limits that are given, and of those of the result.

    Returns
    -------
    ResultTable
        A row per ratio: `estimate`, `lower`, `upper` and `p_value`.

    See also
    --------
    Epi::ci.ratio : The same in R.

    Examples
    --------
    >>> from lexisflow import rates
    >>> found = rates.ratio_of_rates([6], [2], std_errors=([0.3], [0.4])).to_frame()
    >>> [round(x, 2) for x in found.select("estimate", "lower", "upper").row(0)]
    [3.0, 1.13, 7.99]
    """
    z, logs, variances = normal_quantile(level), [], []
    for index, given in enumerate((first, second)):
        values = _limits_of(given) if std_errors is None else np.array(given, float, ndmin=1)
        with np.errstate(all="ignore"):
            values = values if log else np.log(values)
        values = np.where(np.isfinite(values), values, np.nan)
        if std_errors is None:
            logs.append(values.mean(axis=1))
            variances.append((np.diff(values)[:, 0] / (2 * z)) ** 2)
        else:
            logs.append(values)
            variances.append(np.array(std_errors[index], float, ndmin=1) ** 2)
    if len({len(part) for part in (*logs, *variances)} - {1}) > 1 or logs[0].ndim != 1:
        raise LexisflowError("The two sets of rates and their errors must be equally long.")
    gap, error = np.broadcast_arrays(logs[0] - logs[1], np.sqrt(variances[0] + variances[1]))
    shown = np.positive if log else np.exp
    frame = beside(
        pl.DataFrame(),
        estimate=shown(gap),
        lower=shown(gap - z * error),
        upper=shown(gap + z * error),
        p_value=two_sided_p(gap / error),
    )
    return ResultTable("Log rate ratios" if log else "Rate ratios", frame, level)


def _limits_of(given: ArrayLike | Table) -> np.ndarray:
    if not is_table(given):
        matrix = np.array(given, float, ndmin=2)
        if matrix.shape[1] not in (2, 3):
            raise LexisflowError("Give rates with their two limits, or give std_errors.")
        return matrix[:, -2:]
    frame = as_frame(given)
    for name in ("lower", "upper"):
        require_known(name, frame.columns, "column of limits named")
    return frame.select("lower", "upper").cast(pl.Float64).to_numpy()
