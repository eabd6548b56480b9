"""Counts of what is kept and lost. They add up across shards, and name no person."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, SupportsInt

import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.study.codes import some_codes
from lexisflow.study.doubts import absorbing_advice

#: A `note` is shown in the report. A `warning` is printed too, if its count is above 0, and a
#: `required` count is printed if it is 0. An `error` above 0 stops the run. A `hint` is never
#: shown, but decides with others whether a warning is due.
Severity = Literal["note", "warning", "required", "error", "hint"]

FIRST_STEP, LAST_STEP = "Rows in the cohort's source", "Followed"
_UNREAD_STEP = "Left out by the source's where or join, or set aside"
IDS_MET, IDS_UNMET = "ids found in the cohort's source", "ids not found in the cohort's source"
#: Ends those and the counts of rows, for a source whose rows are selected by their codes.
IN_SELECTED = " (selected rows only)"
#: Of a sample of the ids in all of such a source's rows.
SAMPLED_IDS, SAMPLED_IDS_MET = "sampled ids", "sampled ids found"
IDS_PER_SAMPLED = "ids for each sampled one"
#: Few ids meet if they are under this share of the source's ids, and of the cohort's too.
_FEW = 0.5
MERGED_STEP = "Further rows of the same person, merged"
LOOKED_AT, SIDE_BY_SIDE = "purchases looked at", "purchases beside another product's"
#: Products are taken at the same time if this share of a drug's purchases says so.
_SIDE_BY_SIDE_SHARE = 0.1
RECORDS_STOP, RECORDS_GO_ON = "persons whose records stop", "persons whose records go on"
#: An event looks like a death if records stop for this many persons for each whose go on.
_STOPS_FOR_EACH = 20


class Counted(NamedTuple):
    """What is counted about the study's `key`, as a plural noun phrase, and how to mend it."""

    key: str
    what: str
    severity: Severity = "note"
    remedy: str = ""
    #: Whether the count is of person-years, a few of which can be one person's.
    is_time: bool = False


