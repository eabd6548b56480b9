"""The person-years of future periods, from a forecast of the population's counts."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.bands import for_each_band
from lexisflow.analyses.shared.population.cells import person_time
from lexisflow.analyses.shared.population.census import AXES, Census, first_gap
from lexisflow.analyses.shared.settings.population import Population
from lexisflow.analyses.shared.standardising import OLDEST
from lexisflow.core.errors import LexisflowError
from lexisflow.core.groups import pooled
from lexisflow.rates.age_classes import AgeClasses

#: Ages and dates this close, in years, are the same.
_SAME = 1e-6


@dataclass(frozen=True, eq=False)
class FutureYears:
    """One group's `person_years` by `age` and `period`, and what a reader must know of them."""

    cells: pl.DataFrame
    cautions: list[Caution]

    @classmethod
    def of(
        cls, rows: pl.DataFrame, forecast: Population, ages: list[float], start: float, width: float
    ) -> "FutureYears":
        """In the bands `ages`, for each period from `start` that the counts cover wholly."""
        source = f"The forecast in sources.{forecast.source}"
        if rows.is_empty():
            raise LexisflowError(
                f"{source} has no rows for these persons. Check the file and its `where`, and that "
                "it spells the values of `by` as the data do."
            )
        end = forecast.split.get("period", [math.inf])[-1]
        is_used = pl.col(forecast.period).is_between(start - _SAME, end + _SAME).fill_null(True)
        rows = rows.filter(is_used)
        _require_no_gaps(rows, forecast, source, ages, start)
        census = Census.of(rows, forecast, [])
        squares = forecast.model_copy(update={"triangles": False})
        time, dates, _ = person_time(census, squares, pl.Series([start, start + width]))
        periods = (start + width * np.arange((dates[-1] - start + _SAME) // width + 1)).round(9)
        if len(periods) < 2:
            raise LexisflowError(
                f"{source} ends at {dates[-1]:g}, within the first future period. Give counts up "
                f"to {start + width:g} at least."
            )
        if (date := _first_lacking(periods, dates)) is not None:
            raise LexisflowError(
                f"{source} has a gap: there is no count for {date:g}. Give one for the start of "
                f"each future period, from {start:g} on, and for the end of the last."
            )
        _require_even_dates(dates, periods, source)
        if math.isinf(ages[-1]) and census.ages[-1] <= ages[-2]:
            raise LexisflowError(
                f"{source} has no count for age {ages[-2]:g} or more, the data's last band. Add "
                "those ages, or leave them out with split.age."
            )
        # As under `population`, an open band takes all that the counts have.
        last = max(census.ages[-1], ages[-2] + width) if math.isinf(ages[-1]) else ages[-1]
        if (age := _first_lacking(np.array([*ages[:-1], last]), census.ages)) is not None:
            raise LexisflowError(
                f"{source} has no age class that begins or ends at {age:g}, as a band of the data "
                "does. Give it the same ages, or choose others with split.age, which may end with "
                ".inf."
            )
        breaks = {"age": ages, "period": periods.tolist()}
        time = time.with_columns(for_each_band(time[x], breaks[x], breaks[x][:-1]) for x in AXES)
        cells = pooled(time.drop_nulls(AXES), AXES, ["person_years"])
        return cls(cells, _cautions(census, ages[-1], periods[-1]))


def _first_lacking(needed: np.ndarray, known: np.ndarray) -> float | None:
    is_known = np.isclose(needed[:, None], known, rtol=0, atol=_SAME).any(axis=1)
    return None if is_known.all() else float(needed[~is_known][0])


def _require_even_dates(dates: np.ndarray, periods: np.ndarray, source: str) -> None:
    """Counts may be yearly in one period and every fifth year in the next, but not both in one."""
    for start, end in pairwise(periods):
        own = dates[(dates > start - _SAME) & (dates < end + _SAME)]
        steps = np.diff(own)
        if len(skips := np.flatnonzero(steps > 1.5 * steps.min())):
            raise LexisflowError(
                f"{source} has a gap: there is no count for {own[skips[0]] + steps.min():g}. Give "
                "evenly spaced counts within each period."
            )


def _require_no_gaps(
    rows: pl.DataFrame, forecast: Population, source: str, breaks: list[float], start: float
) -> None:
    """A missing date or age would otherwise be bridged in silence."""
    classes = AgeClasses.of(rows[forecast.age], forecast.source)
    cells = pl.DataFrame({"age": classes.lowest, "period": rows[forecast.period]}).drop_nulls()
    ages, dates = (cells.select(scale).unique().sort(scale) for scale in AXES)
    if dates.is_empty() or (dates.height == 1 and dates.item() % 1 == 0):
        raise LexisflowError(
            f"{source} has no counts after {start:g}, where the last observed period ends. Give "
            "counts of the future population, or end split.period earlier."
        )
    gap, used = None, ages.filter(pl.col("age").is_between(breaks[0], breaks[-1]))
    skipped = first_gap(used.to_series().to_numpy())
    if (date := first_gap(dates.to_series().to_numpy())) is not None:
        gap = f"{date:g}"
    elif skipped is not None and not classes.straddles(skipped):
        gap = f"age {skipped:g}"
    elif (absent := ages.join(dates, how="cross").join(cells, AXES, "anti").sort(AXES)).height:
        gap = "age {:g} in {:g}".format(*absent.row(0))
    if gap:
        raise LexisflowError(
            f"{source} has a gap: there is no count for {gap}. Give a count for every age class "
            "at every date."
        )


def _cautions(census: Census, oldest: float, end: float) -> list[Caution]:
    cautions = census.cautions(oldest, "forecast")
    texts = []
    if math.isinf(oldest) and census.ages[-1] < OLDEST:
        texts.append(
            "The last band of age is open in the data but not in the forecast of the population, "
            "so the oldest may be missing from the future cases. If its last class takes all older "
            "persons, set `open: true` under `forecast`."
        )
    if len(steps := np.diff(census.dates[census.dates <= end + _SAME])) and np.ptp(steps) > 0.01:
        texts.append(
            "The dates of the forecast are unevenly spaced. The population was taken to change "
            "steadily between them."
        )
    return [*cautions, *(Caution(text, text, is_main=True) for text in texts)]
