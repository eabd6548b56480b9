"""Directly standardised rates."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, cast

import numpy as np
import polars as pl

from lexisflow.core.breaks import check_breaks
from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.frames import Column, Columns, Table, as_frame, beside, counts, numbers
from lexisflow.core.groups import group_numbers, missing_group_notes, pooled
from lexisflow.core.labels import group_label, rate_unit
from lexisflow.core.notes import announce
from lexisflow.core.options import require_per
from lexisflow.core.results import ResultTable, normal_quantile
from lexisflow.rates.standard_weights import STANDARDS
from lexisflow.rates.tabulated import CASES, PERSON_YEARS, counted, matching_rows

Standard = str | Mapping[float, float] | Table


def standard_population(standard: Standard) -> pl.DataFrame:
    """A standard population as a table.

    Parameters
    ----------
    standard
        "world", "who", "european_1976", "european_2013" or "nordic"; a mapping from the left edges
        of age bands to weights; or a table with `weight` and the columns of the strata.

    Returns
    -------
    polars.DataFrame
        `age`, the left edge of each band, and `weight`. A table is returned as it is.
    """
    if isinstance(standard, str):
        require_known(standard, STANDARDS, "standard population named")
        return standard_population({5.0 * band: x for band, x in enumerate(STANDARDS[standard])})
    if isinstance(standard, Mapping) and "weight" not in standard:
        try:
            pairs = np.array(list(standard.items()), float).reshape(-1, 2)
        except (TypeError, ValueError):
            raise LexisflowError(
                "A standard maps each band's lowest age to its weight, or has a column `weight`."
            ) from None
        return pl.DataFrame(pairs, ["age", "weight"], orient="row").sort("age")
    return as_frame(cast(Table, standard))


def standardised_rates(
    data: Table,
    standard: Standard,
    *,
    age: str = "age",
    breaks: Iterable[float] | None = None,
    by: Columns = (),
    cases: Column = CASES,
    person_years: Column = PERSON_YEARS,
    per: float = 1.0,
    limits: Literal["gamma", "log"] = "gamma",
    level: float = 0.95,
) -> ResultTable:
    """Average each group's rates with the weights of a standard population.

    Rows outside the strata of the standard, or with a missing stratum, are left out and counted in
    a warning. A group without person-time in some stratum has no estimate.

    Parameters
    ----------
    data
        A table of cases and person-years, such as `Lexis.tabulate` gives.
    standard
        "world", "who", "european_1976", "european_2013" or "nordic"; a mapping from the left edges
        of age bands to weights; or a table with `weight` and the columns of the strata.
    age
        The column of ages. A row belongs to the standard's band that holds its age.
    breaks
        Some of the standard's breaks, such as [40, 60, 80]. Its bands are merged to these, and
        other ages are left out.
    by
        The variables that form the groups. Rows with a missing value form a group of their own, and
        are counted in a warning.
    cases, person_years
        The events and the follow-up of each row.
    per
        The person-years that rates are per, such as 1000.
    limits : {"gamma", "log"}
        Fay and Feuer's gamma limits, or Wald's on the log scale.
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    ResultTable
        A row per group: `cases`, `person_years`, `estimate`, `lower`, `upper`, `std_error` and the
        `crude` rate.

    See also
    --------
    popEpi::rate : The same in R, with "log" limits.

    Examples
    --------
    >>> from lexisflow import rates
    >>> table = {"age": [40, 60], "cases": [2, 30], "person_years": [1000, 3000]}
    >>> found = rates.standardised_rates(table, {40: 3, 60: 1}, per=1000).to_frame()
    >>> found.select("estimate", "crude").row(0)
    (4.0, 8.0)
    """
    require_per(per)
    require_known(limits, ("gamma", "log"), "kind of limits named")
    strata = standard_population(standard)
    strata = strata.with_columns(weight=counts(strata, "weight", "The standard's weight"))
    strata = strata.rename({"age": age} if age not in strata else {}, strict=False)
    keys = [name for name in strata.columns if name != "weight"]
    rows, groups = counted(data, by, keys, cases, person_years)
    if both := set(keys) & set(groups):
        raise LexisflowError(f"Rates cannot be both standardised for and given by '{min(both)}'.")
    notes = [*missing_group_notes(rows.select(groups))]
    matching_rows(strata, strata, keys, "standard")
    if age in keys:
        edges = _edges(numbers(strata, age, "age"), breaks)
        strata = pooled(_banded(strata, age, edges).drop_nulls(age), keys, ["weight"])
        rows = _banded(rows, age, edges)
    elif breaks is not None:
        raise LexisflowError("breaks merges bands of age, and this standard has none.")
    rows = rows.with_columns(lex_stratum=matching_rows(rows, strata, keys, "standard"))
    if (lost := rows.filter(pl.col("lex_stratum").is_null())).height:
        notes.append(
            f"{lost[PERSON_YEARS].sum():,.6g} person-years and {lost[CASES].sum():,.10g} cases "
            "lie outside the strata of the standard, and were left out."
        )

    if lost.height == rows.height or not strata["weight"].sum():
        raise EstimationError("No row lies in a stratum of the standard. Check the ages.")
    cells = pooled(rows.drop_nulls("lex_stratum"), [*groups, "lex_stratum"], [CASES, PERSON_YEARS])
    firsts, group = group_numbers(cells, groups)
    events, time = np.zeros((2, len(firsts), strata.height))
    events[group, cells["lex_stratum"]], time[group, cells["lex_stratum"]] = cells.select(
        CASES, PERSON_YEARS
    )
    weights = strata["weight"].to_numpy() / strata["weight"].sum()
    is_empty = (time == 0) & (weights > 0)
    factors = np.where(is_empty, np.nan, per * weights / np.where(time > 0, time, 1))
    if is_empty.any():
        first = strata.select(keys).row(int(is_empty.any(axis=0).argmax()), named=True)
        notes.append(
            f"{is_empty.any(axis=1).sum():,} of {len(firsts):,} groups have no standardised rate, "
            "because they have no person-time in some stratum, such as that of "
            f"{group_label(first)}. Merge or leave out such bands."
        )
    total = time.sum(axis=1)
    frame = beside(
        cells[firsts].select(groups),
        cases=events.sum(axis=1),
        person_years=total,
        **_weighted_sum(events, factors, limits, level),
        crude=per * events.sum(axis=1) / np.where(total > 0, total, np.nan),
    )
    return ResultTable(rate_unit(per, "Standardised rates"), frame, level, announce(notes))


def shared_breaks(
    edges: Sequence[float], own: Sequence[float], asked: Sequence[float] | None = None
) -> list[float]:
    """The breaks `asked` for, or else all that a standard's left `edges` and the data's share."""
    # Data that reach into the standard's open band stand for all of it.
    available = [*own[:-1], math.inf] if own[-1] > edges[-1] else own
    if asked is None:
        shared = sorted(set(available) & {*edges, math.inf})
        if len(shared) < 3:
            raise LexisflowError(
                "The data and the standard share too few age breaks. Split at multiples of 5."
            )
        return shared
    if foreign := sorted(set(asked) - {*own, *available}):
        raise LexisflowError(
            f"`split` has the break {foreign[0]:g}, at which the data are not split."
        )
    return list(asked)


def _edges(ages: np.ndarray, breaks: Iterable[float] | None) -> np.ndarray:
    own = np.append(np.unique(ages), np.inf)
    edges = own if breaks is None else np.fromiter(breaks, float)
    check_breaks(edges.tolist())
    if (foreign := np.setdiff1d(edges, own)).size:
        raise LexisflowError(
            f"The standard has no break at age {foreign[0]:g}. Choose from: "
            f"{', '.join(f'{edge:g}' for edge in own)}."
        )
    return edges


def _banded(frame: pl.DataFrame, age: str, edges: np.ndarray) -> pl.DataFrame:
    band = np.searchsorted(edges, numbers(frame, age, "age"), side="right")
    left = np.concatenate([[np.nan], edges[:-1], [np.nan]])[band]
    return frame.with_columns(pl.Series(age, left, nan_to_null=True))


def _weighted_sum(
    events: np.ndarray, factors: np.ndarray, limits: str, level: float
) -> dict[str, np.ndarray]:
    from scipy.special import gammaincinv

    rate, variance = (events * factors).sum(axis=1), (events * factors**2).sum(axis=1)
    z, tail, some = normal_quantile(level), (1 - level) / 2, np.where(rate > 0, rate, np.nan)
    if limits == "log":
        lower, upper = (some * np.exp(sign * z * np.sqrt(variance) / some) for sign in (-1, 1))
    else:
        lower = np.where(rate == 0, 0, gammaincinv(some**2 / variance, tail) * variance / some)
        mean, spread = rate + factors.max(axis=1), variance + factors.max(axis=1) ** 2
        upper = gammaincinv(mean**2 / spread, 1 - tail) * spread / mean
    return {"estimate": rate, "lower": lower, "upper": upper, "std_error": np.sqrt(variance)}
