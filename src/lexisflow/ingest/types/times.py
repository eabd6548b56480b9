"""Times of day after dates. They are dropped, once they have told which day it was in a zone."""

import datetime as dt
import re
from collections.abc import Iterable
from contextlib import suppress

import polars as pl

from lexisflow.ingest.types.values import Reread

#: A time of day after a date. Polars cuts it off first, since it makes most values distinct.
TIME = (
    r"(?:[T:_]|,? +)[0-9]{1,2}(?::[0-9]{2}(?::[0-9]{2}(?:[.,:][0-9]+)?)?|\.[0-9]{2}\.[0-9]{2})"
    r"\s*(?:[AaPp]\.?[Mm]\.?)?\s*(?:Z|UTC|GMT|CES?T|[+-][0-9]{2}(?::?[0-9]{2})?)?\s*$"
)
COMPACT_TIME = r"^([12][0-9]{7})[T ]?(?:[01][0-9]|2[0-3])(?:[0-5][0-9]){1,2}Z?$"
#: The parts of a time that one of those two has found.
_PARTS = (
    r"(?:[T:_ ]|^[0-9]{8})(?<hour>[0-9]{1,2})[:.]?(?<minute>[0-9]{2})"
    r"(?:[:.]?(?<second>[0-9]{2})(?:[.,:][0-9]+)?)?\s*(?:(?<half>[AaPp])\.?[Mm]\.?)?\s*"
    r"(?:(?<zone>Z|UTC|GMT|CES?T)|(?<hours>[+-][0-9]{2}):?(?<minutes>[0-9]{2})?)?\s*$"
)
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2}
_HOUR, DAY = 3600, 86_400
#: How many times of each batch are looked at for signs of a zone.
SAMPLE = 1000


def clock_of_text(text: pl.Series) -> pl.DataFrame:
    """Each value's `seconds` since midnight, and the `offset` from UTC that it states, if any."""
    part = {
        name: pl.col(name).cast(pl.Int64)
        for name in ("hour", "minute", "second", "hours", "minutes")
    }
    half = pl.col("half").str.to_lowercase()
    hour = (part["hour"] % 12 + 12 * (half == "p")).fill_null(part["hour"])
    sign = 1 - 2 * pl.col("hours").str.starts_with("-")
    named = pl.col("zone").replace_strict(_ZONE_HOURS, default=None, return_dtype=pl.Int64)
    has_time = text.str.contains(f"{TIME}|{COMPACT_TIME}").fill_null(False)
    parts = text.set(~has_time, None).str.extract_groups(_PARTS).struct.unnest()
    return parts.select(
        seconds=hour * _HOUR + part["minute"] * 60 + part["second"].fill_null(0),
        offset=(part["hours"] * _HOUR + sign * part["minutes"].fill_null(0) * 60).fill_null(
            named * _HOUR
        ),
    )


def clock_of_stored(instants: pl.Series) -> pl.DataFrame:
    """As `clock_of_text`, for stored times."""
    local = instants.dt.replace_time_zone(None).dt.epoch("s")
    offset = local - instants.dt.epoch("s")
    is_zoned = getattr(instants.dtype, "time_zone", None) is not None
    return pl.DataFrame(
        {"seconds": local % DAY, "offset": offset if is_zoned else offset.clear(len(offset))}
    )


class Zone:
    """Moves a column's dates to a time zone or, without one, looks for signs that it needs one."""

    def __init__(self, name: str | None) -> None:
        self.name = name
        #: Whether times that state no zone are in UTC: so they are if all are midnight in `name`.
        self.takes_bare_as_utc = True
        self.has_bare_times = False
        self._has_moved_bare = False
        #: The times seen so far, until one is no midnight east of Greenwich.
        self._midnights: set[int] | None = set()

    @property
    def is_watching(self) -> bool:
        """Whether the dates may still turn out to be local midnights, written in UTC."""
        return self.name is None and self._midnights is not None

    @property
    def seems_needed(self) -> bool:
        """Whether they have."""
        return any(self._midnights or ())

    def watch(self, clock: pl.DataFrame) -> None:
        """Take in some times."""
        for seconds, offset in clock.drop_nulls("seconds").unique().iter_rows():
            # A time that does not say that it is UTC must be nearer midnight to be suspect.
            earliest = (21 if offset is None else 13) * _HOUR
            is_late = earliest <= seconds <= 23 * _HOUR and seconds % (_HOUR // 4) == 0
            if offset or self._midnights is None or (seconds and not is_late):
                self._midnights = None
                return
            self._midnights.add(seconds)

    def local_days(self, days: pl.Series, clock: pl.DataFrame) -> pl.Series:
        """The day numbers, in the zone, of `days` at the times `clock`. Null if they stay."""
        utc = days.cast(pl.Int64) * DAY + clock["seconds"] - clock["offset"].fill_null(0)
        instants = (
            (utc * 1000).cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone(self.name or "UTC")
        )
        local = instants.dt.replace_time_zone(None).dt.epoch("s")
        is_bare = clock["offset"].is_null() & local.is_not_null()
        self.has_bare_times |= is_bare.any()
        if self.takes_bare_as_utc and (is_bare & (local % DAY != 0)).any():
            self.takes_bare_as_utc = False
            if self._has_moved_bare:
                raise Reread
        self._has_moved_bare |= self.takes_bare_as_utc and is_bare.any()
        moved = (local // DAY).cast(pl.Int32)
        return moved if self.takes_bare_as_utc else moved.set(is_bare, None)


class MissingTimes:
    """The dates and times under `missing`, which match however a file spells or stores them."""

    def __init__(self, listed: Iterable[str]) -> None:
        self._texts = [text for text in listed if re.search(f"{TIME}|{COMPACT_TIME}", text)]
        self._days: list[int] = []
        self._instants: list[int] = []
        for text in listed:
            with suppress(ValueError):
                since = dt.datetime.fromisoformat(text).replace(tzinfo=None) - dt.datetime(
                    1970, 1, 1
                )
                if text in self._texts:
                    self._instants.append(since.days * DAY + since.seconds)
                else:
                    self._days.append(since.days)

    def among_stored(self, stored: pl.Series) -> pl.Series | None:
        """Where stored dates or times are listed. None if none can be."""
        if not self._days and not self._instants:
            return None
        instants = stored.cast(pl.Datetime("ms")) if stored.dtype == pl.Date else stored
        seconds = instants.dt.replace_time_zone(None).dt.epoch("s")
        return seconds.is_in(self._instants) | (seconds // DAY).is_in(self._days)

    def among_text(self, text: pl.Series) -> pl.Series | None:
        """Where text is a listed time. A listed date is found later, as any other value is."""
        if not self._texts:
            return None
        text = text.str.strip_chars()
        days = text.str.head(10).str.to_date("%Y-%m-%d", strict=False).to_physical().cast(pl.Int64)
        suspects = text.set(~days.is_in([s // DAY for s in self._instants]).fill_null(False), None)
        seconds = days * DAY + clock_of_text(suspects)["seconds"].fill_null(0)
        return text.is_in(self._texts) | seconds.is_in(self._instants).fill_null(False)
