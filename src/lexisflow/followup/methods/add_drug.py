"""Drug exposure as columns of follow-up."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Column, Table, as_frame, evaluate, numbers, require_free
from lexisflow.core.notes import warn
from lexisflow.core.options import listed
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.followup.base import AnyLexis, divided
from lexisflow.followup.columns import SLOPE
from lexisflow.followup.dates import as_times
from lexisflow.followup.intervals.cutting import cut_spans, last_passed
from lexisflow.followup.intervals.exposure import USES, Exposure, Pauses
from lexisflow.followup.intervals.supplies import Coverage, FirstPurchase, Method, Supplies
from lexisflow.followup.linking import link
from lexisflow.followup.methods.placing import Placing

MEASURES = ("exposed", "since_first", "time", "dose", "use", "since_stop")
#: The methods that read each option. With another, giving it is a mistake.
_READ_BY = {
    "dose_rate": ("dose",),
    "supply": ("supply",),
    "lasts": ("fixed", "extrapolate", "continuous"),
}


def add_drug(
    lexis: AnyLexis,
    purchases: Mapping[str, Table],
    *,
    scale: str | None = None,
    amount: Column | Mapping[str, Column] = "amount",
    method: Method | Mapping[str, Method] = "extrapolate",
    dose_rate: Column | Mapping[str, Column] | None = None,
    supply: Column | Mapping[str, Column] | None = None,
    lasts: float | Mapping[str, float | None] | None = None,
    grace: float | Mapping[str, float] = 0.0,
    lag: float | Mapping[str, float] = 0.0,
    stockpile: float | Mapping[str, float] = 0.0,
    discard_leftover: bool | Mapping[str, bool] = False,
    window: float | Mapping[str, float] = math.inf,
    first_purchase: FirstPurchase | Mapping[str, FirstPurchase] = "until_next",
    concurrent: bool | Mapping[str, bool] = False,
    paused_by: Table | Mapping[str, Table] | None = None,
    measures: Sequence[str] = MEASURES[:4],
    names: str = "{drug}_{measure}",
) -> AnyLexis:
    """Cut wherever use of a drug changes, and add its measures as each record starts.

    Each option from `amount` to `paused_by` holds for all drugs, or is a mapping by drug. Its times
    are in the units of the scale. A purchase's amount is used evenly until its coverage ends or the
    next is opened. Purchases before entry count.

    Parameters
    ----------
    purchases
        A table for each drug, with `lex_id`, a time named as `scale`, and the amount.
    scale
        The time scale on which the times are given. By default, the first.
    amount
        The amount bought.
    method
        How long a purchase covers. "dose": its amount divided by `dose_rate`. "supply": for
        `supply`. "fixed": for `lasts`. "extrapolate": at the pace at which the purchase before was
        used, and the first until the second. "continuous": until the next, and the last at the mean
        pace of those within `window`.
    dose_rate
        For "dose", the amount used per unit of time: 365.25 for one a day. It may be a column.
    supply
        For "supply", the length of time that each purchase covers.
    lasts
        For "fixed", how long each purchase covers. For "extrapolate" and "continuous", how long a
        person's only purchase does.
    grace
        Time added to the end of coverage, except under "fixed".
    lag
        Every measure is as it was this long before.
    stockpile
        How long a purchase may wait for the one before to run out, up to infinity. Not for
        "extrapolate" and "continuous".
    discard_leftover
        Whether what is left when the next purchase is opened stays out of the dose.
    window
        For "continuous", how far back the purchases go that set the pace of the last.
    first_purchase
        For "extrapolate": "until_next" is Epi's rule. It favours the drug, since those who die
        early have no second purchase. With "lasts", the first purchase covers for `lasts`, as a
        lone one does.
    concurrent
        Whether each purchase covers its own time beside the others, and does not replace the one
        before. For "dose", "supply" and "fixed".
    paused_by
        Stays, as in hospital, during which no supply is used: a table with `lex_id`, `start` and
        `end` (null if it goes on). Under the exact calendar, both days belong to the stay. For
        "dose", "supply" and "fixed".
    measures
        Any of "exposed", "since_first" (0 before the first purchase), "time" on the drug,
        cumulative "dose", "use" (never, current or former) and "since_stop" (null except in former
        use).
    names
        The pattern of the new columns' names.

    Returns
    -------
    Lexis
        The divided records. Their measures move on when they are divided again, and `split` and
        `tabulate` take breaks for them.

    See also
    --------
    Epi's `addDrug`.

    Examples
    --------
    >>> import lexisflow as lf
    >>> times = {"entry": {"age": 48}, "exit": {"age": 58}}
    >>> lx = lf.Lexis.from_frame({"id": [1]}, **times, entry_state="Well", exit_state="Dead")
    >>> bought = {"statin": {"lex_id": [1], "age": [50], "amount": [200]}}
    >>> treated = lx.add_drug(bought, method="dose", dose_rate=100)
    >>> treated.frame.select("age", "statin_exposed", "statin_dose").rows()
    [(48.0, False, 0.0), (50.0, True, 0.0), (52.0, False, 200.0)]
    >>> treated.tabulate(split={"statin_dose": [0, 50, 999]})["person_years"].to_list()
    [2.5, 7.5]
    """
    if not isinstance(purchases, Mapping) or "lex_id" in purchases:
        raise LexisflowError('Give purchases by drug, as in {"statin": table}.')
    for measure in (measures := listed(measures)):
        require_known(measure, MEASURES, "measure")
    column_names = {
        (drug, measure): names.replace("{measure}", measure).replace("{drug}", drug)
        for drug in purchases
        for measure in measures
    }
    require_free(column_names.values(), lexis.frame.columns)
    placing = Placing.on(lexis, scale, whole=True)
    timeline = placing.timeline
    if isinstance(paused_by, Mapping) and "lex_id" in paused_by:
        paused_by = as_frame(paused_by)  # A mapping of columns, and not one by drug.
    options = {
        "amount": amount,
        "method": method,
        "dose_rate": dose_rate,
        "supply": supply,
        "lasts": lasts,
        "grace": grace,
        "lag": lag,
        "stockpile": stockpile,
        "discard_leftover": discard_leftover,
        "window": window,
        "first_purchase": first_purchase,
        "concurrent": concurrent,
        "paused_by": paused_by,
    }
    exposures = {}
    for drug, table in purchases.items():
        rows, person = link(timeline.ids, table, f"the purchases of {drug}")
        time = placing.of_rows(rows, person, f"the time of {drug}")
        chosen = _options_of(drug, options, purchases)
        if (stays := chosen.pop("paused_by", None)) is not None:
            chosen["pauses"] = read_pauses(placing, stays)
        try:
            exposures[drug] = read_exposure(rows, person, time, len(timeline.ids), **chosen)
        except LexisflowError as error:
            raise LexisflowError(f"{drug}: {error}") from None
    spans, record, offset = timeline.spans, timeline.rows, np.zeros(len(timeline.rows))
    for exposure in exposures.values():
        pieces = cut_spans(spans, exposure.bounds, exposure.time)
        parent = pieces.record
        spans = pieces.of(spans)
        record, offset = record[parent], offset[parent] + pieces.offset
    frame = divided(lexis, record, offset, spans.duration, np.diff(record, append=-1) != 0)
    columns = []
    for drug, exposure in exposures.items():
        step = last_passed(spans.person, spans.start, exposure.bounds, exposure.time)
        for measure in measures:
            values, slope = exposure_at(exposure, measure, step, spans.start)
            columns.append(values.alias(name := column_names[drug, measure]))
            if slope is not None:
                columns.append(slope.alias(SLOPE + name))
    return replace(lexis, frame=frame.hstack(columns))


def read_pauses(placing: Placing, stays: Table) -> Pauses:
    """The stays in a table of `paused_by`."""
    ids = placing.timeline.ids
    rows, person = link(ids, stays, "paused_by")
    first, last = (evaluate(rows, name, "paused_by") for name in ("start", "end"))
    start, end = (placing.instants(x, person, f"'{x.name}' of paused_by") for x in (first, last))
    if count := np.count_nonzero(~np.isfinite(start) | (end < start)):
        raise LexisflowError(
            f"{count:,} stays in paused_by have no start, or end before it. Correct or remove them."
        )
    end = end + placing.are_days(last) / DAYS_PER_YEAR
    return Pauses.merged(person, start, np.where(np.isnan(end), np.inf, end), len(ids))


def _options_of(drug: str, options: Mapping[str, Any], drugs: Iterable[str]) -> dict[str, Any]:
    """The options that hold for `drug`. One that a mapping leaves out takes its default."""
    chosen = {}
    for name, value in options.items():
        if isinstance(value, Mapping):
            for key in value:
                require_known(key, drugs, f"drug, for {name}, named")
            if drug in value:
                chosen[name] = value[drug]
        elif isinstance(value, list | tuple):
            raise LexisflowError(f"Give one {name} for all drugs, or a mapping by drug.")
        else:
            chosen[name] = value
    return chosen


def read_exposure(
    rows: pl.DataFrame,
    person: np.ndarray,
    time: np.ndarray,
    persons: int,
    *,
    amount: Column = "amount",
    method: Method = "extrapolate",
    dose_rate: Column | None = None,
    supply: Column | None = None,
    pauses: Pauses | None = None,
    **options: Any,
) -> Exposure:
    """Exposure from the purchases in `rows`. `options` are those of `Coverage`."""
    common_rate = float(dose_rate) if isinstance(dose_rate, Real) else None
    coverage = Coverage(method, dose_rate=common_rate, **options)
    for name, value in (("dose_rate", dose_rate), ("supply", supply), ("lasts", coverage.lasts)):
        if value is not None and method not in _READ_BY[name]:
            raise LexisflowError(
                f"The method '{method}' does not use {name}. Leave it out, or choose "
                f"method='{_READ_BY[name][0]}'."
            )
    if method == "fixed" and coverage.grace:
        warn("The method 'fixed' does not use grace. Add it to `lasts` to have it count.")
    own = {}
    if dose_rate is not None and common_rate is None:
        own["dose_rate"] = numbers(rows, dose_rate, "dose_rate")
    if supply is not None:
        own["supply"] = as_times(evaluate(rows, supply, "supply"), "supply")
    amounts = numbers(rows, amount, "amount")
    made = Supplies.from_purchases(person, time, amounts, persons, coverage, pauses=pauses, **own)
    return made.exposure


def exposure_at(
    exposure: Exposure, measure: str, step: np.ndarray, time: np.ndarray
) -> tuple[pl.Series, pl.Series | None]:
    """A measure at the instants `time`, each following its `step`, and how fast it then rises."""
    if measure == "exposed":
        return pl.Series(np.append(exposure.exposed, False)[step]), None
    if measure == "use":
        uses = pl.Series(USES, dtype=pl.Enum(USES))
        return uses.gather(np.append(exposure.use_codes(), 0)[step]), None
    rising = exposure.measure(measure)
    values, slope = rising.at(step, time), rising.slope_at(step)
    slopes = pl.Series(slope if measure == "dose" else slope > 0)
    if measure == "since_first":
        # Epi has 0 before the first purchase. No slope tells a table that it has not begun.
        values[step < 0], slopes = 0, slopes.set(pl.Series(step < 0), None)
    return pl.Series(values, nan_to_null=measure == "since_stop"), slopes
