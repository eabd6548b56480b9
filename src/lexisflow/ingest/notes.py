"""What reading a file guessed, counted and found wrong. None of it holds a value of the file."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass, field, replace
from threading import Lock
from typing import Any, Literal

from lexisflow.core.errors import LexisflowError

#: Where each row stands in its file, for messages.
LINE = "line"
_MOST_FAULTS_SHOWN = 5
#: With fewer rows, that most are bad says little.
_ROWS_TO_JUDGE = 20


@dataclass(frozen=True)
class Remark:
    """Something true of a row. `what` is a clause, such as "the date is unreadable"."""

    what: str
    level: Literal["note", "warning", "bad"] = "note"
    remedy: str = ""
    #: For a completed date, whether it may lie anywhere in a year or a month. Both count as one.
    within: Literal["1y", "1mo"] | None = None


UNASKED = Remark("no definition asks for the code, and so the row is not selected")


@dataclass
class ReadingNotes:
    """The notes on one file, or on one join."""

    #: What messages start with.
    origin: str
    source: str
    #: What the format calls a row's place.
    place: str = "line"
    guesses: dict[str, str] = field(default_factory=dict)
    #: How many rows were read, and how many of them were bad.
    rows: int = 0
    bad_rows: int = 0
    #: How many of them no definition asks for.
    unasked: int = 0
    #: What is amiss with the whole file. Each reads on from "1".
    warnings: list[str] = field(default_factory=list)
    _counts: Counter[tuple[str, Remark]] = field(default_factory=Counter)
    _first: dict[tuple[str, Remark], str] = field(default_factory=dict)
    #: One thread parses lines while another types values, and both count.
    _lock: Lock = field(default_factory=Lock)

    def add_rows(self, rows: int, bad: int) -> None:
        """Note more rows, of which some are bad."""
        with self._lock:
            self.rows += rows
            self.bad_rows += bad

    def count(self, remark: Remark, rows: int, first: int | str = "", column: str = "") -> None:
        """Note `rows` more rows, of which the first is at `first`."""
        if rows:
            remark = replace(remark, within=None)
            with self._lock:
                self._counts[column, remark] += rows
                self._first.setdefault((column, remark), self.at(first) if first else "")

    def add(self, other: "ReadingNotes") -> None:
        """Take in what was noted of the same file's lines."""
        self.guesses = other.guesses | self.guesses
        self.add_rows(other.rows, other.bad_rows)
        self.warnings += other.warnings
        self._counts = other._counts + self._counts
        self._first = self._first | other._first

    def to_json(self) -> dict[str, Any]:
        plain = ("origin", "source", "place", "guesses", "rows", "bad_rows", "warnings")
        counts = [
            (astuple(remark), count, self._first[column, remark], column)
            for (column, remark), count in self._counts.items()
        ]
        return {"fields": {name: getattr(self, name) for name in plain}, "counts": counts}

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "ReadingNotes":
        notes = cls(**content["fields"])
        for remark, *counted in content["counts"]:
            notes.count(Remark(*remark), *counted)
        return notes

    def counted(self, remark: Remark) -> tuple[int, str]:
        """How many rows a remark on no one column is true of, and where the first is."""
        return self._counts["", remark], self._first.get(("", remark), "")

    def at(self, line: int | str) -> str:
        """A place in words."""
        return line if isinstance(line, str) else f"{self.place} {line:,}"

    def error(self, message: str, column: str = "") -> LexisflowError:
        """An error that names the file."""
        return LexisflowError(f"{self.origin}{f', column {column!r}' if column else ''}: {message}")

    def key(self, key: str, column: str = "") -> str:
        """The place of a key in the study file."""
        return f"sources.{self.source}.{f'columns.{column}.' if column else ''}{key}"

    @property
    def _is_mostly_bad(self) -> bool:
        return self.rows >= _ROWS_TO_JUDGE and self.bad_rows > self.rows / 2

    def refuse_bad_rows(self, may_set_aside: bool, sample: "ReadingNotes | None" = None) -> None:
        """Raise if there were bad rows, unless they may be set aside and are the fewer.

        `sample` is of all rows, and so tells of those that were not asked for.
        """
        is_misread = self._is_mostly_bad
        if sample and sample._is_mostly_bad:
            is_misread |= self.bad_rows > (self.rows - self.unasked) / 2
        if not self.bad_rows or (may_set_aside and not is_misread):
            return
        faults = [
            str(
                self.error(
                    f"{remark.what[0].upper()}{remark.what[1:]} in {count:,} row(s), first on "
                    f"{self._first[column, remark]}. {remark.remedy}",
                    column,
                )
            )
            for (column, remark), count in self._counts.most_common()
            if remark.level == "bad"
        ]
        advice = (
            "Most rows are bad, so they cannot be set aside."
            if is_misread
            else f"Or leave bad rows out, counted, with `{self.key('bad_rows')}: set_aside`."
        )
        raise LexisflowError("\n".join(faults[:_MOST_FAULTS_SHOWN]) + f" {advice}")

    def counts(self) -> list[dict[str, Any]]:
        """The counts, as a summary holds them. Each `what` reads on from its number."""
        counts = [{"what": what, "count": 1, "is_warning": True} for what in self.warnings]
        for (column, remark), count in self._counts.items():
            what = f"rows {'set aside because' if remark.level == 'bad' else 'where'} {remark.what}"
            what += f" (column '{column}')" if column else ""
            if remark.level == "warning" and remark.remedy:
                what += f". {remark.remedy.removesuffix('.')}"
            counts.append({"what": what, "count": count, "is_warning": remark.level != "note"})
            counts[-1] |= {"is_unasked": True} if remark == UNASKED else {}
        return sorted(counts, key=lambda count: str(count["what"]))


def file_counts(summaries: Iterable[Mapping[str, Any]]) -> set[tuple[str, str, str, int, bool]]:
    """Source, file, what, count and whether it warns, once however often a file was selected from.

    An analysis that chooses records of its own selects again, and more rows. The widest selection
    has then seen the most of each kind, and has left the fewest unasked.
    """
    found: dict[tuple[str, str, str, bool], int] = {}
    seen = set()
    for summary in sorted(summaries, key=lambda summary: summary["rows_unasked"]):
        file = summary["source"], summary["file"]
        for item in summary["counts"]:
            if not (file in seen and item.get("is_unasked")):
                key = (*file, item["what"], item["is_warning"])
                found[key] = max(found.get(key, 0), item["count"])
        seen.add(file)
    return {(*key[:3], count, key[3]) for key, count in found.items()}
