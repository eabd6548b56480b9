"""How a study's tables overlap: all of them laid over each person's follow-up at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.rate_table import RateColumns
from lexisflow.core.time import TOLERANCE
from lexisflow.ingest.extracts import power_of_two
from lexisflow.study.sections.tables import Table

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp
    from lexisflow.cohort.register import Register

#: What is counted: person-time, in a table's rows, and events, in its `to_` cells.
MEASURES = ("time", "events")
#: The table by state alone. No table of a study can have this name.
TRANSITIONS = "(transitions)"
#: The overlay, unlike the tables, holds split rows, so it takes fewer persons at a time.
_PERSONS_PER_PART = 25_000
_MOST_PARTS = 1 << 16
_PARTS_PER_MERGE = 16


def event_columns(table: pl.DataFrame) -> list[str]:
    """A table's `to_<State>` columns. Row r's cell in column c has the number r * len + c."""
    return RateColumns.of(table.columns).counts


@dataclass(frozen=True)
class Overlay:
    """One measure's atoms, and enough persons of each cell to tell whether it has few."""

    #: A column per table, named by its position, with the atom's cell or -1; and `count`, of
    #: events or, for time, of persons.
    atoms: pl.DataFrame
    #: `table`, `cell` and `person`: up to the least number that may be shown, for each cell.
    persons: pl.DataFrame

    @classmethod
    def combined(cls, parts: list["Overlay"], enough: int) -> "Overlay":
        """The overlay of all the parts' persons."""
        atoms = pl.concat(part.atoms for part in parts)
        keys = atoms.columns[:-1]
        persons = pl.concat(part.persons for part in parts).unique().sort(pl.all())
        place = pl.int_range(pl.len()).over("table", "cell")
        return cls(atoms.group_by(keys).sum().sort(keys), persons.filter(place < enough))

    def save(self, stem: Path) -> None:
        self.atoms.write_parquet(f"{stem}-atoms.parquet")
        self.persons.write_parquet(f"{stem}-persons.parquet")

    @classmethod
    def load(cls, stem: Path) -> "Overlay":
        return cls(
            *(pl.read_parquet(f"{stem}-{x}.parquet", glob=False) for x in ("atoms", "persons"))
        )


def write_overlays(
    register: "Register",
    made: Mapping[str, pl.DataFrame],
    cohort_rows: int,
    enough: int,
    folder: Path,
) -> None:
    """Save each measure's overlay of the tables `made`, with `enough` persons of each cell."""
    specs = {**register.study.tables, TRANSITIONS: Table()}
    tables = {name: (specs[name], table) for name, table in made.items()}
    persons = 0
    waiting: dict[str, list[Overlay]] = {measure: [] for measure in MEASURES}
    shards = power_of_two(cohort_rows, _PERSONS_PER_PART, _MOST_PARTS)
    for follow_up in (part for shard in range(shards) for part in register.follow(shard, shards)):
        for measure, part in overlay(follow_up, tables, persons).items():
            waiting[measure].append(Overlay.combined([part], enough))
            if len(waiting[measure]) > _PARTS_PER_MERGE:
                waiting[measure] = [Overlay.combined(waiting[measure], enough)]
        persons += follow_up.persons.height
    for measure, parts in waiting.items():
        Overlay.combined(parts, enough).save(folder / measure)


