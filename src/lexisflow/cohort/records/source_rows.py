"""The rows of a study's sources, as arrays about numbered persons."""

from collections.abc import Mapping
from copy import copy

import numpy as np
import polars as pl

from lexisflow.cohort.calendar import StudyCalendar, instants
from lexisflow.cohort.counts import IDS_MET, IDS_UNMET, IN_SELECTED, Counts
from lexisflow.cohort.records.corrections import SHARE, netted
from lexisflow.cohort.records.partial_dates import MOVED, is_partial, within_life
from lexisflow.cohort.records.persons import one_row_each
from lexisflow.followup.intervals.walking import frozen
from lexisflow.ingest.conditions import has_code, passes
from lexisflow.ingest.types.ids import id_text, packed
from lexisflow.kernels.followup.linking import last_rows, places_among
from lexisflow.study import Study
from lexisflow.study.codes import matching_codes
from lexisflow.study.fields import fixed_time
from lexisflow.study.needs import asked_codes, field_name
from lexisflow.study.sections.drugs import Drug
from lexisflow.study.sections.selections import Pick, Selection
from lexisflow.study.where import Where


class SourceRows:
    """The cohort's rows, in order of id, and the other sources' rows about those persons."""

    def __init__(self, study: Study, sources: Mapping[str, pl.LazyFrame], counts: Counts) -> None:
        assert study.cohort is not None
        self.study, self.cohort, self.counts = study, study.cohort, counts
        self.days = StudyCalendar(study.calendar)
        self._sources = sources
        self._linked: dict[str, pl.DataFrame] = {}
        self._codes: dict[str, pl.Series] = {}
        #: The cohort's columns whose completed dates were moved, as instants.
        self.settled: dict[str, np.ndarray] = {}
        #: Each person's birth and first absorbing event, once settled, if any date was completed.
        self.life: tuple[np.ndarray, np.ndarray] | None = None
        counts.doubts.update(study.warnings())
        self.persons = one_row_each(
            study, sources[study.cohort.source].sort("id").collect(), counts
        )

    def __len__(self) -> int:
        return self.persons.height

    def number_as(self, ids: pl.Series) -> None:
        """Before any record is linked, take the persons and their order from another register.

        Its `ids` may be text where these are numbers, which sort otherwise, and may include persons
        whose rows were set aside here.
        """
        if ids.dtype != self.persons["id"].dtype:
            ids = packed(ids).fill_null(0) if ids.dtype == pl.String else id_text(ids, ids.dtype)
        if not ids.equals(self.persons["id"]):
            ordered = ids.to_frame("id")
            self.persons = ordered.join(self.persons, "id", "left", maintain_order="left")

    def times(self, time: str) -> np.ndarray:
        """Each person's instant for a `Time`: a column of the cohort, a date or a decimal year."""
        if time in self.settled:
            return self.settled[time]
        fixed = fixed_time(time)
        if fixed is None:
            return instants(self.persons[field_name(time, "date")])
        return np.full(len(self), instants(pl.Series([fixed]))[0])

    def meet(self, where: Where) -> np.ndarray:
        """Whether each person's row in the cohort's source meets `where`."""
        met = self.persons.with_columns(met=passes(where, self.study.calendar))["met"]
        return met.to_numpy()

    def matching(self, key: str, selection: Selection, *fields: str) -> pl.DataFrame:
        """The selected rows, net of corrections: `person`, `date`, `fields`, `amount`, SHARE.

        The last two are there only if a source has amounts, or corrections.
        """
        picked = [self._picked(key, selection, pick, fields) for pick in selection.picks]
        rows = pl.concat(picked, how="diagonal")
        if SHARE in rows.columns:
            rows = rows.with_columns(pl.col(SHARE).fill_null(1.0))
        remedy = "Check its source, `codes` and `where`."
        persons = self._persons_in(rows)
        self.counts.count(key, "matching rows", rows.height, "required", remedy, persons=persons)
        return rows

    def date_column(self, pick: Pick) -> str:
        """The column that dates the rows of `pick`."""
        return pick.date or self.study.sources[pick.name].date or ""

    def has_partial_dates(self, selection: Selection) -> bool:
        """Whether any date in its sources was completed."""
        return any(is_partial(self.linked(p.name), self.date_column(p)) for p in selection.picks)

    def uncounted(self, selection: Selection, *fields: str) -> pl.DataFrame:
        """As `matching`, for a second look at rows that are counted elsewhere."""
        for pick in selection.picks:
            self.linked(pick.name)
        quiet = copy(self)
        quiet.counts = Counts()
        return quiet.matching("", selection, *fields)

    def _picked(
        self, key: str, selection: Selection, pick: Pick, fields: tuple[str, ...]
    ) -> pl.DataFrame:
        rows = self.linked(pick.name)
        tests = [
            passes(conditions, self.study.calendar)
            for conditions in (selection.where, pick.where)
            if conditions
        ]
        if pick.codes:
            rows = _filtered(rows, self._has_code(key, selection, pick))
        rows = rows.filter(*tests) if tests else rows
        if pick.date:
            rows = rows.with_columns(date=pl.col(field_name(pick.date, "date")))
        if undated := rows["date"].null_count():
            self.counts.count(key, "matching rows passed over for lack of a date", undated)
            rows = rows.drop_nulls("date")
        if self.life and is_partial(rows, self.date_column(pick)):
            dates = within_life(rows, self.date_column(pick), *self.life)
            self.counts.count(key, MOVED, int((dates != rows["date"]).sum()))
            rows = rows.with_columns(dates)
        if "amount" in rows.columns:
            apart = isinstance(selection, Drug) and bool(selection.concurrent)
            rows = netted(key, rows, self.counts, apart=apart)
        if len(selection.source) > 1:
            what, persons = f"matching rows in {pick.name}", self._persons_in(rows)
            self.counts.count(key, what, rows.height, "required", persons=persons)
        wanted_columns = ("person", "date", *fields, "amount", SHARE)
        return rows.select(name for name in wanted_columns if name in rows.columns)

    def _has_code(self, key: str, selection: Selection, pick: Pick) -> pl.Series:
        """Whether each row of its source has one of the codes of `pick`."""
        assert pick.codes is not None
        codes, distinct = self.linked(pick.name)["code"], self._distinct_codes(pick.name)
        spell = self.study.sources[pick.name].normal_code
        wanted, items = matching_codes(pick.codes, sorted(distinct), spell)
        for item, is_found in items if selection.expects_every_code else ():
            self.counts.note_code(key, item, is_found)
        if codes.dtype == pl.List:
            return has_code(codes, wanted.__contains__)
        found = distinct.filter(pl.Series([code in wanted for code in distinct], dtype=pl.Boolean))
        return codes.to_physical().is_in(found.to_physical().implode())

    def _persons_in(self, rows: pl.DataFrame) -> int:
        last = last_rows(frozen(rows["person"].to_numpy(), np.uint32), len(self))
        return int(np.count_nonzero(last >= 0))

    def _distinct_codes(self, source: str) -> pl.Series:
        if source not in self._codes:
            codes = self.linked(source)["code"]
            codes = codes.explode() if codes.dtype == pl.List else codes
            self._codes[source] = _distinct(codes.drop_nulls())
        return self._codes[source]

    def _numbered(self, rows: pl.LazyFrame) -> pl.DataFrame:
        """`rows` with `person`, which is null for those about others."""
        known = self.persons["id"]
        if known.dtype != pl.Int64:
            numbers = known.to_frame().lazy().with_row_index("person")
            return rows.join(numbers, on="id", how="left").collect()
        found = rows.collect().rechunk()
        places = places_among(*(frozen(ids.to_numpy(), np.int64) for ids in (known, found["id"])))
        if places.min(initial=0) < 0:
            return found.with_columns(pl.Series("person", places).cast(pl.UInt32, strict=False))
        return found.with_columns(pl.Series("person", places.view(np.uint32)))

    def linked(self, source: str) -> pl.DataFrame:
        """The rows of `source` about the cohort's persons, with each one's `person`."""
        if source not in self._linked:
            rows = self._numbered(self._sources[source])
            strangers = rows["id"].filter(rows["person"].is_null())
            rows = rows.drop("id")
            rows = _filtered(rows, rows["person"].is_not_null()) if len(strangers) else rows
            key, met, unmet = f"sources.{source}", self._persons_in(rows), strangers.n_unique()
            ending = IN_SELECTED if source in asked_codes(self.study) else ""
            for ids, whose, persons, count in (
                (IDS_MET, "the cohort's", met, rows.height),
                (IDS_UNMET, "other", unmet, len(strangers)),
            ):
                self.counts.count_persons(key, ids + ending, persons)
                self.counts.count(
                    key, f"rows about {whose} persons{ending}", count, persons=persons
                )
            self._linked[source] = rows
        return self._linked[source]


def _filtered(rows: pl.DataFrame, keep: pl.Series) -> pl.DataFrame:
    """Column by column, since a query would leave chunks that NumPy must have copied together."""
    return pl.DataFrame([column.filter(keep) for column in rows])


def _distinct(codes: pl.Series) -> pl.Series:
    """The values of `codes`, which has no nulls. Categories are found by their numbers."""
    if codes.dtype not in (pl.Categorical, pl.Enum):
        return codes.unique()
    numbers = frozen(codes.to_physical().to_numpy(), np.uint32)
    last = last_rows(numbers, int(numbers.max(initial=0)) + 1)
    return codes.gather(last[last >= 0])
