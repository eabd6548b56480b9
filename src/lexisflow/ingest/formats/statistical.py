"""SAS, Stata and SPSS files, through polars-readstat, with what it misreads put right."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
from polars_readstat import ScanReadstat, scan_readstat

from lexisflow.ingest.formats.headers import Wanted
from lexisflow.ingest.formats.opened import OpenFile, by_position, numbered
from lexisflow.ingest.notes import ReadingNotes
from lexisflow.ingest.types.values import as_text

_DAYS_FROM_1960 = 3653
#: SAS formats of dates and of instants that the library leaves as numbers.
_SAS_INSTANT = re.compile(r"(?i)[EB]8601D[NTXZ]|IS8601D[NTZ]|NLDATM|[A-Z]{3}DFDT")
_SAS_DATE = re.compile(r"(?i)[EB]8601DA|IS8601DA|NLDATE|[A-Z]{3}DF(DD|DE|MY|WDX|WKX)")
_STATA_PERIOD = re.compile(r"%-?t([wmqhyb])")
_STATA_BYTES = {"Byte": 1, "Int": 2, "Long": 4, "Float": 4, "Double": 8}
_FIRST_STATA_IN_UTF8 = 118
_CARD = 80


def open_statistical(file: Path, wanted: Wanted, findings: ReadingNotes) -> OpenFile:
    """A file whose suffix tells its format."""
    opened = ScanReadstat(str(file))
    header, about = list(opened.schema), opened.metadata
    variables = dict(zip(header, about.get("variables") or about["columns"], strict=True))
    labels = _labels(header, variables, wanted, findings)
    records = _Records.of(file, about, variables)

    def read(names: list[str], size: int) -> Iterator[pl.DataFrame]:
        scan = scan_readstat(file, preserve_order=True, threads=pl.thread_pool_size())
        count = 0
        for batch in scan.select(by_position(header, names)).collect_batches(chunk_size=size):
            columns = []
            for column in batch:
                if records and column.name in records.texts:
                    column = records.text(column, count, wanted.source.encoding)
                column = _dated(column, variables[column.name].get("format") or "", findings)
                if column.dtype == pl.String and column.str.contains("\ufffd", literal=True).any():
                    raise findings.error(
                        "Its text is not in the encoding that the file declares. Save the file "
                        "again as UTF-8.",
                        column.name,
                    )
                if column.name in labels:
                    column = as_text(column).replace(labels[column.name])
                columns.append(column)
            count += batch.height
            yield pl.DataFrame(columns)
        if _is_cut_short(file, about, count):
            raise findings.error(f"It is cut short after {count:,} records. Copy it again.")

    return numbered(header, read)


def _is_cut_short(file: Path, about: Mapping[str, Any], records: int) -> bool:
    size = file.stat().st_size
    if file.suffix == ".xpt":
        # It states no number of records, but is made of whole cards.
        return size % _CARD != 0
    if file.suffix == ".sas7bdat":
        # Its stated number of records may count deleted ones.
        return bool(size < about["header_length"] + about["page_count"] * about["page_size"])
    return records < (about.get("row_count") or 0)


def _labels(
    header: Sequence[str], variables: Mapping[str, Any], wanted: Wanted, findings: ReadingNotes
) -> dict[str, dict[str, str]]:
    """The value labels that are to replace stored values, by column."""
    used = {}
    for name, positions in wanted.locate(header, findings).items():
        for column in (header[position] for position in positions):
            if labels := variables[column].get("value_labels"):
                guess = "not used; `labels: true` reads them in place of the numbers"
                if wanted.source.reading(name).labels:
                    guess = "used"
                    used[column] = {re.sub(r"\.0+$", "", k): text for k, text in labels.items()}
                findings.guesses[f"value labels of {name}"] = guess
    return used


def _dated(column: pl.Series, form: str, findings: ReadingNotes) -> pl.Series:
    """`column` as its display format means it."""
    if column.dtype.is_float() and (_SAS_INSTANT.match(form) or _SAS_DATE.match(form)):
        days = (column / (86_400 if _SAS_INSTANT.match(form) else 1)).floor() - _DAYS_FROM_1960
        return days.fill_nan(None).cast(pl.Int32).cast(pl.Date)
    if column.dtype != pl.Date or not (period := _STATA_PERIOD.match(form)):
        return column
    # The library takes Stata's counts of weeks, months and so on for counts of days.
    count = column.to_physical() + _DAYS_FROM_1960
    if period[1] == "y":
        return count
    if period[1] == "m":
        return (1960 + count // 12).cast(pl.String) + "-" + (count % 12 + 1).cast(pl.String)
    raise findings.error(
        f"It counts periods ({form}), not days. Make it a daily date in Stata.", column.name
    )


@dataclass(frozen=True)
class _Records:
    """A file of fixed-width records in no stated encoding, whose text is read here.

    The library cuts æøå short in files from before Stata 14, and drops it from transport files.
    """

    file: Path
    start: int
    width: int
    #: Where each text column starts in a record, and ends.
    texts: dict[str, tuple[int, int]]

    @classmethod
    def of(
        cls, file: Path, about: Mapping[str, Any], variables: Mapping[str, Any]
    ) -> "_Records | None":
        if file.suffix == ".xpt":
            start = _first_transport_record(file)
        elif file.suffix == ".dta" and about["version"] < _FIRST_STATA_IN_UTF8:
            start = about["data_offset"] + (len("<data>") if about["version"] == 117 else 0)
        else:
            return None
        texts, width = {}, 0
        for name, variable in variables.items():
            kind, _, detail = variable["type"].removesuffix(")").partition("(")
            size = variable.get("storage_width") or _STATA_BYTES.get(detail) or int(detail or 8)
            if kind in ("Str", "Character"):
                texts[name] = (width, width + size)
            width += size
        return cls(file, start, width, texts)

    def text(self, column: pl.Series, first: int, encoding: str | None) -> pl.Series:
        """`column`, whose first value is that of record `first`, read afresh."""
        import numpy as np

        start, end = self.texts[column.name]
        layout = {"names": ["text"], "formats": [f"S{end - start}"], "offsets": [start]}
        record = np.dtype({**layout, "itemsize": self.width})  # type: ignore[call-overload]
        step, parts = max(1, (32 << 20) // self.width), []
        for done in range(0, len(column), step):
            offset = self.start + (first + done) * self.width
            cells = np.fromfile(self.file, record, min(step, len(column) - done), offset=offset)
            parts.append(pl.Series(column.name, cells["text"].tolist(), dtype=pl.Binary))
        if not parts:
            return column
        raw = pl.concat(parts)
        distinct = raw.unique()
        decoded = [_decoded(cell.partition(b"\0")[0], encoding) for cell in distinct]
        return raw.replace_strict(distinct, decoded, return_dtype=pl.String)


def _decoded(cell: bytes, encoding: str | None) -> str:
    try:
        return cell.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        return cell.decode(encoding or "cp1252", "replace")


def _first_transport_record(file: Path) -> int:
    with file.open("rb") as handle:
        while (card := handle.read(_CARD)) and not card.startswith(b"HEADER RECORD*******OBS"):
            pass
        return handle.tell()
