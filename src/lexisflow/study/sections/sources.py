"""`sources`: the tables that a study reads."""

import re
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lexisflow.core.codes import normal_code
from lexisflow.study.computing import Term, parse_term
from lexisflow.study.fields import (
    ColumnName,
    Label,
    Name,
    OneOrMore,
    Section,
    Several,
    described_as,
)
from lexisflow.study.sections.reading import Column, Delimiter, Encoding, Format, Reading, Signs
from lexisflow.study.where import Where

MOST_COMPUTED = 100
MOST_STEPS = 100
MOST_JOINS = 8
#: Numbered columns, such as DIA1..DIA30.
COLUMN_RANGE = re.compile(r"(.*?)([0-9]{1,6})\.\.(?:\1)?([0-9]{1,6})", re.IGNORECASE)


def _as_pairs(given: Any) -> Any:
    names = [given] if isinstance(given, str) else given
    if isinstance(names, list) and all(isinstance(name, str) for name in names):
        return {name: name for name in names}
    return given


def _checked_term(text: str) -> str:
    parse_term(text)
    return text


#: Columns as {name here: name there}, or just their names where both are the same.
Pairs = Annotated[
    dict[ColumnName, ColumnName],
    BeforeValidator(_as_pairs, json_schema_input_type=Several[ColumnName] | dict[str, ColumnName]),
    Field(min_length=1),
]
#: A list as Python, JSON, PostgreSQL or R writes it: ['I21', 'E11'], {I21,E11} or c("I21", "E11").
_LISTED_CODES = re.compile(r"(?:[\[{]|c?\()([^][{}()]*)[]})]")


class Join(Section):
    """Columns that each row takes from the matching row of another source."""

    source: Name
    """The other source."""
    by: Pairs
    """The columns to match on: one, a list, or `{name here: name there}` if the names differ."""
    columns: Pairs
    """The columns to take: a list, or `{name here: name there}`."""
    unmatched: Literal["stop", "drop", "keep"] = "stop"
    """What becomes of a row whose key the other source lacks."""
    repeated: Literal["stop", "all"] = "stop"
    """What happens if a key matches several different rows of the other source: `stop` the run, or
    keep `all` matches, with a row for each."""


class Unpivot(Section):
    """How a wide table, with a column for each year or age, becomes a long one."""

    keep: Several[ColumnName] = Field(default_factory=list)
    """The columns that stay as they are. Each cell of the others becomes a row."""
    names_to: ColumnName
    """The name of the new column that holds the old columns' names, such as the years."""
    values_to: ColumnName
    """The new column that holds the cell's value."""

    @model_validator(mode="after")
    def _has_distinct_names(self) -> Self:
        names = [name.casefold() for name in (*self.keep, self.names_to, self.values_to)]
        if len(set(names)) < len(names):
            raise ValueError("A column is named twice in `keep`, `names_to` and `values_to`.")
        return self


