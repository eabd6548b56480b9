"""Tables as one Excel workbook, in which text stays text."""

import datetime as dt
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl
from xlsxwriter import Workbook

from lexisflow.core.rate_table import RateColumns
from lexisflow.report.hidden import HIDDEN
from lexisflow.study.names import DisplayNames, heading

#: Excel's limits.
_ROWS_A_SHEET, _NAME_LENGTH = 1_048_575, 31
_LOOKS = {
    "heading": {"bold": True},
    "years": {"num_format": "#,##0.0"},
    "count": {"num_format": "#,##0"},
}
_WIDEST = 50


def write_workbook(tables: Mapping[str, pl.DataFrame], path: Path, names: DisplayNames) -> None:
    """A sheet per table, or several if it is long. A null from `person_years` on is hidden.

    Only a study with `labels` gets other headings and levels than its CSV files have, since
    users' formulas may look for those.
    """
    with Workbook(path, {"constant_memory": True, "tmpdir": path.parent}) as workbook:
        # A fixed date, so that the same tables give the same bytes.
        workbook.set_properties({"created": dt.datetime(2000, 1, 1)})
        looks = {name: workbook.add_format(look) for name, look in _LOOKS.items()}
        taken = {"history"}  # Excel keeps this name for itself.
        for name, table in tables.items():
            for rows in table.iter_slices(_ROWS_A_SHEET) if table.height else [table]:
                _fill(workbook.add_worksheet(_sheet_name(name, taken)), rows, names, looks)


def _sheet_name(name: str, taken: set[str]) -> str:
    sheet, number = name[:_NAME_LENGTH], 1
    while sheet.lower() in taken:
        number += 1
        sheet = f"{name[: _NAME_LENGTH - len(str(number)) - 3]} ({number})"
    taken.add(sheet.lower())
    return sheet


def _headings(columns: RateColumns, names: DisplayNames) -> list[str]:
    if not names.labels:
        return [*columns.keys, *columns.values]
    events = (f"Events: {heading(names.outcome([state]))}" for state in columns.states)
    return [*map(names.axis, columns.keys), "Person-years", *events]


def _fill(sheet: Any, rows: pl.DataFrame, names: DisplayNames, looks: Mapping[str, Any]) -> None:
    columns = RateColumns.of(rows.columns)
    first_value = len(columns.keys)
    formats = [*[None] * first_value, looks["years"], *[looks["count"]] * len(columns.states)]
    levels: list[dict[object, str]] = [{} for _ in rows.columns]
    for place, key in enumerate(columns.keys if names.labels else ()):
        name = names.given_level if rows[key].dtype.is_numeric() else names.level
        levels[place] = {x: label for x in rows[key].unique() if (label := name(key, x))}
    sheet.freeze_panes(1, 0)
    for column, title in enumerate(_headings(columns, names)):
        width = max(10, *map(len, [title, *levels[column].values()]))
        sheet.set_column(column, column, min(width, _WIDEST) + 2)
        sheet.write_string(0, column, title, looks["heading"])
    for row, values in enumerate(rows.iter_rows(), 1):
        for column, given in enumerate(values):
            value = levels[column].get(given, given)
            if value is None:
                if column >= first_value:
                    sheet.write_string(row, column, HIDDEN)
            elif isinstance(value, bool):
                sheet.write_boolean(row, column, value)
            elif isinstance(value, str) or math.isinf(value):
                sheet.write_string(row, column, str(value))
            else:
                sheet.write_number(row, column, value, formats[column])
