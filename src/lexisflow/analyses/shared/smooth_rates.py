"""Rates by time from spline Poisson models of finely tabulated follow-up."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from lexisflow.analyses.shared.settings.curves import SmoothRates
from lexisflow.core.errors import EstimationError
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.followup.intervals import tally
from lexisflow.rates.fitting.glm import fit_glm
from lexisflow.rates.formula.splines import NaturalSpline, knots_by_cases

_FEWEST_BANDS = 100
_EVENTS_PER_KNOT = 5


@dataclass(frozen=True)
class FineGrid:
    """The reported times with more between them, for tabulating and for integrating."""

    times: np.ndarray
    #: Where the reported times are among them.
    reported: np.ndarray

    @classmethod
    def of(cls, reported: Sequence[float]) -> "FineGrid":
        widest = (reported[-1] - reported[0]) / _FEWEST_BANDS
        parts = [
            np.linspace(low, high, math.ceil((high - low) / widest - 1e-6), endpoint=False)
            for low, high in pairwise(reported)
        ]
        times = np.concatenate([*parts, reported[-1:]])
        return cls(times, times.searchsorted(reported))

    @property
    def centres(self) -> np.ndarray:
        return (self.times[1:] + self.times[:-1]) / 2

    def band(self, left_edges: pl.Series) -> np.ndarray:
        """The number of each band of a table split at `times`."""
        return self.centres.searchsorted(left_edges.to_numpy())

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
) -> np.ndarray:
    """The fitted rate at each point, and then a column per sample. All are 0 with no events.

    `scales` has each scale's values in the cells, and at the points.
    """
    points = len(next(iter(scales.values()))[1])
    if not events.any():
        return np.zeros((points, settings.samples + 1))
    columns = [np.ones((len(events) + points, 1))]
    for observed, wanted in scales.values():
        count = min(settings.max_knots, max(2, int(events.sum()) // _EVENTS_PER_KNOT))
        placed = np.unique(knots_by_cases(observed, events, count))
        if len(placed) > 1 and events.sum() >= _EVENTS_PER_KNOT:
            columns.append(NaturalSpline.on(placed)(np.append(observed, wanted)))
    design, at = np.split(np.hstack(columns), [len(events)])
    coefficients = fit_glm(design, events, person_years).coefficients
    if not coefficients.estimable(at).all():
        raise EstimationError(f"The data do not determine a rate by {' and '.join(scales)}.")
    draws = coefficients.sample(settings.samples, rng)
    return np.exp(at @ np.vstack([coefficients.values, draws]).T)


def draws_sentence(settings: SmoothRates) -> str:
    """Where the limits come from."""
    return f"Limits are percentiles of {settings.samples:,} draws of the coefficients."


def spline_words(knots: int, scales: Sequence[str]) -> str:
    """How `sampled_rates` models a rate."""
    if knots == 1:
        return "a constant rate"
    return (
        f"a Poisson model with a natural spline in {' and in '.join(scales)} (up to {knots} knots "
        f"at quantiles of the events; fewer with under {_EVENTS_PER_KNOT} events a knot)"
    )


def cells_of(tallies: Iterable[pl.DataFrame], states: Sequence[str] | None = None) -> pl.DataFrame:
    """The table of the parts' tallies, with counts for `states`, or else for all entered."""
    summed = pl.concat(tallies)
    return tally.rate_table(summed, TICKS_PER_YEAR, states or tally.states_entered(summed))
