"""A table in Word, ruled as in a journal.

Its XML is written at once, since python-docx would take a millisecond over each cell.
"""

from collections.abc import Sequence
from xml.sax.saxutils import escape

from docx.oxml.xmlchemy import BaseOxmlElement

from lexisflow.core.labels import printable
from lexisflow.report.blocks import Row, Table
from lexisflow.report.hidden import HIDDEN
from lexisflow.report.tables.layout import least_widths, natural_widths
from lexisflow.report.word.styles import TABLE_POINTS, TEXT_WIDTH, element

#: Word measures in twentieths of a point. A digit of the widest usual font is 0.64 of its size.
_DIGIT, _FULL, _MARGIN = 20 * 0.64 * TABLE_POINTS, 20 * TEXT_WIDTH, 70
#: A table with no more rows than this is not broken between pages.
_SHORT = 20


def table_element(table: Table) -> BaseOxmlElement:
    widths = _widths(table)
    rules = _rule("top", 8) + _rule("bottom", 8)
    margins = "".join(f'<w:{side} w:w="{_MARGIN}" w:type="dxa"/>' for side in ("left", "right"))
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    last = len(table.rows) - 1
    rows = [
        _row(table, row, widths, is_kept=place < 2 or (last < _SHORT and place < last))
        for place, row in enumerate(table.rows)
    ]
    return element(
        f'<w:tbl><w:tblPr><w:tblW w:w="{sum(widths)}" w:type="dxa"/>'
        f'<w:tblBorders>{rules}</w:tblBorders><w:tblLayout w:type="fixed"/>'
        f"<w:tblCellMar>{margins}</w:tblCellMar></w:tblPr><w:tblGrid>{grid}</w:tblGrid>"
        f"{_header(table, widths)}{''.join(rows)}</w:tbl>"
    )


def _widths(table: Table) -> list[int]:
    """What each column needs, and a share of what is left of the page."""
    least, natural = ([_DIGIT * x for x in way(table)] for way in (least_widths, natural_widths))
    if sum(natural) <= _FULL:
        return [round(x * max(1, 0.6 * _FULL / sum(natural))) for x in natural]
    share = max(_FULL - sum(least), 0) / (sum(natural) - sum(least) or 1)
    widths = [low + share * (high - low) for low, high in zip(least, natural, strict=True)]
    return [round(x * _FULL / sum(widths)) for x in widths]


def _header(table: Table, widths: Sequence[int]) -> str:
    upper, start = [], 0
    for name, count in table.groups:
        spanned, start = widths[start : start + count], start + count
        upper.append(_cell(name, spanned, "center", "<w:b/>", is_ruled=bool(name), is_head=True))
    lower = [
        _cell(x.heading, [w], "right" if x.is_number else "left", "<w:b/>", True, is_head=True)
        for x, w in zip(table.columns, widths, strict=True)
    ]
    repeated = "<w:trPr><w:cantSplit/><w:tblHeader/></w:trPr>"
    return "".join(f"<w:tr>{repeated}{''.join(cells)}</w:tr>" for cells in (upper, lower) if cells)


def _row(table: Table, row: Row, widths: Sequence[int], *, is_kept: bool) -> str:
    if row.kind == "heading":
        cells = [_cell(row.cells[0], widths, "left", "<w:b/>")]
    else:
        cells = [
            _cell(
                text,
                [width],
                "right" if column.is_number else "left",
                "<w:i/>" * (column.is_number and text == HIDDEN),
                is_kept=is_kept,
                is_indented=row.kind == "indented" and place == 0,
            )
            for place, (text, column, width) in enumerate(
                zip(row.cells, table.columns, widths, strict=True)
            )
        ]
    return f"<w:tr><w:trPr><w:cantSplit/></w:trPr>{''.join(cells)}</w:tr>"


def _cell(
    text: str,
    widths: Sequence[int],
    side: str,
    look: str,
    is_ruled: bool = False,
    *,
    is_head: bool = False,
    is_kept: bool = True,
    is_indented: bool = False,
) -> str:
    """A cell that spans columns of these `widths`. If it `is_kept`, no page ends after it."""
    span = f'<w:gridSpan w:val="{len(widths)}"/>' * (len(widths) > 1)
    rule = f"<w:tcBorders>{_rule('bottom', 4)}</w:tcBorders>" * is_ruled
    low = '<w:vAlign w:val="bottom"/>' * is_head
    shape = "<w:keepNext/>" * is_kept + '<w:ind w:left="160"/>' * is_indented
    return (
        f'<w:tc><w:tcPr><w:tcW w:w="{sum(widths)}" w:type="dxa"/>{span}{rule}{low}</w:tcPr>'
        f'<w:p><w:pPr><w:pStyle w:val="TableText"/>{shape}<w:jc w:val="{side}"/></w:pPr>'
        f'<w:r><w:rPr>{look}</w:rPr><w:t xml:space="preserve">{escape(printable(text))}</w:t></w:r>'
        "</w:p></w:tc>"
    )


def _rule(side: str, eighths: int) -> str:
    return f'<w:{side} w:val="single" w:sz="{eighths}" w:space="0" w:color="000000"/>'
