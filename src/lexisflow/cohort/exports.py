"""An export's rows: stored by each shard, and then written with the states of all shards."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from lexisflow.cohort.calendar import timestamp
from lexisflow.core.rate_table import count_column
from lexisflow.core.storage.csv import write_csv
from lexisflow.core.storage.files import read_json, write_json
from lexisflow.core.time import TOLERANCE
from lexisflow.followup import Lexis
from lexisflow.followup.columns import ENTERED, STATE_COLUMNS, united
from lexisflow.ingest.types.ids import id_text
from lexisflow.study.sections.design import ARM, SET, WEIGHT
from lexisflow.study.sections.exports import Export

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp


def save_rows(persons: "FollowUp", export: Export, folder: Path, number: int) -> None:
    """Store the rows of the group of persons with that `number`, and which states they have."""
    by = export.by
    if membership := persons.membership:
        # The rows must join to other files, so `set` alone tells a person's risk sets apart.
        persons = replace(persons, membership=replace(membership, ids=None))
        by = list(united(by, [ARM, SET, WEIGHT]))
    parts = persons.lexis_parts(split=export.split, by=by, outcome=export.outcome)
    for index, part in enumerate(parts):
        lexis = replace(part, frame=part.stored.rename({WEIGHT: "weight"})) if membership else part
        lexis.write_parquet(folder / f"{number:05}-{index:05}.parquet")
    # A table also has a count for a state that is entered only outside its breaks.
    episodes = persons.censored_at(export.outcome).episodes
    ending = [x for x, event in persons.study.events.items() if event.absorbing]
    about = {
        "states": lexis.states,
        "entered": episodes.entered.drop_nulls().unique().to_list(),
        "ending": united(ending, export.outcome),
        "has_repeats": bool((episodes.entered == episodes.state).any()),
    }
    write_json(folder / f"{number:05}.json", about)


@dataclass(frozen=True)
class ExportStates:
    """The states of all an export's persons, so that every part has the same columns and types."""

    states: list[str]
    entered: list[str]
    #: Whether anyone enters the state that they are in, which `lex_from` and `lex_to` cannot show.
    has_repeats: bool

    @classmethod
    def of_shards(cls, folders: Iterable[Path]) -> "ExportStates":
        found = [read_json(file) for folder in folders for file in folder.glob("[0-9]*.json")]
        states, entered = (
            {x for each in found for x in each[key]} for key in ("states", "entered")
        )
        first, ending = found[0]["states"][0], found[0]["ending"]
        passing, reached = sorted(states - set(ending)), [x for x in ending if x in entered]
        has_repeats = any(each["has_repeats"] for each in found)
        return cls(united([first], passing, reached), sorted(entered), has_repeats)


def write_parts(
    shard: Path, states: ExportStates, stem: Path, *, with_csv: bool
) -> Iterator[tuple[str, int]]:
    """Write a shard's stored rows as files whose names begin with `stem`, one at a time.

    Yields the name and the number of rows of each Parquet file.
    """
    for number, file in enumerate(sorted(shard.glob("*.parquet"))):
        lexis = _finished(Lexis.read_parquet(file), states)
        path = stem.with_name(f"{stem.name}-{number:04}.parquet")
        lexis.write_parquet(path)
        if with_csv:
            write_csv(lexis.frame.drop(ENTERED, strict=False), path.with_suffix(".csv"), trim=False)
        yield path.name, lexis.frame.height


def _finished(lexis: Lexis, states: ExportStates) -> Lexis:
    person, start = pl.col("lex_id"), pl.col("lex_start")
    stop = start + pl.col("lex_dur")
    # Rounding must leave no gap or overlap between a person's rows.
    goes_on = (person.shift(-1) == person) & ((start.shift(-1) - stop).abs() <= TOLERANCE)
    times = {"start": start, "stop": pl.when(goes_on).then(start.shift(-1)).otherwise(stop)}
    if lexis.calendar == "exact":
        times = {name: timestamp(instant) for name, instant in times.items()}
    counts = {
        count_column(state): pl.col(ENTERED).eq_missing(state).cast(pl.Int32)
        for state in states.entered
    }
    rows = lexis.stored.with_columns(
        id_text(person, lexis.frame["lex_id"].dtype),
        pl.col(STATE_COLUMNS).cast(pl.String).cast(pl.Enum(states.states)),
        **times,
        **counts,
    )
    unwanted = {"lex_start", *([] if states.has_repeats else [ENTERED])}
    columns = united(["lex_id", *times], lexis.stored.columns, counts)
    return replace(lexis, frame=rows[[name for name in columns if name not in unwanted]])
