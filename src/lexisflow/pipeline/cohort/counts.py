"""Counts of what is kept and lost. They add up across shards, and name no person."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

import polars as pl

from lexisflow.core.errors import LexisflowError

#: A `note` is shown in the report. A `warning` is printed too, if its count is above 0, and a
#: `required` count is printed if it is 0. An `error` above 0 stops the run.
Severity = Literal["note", "warning", "required", "error"]


@dataclass
class Counts:
    """The steps from source rows to the cohort, and counts that tell of the data's quality."""

    rows: int = 0
    #: Persons lost at each step, in order.
    lost: Counter[str] = field(default_factory=Counter)
    #: Counts by the study's key, what was counted, and its severity.
    quality: Counter[tuple[str, str, Severity]] = field(default_factory=Counter)

    def count(self, key: str, what: str, count: int, severity: Severity = "note") -> None:
        """Add to a count about the study's `key`."""
        self.quality[key, what, severity] += int(count)

    def add(self, other: "Counts") -> None:
        """Add the counts of other persons."""
        self.rows += other.rows
        self.lost.update(other.lost)
        self.quality.update(other.quality)

    def to_json(self) -> dict[str, Any]:
        return {"rows": self.rows, "lost": self.lost, "quality": list(self.quality.items())}

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Counts":
        quality = Counter({tuple(key): count for key, count in content["quality"]})
        return cls(content["rows"], Counter(content["lost"]), quality)

    def require_usable(self) -> None:
        """Raise if an error was counted, or nobody is left to follow."""
        for (key, what, severity), count in self.quality.items():
            if severity == "error" and count:
                raise LexisflowError(f"{key}: {count:,} {what}")
        if self.rows == self.lost.total():
            reasons = "".join(f" {step}: {count:,}." for step, count in self.lost.items() if count)
            raise LexisflowError(
                f"cohort: None of its {self.rows:,} rows can be followed.{reasons} "
                "Check its columns and dates."
            )

    def warnings(self) -> list[str]:
        """What the user should see without opening the report."""
        return [
            f"{key}: There are {f'{count:,}' if count else 'no'} {what}."
            for (key, what, severity), count in sorted(self.quality.items())
            if severity == ("warning" if count else "required")
        ]

    def flow_frame(self) -> pl.DataFrame:
        """A row per step, with the persons `lost` at it and `kept` after it."""
        steps = {"Rows in the cohort's source": 0, **self.lost, "Followed": 0} if self.rows else {}
        frame = pl.DataFrame(list(steps.items()), {"step": str, "lost": int}, orient="row")
        return frame.with_columns(kept=self.rows - pl.col("lost").cum_sum())

    def quality_frame(self) -> pl.DataFrame:
        """A row per count."""
        rows = [(*key[:2], count) for key, count in self.quality.items() if key[2] != "error"]
        return pl.DataFrame(sorted(rows), {"key": str, "what": str, "count": int}, orient="row")
