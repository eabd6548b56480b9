"""Choosing rows of shards, by a `where` or by their codes."""

import datetime as dt
import operator
import re
from collections.abc import Callable
from functools import partial

import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, Calendar
from lexisflow.study.codes import matching_codes
from lexisflow.study.needs import Choice, field_name
from lexisflow.study.sections.sources import Source
from lexisflow.study.where import Condition, Where

_COMPARISONS = {
    "at_least": operator.ge,
    "at_most": operator.le,
    "above": operator.gt,
    "below": operator.lt,
}
_WHOLE_NUMBER = re.compile(r"^(-?[0-9]+)[.,]0+$")


def passes(where: Where, calendar: Calendar) -> pl.Expr:
    """True for the rows that meet `where`, and never null. It reads `where_columns(where)`."""
    tests = [
        test
        for column, condition in where.items()
        for test in _tests(pl.col(field_name(column, condition.kind)), condition, calendar)
    ]
    return pl.all_horizontal(tests).fill_null(False) if tests else pl.lit(True)


def takes(choice: Choice, rows: pl.DataFrame, source: Source, calendar: Calendar) -> pl.Series:
    """True for the rows of `source` that `choice` takes."""
    tests = pl.all_horizontal(passes(where, calendar) for where in choice.wheres)
    taken = rows.with_columns(taken=tests)["taken"]
    if choice.codes:
        codes = rows["code"].explode() if rows["code"].dtype == pl.List else rows["code"]
        present = sorted(codes.unique().drop_nulls())
        wanted, _ = matching_codes(choice.codes, present, source.normal_code)
        taken &= has_code(rows["code"], wanted.__contains__)
    return taken


def _tests(values: pl.Expr, condition: Condition, calendar: Calendar) -> list[pl.Expr]:
    tests = []
    for key, bound in condition.bounds.items():
        if isinstance(bound, dt.date) and calendar == "epi":
            bound = EPOCH_YEAR + (bound - dt.date(EPOCH_YEAR, 1, 1)).days / DAYS_PER_YEAR
        tests.append(_COMPARISONS[key](values, bound))
    if condition.missing is not None:
        tests.append(values.is_null() == condition.missing)
    if condition.one_of:
        tests.append(_holds(values, _is_among(condition.one_of)))
    if condition.none_of:
        tests.append(~_holds(values, _is_among(condition.none_of)))
    if condition.starts_with:
        starts = tuple(map(_plain, condition.starts_with))
        tests.append(_holds(values, lambda text: _plain(text).startswith(starts)))
    return tests


def _holds(values: pl.Expr, accepts: Callable[[str], bool]) -> pl.Expr:
    return values.map_batches(partial(has_code, accepts=accepts), pl.Boolean, is_elementwise=True)


def _is_among(wanted: list[str]) -> Callable[[str], bool]:
    known = {_WHOLE_NUMBER.sub(r"\1", _plain(text)) for text in wanted}
    return lambda text: _WHOLE_NUMBER.sub(r"\1", _plain(text)) in known


def _plain(text: str) -> str:
    """Case is ignored, and so are dots in what starts with a letter, as a code does."""
    text = text.strip().casefold()
    return text.replace(".", "") if text[:1].isalpha() else text


def has_code(codes: pl.Series, accepts: Callable[[str], bool]) -> pl.Series:
    """For each row of a shard's `code`, whether `accepts` takes its code, or any of its codes."""
    is_list = codes.dtype == pl.List
    distinct = (codes.explode() if is_list else codes).unique().drop_nulls()
    wanted = distinct.filter(pl.Series([accepts(code) for code in distinct], dtype=pl.Boolean))
    if is_list:
        return codes.list.eval(pl.element().is_in(wanted.implode())).list.any().fill_null(False)
    return codes.is_in(wanted.implode()).fill_null(False)