def overlay(
    follow_up: "FollowUp", tables: Mapping[str, tuple[Table, pl.DataFrame]], first_person: int
) -> dict[str, Overlay]:
    """By measure, the overlay of these persons on each table, given as settings and result."""
    numbers = follow_up.persons.select(lex_id="id").with_row_index("lex_person")
    pieces = [_pieces(follow_up, spec, made, numbers) for spec, made in tables.values()]
    # On one axis of integers with a stretch for each person, one search serves everyone.
    spans = follow_up.episodes.spans
    origin = spans.start.min(initial=np.inf)
    reach = (spans.start + spans.duration - origin).max(initial=0) + 1
    stretch = (1 << 62) // max(numbers.height, 1024)
    slack = round(TOLERANCE * stretch / reach)

    def place(rows: pl.DataFrame, time: pl.Series) -> np.ndarray:
        offset = np.rint((time.to_numpy() - origin) * (stretch / reach)).astype(np.int64)
        return rows["lex_person"].to_numpy().astype(np.int64) * stretch + offset

    starts = [place(rows, rows["lex_start"]) for rows in pieces]
    ends = [place(rows, rows["lex_start"] + rows["lex_dur"]) for rows in pieces]
    edges = np.sort(np.concatenate([*starts, *ends]))
    is_real = np.diff(edges) > slack
    low, high = edges[:-1][is_real], edges[1:][is_real]
    middle = low + (high - low) // 2
    cells: dict[str, dict[str, np.ndarray]] = {measure: {} for measure in MEASURES}
    for index, (rows, start, end) in enumerate(zip(pieces, starts, ends, strict=True)):
        piece = np.searchsorted(start, middle, side="right") - 1
        piece_end = np.append(end, -1)[piece]
        is_inside = middle < piece_end
        for measure, applies in zip(
            MEASURES, (is_inside, is_inside & (piece_end - high <= slack)), strict=True
        ):
            cell = np.append(rows[measure].to_numpy(), -1)[piece]
            cells[measure][str(index)] = np.where(applies, cell, -1)
    person = first_person + middle // stretch
    return {measure: _summed(measure, cells[measure], person) for measure in MEASURES}


def _pieces(
    follow_up: "FollowUp", spec: Table, table: pl.DataFrame, numbers: pl.DataFrame
) -> pl.DataFrame:
    """The pieces that `table` adds up, with each one's person, row, and event's cell or -1."""
    rows = follow_up.lexis(split=spec.split, by=spec.by, outcome=spec.outcome, slopes=False).frame
    rows = rows.with_columns(
        *(_left_edges(rows[name], breaks) for name, breaks in spec.split.items()), state="lex_from"
    )
    states = RateColumns.of(table.columns).states
    column = pl.col("lex_entered").cast(pl.Enum(states)).to_physical()
    places = table.select(spec.columns).with_columns(lex_row=pl.int_range(pl.len()))
    rows = rows.cast({name: places.schema[name] for name in spec.columns})
    rows = rows.join(places, on=spec.columns, how="left", nulls_equal=True)
    if (rows["lex_row"].is_null() & (rows["lex_dur"] > TOLERANCE)).any():
        raise LexisflowError(
            "disclosure: Some follow-up is in no cell of its table, so nothing was released. "
            "Please report this fault."
        )
    return (
        rows.drop_nulls("lex_row")
        .join(numbers, on="lex_id")
        .select(
            "lex_person",
            "lex_start",
            "lex_dur",
            time="lex_row",
            events=(pl.col("lex_row") * len(states) + column).fill_null(-1),
        )
        .sort("lex_person", "lex_start")
    )


def _left_edges(values: pl.Series, breaks: list[float]) -> pl.Series:
    edges = pl.Series(values.name, breaks, pl.Float64)
    band = edges.search_sorted(values.cast(pl.Float64), "right").cast(pl.Int64) - 1
    return edges.gather(band.set(values.is_null(), None))


def _summed(measure: str, cells: dict[str, np.ndarray], person: np.ndarray) -> Overlay:
    rows = pl.DataFrame({**cells, "person": person}).filter(pl.max_horizontal(*cells) >= 0)
    count = pl.len() if measure == "events" else pl.col("person").n_unique()
    persons = pl.concat(
        rows.select(table=pl.lit(int(name)), cell=name, person="person")
        .filter(pl.col("cell") >= 0)
        .unique()
        for name in cells
    )
    return Overlay(rows.group_by(*cells).agg(count=count.cast(pl.Int64)), persons)
