"""How a study's tables overlap: all of them laid over each person's follow-up at once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.rate_table import RateColumns

#: What is counted: person-time, in a table's rows, and events, in its `to_` cells.
MEASURES = ("time", "events")
#: The table by state alone. No table of a study can have this name.
TRANSITIONS = "(transitions)"
_PARTS_PER_MERGE = 16


def event_columns(table: pl.DataFrame) -> list[str]:
    """A table's `to_<State>` columns. Row r's cell in column c has the number r * len + c."""
    return RateColumns.of(table.columns).counts


@dataclass(frozen=True)
class Overlay:
    """One measure's atoms, and enough persons of each cell to tell whether it has few."""

    #: A column per table, named by its position, with the atom's cell or -1; and `count`, of
    #: events or, for time, of persons. An event that k risk sets share counts 1 / k in each.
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
    parts: Iterable[Mapping[str, pl.DataFrame]],
    tables: Mapping[str, pl.DataFrame],
    enough: int,
    folder: Path,
) -> None:
    """Save each measure's overlay of `tables`, from what `overlay_parts` gave for all persons."""
    persons = 0
    waiting: dict[str, list[Overlay]] = {measure: [] for measure in MEASURES}
    for part in parts:
        cells = [_numbers(part, index, table) for index, table in enumerate(tables.values())]
        for measure, overlays in waiting.items():
            overlays.append(_renumbered(part, measure, [each[measure] for each in cells], persons))
            if len(overlays) > _PARTS_PER_MERGE:
                overlays[:] = [Overlay.combined(overlays, enough)]
        persons += int(part["persons"].item())
    for measure, overlays in waiting.items():
        Overlay.combined(overlays, enough).save(folder / measure)


def _numbers(
    part: Mapping[str, pl.DataFrame], index: int, table: pl.DataFrame
) -> dict[str, np.ndarray]:
    """By measure, the number in the whole `table` of each of a part's cells, and last -1."""
    columns, own = RateColumns.of(table.columns), part[f"cells {index}"]
    places = table.select(columns.keys).with_columns(lex_row=pl.int_range(pl.len()))
    own = own.cast({name: places.schema[name] for name in columns.keys})
    row = own.join(places, columns.keys, "left", nulls_equal=True, maintain_order="left")["lex_row"]
    if row.has_nulls():
        raise LexisflowError(
            "disclosure: Some follow-up is in no cell of its table, so nothing was released. "
            "Please report this fault."
        )
    events = part[f"events {index}"]
    state = events["state"].cast(pl.Enum(columns.states)).to_physical().cast(pl.Int64)
    numbers = (row, row.gather(events["cell"]) * len(columns.states) + state)
    return {name: np.append(x.to_numpy(), -1) for name, x in zip(MEASURES, numbers, strict=True)}


def _renumbered(
    part: Mapping[str, pl.DataFrame], measure: str, numbers: list[np.ndarray], first_person: int
) -> Overlay:
    atoms, samples = part[f"{measure} atoms"], []
    for index, cells in enumerate(numbers):
        atoms = atoms.with_columns(pl.Series(str(index), cells[atoms[str(index)].to_numpy()]))
        cell, person = part[f"{measure} persons {index}"].to_numpy().T
        sample = pl.DataFrame({"cell": cells[cell], "person": person + first_person})
        samples.append(sample.select(pl.lit(index).alias("table"), pl.all()))
    return Overlay(atoms, pl.concat(samples))
