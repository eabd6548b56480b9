"""Ages as statistics offices write them: `60`, `0-4`, `5 to 9 years`, `under 1` and `85+`."""

import math
import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError

_UNIT = r"(?: ?(?:years?|yrs?|y|år)\.?(?: old)?)?"
_AGE = rf"(\d+){_UNIT}"
_START = r"(?:aged? |from |y_?)?"
_SINGLE = re.compile(rf"{_START}{_AGE}")
_RANGE = re.compile(rf"{_START}{_AGE} ?(?:[-_\u2010-\u2015\u2212]|to) ?{_AGE}")
_UNDER = re.compile(rf"{_START}(?:<|under|less than|lt) ?{_AGE}")
#: As R's `cut` and pandas write a class that holds its lower end.
_INTERVAL = re.compile(r"\[(\d+)(?:\.0)?, ?(?:(\d+)(?:\.0)?\)|inf[)\]])")
_MORE = r"(?:and|or|&) (?:over|older|more|above|up)"
_OPEN = re.compile(
    rf"{_START}(?:{_AGE} ?(?:\+|plus|[-\u2013]|{_MORE}){_UNIT}|(?:>=|\u2265|ge) ?{_AGE})"
)


@dataclass(frozen=True)
class AgeClasses:
    """Each row's lowest age, and where its class ends, if its label tells that."""

    lowest: pl.Series
    #: 5 for `0-4`, infinity for `85+`, and null for a plain age.
    end: pl.Series

    @classmethod
    def of(cls, column: pl.Series, source: str) -> "AgeClasses":
        """Read a `column` of text in a `source`."""
        if (found := cls.if_ages(column)) is None:
            bad = sum(_bounds(text) is None for text in column.drop_nulls())
            raise LexisflowError(
                f"The column '{column.name}' of sources.{source} has no age in {bad:,} row(s). "
                "Write ages as 60, 60-64 or 85+, and leave out totals and unknown ages with "
                "`where`."
            )
        return found

    @classmethod
    def if_ages(cls, column: pl.Series) -> "AgeClasses | None":
        """Like `of`, but None if some value is no age."""
        texts = column.drop_nulls().unique()
        bounds = [found for text in texts if (found := _bounds(text))]
        if len(bounds) < len(texts):
            return None
        lowest, end = np.reshape(bounds, (-1, 2)).T
        if (np.isin(end - 1, lowest) & (end - 1 > lowest)).any() and not np.isin(end, lowest).any():
            end = end - 1  # 0-5, 5-10: each class ends where the next begins.
        ages, ends = (
            column.replace_strict(texts, x, default=None, return_dtype=pl.Float64).fill_nan(None)
            for x in (lowest, end)
        )
        return cls(ages, ends)

    def last_end(self) -> float | None:
        """Where the oldest class ends, if its label tells."""
        ends = self.end.filter(self.lowest == self.lowest.max()).drop_nulls()
        return float(ends.to_numpy().max()) if len(ends) else None

    def straddles(self, age: float) -> bool:
        """Whether some label reaches over `age`, as `60-69` does over 65. A plain 60 does not."""
        return bool(((self.lowest < age) & (self.end > age)).any())

    def require_adjoining(self, source: str | None = None) -> None:
        """Raise unless each label ends where the next class begins. A study names its `source`."""
        whose, how = (f" of sources.{source}", " with `where`") if source else ("", "")
        edges = self.lowest.drop_nulls().unique().sort().to_list()
        following = dict(zip(edges, [*edges[1:], self.last_end()], strict=False))
        classes = pl.DataFrame({"lowest": self.lowest, "end": self.end}).drop_nulls()
        for lowest, end in classes.unique().sort("lowest", "end").rows():
            if end != following[lowest]:
                raise LexisflowError(
                    f"The age classes{whose} overlap or leave a gap, at the one from "
                    f"{lowest:g}. Leave out subtotals{how}, and give every class a row."
                )


def labelled_ages(column: pl.Series) -> AgeClasses | None:
    """The classes of a column that was read as text, if it has labels such as `0-4`."""
    classes = AgeClasses.if_ages(column) if column.dtype == pl.String else None
    return classes if classes and classes.end.count() else None


def _bounds(text: str) -> tuple[float, float] | None:
    """The lowest age and the end of the class, which is NaN for a plain age."""
    text = " ".join(text.lower().split())
    if found := _OPEN.fullmatch(text):
        return float(found[1] or found[2]), math.inf
    if found := _RANGE.fullmatch(text):
        low, high = map(float, found.groups())
        return (low, high + 1) if low <= high else None
    if found := _INTERVAL.fullmatch(text):
        low, end = float(found[1]), float(found[2] or math.inf)
        return (low, end) if low < end else None
    if found := _UNDER.fullmatch(text):
        return 0.0, float(found[1])
    try:
        age = float(found[1] if (found := _SINGLE.fullmatch(text)) else text.replace(",", "."))
    except ValueError:
        return None
    return (age, math.nan) if math.isfinite(age) else None
