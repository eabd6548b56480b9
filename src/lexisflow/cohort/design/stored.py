"""What the stages of a design hand on to each other, in memory and in their folders."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from lexisflow.cohort.calendar import timestamp
from lexisflow.cohort.counts import Counts
from lexisflow.comparisons.arms import arm_names
from lexisflow.core.storage.files import read_json, write_json
from lexisflow.ingest.types.ids import id_text
from lexisflow.study.sections.design import SET, WEIGHT

#: The steps of the flow.
NOT_EXPOSED = "No first exposure during follow-up"
BOTH, NEITHER, OFF_TREATMENT = "In both arms", "In neither arm", "Off treatment by entry"
NO_SCORE, TRIMMED, NOT_MATCHED = "No propensity score", "Trimmed", "Not matched"

#: Columns, named so that no variable can be. Times are instants, and may be infinite.
ID, EXPOSED, STRATUM, ENTRY, END = "lex_id", "lex_exposed", "lex_stratum", "lex_entry", "lex_end"
#: Under risk sets: the first record, and when the drug that it began stops covering.
FIRST, LEAVES = "lex_first", "lex_leaves"


@dataclass(frozen=True)
class Baseline:
    """One group of persons, before scores and sets are made."""

    #: ID, EXPOSED, STRATUM and END. Two arms have ENTRY and the propensity model's variables too.
    #: Risk sets have FIRST and LEAVES, and a row for all who are followed, exposed or not.
    persons: pl.LazyFrame
    #: Under risk sets, the result of `eligibility`, with `person` as a row of `persons`.
    periods: pl.LazyFrame
    #: What the numbers of strata stand for in this group. The stratum -1 is outside the breaks.
    strata: pl.DataFrame
    #: The `exposed` and the `comparator`s who are lost at each `step` after the criteria.
    lost: pl.DataFrame
    #: Its unweighted part of Table 1.
    sums: pl.DataFrame
    counts: Counts

    def save(self, folder: Path) -> None:
        folder.mkdir()
        for name in ("persons", "periods", "strata", "lost", "sums"):
            _write(getattr(self, name).lazy().collect(), folder / f"{name}.parquet")
        write_json(folder / "counts.json", self.counts.to_json())

    @classmethod
    def load(cls, folder: Path) -> "Baseline":
        persons, periods, strata, lost, sums = (
            pl.scan_parquet(folder / f"{name}.parquet", glob=False, hive_partitioning=False)
            for name in ("persons", "periods", "strata", "lost", "sums")
        )
        counts = Counts.from_json(read_json(folder / "counts.json"))
        return cls(persons, periods, strata.collect(), lost.collect(), sums.collect(), counts)


@dataclass(frozen=True)
class Members:
    """Those of some persons who are kept, once for each set that they are in."""

    #: ID, PERSON, EXPOSED, SET, `score`, WEIGHT, ENTRY and END.
    rows: pl.DataFrame
    #: The SET, `time` and new WEIGHT whenever the weight of a set's exposed person falls.
    falls: pl.DataFrame

    def save(self, folder: Path, group: str) -> None:
        _write(self.rows, folder / f"{group}.members")
        _write(self.falls, folder / f"{group}.falls")

    @classmethod
    def load(cls, folder: Path, group: str) -> "Members":
        """Those of a group of the baseline, or everyone if persons were grouped otherwise there."""
        group = group if (folder / f"{group}.members").exists() else "*"
        rows, falls = (
            pl.read_parquet(
                sorted(folder.glob(f"{group}.{x}")), glob=False, hive_partitioning=False
            )
            for x in ("members", "falls")
        )
        return cls(rows, falls)


def listed_members(rows: pl.DataFrame) -> pl.DataFrame:
    """The `rows` of `Members`, as work/design.parquet has them."""
    return rows.select(
        id=id_text(pl.col(ID), rows[ID].dtype),
        entry=timestamp(pl.col(ENTRY)),
        exit=timestamp(pl.col(END)),
        arm=arm_names(rows[EXPOSED].to_numpy()),
        set=SET,
        score="score",
        weight=WEIGHT,
    )


def _write(frame: pl.DataFrame, file: Path) -> None:
    frame.write_parquet(file, compression="lz4", statistics=False)
