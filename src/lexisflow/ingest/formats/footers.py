"""The rules, counts of rows and notes that databases and statistics offices put around a table."""

import re
from collections.abc import Sequence

from lexisflow.ingest.notes import Remark

EMPTY_ROW = Remark("the row is empty, and so is passed over")
_A_RULE = Remark("a rule of dashes stands in the table, and is passed over")
_A_NOTE = Remark("a note stands below the data, and is passed over")
#: How far up from the end notes are looked for.
MOST_NOTE_LINES = 200
_WORDS_IN_SENTENCE = 5
#: A rule has one of these.
RULE_SIGNS = tuple((2 * sign).encode() for sign in "-=_`─═")
_RULE = re.compile(r"[-=+_`|:─═┼\s]+")
_COUNT = re.compile(
    r"(?i)[(\[]?([0-9][0-9,. ]*) (?:rows?|records?|observations?|rækker|rader|zeilen)(?:\(s\))?"
    r"(?: (?:affected|selected|returned|fetched|exported|berørt|påverkades|betroffen|in set.*))?"
    r"[)\]]?\.?"
)
_LABELLED = re.compile(
    r"(?i)#+ |(?:sources?|notes?|completion time|elapsed|kilde|källa|lähde|quelle|anm\.?) ?:"
)
_WORDS = re.compile(r"[^\W\d_]{2}[.,:;]? +\S*[^\W\d_]{2}|[^\W\d_]{2}:(?: |$)")


def _filled(cells: Sequence[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def is_rule(cells: Sequence[str]) -> bool:
    """Whether a row is only a line of dashes or the like."""
    text = " ".join(cells)
    return bool(_RULE.fullmatch(text)) and any(sign in text.encode() for sign in RULE_SIGNS)


def stated_rows(cells: Sequence[str]) -> int | None:
    """The number in a row such as "(2 rows affected)"."""
    filled = _filled(cells)
    match = _COUNT.fullmatch(" ".join(" ".join(filled).split()))
    # The row `12,observation` is data.
    if match and (len(filled) == 1 or match[0].endswith((")", "]", "selected."))):
        return int(re.sub("[^0-9]", "", match[1]))
    return None


def remark_on(cells: Sequence[str]) -> Remark:
    """How a row that holds no data is counted."""
    if not _filled(cells):
        return EMPTY_ROW
    return _A_RULE if is_rule(cells) else _A_NOTE


class Footer:
    """Tells the notes at the end of a table from its last rows, good or bad."""

    def __init__(
        self, width: int, first_rows: Sequence[Sequence[str]], fills: bool, is_spaced: bool = False
    ) -> None:
        self._width, self._fills, self._is_spaced = width, fills, is_spaced
        data = [*first_rows[:1], *(row for row in first_rows if any(map(_is_value, row[1:])))]
        #: Whether the first column holds words, such as names, which then are no sign of a note.
        self._has_names = any(_is_name(row[0]) for row in data)

    def may_be_note(self, cells: Sequence[str]) -> bool:
        """Whether a row is empty, or may be part of the notes."""
        if not (filled := _filled(cells)) or _is_evident(cells):
            return True
        fits = len(cells) == self._width or self._fills
        if self._is_spaced:
            # Spaces part the words of a note too.
            if _is_value(filled[0]) or (fits and self._has_names):
                return False
            filled = [" ".join(filled)]
        # A bad row is no note for having lost or gained a value.
        if any(map(_is_value, filled[1:])) or not _is_name(filled[0]):
            return False
        if self._has_names and fits:
            return len(filled) == 1 and _is_sentence(filled[0])
        return len(filled) == 1 or bool(_WORDS.search(filled[0]))

    def start(self, rows: Sequence[Sequence[str]]) -> int:
        """Where the notes start among a table's last rows, all of which `may_be_note`."""
        is_apart = False
        for index, cells in enumerate(rows):
            text = " ".join(_filled(cells))
            is_misshapen = len(cells) != self._width and not self._fills
            if not text:
                is_apart = True
            elif _is_evident(cells) or (
                _WORDS.search(text) and (is_apart or (is_misshapen and not self._has_names))
            ):
                return index
        return len(rows)


def _is_evident(cells: Sequence[str]) -> bool:
    """Whether a row is a note wherever it stands."""
    if is_rule(cells) or stated_rows(cells) is not None:
        return True
    return bool(_LABELLED.match(" ".join(_filled(cells))))


def _is_value(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+<>]?[0-9][-0-9.,:/ T]*\+?", cell.strip()))


def _is_name(cell: str) -> bool:
    """Whether a cell is words, and not an id, a code or a number."""
    return bool(_WORDS.search(cell) or re.fullmatch(r"\D*[^\W\d]\D*", cell))


def _is_sentence(cell: str) -> bool:
    return len(re.findall(r"[^\W\d_]{2,}", cell)) >= _WORDS_IN_SENTENCE
