"""Drug exposure read off at dates that all persons share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, Table, as_frame, evaluate, require_free
from lexisflow.core.notes import warn
from lexisflow.core.options import listed
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.bands import Breaks
from lexisflow.followup.intervals.cutting import Events, last_passed
from lexisflow.followup.lexis import Lexis
from lexisflow.followup.linking import link
from lexisflow.followup.methods.add_drug import exposure_at, read_exposure
from lexisflow.followup.methods.placing import Placing


def exposure_at_breaks(
    purchases: Table,
    follow_up: Table,
    *,
    breaks: Breaks,
    id: str = "id",
    date: Column = "date",
    amount: Column = "amount",
    entry: Column = "entry",
    exit: Column = "exit",
    dose_rate: Column | None = None,
    stockpile: float = math.inf,
    discard_leftover: bool = False,
    window: float = math.inf,
    lasts: float | None = None,
    lags: Sequence[float] = (),
    lag_prefix: str = "dose_lag_",
) -> pl.DataFrame:
    """One drug's exposure at dates that all persons share, with no cuts elsewhere.

    Parameters
    ----------
    purchases
        A row per purchase.
    follow_up
        A row per person, or per period of follow-up.
    breaks
        The dates that divide follow-up into intervals. Follow-up outside them is left out, with a
        warning.
    id
        The column of both tables that names the person.
    date, amount
        When each purchase was made, and of how much.
    entry, exit
        When follow-up begins and ends.
    dose_rate
        The amount used per unit of time. Without it, a purchase lasts until the next, and the last
        goes at the mean pace of those within `window` before it.
    stockpile
        With a `dose_rate`, how long a purchase may wait for the one before to run out.
    discard_leftover
        Whether what is left when the next purchase is opened stays out of the dose.
    window
        Without a `dose_rate`, how far back the purchases go that set the pace of the last.
    lasts
        Without a `dose_rate`, how long a person's only purchase covers. If it is not given, such
        persons are left out, with a warning.
    lags
        Each adds a column with the dose as it was that long before.
    lag_prefix
        What the names of those columns begin with.

    Returns
    -------
    polars.DataFrame
        A row per interval: the id, `start`, `duration`, and at the start `exposed`, `last_stop`,
        `since_stop` (0 except in former use), `since_first`, `time`, `dose` and the lagged doses.

    See also
    --------
    Epi's `gen.exp`.
    """
    lexis = Lexis.from_frame(
        follow_up, id=id, entry={"start": entry}, exit={"start": exit}, keep_columns=False
    ).split(start=breaks)
    if len(edges := lexis.breaks["start"]) < 2:
        raise LexisflowError("An interval needs two breaks. End with inf for an open last one.")
    timeline = lexis.timeline
    spans, persons = timeline.spans, len(timeline.ids)
    rows, person = link(timeline.ids, as_frame(purchases), "the purchases", id)
    time = Placing.on(lexis, "start").instants(evaluate(rows, date, "date"), person, "date")
    is_kept = (spans.start >= edges[0] - TOLERANCE) & (spans.start < edges[-1] - TOLERANCE)
    if outside := spans.duration[~is_kept].sum():
        warn(f"{outside:,.6g} person-years lie outside the breaks, and are left out.")
    options: dict[str, Any] = {
        "discard_leftover": discard_leftover,
        "lasts": lasts,
        "window": window,
    }
    if dose_rate is not None:
        options |= {"method": "dose", "dose_rate": dose_rate, "stockpile": stockpile}
    else:
        options["method"] = "continuous"
        if lasts is None and (is_lone := _has_one_date(person, time, persons)).any():
            warn(f"{is_lone.sum():,} persons with one purchase are left out. Give `lasts`.")
            is_kept &= ~is_lone[spans.person]
            others = ~is_lone[person]
            amount = evaluate(rows, amount, "amount").filter(others)
            rows, person, time = rows.filter(others), person[others], time[others]
    exposure = read_exposure(rows, person, time, persons, amount=amount, **options)
    person, start = spans.person[is_kept], spans.start[is_kept]
    step = last_passed(person, start, exposure.bounds, exposure.time)
    columns = [
        timeline.ids.gather(person).alias(id),
        pl.Series("start", start),
        pl.Series("duration", spans.duration[is_kept]),
        exposure_at(exposure, "exposed", step, start)[0].alias("exposed"),
        pl.Series("last_stop", np.append(exposure.last_stops(), np.nan)[step], nan_to_null=True),
        *(
            exposure_at(exposure, name, step, start)[0].fill_null(0).alias(name)
            for name in ("since_stop", "since_first", "time", "dose")
        ),
    ]
    for lag in listed(lags):
        if not 0 <= lag < math.inf:
            raise LexisflowError("A lag cannot be negative or infinite. Use 0 for none.")
        step = last_passed(person, start - lag, exposure.bounds, exposure.time)
        columns.append(
            exposure_at(exposure, "dose", step, start - lag)[0].alias(f"{lag_prefix}{lag:g}")
        )
    require_free([column.name for column in columns], ())
    return pl.DataFrame(columns)


def _has_one_date(person: np.ndarray, time: np.ndarray, persons: int) -> np.ndarray:
    dates = Events.sorted(person, time, np.zeros(len(time)), persons)
    return np.diff(dates.where(dates.ties()[0] == 0).bounds) == 1
