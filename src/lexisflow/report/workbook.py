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

#: Excel's limits.
_ROWS_A_SHEET, _NAME_LENGTH = 1_048_575, 31


def write_workbook(tables: Mapping[str, pl.DataFrame], path: Path) -> None:
    """A sheet per table, or several if it is long. A null from `person_years` on is hidden."""
    with Workbook(path, {"constant_memory": True, "tmpdir": path.parent}) as workbook:
        # A fixed date, so that the same tables give the same bytes.
        workbook.set_properties({"created": dt.datetime(2000, 1, 1)})
        bold = workbook.add_format({"bold": True})
        taken = {"history"}  # Excel keeps this name for itself.
        for name, table in tables.items():
            for rows in table.iter_slices(_ROWS_A_SHEET) if table.height else [table]:
                _fill(workbook.add_worksheet(_sheet_name(name, taken)), rows, bold)


def _sheet_name(name: str, taken: set[str]) -> str:
    sheet, number = name[:_NAME_LENGTH], 1
    while sheet.lower() in taken:
        number += 1
        sheet = f"{name[: _NAME_LENGTH - len(str(number)) - 3]} ({number})"
    taken.add(sheet.lower())
    return sheet


def _fill(sheet: Any, rows: pl.DataFrame, bold: Any) -> None:
    first_value = len(RateColumns.of(rows.columns).keys)
    sheet.freeze_panes(1, 0)
    for column, name in enumerate(rows.columns):
        sheet.set_column(column, column, max(len(name), 10) + 2)
        sheet.write_string(0, column, name, bold)
    for row, values in enumerate(rows.iter_rows(), 1):
        for column, value in enumerate(values):
            if value is None:
                if column >= first_value:
                    sheet.write_string(row, column, HIDDEN)
            elif isinstance(value, bool):
                sheet.write_boolean(row, column, value)
            elif isinstance(value, str) or math.isinf(value):
                sheet.write_string(row, column, str(value))
            else:
                sheet.write_number(row, column, value)
