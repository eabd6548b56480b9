"""The self-controlled case series of a Lexis."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lexisflow.comparisons.sccs_fitting import SccsFit, fit_series
from lexisflow.comparisons.sccs_series import Factors, case_series, holding
from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Table, numbers
from lexisflow.core.notes import announce
from lexisflow.core.results import check_level
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.followup.columns import ends_in_event
from lexisflow.followup.intervals.cutting import Events
from lexisflow.followup.lexis import Lexis
from lexisflow.followup.linking import link
from lexisflow.followup.methods.placing import Placing


def fit_sccs(
    lexis: Lexis,
    *,
    outcome: Table,
    exposed: Table,
    windows: Sequence[float],
    split: Mapping[str, Sequence[float]] | None = None,
    scale: str | None = None,
    level: float = 0.95,
) -> SccsFit:
    """Compare the rate of an outcome after exposure with the same persons' rate at other times.

    The fit is conditional Poisson regression, with Wald limits. A note says where the data speak
    against its assumptions: that the outcome neither ends follow-up nor changes exposure.

    Parameters
    ----------
    lexis
        The time in which each person is observed, which the outcome must not end. It needs
        `calendar="exact"`.
    outcome
        A table with `lex_id` and a date, named as `scale`, for each case. A case happens at noon.
        A person's rows on one day count as one.
    exposed
        The same for each exposure. One outside follow-up has its windows too.
    windows
        Breaks in days since an exposure: `[-14, 0, 1, 43]` gives days -14 to -1, day 0, and days 1
        to 42. Where windows overlap, the latest exposure whose first window has begun decides. All
        other time is the baseline.
    split
        Breaks by time scale. The model adjusts for these bands, and leaves out time outside them.
    scale
        The calendar scale, on which the dates lie. By default, the first.
    level
        The confidence level of the limits, between 0 and 1.

    Returns
    -------
    SccsFit
        The relative incidence in each window.

    See also
    --------
    `standardsccs` in R's SCCS.

    Examples
    --------
    Four persons are followed for 100 days, of which 20 come after a dose. Two of their cases come
    then, which gives (2 / 20) / (2 / 80) = 4:

    >>> from datetime import date
    >>> import lexisflow as lf
    >>> ids, times = [1, 2, 3, 4], {"entry": {"per": date(2021, 1, 1)}, "calendar": "exact"}
    >>> lx = lf.Lexis.from_frame({"id": ids}, id="id", exit={"per": date(2021, 4, 10)}, **times)
    >>> doses = {"lex_id": ids, "per": date(2021, 2, 1)}
    >>> fits = {"lex_id": ids, "per": [date(2021, month, 9) for month in (1, 2, 2, 3)]}
    >>> fit = lf.comparisons.fit_sccs(lx, outcome=fits, exposed=doses, windows=[1, 21])
    >>> fit.to_frame()["ratio"].round(2).to_list()
    [1.0, 4.0]
    """
    check_level(level)
    if lexis.calendar != "exact":
        raise LexisflowError('Windows are whole days. Make the Lexis with calendar="exact".')
    bands = {name: list(map(float, edges)) for name, edges in (split or {}).items()}
    factors = Factors(list(map(float, windows)), bands)
    placing = Placing.on(lexis.split(bands) if bands else lexis, scale, whole=True)
    frame, timeline = placing.lexis.frame, placing.timeline
    events, records = _days(placing, outcome, "outcome"), _days(placing, exposed, "exposed")
    events = replace(events, time=events.time + 0.5 / DAYS_PER_YEAR)
    spans, lasts = timeline.spans, timeline.lasts
    has_died = ends_in_event(frame).to_numpy()[timeline.rows[lasts]]
    deaths = np.where(has_died, (spans.start + spans.duration)[lasts], np.inf)
    scales = [numbers(frame, name, "split")[timeline.rows] for name in bands]
    frames = case_series(factors, spans, scales, events, records, deaths)
    fit = fit_series(factors, lambda name: [frames[name]], level)
    followed = np.count_nonzero(holding(spans, events) >= 0)
    left_out = {"follow-up": len(events.time) - followed}
    left_out["the breaks of split"] = followed - int(fit.windows["cases"].sum())
    notes = [f"{n:,} cases lie outside {x}, and were left out." for x, n in left_out.items() if n]
    return replace(fit, notes=announce([*notes, *fit.notes]))


def _days(placing: Placing, table: Table, what: str) -> Events:
    """The starts of the distinct days in a table of dates."""
    rows, person = link(placing.timeline.ids, table, what)
    time = placing.of_rows(rows, person, f"the date in {what}")
    if not placing.are_days(rows[placing.name]):
        raise LexisflowError(f"'{placing.name}' of {what} must be dates. Convert it first.")
    if missing := np.count_nonzero(np.isnan(time)):
        raise LexisflowError(f"{missing:,} rows of {what} have no date. Remove them.")
    days = Events.sorted(person, time, np.zeros(len(time)), len(placing.timeline.ids))
    return days.where(days.ties()[0] == 0)
