"""A Lexis as one Parquet file. docs/follow-up.md describes the format."""

import json
from pathlib import Path
from typing import BinaryIO

import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.storage.files import atomic
from lexisflow.followup.base import AnyLexis, LexisBase
from lexisflow.followup.columns import ENTERED, STATE_COLUMNS

FORMAT_VERSION = 2
_KEY = "lexisflow.lexis"


def write_parquet(lexis: LexisBase, path: str | Path) -> None:
    """Save the records, with their scales, states, breaks and calendar.

    Parameters
    ----------
    path
        The Parquet file to write. `Lexis.read_parquet` opens it, and so does any reader of Parquet.

    See also
    --------
    R's `saveRDS`.
    """
    about: dict[str, object] = {
        "version": 1,
        "scales": lexis.scales,
        "states": lexis.states,
        "since": dict(lexis.since),
        # As text, because JSON has no infinity.
        "breaks": {name: [repr(float(x)) for x in edges] for name, edges in lexis.breaks.items()},
    }
    # Only what a reader of version 1 would get wrong is closed to it.
    if lexis.calendar != "epi":
        about |= {
            "version": 2,
            "calendar": lexis.calendar,
            "calendar_scales": lexis.calendar_scales,
        }
    elif ENTERED in lexis.frame.columns:
        about["version"] = 2
    with atomic(Path(path).expanduser()) as scratch, scratch.open("wb") as file:
        lexis.stored.write_parquet(file, metadata={_KEY: json.dumps(about)})


def read_parquet(cls: type[AnyLexis], path: str | Path) -> AnyLexis:
    """Open a Lexis that `write_parquet` saved.

    Parameters
    ----------
    path
        The file, from this or an earlier version of lexisflow.

    Returns
    -------
    Lexis
        As it was saved, but without `dropped`.

    See also
    --------
    R's `readRDS`.
    """
    try:
        with Path(path).expanduser().open("rb") as file:
            saved = pl.read_parquet_metadata(file).get(_KEY)
            file.seek(0)
            return _restored(cls, file, saved, path)
    except LexisflowError:
        raise
    except OSError as error:
        raise LexisflowError(f"{path} cannot be read: {error.strerror or error}.") from error
    except (pl.exceptions.PolarsError, ValueError, KeyError, TypeError) as error:
        raise LexisflowError(f"{path} is damaged, or not Parquet. Save it again.") from error


def _restored(cls: type[AnyLexis], file: BinaryIO, saved: str | None, path: str | Path) -> AnyLexis:
    if saved is None:
        raise LexisflowError(
            f"{path} is not a saved Lexis. Read it with Polars, and use `Lexis.from_frame`."
        )
    about = json.loads(saved)
    if about["version"] > FORMAT_VERSION:
        raise LexisflowError(
            f"{path} has format version {about['version']}, and this lexisflow reads up to "
            f"version {FORMAT_VERSION}. Upgrade lexisflow."
        )
    states = pl.col(STATE_COLUMNS).cast(pl.String).cast(pl.Enum(about["states"]))
    breaks = {name: tuple(map(float, edges)) for name, edges in about["breaks"].items()}
    frame = pl.read_parquet(file).with_columns(states).rechunk()
    calendar, on_calendar = about.get("calendar", "epi"), tuple(about.get("calendar_scales", ()))
    return cls(frame, tuple(about["scales"]), breaks, about["since"], calendar, on_calendar)
