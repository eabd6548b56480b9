"""Purchases as a data holder delivers them: wide yearly files, mostly of other drugs."""

from collections.abc import Iterable, Iterator
from datetime import date
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq

from lexisflow.core.storage.files import atomic
from lexisflow.simulate.by_date import RowsByDate

YEARS = range(1992, 2020)
_PURCHASES_PER_PERSON = 136
_OTHER_DRUGS = 1_500
_ROWS_AT_ONCE = 500_000


def write_years(
    folder: Path, persons: pl.LazyFrame, purchases: RowsByDate, seed: int, form: str
) -> None:
    """Write a file a year: `purchases`, which are in order of date, among those of other drugs."""
    rng = np.random.default_rng([seed, _OTHER_DRUGS, 0])
    first, end = _new_year(YEARS.start), _new_year(YEARS.stop)
    lives = persons.select(
        "pnr",
        first=pl.col("born").to_physical().clip(first),
        last=pl.min_horizontal("died", "emigrated").to_physical().fill_null(end - 1),
    ).collect()
    wanted = max(0, _PURCHASES_PER_PERSON * lives.height - len(purchases))
    # A draw that falls outside the person's life is dropped, so more are made.
    per_day = wanted * lives.height / (lives["last"] - lives["first"] + 1).cast(pl.Int64).sum()
    codes = _other_codes(rng, {code[:3] for code in purchases.codes()})

    def rows_of(year: int) -> Iterator[pl.DataFrame]:
        step = max(1, int(_ROWS_AT_ONCE / (per_day + 1)))
        edges = [*range(_new_year(year), _new_year(year + 1), step), _new_year(year + 1)]
        for start, stop in pairwise(edges):
            own = purchases.between(start, stop)
            others = _others(rng, lives, codes, start, stop, round(per_day * (stop - start)))
            yield _widened(rng, _sorted(pl.concat([own, others], rechunk=True)))

    for year in YEARS:
        write_frames(rows_of(year), folder / f"purchases_{year}.{form}")


def write_frames(frames: Iterator[pl.DataFrame], path: Path) -> None:
    """Write at least one frame to one file, which is CSV or Parquet by its name."""
    with atomic(path) as scratch:
        (_write_csv if path.suffix == ".csv" else _write_parquet)(frames, scratch)


def _sorted(rows: pl.DataFrame) -> pl.DataFrame:
    """By date and person, and the few rows that tie on those by code and amount."""
    key = pl.col("dispensed").to_physical().cast(pl.Int64) * (1 << 40) + pl.col("pnr")
    keys = rows.select(key).to_series().to_numpy()
    order = keys.argsort()
    same = np.flatnonzero(np.diff(keys[order]) == 0)
    tied = np.union1d(same, same + 1)
    ties = rows[order[tied]].with_columns(row=order[tied])
    order[tied] = ties.sort("dispensed", "pnr", "atc", "ddd")["row"].to_numpy()
    return rows[order]


def _new_year(year: int) -> int:
    return (date(year, 1, 1) - date(1970, 1, 1)).days


def _other_codes(rng: np.random.Generator, taken: set[str]) -> pl.Series:
    """Made-up ATC codes outside the groups `taken`, the common ones many times over."""
    codes: dict[str, None] = {}
    while len(codes) < _OTHER_DRUGS:
        group = f"{rng.choice(list('ABCDGHJLMNPRSV'))}{rng.integers(1, 17):02}"
        if group not in taken:
            codes[f"{group}{''.join(rng.choice(list('ABCDE'), 2))}{rng.integers(1, 20):02}"] = None
    weights = 20_000 // np.arange(10, 10 + _OTHER_DRUGS)
    return pl.Series("atc", list(codes)).gather(np.repeat(np.arange(_OTHER_DRUGS), weights))


def _others(
    rng: np.random.Generator, lives: pl.DataFrame, codes: pl.Series, start: int, stop: int, n: int
) -> pl.DataFrame:
    drawn = lives[rng.integers(0, lives.height, n)].with_columns(
        day=rng.integers(start, stop, n, np.int32),
        atc=codes.gather(rng.integers(0, len(codes), n)),
        ddd=rng.choice([7.5, 14.0, 28.0, 30.0, 50.0, 100.0], n),
    )
    alive = drawn.filter(pl.col("day").is_between("first", "last"))
    return alive.select("pnr", pl.col("day").cast(pl.Date).alias("dispensed"), "atc", "ddd")


def _widened(rng: np.random.Generator, rows: pl.DataFrame) -> pl.DataFrame:
    """`rows` with eight columns that no study reads."""
    n = rows.height
    product = rng.integers(0, 4_000, n, np.int32)
    return rows.with_columns(
        product=100_000 + 211 * product,
        packs=rng.integers(1, 4, n, np.int32),
        pack_size=np.array([14, 28, 30, 56, 98], np.int32)[product % 5],
        strength=np.array([5, 10, 20, 40, 100, 250, 500], np.int32)[product % 7],
        unit=pl.Series(["MG", "ML", "IU"]).gather(product % 3),
        pharmacy=rng.integers(100, 400, n, np.int32),
        prescriber=rng.integers(1_000, 10_000, n, np.int32),
        price=(200 + product) / 20,
    )


def _write_csv(frames: Iterable[pl.DataFrame], path: Path) -> None:
    with path.open("wb") as handle:
        for index, frame in enumerate(frames):
            frame.write_csv(handle, include_header=index == 0)


def _write_parquet(frames: Iterator[pl.DataFrame], path: Path) -> None:
    first = next(frames).to_arrow()
    with pq.ParquetWriter(path, first.schema, compression="zstd") as writer:
        writer.write_table(first)
        for frame in frames:
            writer.write_table(frame.to_arrow())
