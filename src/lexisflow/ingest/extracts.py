"""Which columns of which files a study needs. Planning uses this, so it loads no data library."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

from lexisflow.core.errors import LexisflowError, suggest
from lexisflow.core.time import Calendar
from lexisflow.ingest.formats.telling import is_columnar
from lexisflow.ingest.paths import source_files
from lexisflow.ingest.sizes import unpacked_size
from lexisflow.study.codes import Codes
from lexisflow.study.fields import Kind, Section
from lexisflow.study.needs import (
    Need,
    analysis_fields,
    asked_codes,
    cohort_fields,
    earliest_name,
    field_name,
    latest_name,
    named_fields,
)
from lexisflow.study.schema import Study
from lexisflow.study.sections.reading import Column
from lexisflow.study.sections.sources import Join, Source, is_column_pattern
from lexisflow.study.where import where_columns

#: Whether a row that another source looks up meets its own source's `where`.
PASSED = "passed"
_MOST_CHAINED_JOINS = 4
#: The keys of a source that bear on finding its columns, and not on what their values mean.
_LAYOUT_KEYS = (
    *("path", "id", "code", "unpivot", "format", "encoding", "delimiter", "quotes", "header_line"),
    *("header", "short_rows", "sheet", "labels"),
)


class Stage(Section):
    """What one job makes of a source's rows: `fields`, by the names that they have in shards."""

    name: str
    source: Source
    calendar: Calendar
    fields: dict[str, Need]
    buckets: int
    #: If there are any, it keeps only the rows with a code that one of these lists matches.
    codes: list[Codes] = Field(default_factory=list)
    #: Whether a join reads the rows, and not the study.
    is_joined_later: bool = False
    #: Whether rows that fail `where` stay, marked, so that a join can tell them from absent ones.
    is_looked_up: bool = False

    def stored(self) -> list[tuple[str, Kind]]:
        """The columns that it needs and does not compute, and how each is read."""
        wanted = where_columns(self.source.where)
        for name, field in self.fields.items():
            wanted += _columns_of(self.source, name, field)
        return _stored(self.name, self.source, wanted)

    def measured(self) -> set[str]:
        """The stored columns in which a result such as `<15` will do."""

        def stored(columns: Iterable[tuple[str, Kind]]) -> set[str]:
            pairs = _stored(self.name, self.source, list(columns))
            return {column for column, kind in pairs if kind == "number"}

        fields = self.fields.values()
        measured = stored((f.column, f.kind) for f in fields if f.is_measurement)
        exact = stored((f.column, f.kind) for f in fields if not f.is_measurement)
        return (measured | stored(where_columns(self.source.where))) - exact


class Link(Section):
    """One of a source's joins, in the names of shards' columns."""

    join: Join
    #: From the names here to those in the other source.
    keys: dict[str, str]
    columns: dict[str, str]
    #: The other source's files.
    extracts: list["Extract"] = Field(default_factory=list, exclude=True)


class Joining(Stage):
    """The job that joins all of a source's files to other sources."""

    links: list[Link]


class Conversion(Section):
    """The job that reads one file's bytes. No code list or filter has a bearing on it."""

    name: str
    file: str
    #: How to find the columns to copy. None for a file that is scanned where it lies.
    source: Source | None = None
    columns: list[str] = Field(default_factory=list)


class Extract(Stage):
    """The job that selects and types the rows of one file."""

    file: str
    #: What follows it, if anything. The file's own job does not depend on that.
    joining: Joining | None = Field(None, exclude=True)

    def columns(self) -> list[str]:
        """The names of the file's columns that it reads."""
        return sorted({name for name, _ in self.stored()})

    def conversion(self) -> Conversion:
        """What must be done to the file first."""
        source = self.source
        if is_columnar(Path(self.file), source.format):
            return Conversion(name=self.name, file=self.file)
        described = {
            name: Column(**column.model_dump(include={"also_called", "optional", "labels"}))
            for name, column in source.columns.items()
            if not source.computed(name)
        }
        layout = Source(**{key: getattr(source, key) for key in _LAYOUT_KEYS}, columns=described)
        return Conversion(name=self.name, file=self.file, source=layout, columns=self.columns())


def power_of_two(size: float, per_part: int, most: int) -> int:
    """How many parts of at most `per_part` hold `size`. Powers of two nest in each other."""
    parts = 1
    while parts * per_part < size and parts < most:
        parts *= 2
    return parts