class Source(Reading):
    """A table in one or more files."""

    path: OneOrMore[Annotated[str, Field(min_length=1)]]
    """A file, a glob, a folder of Parquet files or a list of them, relative to the study file."""
    id: ColumnName | None = None
    """The column that identifies the person. Without it, each row is a person."""
    date: ColumnName | None = None
    """The column with each record's date."""
    code: OneOrMore[ColumnName] | None = None
    """The column with each record's code, or several: a list, `DIA1..DIA30` or `DIA*`."""
    amount: ColumnName | None = None
    """The column with the amount bought. A negative amount corrects an earlier purchase."""
    where: Where = Field(default_factory=dict)
    """The rows to keep, as conditions by column."""
    compute: dict[
        ColumnName, Annotated[Label, AfterValidator(_checked_term), described_as("arithmetic")]
    ] = Field(default_factory=dict)
    """New columns, such as `ddd: packs * volume` or `born: date(year, month, day)`."""
    join: Several[Join] = Field(default_factory=list)
    """Columns to take from other sources."""
    bad_rows: Literal["stop", "set_aside"] = "stop"
    """Whether rows that cannot be read stop the run, or are left out and counted."""
    codes_as_written: bool = False
    """Whether codes that differ only in upper and lower case, or in dots, are different codes. Read
    codes need this."""
    code_separators: Signs | None = None
    """The characters that separate several codes in one cell, such as `" "` or `";,"`."""
    unpivot: Unpivot | None = None
    """Turns the columns of a wide table into rows, before any other key is applied."""
    columns: dict[ColumnName, Column] = Field(default_factory=dict)
    """How single columns are found and read."""
    format: Format | None = None
    """The files' format. By default it is detected from their contents."""
    encoding: Encoding | None = None
    """The encoding of text files, such as utf-8, windows-1252 or cp850."""
    delimiter: Delimiter | None = None
    """What separates values in text files: comma, semicolon, tab, pipe or another character."""
    quotes: bool = True
    """Whether double quotes enclose values in text files. If false, they are read as part of the
    value."""
    header_line: Annotated[int, Field(ge=1, le=1000)] | None = None
    """The line, or the row of a sheet, that names the columns."""
    header: Annotated[list[ColumnName], Field(min_length=1)] | None = None
    """The names of all columns, in order, for files without a header, or to replace that on
    `header_line`."""
    short_rows: Literal["bad", "fill"] = "bad"
    """A line with too few values is a `bad` row or, with `fill`, a row whose last values are
    missing."""
    sheet: Label | None = None
    """The sheet of an Excel workbook that has several."""
    table: Label | None = None
    """The table of a DuckDB file that has several."""

    def column(self, role: str) -> str | None:
        """What messages call the column of `id`, `date`, `code` or `amount`, if there is one."""
        return ", ".join(self.code) if role == "code" and self.code else getattr(self, role)

    @property
    def has_several_codes(self) -> bool:
        """Whether a row may hold more than one code."""
        names = self.code or []
        return len(names) > 1 or any(map(is_column_pattern, names)) or bool(self.code_separators)

    def codes_in(self, cell: str) -> list[str]:
        """The codes of one cell, as they are written."""
        parts = [cell]
        if self.code_separators:
            listed = _LISTED_CODES.fullmatch(cell.strip())
            cell = re.sub("[\"']", "", listed[1]) if listed else cell
            parts = re.split(f"[{re.escape(self.code_separators)}]", cell)
        return [part.strip() for part in parts if part.strip()]

    def computed(self, column: str) -> Term | None:
        """What `column` is computed from, if it is."""
        texts = [
            text for name, text in self.compute.items() if name.casefold() == column.casefold()
        ]
        return parse_term(texts[0]) if texts else None

    def normal_code(self, code: str) -> str:
        """`code` as this source's shards spell it."""
        return code.strip() if self.codes_as_written else normal_code(code)

    def reading(self, column: str) -> Column:
        """How `column` is read: its own settings, and else the source's."""
        own = {name.casefold(): given for name, given in self.columns.items()}
        given = own.get(column.casefold(), Column())
        unset = [key for key in Reading.model_fields if getattr(given, key) is None]
        return given.model_copy(update={key: getattr(self, key) for key in unset})

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(self.compute) > MOST_COMPUTED:
            raise ValueError(f"A source may compute at most {MOST_COMPUTED} columns.")
        if len(self.join) > MOST_JOINS:
            raise ValueError(f"A source may have at most {MOST_JOINS} joins.")
        made = [*self.compute, *(column for join in self.join for column in join.columns)]
        folded = [name.casefold() for name in made]
        for name in made:
            if folded.count(name.casefold()) > 1:
                raise ValueError(f"The column '{name}' is computed or joined twice. Rename one.")
        _check_steps({name.casefold(): parse_term(text) for name, text in self.compute.items()})
        return self


def _check_steps(terms: dict[str, Term]) -> None:
    inputs = {name: [c.casefold() for c in term.columns()] for name, term in terms.items()}
    try:
        order = [name for name in TopologicalSorter(inputs).static_order() if name in terms]
    except CycleError as error:
        name = error.args[1][0]
        raise ValueError(f"'{name}' is computed from itself. Give it a new name.") from None
    steps: dict[str, int] = {}
    for name in order:
        steps[name] = terms[name].depth() + max((steps.get(c, 0) for c in inputs[name]), default=0)
        if steps[name] > MOST_STEPS:
            raise ValueError(f"'{name}' takes more than {MOST_STEPS} steps, one upon another.")


def is_column_pattern(name: str) -> bool:
    """Whether `name`, under `code`, stands for all the columns that fit it."""
    return "*" in name or COLUMN_RANGE.fullmatch(name) is not None
