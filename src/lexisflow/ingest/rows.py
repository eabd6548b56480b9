"""From typed columns to the rows of shards: computed, filtered, and rid of bad rows."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, reduce
from operator import and_, or_

import polars as pl

from lexisflow.ingest.computing import Computation
from lexisflow.ingest.conditions import passes, takes
from lexisflow.ingest.extracts import PASSED, Stage
from lexisflow.ingest.notes import UNASKED, ReadingNotes, Remark
from lexisflow.ingest.selection import CodeSieve
from lexisflow.ingest.types.codes import one_cell
from lexisflow.ingest.types.dates import PARTIAL, PLACEHOLDER, possible_days
from lexisflow.ingest.types.ids import id_text
from lexisflow.ingest.types.numbers import BEYOND_LIMIT
from lexisflow.ingest.types.values import Values, among, factorised
from lexisflow.study.fields import Kind
from lexisflow.study.needs import Need, earliest_name, field_name, latest_name
from lexisflow.study.where import where_columns

NO_CODE = Remark("there is no code")
_FILTERED = Remark("`where` is not met, and so the row is left out")
_UNDATED = Remark(
    "the record has no usable date, and so is left out", "warning", "Check that this is expected."
)
_INEXACT = Remark(
    "the number is unreadable, as a count or an amount cannot be just below or above a limit",
    "bad",
    "Write the number to be used in its place, or list it under `missing`.",
)

#: Gives the stored columns that a name stands for, each with the name to call it by. If some rows
#: are chosen, it may leave the others unread.
Supply = Callable[[str, Kind, pl.Series | None], Sequence[tuple[str, Values]]]


class Batch:
    """Some rows of a file or of a join, whose columns are typed when first asked for."""

    def __init__(
        self, stage: Stage, supply: Supply, rows: int, chosen: pl.Series | None = None
    ) -> None:
        self._stage, self._supply, self._rows, self._chosen = stage, supply, rows, chosen
        self._columns: dict[tuple[str, Kind], list[Values]] = {}
        self._remarks: dict[tuple[str, Remark], pl.Series] = {}
        #: The remarks on the columns of the `where`, which hold for rows that it leaves out too.
        self._deciding: set[tuple[str, Remark]] = set()

    def sift(self, notes: ReadingNotes, sieve: CodeSieve | None) -> pl.Series | None:
        """The rows to refine, or None for all. Of the others, only `where` and codes are read.

        Those others are counted here. A row that is bad so far is refined, to be counted there.
        """
        is_wanted = self.is_wanted
        if self._stage.is_looked_up or (is_wanted is None and sieve is None):
            return None
        tests = [] if is_wanted is None else [is_wanted]
        if sieve:
            codes = [
                v for name in self._stage.source.code or () for v in self._values(name, "code")
            ]
            tests.append(sieve.takes(codes))
            if all(values.has_nulls for values in codes):
                self._remarks["", NO_CODE] = reduce(and_, (v.series.is_null() for v in codes))
        is_kept = reduce(and_, tests)
        if is_kept.all():
            return None
        remarks = list(self._true_remarks())
        is_kept = reduce(
            or_, [rows for _, remark, rows in remarks if remark.level == "bad"], is_kept
        )
        for column, remark, rows in remarks:
            notes.count(remark, int((rows & ~is_kept).sum()), column=column)
        left_out = self._rows - int(is_kept.sum())
        filtered = 0 if is_wanted is None else int((~is_wanted & ~is_kept).sum())
        notes.add_rows(left_out, bad=0)
        notes.count(_FILTERED, filtered)
        count_unasked(notes, left_out - filtered)
        return is_kept

    def only(self, rows: pl.Series, count: int, supply: Supply) -> "Batch":
        """The batch of some `rows`, as `among` takes them. Further columns come from `supply`."""
        part = Batch(self._stage, supply, count)
        for key, columns in self._columns.items():
            part._columns[key] = [Values(values.among(rows)) for values in columns]
        part._remarks = {key: among(marked, rows) for key, marked in self._remarks.items()}
        part._deciding = self._deciding
        part.is_wanted = None if self.is_wanted is None else among(self.is_wanted, rows)
        return part

    def ids(self) -> pl.Series:
        """The persons' ids, as shards hold them."""
        return self._field("id", self._stage.fields["id"])

    def refined(
        self,
        notes: ReadingNotes,
        place: Callable[[int], int | str],
        ready: Sequence[pl.Series] = (),
    ) -> pl.DataFrame:
        """The stage's fields, and the `ready` columns, of the rows that are kept."""
        stage = self._stage
        is_wanted = self.is_wanted
        columns = {series.name: series for series in ready}
        undated = []
        for name, field in stage.fields.items():
            if name not in columns and not field.read_in:
                columns[name] = self._field(name, field)
                if field.required and columns[name].has_nulls():
                    undated += self._note_gaps(field, columns[name])
        for name, field in stage.fields.items():
            if name not in columns:
                columns[name] = self._where_chosen(field, pl.DataFrame(columns))
            if field.kind == "date" and earliest_name(field.column) not in columns:
                columns |= self._bounds(field.column, columns[name])
        is_bad = pl.repeat(False, self._rows, eager=True)
        for column, remark, rows in self._true_remarks():
            if rows.any():
                notes.count(remark, int(rows.sum()), place(rows.arg_max() or 0), column)
                is_bad = is_bad | rows if remark.level == "bad" else is_bad
        notes.add_rows(self._rows, bad=int(is_bad.sum()))
        is_kept = ~is_bad
        for rows in undated:
            is_kept &= ~rows
        if is_wanted is not None:
            notes.count(_FILTERED, int((~is_bad & ~is_wanted).sum()))
            if stage.is_looked_up:
                columns[PASSED] = is_wanted
            else:
                is_kept &= is_wanted
        elif stage.is_looked_up:
            columns[PASSED] = is_kept
        frame = pl.DataFrame(columns)
        return frame if is_kept.all() else frame.filter(is_kept)

    def _true_remarks(self) -> Iterator[tuple[str, Remark, pl.Series]]:
        for (column, remark), rows in self._remarks.items():
            # A row that `where` leaves out is bad only if a column of the `where` is.
            if self.is_wanted is not None and (column, remark) not in self._deciding:
                rows = rows & self.is_wanted
            if remark == BEYOND_LIMIT and column not in self._stage.measured():
                remark = _INEXACT
            yield column, remark, rows

    @cached_property
    def is_wanted(self) -> pl.Series | None:
        """The rows that meet the source's `where`, if it has one. It is read before all else."""
        where = self._stage.source.where
        if not where:
            return None
        tested = {field_name(*pair): self._one(*pair) for pair in where_columns(where)}
        self._deciding = set(self._remarks)
        return pl.DataFrame(tested).select(passes(where, self._stage.calendar)).to_series()

    def _field(self, name: str, field: Need) -> pl.Series:
        source = self._stage.source
        if name == "code" and source.code:
            codes = [series for column in source.code for series in self._all(column, "code")]
            series = (
                _code_lists(codes, self._rows, source.code_separators)
                if source.has_several_codes
                else codes[0]
            )
            if source.has_several_codes or series.has_nulls():
                is_empty = series.list.len() == 0 if series.dtype == pl.List else series.is_null()
                self._remarks["", NO_CODE] = is_empty
            return series
        if name == "id" and not self._stage.is_joined_later:
            return self._all(field.column, "id")[0]
        return self._one(field.column, field.kind)

    def _where_chosen(self, field: Need, others: pl.DataFrame) -> pl.Series:
        """A field in the rows that its definitions take. What the rest hold is no fault."""
        stage = self._stage
        chosen = reduce(
            or_, (takes(c, others, stage.source, stage.calendar) for c in field.read_in)
        )
        part = Batch(stage, self._supply, self._rows, chosen)
        series = part._one(field.column, field.kind)
        for key, rows in part._remarks.items():
            self._remarks[key] = rows & chosen | self._remarks.get(key, False)
        return series

    def _bounds(self, column: str, dates: pl.Series) -> dict[str, pl.Series]:
        """The first and last possible days of the dates that were completed."""
        inputs = self._inputs(column)
        partial = [(r, rows) for (c, r), rows in self._remarks.items() if r.within and c in inputs]
        # A join needs all files to have the same columns.
        if not partial and not self._stage.is_joined_later:
            return {}
        first, last = possible_days(dates, partial, self._stage.calendar)
        return {earliest_name(column): first, latest_name(column): last}

    def _inputs(self, column: str) -> list[str]:
        """`column`, and all that it is computed from."""
        inputs = [column]
        for name in inputs:
            if term := self._stage.source.computed(name):
                inputs += set(term.columns()) - set(inputs)
        return inputs

    def _note_gaps(self, field: Need, series: pl.Series) -> list[pl.Series]:
        """An empty value is bad. Returns the rows whose date a rule has made missing instead."""
        is_empty, undated, inputs = series.is_null(), [], self._inputs(field.column)
        for (column, remark), rows in self._remarks.items():
            is_rule = field.kind == "date" and remark in (PLACEHOLDER, PARTIAL["missing"])
            if column in inputs and (is_rule or remark.level == "bad"):
                undated += [rows & is_empty] if is_rule else []
                is_empty = is_empty & ~rows
        if undated:
            self._remarks[field.column, _UNDATED] = reduce(or_, undated)
        remark = Remark(f"the {field.kind} is empty", "bad", "Fill in or remove those rows.")
        self._remarks[field.column, remark] = is_empty
        return undated

    def _one(self, column: str, kind: Kind) -> pl.Series:
        series = self._all(column, kind)[0]
        return id_text(series, series.dtype) if kind == "id" else series

    def _all(self, column: str, kind: Kind) -> list[pl.Series]:
        return [values.series for values in self._values(column, kind)]

    def _values(self, column: str, kind: Kind) -> list[Values]:
        if (column, kind) not in self._columns:
            supplied = self._computed(column, kind) or self._supply(column, kind, self._chosen)
            for name, values in supplied:
                self._remarks |= {(name, remark): rows for remark, rows in values.remarks.items()}
            self._columns[column, kind] = [values for _, values in supplied]
        return self._columns[column, kind]

    def _computed(self, column: str, kind: Kind) -> list[tuple[str, Values]]:
        source = self._stage.source
        if (term := source.computed(column)) is None:
            return []
        rule = source.reading(column).partial_dates or "middle"
        birth = next(
            (field.column for field in self._stage.fields.values() if field.is_birth), None
        )
        computation = Computation(
            self._one, self._rows, self._stage.calendar, rule, source.computed, column, birth
        )
        series = computation.value(term, kind)
        if kind == "code":
            distinct, index = factorised(series)
            cells = (map(source.normal_code, source.codes_in(cell or "")) for cell in distinct)
            codes = [one_cell(cell, source) for cell in cells]
            series = pl.Series(codes, dtype=pl.Categorical).gather(index)
        return [(column, Values(series, computation.remarks))]


def count_unasked(notes: ReadingNotes, rows: int) -> None:
    """Note more rows whose codes no definition asks for."""
    notes.count(UNASKED, rows)
    notes.unasked += rows


def _code_lists(codes: Sequence[pl.Series], rows: int, separators: str | None) -> pl.Series:
    """Each row's codes. Of thirty diagnosis columns, most are empty and can be passed over."""
    filled = [series.alias(str(i)) for i, series in enumerate(codes) if series.count()]
    if not filled:
        return pl.Series([[]], dtype=pl.List(pl.String)).new_from_index(0, rows)
    if separators:
        cells = pl.concat_str(pl.all().cast(pl.String), separator=separators[0], ignore_nulls=True)
        split = cells.str.split(separators[0]).list.filter(pl.element() != "")
        return pl.DataFrame(filled).select(split).to_series()
    lists = pl.DataFrame(filled).select(pl.concat_list(pl.all()).list.drop_nulls())
    return lists.to_series().cast(pl.List(pl.String))
