"""What the shards contribute to an analysis, on disk between its `part` and its `reduce`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.storage.files import read_json, write_json

_NAMES, _FAILURE, _VARIABLES = "names.json", "failure.json", "variables.json"


def save_part(
    frames: Mapping[str, pl.DataFrame], shard: Path, number: int, variables: Iterable[str] = ()
) -> None:
    """Store what `part` returned for the group of persons with that `number`, and what it read."""
    folder = shard / f"{number:05}"
    folder.mkdir()
    for index, frame in enumerate(frames.values()):
        frame.write_parquet(folder / f"{index}.parquet", compression="lz4", statistics=False)
    write_json(folder / _VARIABLES, sorted(variables))
    write_json(folder / _NAMES, list(frames))


def variables_read(parts: "Parts") -> set[str]:
    """The study's variables that `part` asked for."""
    files = (file for shard in parts.shards for file in shard.glob(f"*/{_VARIABLES}"))
    return {name for file in files for name in read_json(file)}


def save_failure(message: str, shard: Path) -> None:
    """Store why `part` failed, which becomes the failure of its analysis alone."""
    write_json(shard / _FAILURE, message)


@dataclass(frozen=True)
class Parts:
    """What `part` returned for each group of persons.

    Going through it reads one group's frames at a time, and can be done again. How persons are
    grouped, and the order of the groups, depends on the number of shards: a result must not.

    Attributes
    ----------
    shards
        A folder for each shard.
    """

    shards: Sequence[Path] = ()

    def __iter__(self) -> Iterator[dict[str, pl.DataFrame]]:
        for files in self._files():
            yield {name: pl.read_parquet(file, glob=False) for name, file in files.items()}

    def each(self, name: str) -> Iterator[pl.DataFrame]:
        """One of the frames, for one group of persons at a time.

        Parameters
        ----------
        name
            The frame's key in what `part` returned.

        Returns
        -------
        Iterator of polars.DataFrame
        """
        return (pl.read_parquet(files[name], glob=False) for files in self._files())

    def scans(self, name: str) -> Iterator[pl.LazyFrame]:
        """As `each`, for a reader that needs only some of the columns or rows.

        Parameters
        ----------
        name
            The frame's key in what `part` returned.

        Returns
        -------
        Iterator of polars.LazyFrame
        """
        return (pl.scan_parquet(files[name], glob=False) for files in self._files())

    def concat(self, name: str) -> pl.DataFrame:
        """One of the frames, for all persons.

        Parameters
        ----------
        name
            The frame's key in what `part` returned.

        Returns
        -------
        polars.DataFrame
            The groups' rows one below another. Enums become text, since their levels may differ.
        """
        as_text = pl.selectors.enum().cast(pl.String)
        frames = (frame.with_columns(as_text) for frame in self.each(name))
        return pl.concat(frames, how="diagonal_relaxed")

    def _files(self) -> Iterator[dict[str, Path]]:
        for shard in self.shards:
            if (shard / _FAILURE).exists():
                raise LexisflowError(read_json(shard / _FAILURE))
        for names in (file for shard in self.shards for file in sorted(shard.glob(f"*/{_NAMES}"))):
            yield {x: names.with_name(f"{i}.parquet") for i, x in enumerate(read_json(names))}