@dataclass
class Counts:
    """The steps from source rows to the cohort, and counts that tell of the data's quality."""

    rows: int = 0
    #: Persons lost at each step. Every part of a cohort lists all steps, in the same order.
    lost: Counter[str] = field(default_factory=Counter)
    quality: Counter[Counted] = field(default_factory=Counter)
    #: By the study's key and an item of its code lists: whether any record has such a code.
    codes: dict[tuple[str, str], bool] = field(default_factory=dict)
    #: Rows of the cohort's source that never reached the shards, and so are not among `rows`.
    unread: int = 0
    #: By state that is not absorbing: the most times that one person enters it.
    most_entries: Counter[str] = field(default_factory=Counter)
    #: The most risk sets in which one person's follow-up, in any table, ends in an event.
    most_endings: int = 1
    #: Warnings that follow from the study file alone.
    doubts: set[str] = field(default_factory=set)
    #: How many persons are behind a count in `quality`. One that has no entry is never released.
    persons: Counter[Counted] = field(default_factory=Counter)

    def count(
        self,
        key: str,
        what: str,
        count: SupportsInt,
        severity: Severity = "note",
        remedy: str = "",
        *,
        persons: SupportsInt | None = None,
    ) -> None:
        """Add to a count about the study's `key`, and to the `persons` behind it."""
        counted = Counted(key, what, severity, remedy)
        self.quality[counted] += int(count)
        if persons is not None:
            self.persons[counted] += int(persons)

    def count_persons(
        self, key: str, what: str, count: SupportsInt, severity: Severity = "note", remedy: str = ""
    ) -> None:
        """Add to a count that is itself of persons."""
        self.count(key, what, count, severity, remedy, persons=count)

    def count_time(self, key: str, where: str, person_years: float) -> None:
        """Add to the person-years about the study's `key`."""
        self.quality[Counted(key, f"person-years {where}", is_time=True)] += math.ceil(person_years)

    def note_code(self, key: str, item: str, is_found: bool) -> None:
        """Record whether an item of a code list under `key` matches any record here."""
        self.codes[key, item] = self.codes.get((key, item), False) or is_found

    def add(self, other: "Counts") -> None:
        """Add the counts of other persons."""
        self.rows += other.rows
        self.unread += other.unread
        self.lost.update(other.lost)
        self.doubts |= other.doubts
        self.most_entries |= other.most_entries
        self.most_endings = max(self.most_endings, other.most_endings)
        self.quality.update(other.quality)
        self.persons.update(other.persons)
        for (key, item), is_found in other.codes.items():
            self.note_code(key, item, is_found)

    def add_other_keys(self, other: "Counts") -> None:
        """Add what was counted of the same persons about further sources, and analyses' records."""
        known = {counted.key for counted in self.quality}
        for own, theirs in ((self.quality, other.quality), (self.persons, other.persons)):
            for counted, count in theirs.items():
                if counted.key not in known and counted.key.startswith(("sources.", "analyses.")):
                    own[counted] = count
        self.codes = other.codes | self.codes

    def to_json(self) -> dict[str, Any]:
        return {
            "rows": self.rows,
            "lost": list(self.lost.items()),
            "quality": sorted(self.quality.items()),
            "codes": sorted(self.codes.items()),
            "unread": self.unread,
            "most_entries": dict(sorted(self.most_entries.items())),
            "most_endings": self.most_endings,
            "doubts": sorted(self.doubts),
            "persons": sorted(self.persons.items()),
        }

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Counts":
        quality, persons = (
            Counter({Counted(*counted): count for counted, count in content.get(name, ())})
            for name in ("quality", "persons")
        )
        codes = {(key, item): is_found for (key, item), is_found in content["codes"]}
        lost = Counter(dict(content["lost"]))
        return cls(
            content["rows"],
            lost,
            quality,
            codes,
            content["unread"],
            Counter(content["most_entries"]),
            content.get("most_endings", 1),
            set(content.get("doubts", ())),
            persons,
        )

    def require_usable(self) -> None:
        """Raise if an error was counted, or nobody is left to follow."""
        for counted, count in sorted(self.quality.items()):
            if counted.severity == "error" and count:
                raise LexisflowError(_sentence(counted, count))
        if self.rows == self.lost.total():
            reasons = "".join(f" {step}: {count:,}." for step, count in self._steps() if count)
            rows = self.rows + self.unread
            message = f"cohort: None of its {rows:,} rows can be followed.{reasons} "
            raise LexisflowError(
                "\n  ".join([message + "Check its columns and dates.", *self.warnings()])
            )

    def warnings(self) -> list[str]:
        """What the user should see without opening the report."""
        counted = [
            _sentence(counted, count)
            for counted, count in sorted(self.quality.items())
            if counted.severity == ("warning" if count else "required")
        ]
        return [*self.doubted(), *self._id_warnings(), *counted, *self._code_warnings()]

    def doubted(self) -> list[str]:
        """Warnings that the study file seems to lack a key. They hold no count and no value."""
        return [*sorted(self.doubts), *self._hinted_warnings()]

    def _hinted_warnings(self) -> Iterator[str]:
        totals = {(counted.key, counted.what): count for counted, count in self.quality.items()}
        for (key, what), count in sorted(totals.items()):
            if what == RECORDS_STOP and count >= _STOPS_FOR_EACH * (
                totals[key, RECORDS_GO_ON] or 1
            ):
                yield (
                    f"{key}: It looks like a death, since the records that the study selects stop "
                    "at it. " + absorbing_advice(key)
                )
            elif what == SIDE_BY_SIDE and count > _SIDE_BY_SIDE_SHARE * totals[key, LOOKED_AT]:
                yield (
                    f"{key}: Many purchases come on the day of one with another code, or run out "
                    "before it. One day's supplies are added up, and a later purchase ends an "
                    "earlier one. If the products are taken at the same time, set `concurrent: "
                    "true`, and else `concurrent: false`."
                )

    def few_ids_met(self, least: int = 1) -> list[str]:
        """The keys of the sources of whose ids few or none are the cohort's.

        Where the ids of all rows are not known, fewer than `least` in selected rows are as none.
        """
        keys = {key for key, what, *_ in self.quality if what.startswith(IDS_MET)}
        return [key for key in sorted(keys) if self._are_few_met(key, least)]

    def _are_few_met(self, key: str, least: int) -> bool:
        met, ids, weight = self._ids_met(key)
        if weight == 1:
            return met == 0 or met < _FEW * min(ids, self._cohort_ids)
        is_none = self.quality[Counted(key, IDS_MET + IN_SELECTED)] < least
        if weight is None:
            # Persons with rare codes may all be outside the cohort, however the ids are written.
            return is_none
        # By chance a sample may hold fewer of the cohort than its share, but hardly this far off.
        most = met + 4 * math.sqrt(met) + 10
        return (is_none and met < least) or most < _FEW * min(ids, self._cohort_ids / weight)

    def _ids_met(self, key: str) -> tuple[int, int, int | None]:
        """How many ids meet, of how many, and for how many each stands in all the source's rows."""
        quality = self.quality
        if weight := quality[Counted(key, IDS_PER_SAMPLED, "hint")]:
            met, ids = (
                quality[Counted(key, what, "hint")] for what in (SAMPLED_IDS_MET, SAMPLED_IDS)
            )
            return met, ids, weight
        ending = "" if Counted(key, IDS_MET) in quality else IN_SELECTED
        met, unmet = (quality[Counted(key, what + ending)] for what in (IDS_MET, IDS_UNMET))
        return met, met + unmet, None if ending else 1

    @property
    def _cohort_ids(self) -> int:
        return self.rows - self.lost[MERGED_STEP]

    def _id_warnings(self) -> Iterator[str]:
        for key in self.few_ids_met():
            met, ids, weight = self._ids_met(key)
            whose = f"its {ids:,} ids" if weight == 1 else f"a sample of {ids:,} of its ids"
            if weight is None:
                whose = f"the {ids:,} ids in its selected rows"
            if ids or weight == 1:
                yield (
                    f"{key}: {f'Only {met:,}' if met else 'None'} of {whose} are among the "
                    f"cohort's {self._cohort_ids:,}. Check that both sources name the same `id`, "
                    "written the same way."
                )

    def unmatched_codes(self) -> dict[str, list[str]]:
        """The items of code lists that match no record, by the study's key."""
        unmatched = defaultdict(list)
        for (key, item), is_found in sorted(self.codes.items()):
            if not is_found:
                unmatched[key].append(item)
        return unmatched

    def _code_warnings(self) -> list[str]:
        return [
            f"{key}: No record of the cohort matches the code {some_codes(items)}"
            for key, items in self.unmatched_codes().items()
        ]

    def _steps(self) -> list[tuple[str, int]]:
        return [*([(_UNREAD_STEP, self.unread)] if self.unread else []), *self.lost.items()]

    def flow_frame(self) -> pl.DataFrame:
        """A row per step, with the persons `lost` at it and `kept` after it."""
        steps = [(FIRST_STEP, 0), *self._steps(), (LAST_STEP, 0)] if self.rows else []
        frame = pl.DataFrame(steps, {"step": str, "lost": int}, orient="row")
        return frame.with_columns(kept=self.rows + self.unread - pl.col("lost").cum_sum())

    def quality_frame(self) -> pl.DataFrame:
        """A row per count: `key`, `what`, `count` and `is_time`."""
        rows = [
            (counted.key, counted.what, count, counted.is_time)
            for counted, count in self.quality.items()
            if counted.severity not in ("error", "hint")
        ]
        for key, items in self.unmatched_codes().items():
            rows.append((key, "listed codes that match no record", len(items), False))
        schema = {"key": str, "what": str, "count": int, "is_time": bool}
        return pl.DataFrame(sorted(rows), schema, orient="row")


def _sentence(counted: Counted, count: int) -> str:
    number = f"{count:,}" if count else "none"
    what = counted.what[:1].upper() + counted.what[1:]
    return f"{counted.key}: {what}: {number}. {counted.remedy}".rstrip()
