"""Finding a file's header, and the wanted columns in it."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import pairwise

from lexisflow.core.errors import suggest
from lexisflow.ingest.notes import ReadingNotes
from lexisflow.study.sections.sources import COLUMN_RANGE, Source, is_column_pattern

MOST_COLUMNS = 20_000
#: How far down a header is looked for.
MOST_TITLE_LINES = 100
_LIKE_A_VALUE = re.compile(r"^\W*\d|\d{5}|^.{65}")
_NUMBERED = re.compile(r"(\D*)([0-9]{1,4})(?:\D.*)?")


def folded(name: str) -> str:
    """`name` without what does not tell columns apart: case, padding and unseen signs."""
    plain = unicodedata.normalize("NFKC", re.sub("[\ufeff\u200b]", "", name))
    return " ".join(plain.casefold().split())


@dataclass(frozen=True)
class Wanted:
    """The columns, and patterns of code columns, that are to be read of a source's file."""

    source: Source
    names: Sequence[str]
    _spellings: dict[str, set[str]] = field(default_factory=dict, init=False, compare=False)

    def is_pattern(self, name: str) -> bool:
        """Whether `name` stands for all columns that fit it."""
        return name in (self.source.code or ()) and is_column_pattern(name)

    def found_in(self, cells: Iterable[str]) -> int:
        """How many of the columns a row names."""
        header = [folded(cell) for cell in cells]
        return sum(bool(self._positions(name, header)) for name in self.names)

    def locate(self, header: Sequence[str], notes: ReadingNotes) -> dict[str, list[int]]:
        """Each name's positions in `header`: one, or any number for a pattern or optional one."""
        if len(header) > MOST_COLUMNS:
            raise notes.error(f"It has more than {MOST_COLUMNS:,} columns. Export fewer.")
        plain, located = [folded(cell) for cell in header], {}
        # A misspelt name under `columns` would leave its settings unused.
        described = [name for name in self.source.columns if not self.source.computed(name)]
        if self.source.unpivot and self.names is self.source.unpivot.keep:
            described = []
        for name in dict.fromkeys([*self.names, *described]):
            positions = self._positions(name, plain)
            if self.is_pattern(name):
                notes.guesses[f"columns of {name}"] = ", ".join(header[p] for p in positions)
            elif len(positions) > 1:
                positions = [p for p in positions if header[p].strip() == name]
                if len(positions) != 1:
                    raise notes.error(f"Several columns are called '{name}'. Rename or drop one.")
            if not positions and not self.source.reading(name).optional:
                raise notes.error(self._absence(name, header, notes))
            if not positions:
                notes.guesses[f"column {name}"] = "absent, so read as missing"
            located[name] = positions
        return {name: located[name] for name in self.names}

    def id_position(self, header: Sequence[str]) -> int | None:
        """Where the source's id stands, if anywhere."""
        found = self._positions(self.source.id, list(map(folded, header))) if self.source.id else []
        return found[0] if found else None

    def code_positions(self, header: Sequence[str]) -> set[int]:
        """Where the source's codes stand."""
        plain = list(map(folded, header))
        return {p for name in self.source.code or () for p in self._positions(name, plain)}

    def _positions(self, name: str, header: Sequence[str]) -> list[int]:
        if not self.is_pattern(name):
            if name not in self._spellings:
                others = self.source.reading(name).also_called
                self._spellings[name] = set(map(folded, (name, *others)))
            return [p for p, cell in enumerate(header) if cell in self._spellings[name]]
        if span := COLUMN_RANGE.fullmatch(folded(name)):
            numbered = re.compile(re.escape(span[1]) + "([0-9]{1,6})")
            numbers = range(int(span[2]), int(span[3]) + 1)
            matches = enumerate(map(numbered.fullmatch, header))
            return [position for position, match in matches if match and int(match[1]) in numbers]
        from fnmatch import fnmatchcase

        return [p for p, cell in enumerate(header) if fnmatchcase(cell, folded(name))]

    def _absence(self, name: str, header: Sequence[str], notes: ReadingNotes) -> str:
        """The first row of a file without a header is about a person, and so is never shown."""
        absent, cells = f"There is no column '{name}'.", [c.strip() for c in header if c.strip()]
        if self.source.unpivot and header[-1:] == [self.source.unpivot.values_to]:
            return f"{absent} {suggest(name, cells)} Or list it under {notes.key('unpivot')}.keep."
        wide = ""
        if _is_wide(cells) and not self.source.unpivot:
            wide = (
                " If the table has a column for each year or age, turn those into rows with "
                f"`{notes.key('unpivot')}: {{keep: [...], names_to: ..., values_to: ...}}`."
            )
        names = [cell for cell in cells if not _LIKE_A_VALUE.search(cell)]
        is_header = bool(self.source.header) or notes.place == "record"
        if is_header or (self.found_in(header) and (names == cells or wide)):
            return f"{absent} {suggest(name, names or cells)}{wide}"
        plain = [folded(cell) for cell in header]
        if near := get_close_matches(folded(name), plain, n=1):
            absent += f" Column {plain.index(near[0]) + 1} has a similar name."
        return (
            f"{absent}{wide} The header is not shown, since it may be a person's values. If the "
            f"file has no header, list all its columns in {notes.key('header')}."
        )


def _is_wide(names: Sequence[str]) -> bool:
    """Whether some names differ only in a number that goes in steps, as years and ages do."""
    numbers = defaultdict(list)
    for match in filter(None, map(_NUMBERED.fullmatch, names)):
        numbers[match[1]].append(int(match[2]))
    return any(
        len(run) > 1 and all(0 < abs(b - a) <= 10 for a, b in pairwise(run))
        for run in numbers.values()
    )


def header_index(rows: Sequence[Sequence[str]], wanted: Wanted, *, is_spaced: bool = False) -> int:
    """Which row is the header: the widest that names most columns, or else the first wide one."""
    scores = [(wanted.found_in(row), sum(bool(cell.strip()) for cell in row)) for row in rows]
    if (best := max(scores))[0] and is_spaced:
        # A title's words may be more than the columns, and name one. The header fits the rows.
        widths = Counter(len(row) for row in rows if any(row))
        naming = [index for index, (found, _) in enumerate(scores) if found]
        return max(naming, key=lambda index: (widths[len(rows[index])] > 1, scores[index][0]))
    if best[0]:
        return scores.index(best)
    return next(index for index, (_, width) in enumerate(scores) if 2 * width > best[1] - 1)


def named_by_user(
    names: Sequence[str], first_row: Sequence[str], wanted: Wanted, notes: ReadingNotes
) -> list[str]:
    """The `header` of the study file, if it fits the file's first row."""
    if len(names) > len(first_row) and wanted.source.short_rows == "fill":
        return list(names)
    if len(names) > len(first_row) or any(cell.strip() for cell in first_row[len(names) :]):
        raise notes.error(
            f"It has {len(first_row):,} columns, but {notes.key('header')} names "
            f"{len(names):,}. Name them all, in order."
        )
    return list(names)
