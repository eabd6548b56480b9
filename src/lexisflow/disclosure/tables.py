"""A study's tables and their margins, with null for all that must be hidden."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from scipy import sparse

from lexisflow.core.rate_table import RateColumns
from lexisflow.disclosure.overlay import TRANSITIONS, Overlay, event_columns
from lexisflow.disclosure.rounding import to_multiple, to_tenths
from lexisflow.disclosure.suppression import OverlappingCells, secondary_suppression
from lexisflow.report.margins import Margin
from lexisflow.report.outputs import StudyOutputs
from lexisflow.study.sections.disclosure import Disclosure


def all_tables(found: StudyOutputs) -> dict[str, pl.DataFrame]:
    """Every table that a release shows, in the order that numbers them in an overlay."""
    return {**dict(sorted(found.tables().items())), TRANSITIONS: found.cohort_table("transitions")}


@dataclass(frozen=True)
class SafeTables:
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    #: As `Margin.pool` gives them.
    margins: dict[Margin, pl.DataFrame] = field(default_factory=dict)
    #: The events in each margin's hidden cells.
    hidden_counts: dict[Margin, list[float]] = field(default_factory=dict)
    #: The events, and the person-years in tenths, of each margin's other cells.
    shown_sums: dict[Margin, set[tuple[float, float]]] = field(default_factory=dict)
    #: The counts of events that a margin or the transitions show.
    known_counts: frozenset[float] = frozenset()
    #: The other counts that any of those hides, or that the tables hide and do not also show.
    secret_counts: frozenset[float] = frozenset()


@dataclass(frozen=True)
class _Sum:
    """A margin's cells for one measure: `groups[i]` holds the cell `cells[i]` of its table."""

    table: int
    size: int
    groups: np.ndarray
    cells: np.ndarray


def safe_tables(
    tables: Mapping[str, pl.DataFrame],
    margins: Sequence[Margin],
    overlays: Mapping[str, Overlay],
    rules: Disclosure,
) -> SafeTables:
    """Protect person-time, and then events, across all of `tables` and `margins` at once."""
    names, frames = list(tables), list(tables.values())
    pooled = {margin: margin.pool(tables[margin.table]) for margin in margins}
    time_sums, event_sums = [], []
    for margin, rows in pooled.items():
        members = rows.select("lex_rows").with_row_index("group").explode("lex_rows")
        group, row = (members[name].to_numpy().astype(np.int64) for name in members.columns)
        table = names.index(margin.table)
        states = RateColumns.of(frames[table].columns).states
        counted = [i for i, state in enumerate(states) if state in margin.to]
        cells = (row[:, None] * len(states) + np.array(counted, np.int64)).ravel()
        time_sums.append(_Sum(table, rows.height, group, row))
        event_sums.append(_Sum(table, rows.height, group.repeat(len(counted)), cells))

    heights = [frame.height for frame in (*frames, *pooled.values())]
    unhidden = [np.zeros(height, np.bool_) for height in heights]
    time_hidden = _hidden(overlays["time"], time_sums, unhidden, rules.min_count, 1)
    widths = [*(len(event_columns(frame)) for frame in frames), *[1] * len(pooled)]
    with_row = [hidden.repeat(width) for hidden, width in zip(time_hidden, widths, strict=True)]
    step = rules.round_to or 1
    events_hidden = _hidden(overlays["events"], event_sums, with_row, rules.min_count, step)

    def masked(frame: pl.DataFrame, columns: Sequence[str], index: int) -> pl.DataFrame:
        by_column = events_hidden[index].reshape(frame.height, len(columns)).T
        return frame.with_columns(
            to_tenths(frame["person_years"]).set(pl.Series(time_hidden[index]), None),
            *(
                pl.Series(name, to_multiple(frame[name].to_numpy(), step)).set(
                    pl.Series(hide), None
                )
                for name, hide in zip(columns, by_column, strict=True)
            ),
        )

    sides = [*zip(pooled.items(), events_hidden[len(frames) :], strict=True)]
    totals = [(rows["lex_events"].to_numpy(), hide) for (_, rows), hide in sides]
    by_table = {
        name: (frame.select(event_columns(frame)).to_numpy().ravel(), hide)
        for (name, frame), hide in zip(tables.items(), events_hidden, strict=False)
    }
    if TRANSITIONS in by_table:
        totals.append(by_table.pop(TRANSITIONS))
    # To hide a count that a reader knows would tell that a hidden cell has the same.
    (known, secret), (in_tables, hidden_in_tables) = map(_counts, (totals, by_table.values()))
    return SafeTables(
        {name: masked(f, event_columns(f), i) for i, (name, f) in enumerate(tables.items())},
        {m: masked(f, ["lex_events"], i) for i, (m, f) in enumerate(pooled.items(), len(frames))},
        {m: rows["lex_events"].filter(hide).cast(float).to_list() for (m, rows), hide in sides},
        {
            m: sums_of(*rows.filter(~hide)["lex_events", "person_years"])
            for (m, rows), hide in sides
        },
        known,
        (secret | (hidden_in_tables - in_tables)) - known,
    )


def _counts(
    cells: Collection[tuple[np.ndarray, np.ndarray]],
) -> tuple[frozenset[float], frozenset[float]]:
    """The distinct counts that are shown, and those that are hidden, of counts with their masks."""
    return (
        frozenset(float(x) for counts, hide in cells for x in np.unique(counts[~hide])),
        frozenset(float(x) for counts, hide in cells for x in np.unique(counts[hide])),
    )


def sums_of(events: pl.Series, person_years: pl.Series) -> set[tuple[float, float]]:
    """What a margin's cells are recognised by."""
    return set(zip(events, to_tenths(person_years), strict=True))


def _hidden(
    overlay: Overlay, sums: Sequence[_Sum], given: Sequence[np.ndarray], min_count: int, step: int
) -> list[np.ndarray]:
    """What to hide of each table and then each sum, besides what is `given` for them."""
    sizes = [len(mask) for mask in given]
    firsts = np.cumsum([0, *sizes])
    table_count = len(sizes) - len(sums)
    table_cells = firsts[table_count]
    owner = np.repeat(np.arange(len(sizes)), sizes)

    cell = overlay.atoms.drop("count").to_numpy().reshape(-1, table_count)
    atom, table = np.nonzero(cell >= 0)
    members = _indicator(firsts[table] + cell[atom, table], atom, table_cells, len(cell))
    summing = sparse.vstack(
        [
            sparse.csr_array((0, table_cells)),
            *(_indicator(s.groups, firsts[s.table] + s.cells, s.size, table_cells) for s in sums),
        ],
        format="csr",
    )
    cells = OverlappingCells.of_atoms(
        members, overlay.atoms["count"].to_numpy(), owner[:table_cells]
    )
    cells = cells.with_sums(summing, owner[table_cells:])

    sample = overlay.persons
    known, person = np.unique(sample["person"].to_numpy(), return_inverse=True)
    place = firsts[sample["table"].to_numpy()] + sample["cell"].to_numpy()
    holds = _indicator(place, person, table_cells, len(known))
    persons = np.concatenate([np.diff(holds.indptr), np.diff((summing @ holds).indptr)])
    count = cells.shared_count.diagonal()
    is_small = (count > 0) & ((persons < min_count) | (to_multiple(count, step) < min_count))
    return np.split(
        secondary_suppression(cells, is_small | np.concatenate(given), min_count), firsts[1:-1]
    )


def _indicator(rows: np.ndarray, columns: np.ndarray, height: int, width: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(height, width))