def _buckets(size: int) -> int:
    """Small files get small buckets, as they may be many; large ones as few as keep parts small."""
    return max(power_of_two(size, 8 << 20, 32), power_of_two(size, 128 << 20, 1024))


def cohort_extracts(study: Study, folder: Path) -> dict[str, list[Extract]]:
    """What following the cohort needs of each source."""
    codes = asked_codes(study)
    return {
        name: source_extracts(study, folder, name, fields, codes=codes.get(name, ()))
        for name, fields in cohort_fields(study).items()
    }


def record_extracts(study: Study, folder: Path) -> dict[str, list[Extract]]:
    """Of `cohort_extracts`, the persons and the sources from which the analyses choose records.

    These keep the cohort's codes too, since the counts of a file come from its widest selection.
    """
    assert study.cohort is not None
    picks = (pick for lookup in study.analysis_records.values() for pick in lookup.picks)
    read = {study.cohort.source, *(pick.name for pick in picks)}
    return {name: files for name, files in cohort_extracts(study, folder).items() if name in read}


def analysis_extracts(study: Study, folder: Path, analysis: str) -> dict[str, list[Extract]]:
    """What an analysis reads straight from each source."""
    return {
        name: source_extracts(study, folder, name, fields)
        for name, fields in analysis_fields(study, analysis).items()
    }


def with_joined(extracts: Iterable[Extract]) -> list[Extract]:
    """`extracts`, and those of all that they are joined to."""
    extracts = list(extracts)
    joinings = {id(e.joining): e.joining for e in extracts if e.joining}.values()
    links = [link for joining in joinings for link in joining.links]
    return extracts + [extract for link in links for extract in with_joined(link.extracts)]


def source_extracts(
    study: Study,
    folder: Path,
    name: str,
    fields: dict[str, Need],
    via: tuple[str, ...] = (),
    codes: Sequence[Codes] = (),
) -> list[Extract]:
    """An extract per file. None depends on the other files, so that adding one parses only it."""
    source = study.sources[name]
    sizes = {file: unpacked_size(file) for file in source_files(name, source, folder)}
    stage: dict[str, Any] = {"name": name, "calendar": study.calendar}
    stage |= {"is_joined_later": bool(via), "is_looked_up": bool(via)}
    if source.join:
        whole = Stage(**stage, source=source, fields=fields, buckets=_buckets(sum(sizes.values())))
        source, fields, stage["joining"] = _split_at_join(study, folder, whole, via)
        stage |= {"is_joined_later": True, "is_looked_up": bool(via)}
        if "code" not in fields:
            stage["joining"], codes = stage["joining"].model_copy(update={"codes": list(codes)}), ()
    extracts = [
        Extract(
            **stage,
            file=str(file),
            source=source.model_copy(update={"path": [str(file)]}),
            fields=fields,
            codes=list(codes),
            buckets=1 if stage["is_joined_later"] else _buckets(size),
        )
        for file, size in sizes.items()
    ]
    extracts[0].stored()
    return extracts


