"""Dealing the rows of an analysis's parts into blocks, for a fit that holds one at a time.

A sum of floating-point numbers depends on their order, and parts depend on the shards. Blocks do
not: their number follows from the size of the cohort, and a row's block from its own values.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import polars as pl

from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.persons.follow_up import COUNT, add_up
from lexisflow.analyses.shared.persons.noon import begins_run
from lexisflow.core.storage.spool import Spool, Store

#: A block stands for about this many rows, unless many rows share their key.
ROWS_PER_BLOCK = 250_000
#: A hash of what a sandwich sums over: a matched set, a person, or persons with one history.
CLUSTER = "lex_cluster"
_BLOCK = "lex_block"


def on_disk(inputs: Inputs) -> Store:
    """Keeps blocks in work/, which is closed to other users and has the room."""
    return partial(Spool, folder=inputs.work)


def row_hashes(rows: pl.DataFrame) -> pl.Series:
    """A hash of each row's values, whatever levels an enum has in this part."""
    return rows.cast({pl.selectors.enum(): pl.String}).hash_rows()


def as_histories(rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    """CLUSTER and `columns`. Persons whose rows are the same in those share it, and so add up.

    The rows of one `lex_id` must lie together, and all differ, as they do in their times.
    """
    own, firsts = rows.select(columns), np.flatnonzero(begins_run(rows["lex_id"]).to_numpy())
    hashes = np.bitwise_xor.reduceat(row_hashes(own).hash().to_numpy(), firsts)
    return own.insert_column(0, pl.Series(CLUSTER, hashes.repeat(np.diff(firsts, append=len(own)))))


def blocks_of(inputs: Inputs, name: str, key: Sequence[str]) -> Iterator[pl.DataFrame]:
    """The parts' frames `name`, added up by COUNT and sorted. Rows with one `key` share a block.

    There is at least one block, and only a lone one can be empty.
    """
    return map(add_up, _dealt(inputs, name, key))


def cluster_blocks(inputs: Inputs, name: str) -> Iterator[pl.DataFrame]:
    """As `blocks_of`, for rows that each count 1 and have a design's own number as CLUSTER.

    No two clusters are alike, so nothing is added up, and one number gives a row its place.
    """
    for pieces in _dealt(inputs, name, [CLUSTER]):
        rows = pl.concat(pieces)
        cluster = rows[CLUSTER].to_numpy().astype(np.uint64)
        yield rows[np.argsort(cluster << 32 | row_hashes(rows).to_numpy() >> 32)]


def _dealt(inputs: Inputs, name: str, key: Sequence[str]) -> Iterator[Iterable[pl.DataFrame]]:
    """For each block, its pieces of the parts' frames."""
    size, empties = 0, []
    for scan in inputs.parts.scans(name):
        size += int(scan.select(pl.sum(COUNT)).collect().item())
        empties.append(pl.DataFrame(schema=scan.collect_schema()))
    empty = pl.concat(empties, how="vertical_relaxed")
    if not (count := math.ceil(size / ROWS_PER_BLOCK)):
        yield [empty]
    pieces: Spool[pl.DataFrame] = Spool(folder=inputs.work)
    places: list[list[int]] = [[] for _ in range(count)]
    for rows in inputs.parts.each(name) if count else ():
        typed = rows.cast(empty.schema)
        block = row_hashes(typed.select(key)) % count
        dealt = typed.with_columns(block.alias(_BLOCK))
        for (number,), piece in dealt.partition_by(_BLOCK, as_dict=True, include_key=False).items():
            places[number].append(len(pieces))
            pieces.append(piece)
    for own in filter(None, places):
        yield (pieces[place] for place in own)
