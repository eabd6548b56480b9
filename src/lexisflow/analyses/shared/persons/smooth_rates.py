"""Rates by time from spline Poisson models of finely tabulated follow-up."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import polars as pl

from lexisflow.analyses.shared.settings.curves import SmoothRates
from lexisflow.core.errors import EstimationError
from lexisflow.core.instants import reached
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.rates.fitting.glm import fit_glm
from lexisflow.rates.formula.splines import NaturalSpline, knots_by_cases

_FEWEST_BANDS = 100
_EVENTS_PER_KNOT = 5
#: The days after the first time at which the early bands end. No spline can follow the deaths on
#: the day of an infarction, so these bands may get rates of their own.
_EARLY_DAYS = 2 ** np.arange(8)
#: By how much the deviance must fall for that: at all, and for each band. Where the spline is
#: right, chance does so in fewer than 1 of 1,000 fits.
_FOR_ANY_APART, _FOR_EACH_APART = 12, 3
#: An event at a higher log rate happens at once all the same, and sums stay finite.
_HIGHEST = 200


@dataclass(frozen=True)
class FineGrid:
    """The reported times with more between them, for tabulating and for integrating."""

    times: np.ndarray
    #: Where the reported times are among them.
    reported: np.ndarray
    #: Where the early bands end.
    early: np.ndarray

    @classmethod
    def of(cls, reported: Sequence[float]) -> "FineGrid":
        span = reported[-1] - reported[0]
        widest = span / _FEWEST_BANDS
        parts = [
            np.linspace(low, high, math.ceil((high - low) / widest - 1e-6), endpoint=False)
            for low, high in pairwise(reported)
        ]
        times = np.concatenate([*parts, reported[-1:]])
        early = times[0] + _EARLY_DAYS[span * DAYS_PER_YEAR / 4 > _EARLY_DAYS] / DAYS_PER_YEAR
        nearest = times[np.abs(times - early[:, None]).argmin(axis=1)]
        early = np.where(np.abs(nearest - early) < 1e-6, nearest, early)
        return cls(times, times.searchsorted(reported), early)

    @property
    def centres(self) -> np.ndarray:
        return (self.times[1:] + self.times[:-1]) / 2

    def borders(self, apart: int | None = None) -> np.ndarray:
        """`times`, and the ends of so many early bands: by default all, which is for tabulating."""
        return np.union1d(self.times, self.early[:apart])

    def band(self, left_edges: pl.Series) -> np.ndarray:
        """The band of `times` that holds each cell."""
        return reached(self.times, left_edges.to_numpy()) - 1

    def bands_apart(
        self, left_edges: pl.Series, events: np.ndarray, person_years: np.ndarray, max_knots: int
    ) -> int:
        """How many early bands need rates of their own. It is 0 unless the data demand them."""
        if max_knots == 1 or not events.any():
            return 0
        edges, place = np.unique(left_edges.to_numpy(), return_inverse=True)
        events, time = (np.bincount(place, values) for values in (events, person_years))
        centres, most = self.centres[self.band(pl.Series(edges))], len(self.early)

        @cache
        def deviance(apart: int) -> float:
            stretch = reached(self.early[:apart], edges)
            design = _design([centres], stretch, apart, events, max_knots)
            used = design.any(axis=1)
            try:
                return fit_glm(design[used], events[used], time[used]).deviance
            except EstimationError:
                return math.inf

        # Dates known only to the month or year leave empty bands everywhere, so that an empty
        # early band says little. The scatter about the fullest model allows for that.
        dispersion = 1.0
        if math.isfinite(deviance(most)):
            dispersion = max(1, deviance(most) / max(1, len(edges) - most - max_knots))
            # If all the bands together gain too little for one, fewer need not be tried.
            if 0 <= (deviance(0) - deviance(most)) / dispersion < _FOR_ANY_APART + _FOR_EACH_APART:
                return 0

        def cost(apart: int) -> float:
            penalty = _FOR_ANY_APART * bool(apart) + _FOR_EACH_APART * apart
            return deviance(apart) / dispersion + penalty

        return min(range(most + 1), key=cost)

    def by_interval(self, left_edges: pl.Series, values: pl.Series) -> np.ndarray:
        """The sums of `values` between consecutive reported times."""
        interval = self.reported.searchsorted(self.band(left_edges), side="right") - 1
        return np.bincount(interval, values.to_numpy(), len(self.reported) - 1)


def sampled_rates(
    scales: Mapping[str, tuple[np.ndarray, np.ndarray]],
    events: np.ndarray,
    person_years: np.ndarray,
    settings: SmoothRates,
    rng: np.random.Generator,
    apart: np.ndarray,
    left_edges: np.ndarray,
) -> np.ndarray:
    """The fitted rate at each point, and then a column per sample. All are 0 with no events.

    `scales` has each scale's values in the cells, and at the points. The early bands that end at
    `apart` have rates of their own, and `left_edges` has the band of each cell and then each point.
    """
    if not events.any():
        return np.zeros((len(left_edges) - len(events), settings.samples + 1))
    values, stretch = [np.append(*both) for both in scales.values()], reached(apart, left_edges)
    design = _design(values, stretch, len(apart), events, settings.max_knots)
    design, at = np.split(design, [len(events)])
    used = design.any(axis=1)
    coefficients = fit_glm(design[used], events[used], person_years[used]).coefficients
    if not coefficients.estimable(at).all():
        raise EstimationError(f"The data do not determine a rate by {' and '.join(scales)}.")
    draws = coefficients.sample(settings.samples, rng)
    logs = at @ np.vstack([coefficients.values, draws]).T
    return np.exp(logs.clip(None, _HIGHEST)) * at.any(axis=1, keepdims=True)


def _design(
    scales: Sequence[np.ndarray], stretch: np.ndarray, apart: int, events: np.ndarray, knots: int
) -> np.ndarray:
    """A level for each stretch, and the splines: of the first scale, only after the early bands.

    The first rows are the cells, with `events`. A stretch that has none gets rows of 0: its rate.
    """
    levels = stretch[:, None] == np.unique(stretch[: len(events)][events > 0])
    columns, is_live = [levels.astype(float)], levels.any(axis=1)
    for index, values in enumerate(scales):
        applies = is_live & ((stretch == apart) | (index > 0))
        own = events * applies[: len(events)]
        if own.sum() >= _EVENTS_PER_KNOT:
            count = min(knots, max(2, int(own.sum()) // _EVENTS_PER_KNOT))
            placed = np.unique(knots_by_cases(values[: len(events)], own, count))
            if len(placed) > 1:
                columns.append(NaturalSpline.on(placed)(values) * applies[:, None])
    return np.hstack(columns)


def apart_words(rate: str, apart: int) -> list[str]:
    """For the details: which early bands have their own rates."""
    days = "day has a rate" if apart == 1 else f"{2 ** (apart - 1)} days have rates"
    return [f"For {rate}, the first {days} apart from the spline."] * bool(apart)


def draws_sentence(settings: SmoothRates) -> str:
    """Where the limits come from."""
    return f"Limits are percentiles of {settings.samples:,} draws of the coefficients."


def spline_words(knots: int, scales: Sequence[str]) -> str:
    """How `sampled_rates` models a rate."""
    if knots == 1:
        return "a constant rate"
    return (
        f"a Poisson model with a natural spline in {' and in '.join(scales)} (up to {knots} knots "
        "at quantiles of the events, and fewer where events are few). The first day, days or "
        "weeks got rates of their own where that fitted clearly better"
    )