def _split_at_join(
    study: Study, folder: Path, whole: Stage, via: tuple[str, ...]
) -> tuple[Source, dict[str, Need], Joining]:
    """The source and fields of each file's job, which does all that it can, and the join's job."""
    name, source = whole.name, whole.source
    joined = {column.casefold() for join in source.join for column in join.columns}

    def is_own(wanted: list[tuple[str, Kind]]) -> bool:
        return not any(column.casefold() in joined for column, _ in _stored(name, source, wanted))

    own = {n: f for n, f in whole.fields.items() if is_own(_columns_of(source, n, f))}
    own = {
        n: f if _can_choose(f, own) else f.model_copy(update={"read_in": []})
        for n, f in own.items()
    }
    if "code" in whole.fields.keys() - own.keys() and any(
        map(is_column_pattern, source.code or ())
    ):
        raise LexisflowError(f"sources.{name}.code: Beside a joined column, list each one by name.")
    early = {c: test for c, test in source.where.items() if is_own([(c, test.kind)])}
    late = {column: test for column, test in source.where.items() if column not in early}
    after = source.model_copy(update={"where": late})
    rest = {n: field for n, field in whole.fields.items() if n not in own}
    needed = whole.model_copy(update={"source": after, "fields": rest}).stored()

    links: list[Link] = []
    # From the last join, as its key may be a column that an earlier one brings.
    for index, join in reversed(list(enumerate(source.join))):
        other = _joined_source(study, name, join, via)
        keys = [
            (here, there, _key_kind(source, here, other, there)) for here, there in join.by.items()
        ]
        theirs = {here.casefold(): there for here, there in join.columns.items()}
        taken = [(c, theirs[c.casefold()], kind) for c, kind in needed if c.casefold() in theirs]
        needed = [(column, kind) for column, kind in needed if column.casefold() not in theirs]
        earlier = {column.casefold() for before in source.join[:index] for column in before.columns}
        for here, _, kind in keys:
            if not (is_own([(here, kind)]) or here.casefold() in earlier):
                raise LexisflowError(
                    f"sources.{name}.join: The key '{here}' must be a column of the source, or "
                    "one that an earlier join takes."
                )
            needed.append((here, kind))
        wanted = named_fields((there, kind) for _, there, kind in [*keys, *taken])
        wanted |= _numbers(there for here, there, _ in taken if here in whole.measured())
        if (
            any(kind == "code" for *_, kind in taken)
            and other.code_separators != source.code_separators
        ):
            raise LexisflowError(
                f"sources.{name}.code_separators: The codes come from sources.{join.source}. Give "
                "both sources the same."
            )
        columns = {field_name(here, kind): field_name(there, kind) for here, there, kind in taken}
        columns |= {
            bound(here): bound(there)
            for here, there, kind in taken
            if kind == "date"
            for bound in (earliest_name, latest_name)
        }
        link = Link(
            join=join,
            keys={field_name(here, kind): field_name(there, kind) for here, there, kind in keys},
            columns=columns,
            extracts=source_extracts(study, folder, join.source, wanted, (*via, name)),
        )
        links.insert(0, link)
    joining = Joining(**{**dict(whole), "source": after}, links=links)
    before = source.model_copy(update={"where": early, "join": []})
    measured = _numbers(column for column, _ in needed if column in whole.measured())
    return before, named_fields(needed) | measured | own, joining


def _numbers(measured: Iterable[str]) -> dict[str, Need]:
    needs = (Need(column=column, kind="number", is_measurement=True) for column in measured)
    return {field_name(need.column, "number"): need for need in needs}


def _can_choose(field: Need, known: dict[str, Need]) -> bool:
    """Whether the fields `known` tell the rows in which `field` is read."""
    names = ["code" for choice in field.read_in if choice.codes]
    wheres = [where for choice in field.read_in for where in choice.wheres]
    names += [field_name(*pair) for where in wheres for pair in where_columns(where)]
    return all(name in known for name in names)


def _joined_source(study: Study, name: str, join: Join, via: tuple[str, ...]) -> Source:
    key = f"sources.{name}.join"
    if join.source not in study.sources:
        known = suggest(join.source, study.sources)
        raise LexisflowError(f"{key}: There is no source '{join.source}'. {known}")
    if join.source in (*via, name):
        raise LexisflowError(
            f"{key}: '{join.source}' is joined to itself. Remove one of the joins."
        )
    if len(via) >= _MOST_CHAINED_JOINS:
        raise LexisflowError(f"{key}: A chain may have at most {_MOST_CHAINED_JOINS} joins.")
    return study.sources[join.source]


def _key_kind(source: Source, here: str, other: Source, there: str) -> Kind:
    """A key is compared as an id, unless either source says that it is its date or its code."""
    for side, column in ((source, here.casefold()), (other, there.casefold())):
        if column == (side.date or "").casefold():
            return "date"
        if column in [code.casefold() for code in side.code or ()]:
            return "code"
    return "id"


def _columns_of(source: Source, name: str, field: Need) -> list[tuple[str, Kind]]:
    columns = source.code if name == "code" and source.code else [field.column]
    return [(column, field.kind) for column in columns]


def _stored(name: str, source: Source, wanted: list[tuple[str, Kind]]) -> list[tuple[str, Kind]]:
    """`wanted`, with each computed column replaced by those that it is computed from."""
    queue, stored = list(dict.fromkeys(wanted)), []
    for column, kind in queue:
        if (term := source.computed(column)) is None:
            stored.append((column, kind))
            continue
        try:
            queue += [pair for pair in dict.fromkeys(term.reads(kind)) if pair not in queue]
        except ValueError as error:
            raise LexisflowError(f"sources.{name}.compute.{column}: {error}") from None
    return stored
