"""What every format's reader gives, and the rows that are no data in any sheet or text file."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from lexisflow.core.errors import suggest
from lexisflow.ingest.formats.headers import folded
from lexisflow.ingest.notes import LINE, ReadingNotes, Remark

_ROWS_PER_BATCH = 1_000_000
_VALUES_PER_BATCH = 8_000_000
REPEATED_HEADER = Remark("the header is repeated, and so is passed over")


@dataclass(frozen=True)
class OpenFile:
    """An open file."""

    header: Sequence[str]
    #: From positions in the header to frames of those columns, named by position, and LINE. Text
    #: may come as an Enum, or under its `digits_name`.
    batches: Callable[[Sequence[int]], Iterator[pl.DataFrame]]
    #: Whether 1.234 may be taken to have a decimal point, if no other value tells.
    has_decimal_points: bool = False


def batch_rows(columns: int) -> int:
    """How many rows of so many columns make a batch."""
    return min(_ROWS_PER_BATCH, _VALUES_PER_BATCH // columns)


def digits_name(position: int) -> str:
    """What a batch calls a column of text that is all digits, in the integer form of ids."""
    return f"{position} digits"


def without_headers(rows: pl.DataFrame, header: Sequence[str], notes: ReadingNotes) -> pl.DataFrame:
    """`rows` without repeats of the header, such as putting files end to end leaves."""
    columns = [name for name in rows.columns if name != LINE]
    names = {folded(name) for name in header} - {""}
    if any(rows[column].dtype.is_integer() for column in columns):
        return rows
    # Values that start with a digit are no names, which spares the usual files any more work.
    if not any(name[0] < ":" for name in names) and any(
        str(_spellings(rows[column]).max() or "0")[:1].isdigit() for column in columns[:1]
    ):
        return rows
    suspects = rows
    for column in columns:
        values = _spellings(suspects[column])
        if len(values) > 1000:
            values = values.filter(values.str.len_bytes() <= 4 * max(map(len, header)) + 40)
        values = values.unique().drop_nulls()
        plain = values.str.to_lowercase().str.strip_chars(' \t\xa0\ufeff"')
        known = [name.strip().lower() for name in header]
        suspects = suspects.filter(
            pl.col(column).is_in(values.filter(plain.is_in(known)).implode())
        )
        if suspects.is_empty():
            return rows
    own = [folded(header[int(column)]) for column in columns]
    for *cells, line in suspects.select(*columns, LINE).iter_rows():
        if [folded(cell).strip('"') for cell in cells] != own:
            raise notes.error(
                f"A header with the columns in another order stands on {notes.at(line)}. "
                "Split the file there, and list the parts under `path`."
            )
    notes.count(REPEATED_HEADER, suspects.height)
    return rows.filter(~pl.col(LINE).is_in(suspects[LINE].implode()))


def _spellings(column: pl.Series) -> pl.Series:
    if isinstance(column.dtype, pl.Enum):
        return column.dtype.categories.filter(column.dtype.categories != "")
    return column


def count_titles(
    above: Sequence[Sequence[str]], header: Sequence[str], line: int, notes: ReadingNotes
) -> None:
    """Note what stands above the header, which is on `line`. Rows of data there are a fault."""
    if line > 1:
        notes.guesses["header"] = notes.at(line)
    filled = [[cell.strip() for cell in row if cell.strip()] for row in above]
    notes.count(Remark("a title stands above the header"), sum(map(bool, filled)))
    for row, cells in zip(above, filled, strict=True):
        is_wide = len(row) == len(header) and len(cells) > max(2, len(header) / 2)
        if is_wide and any(cell[0].isdigit() for cell in cells):
            raise notes.error(
                f"What stands above the header on {notes.at(line)} looks like data. Move the "
                f"header up, or pass over it with `{notes.key('header_line')}: {line}`."
            )


def numbered(
    header: Sequence[str], read: Callable[[list[str], int], Iterable[pl.DataFrame]]
) -> OpenFile:
    """A table whose batches `read` gives, from column names and a number of rows."""

    def batches(positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        line, size = 1, batch_rows(len(positions))
        for batch in read([header[position] for position in positions], size):
            batch.columns = [str(position) for position in positions]
            yield batch.with_columns(pl.int_range(line, line + batch.height).alias(LINE))
            line += batch.height

    return OpenFile(header, batches)


def by_position(header: Sequence[str], names: Sequence[str]) -> pl.Expr:
    """Polars would take a name such as ^a.*$ for a pattern."""
    return pl.nth([header.index(name) for name in names])


def chosen(key: str, given: str | None, names: Sequence[str], notes: ReadingNotes) -> str:
    """The sheet or table that the study names, or the only one."""
    matches = [name for name in names if given is None or folded(name) == folded(given)]
    if len(matches) != 1:
        fault = f"There is no {key} '{given}'" if given else f"It has {len(names)} {key}s"
        raise notes.error(f"{fault}. Name one in {notes.key(key)}. {suggest(given or '', names)}")
    notes.guesses[key] = matches[0]
    return matches[0]
