"""Cumulative risks and expected times in each state, from models of cause-specific rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Table, as_frame, numbers
from lexisflow.core.notes import announce
from lexisflow.core.options import Seed, whole_number
from lexisflow.core.results import Result, check_level, tails
from lexisflow.multistate.curves import long_table
from lexisflow.multistate.lifetime import HIGHEST_RATE, mean_survival
from lexisflow.multistate.occupancy import stacking_order
from lexisflow.multistate.transition_rates import Rate, checked, rate_at, without_events
from lexisflow.rates.cox import CoxFit
from lexisflow.rates.model import Model

#: A drawn rate is absurd at this many times the highest that the draws usually reach.
_WILD = 1000


@dataclass(frozen=True, repr=False, eq=False)
class CumulativeRisks(Result):
    """The risks of competing causes over time, as `cumulative_risks` returns them.

    Its tables have `time`, `state`, the `estimate` from the fitted rates, and the `median`, `lower`
    and `upper` percentiles of the random draws. `upper` is null while a risk is 0 only because its
    model has no events.

    Attributes
    ----------
    scale
        The name of the time scale.
    states
        The state of no event, and then the causes.
    times
        The times at which the risks are given.
    level
        The confidence level of the limits.
    notes
        Where a rate was taken as 0, or draws were infinite. Each is also raised as a warning.
    """

    scale: str
    states: tuple[str, ...]
    times: np.ndarray
    level: float
    #: By time, cause and set of rates: the fitted one, and then the samples.
    _rates: np.ndarray
    _risks: np.ndarray
    notes: tuple[str, ...] = ()
    #: The causes whose rate is 0 at some times for want of events.
    _without_events: tuple[str, ...] = ()

    @classmethod
    def of_rates(
        cls, scale: str, states: Sequence[str], times: np.ndarray, rates: np.ndarray, level: float
    ) -> "CumulativeRisks":
        """Work out the risks from rates that you have estimated and drawn yourself.

        The rate between two times is the mean of the rates at both. An infinite rate makes the
        event happen at once.

        Parameters
        ----------
        scale
            The name of the time scale.
        states
            The name of the state of no event, and then of each cause.
        times
            Two or more times, in rising order.
        rates
            The rates per unit of time, by time, cause and set of rates. The first set is the
            estimate, and the others are random draws.
        level
            The confidence level of the limits, between 0 and 1.

        Returns
        -------
        CumulativeRisks
            The risks from the first time on.
        """
        finite = np.minimum(rates, HIGHEST_RATE)
        hazards = (finite[1:] + finite[:-1]) / 2 * np.diff(times)[:, None, None]
        total = hazards.sum(axis=1, keepdims=True)
        survival = np.exp(-_running_sum(total))
        risks = _running_sum(survival[:-1] * mean_survival(total) * hazards)
        return cls(scale, tuple(states), times, level, rates, np.hstack([survival, risks]))

    @property
    def title(self) -> str:
        return f"Cumulative risks by {self.scale}, from cause-specific rates"

    @property
    def rate_samples(self) -> np.ndarray:
        """The sampled rates, by time, cause and sample."""
        return self._rates[..., 1:]

    @property
    def risk_samples(self) -> np.ndarray:
        """The sampled probabilities, by time, state and sample: for contrasts of your own."""
        return self._risks[..., 1:]

    def to_frame(self) -> pl.DataFrame:
        """The probability of each state. The estimates sum to 1 at each time.

        Returns
        -------
        polars.DataFrame
            A row per time and state.

        See also
        --------
        `Crisk` in the result of `ci.Crisk` in R's Epi.
        """
        return self._summary(self.states, self._risks)

    def stacked(self, *, order: Sequence[str] | None = None) -> pl.DataFrame:
        """The probabilities added up over the states, as in a stacked figure.

        Parameters
        ----------
        order
            The states in the order in which they are added. By default the last cause comes first,
            and the state of no event last.

        Returns
        -------
        polars.DataFrame
            A row per time and state, with the probability of that state or one before it.

        See also
        --------
        `Srisk` in the result of `ci.Crisk` in R's Epi.
        """
        order = order or self.states[::-1]
        return self._summary(order, self._risks[:, stacking_order(order, self.states)].cumsum(1))

    def time_in_state(self) -> pl.DataFrame:
        """The expected time spent in each state since the first time, by the trapezoid rule.

        Returns
        -------
        polars.DataFrame
            A row per time and state, in the unit of the time scale.

        See also
        --------
        `Stime` in the result of `ci.Crisk` in R's Epi.
        """
        areas = (self._risks[1:] + self._risks[:-1]) / 2 * np.diff(self.times)[:, None, None]
        return self._summary(self.states, _running_sum(areas))

    def _summary(self, states: Sequence[str], values: np.ndarray) -> pl.DataFrame:
        columns = with_quantiles(values, self.level)
        # No event so far does not show that the risk is 0.
        unknown = (columns["upper"] == 0) & np.isin(states, self._without_events)
        columns["upper"][1:][unknown[1:]] = np.nan
        return long_table(self.times, states, columns)


def with_quantiles(values: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """The first value on the last axis as `estimate`, and the quantiles of the others."""
    shares = [*tails(level), 0.5]
    lower, upper, median = np.quantile(values[..., 1:], shares, axis=-1)
    return {"estimate": values[..., 0], "lower": lower, "upper": upper, "median": median}


def infinite_draws_note(name: str, drawn: np.ndarray) -> list[str]:
    """A sentence on the draws of a rate, a column each, that are infinite or absurdly high."""
    usual = np.quantile(drawn, 0.25, axis=1, method="lower").max()
    is_wild = (drawn > _WILD * usual).any(axis=0) & (usual > 0)
    if not (np.isinf(drawn).any() or is_wild.mean() > 0.01):
        return []
    count = np.count_nonzero(is_wild | np.isinf(drawn).any(axis=0))
    return [
        f"In {count:,} of {drawn.shape[1]:,} draws the rate of {name} is infinite or absurdly "
        "high at some time, because the data say little about it there. These draws are kept, so "
        "the limits from then on are unreliable. A model with fewer knots would be steadier."
    ]


def _running_sum(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])


def cumulative_risks(
    models: Mapping[str, Rate],
    data: Table,
    *,
    scale: str | None = None,
    survival: str = "Survival",
    samples: int = 1000,
    seed: Seed = None,
    level: float = 0.95,
) -> CumulativeRisks:
    """Work out one person's risk of each competing cause, from models of the causes' rates.

    The limits are percentiles over random normal draws of each model's coefficients. No draw is
    dropped: a drawn rate below 0 counts as 0, and an infinite one makes the event happen at once.
    Where a fit of `fit_poisson` has no events, such as in the last bands of time, its rate is 0,
    and a note says so.

    Parameters
    ----------
    models
        The rate of each cause, by its name. It is a Poisson fit, of lexisflow or statsmodels. Or it
        is known without error, and given per unit of time as a number, an expression or a function
        of `data`.
    data
        The person, as a row for each time in rising order, with the covariates and the other time
        scales as they are at that time. The rate between two rows is the mean of the rates at both,
        so keep the steps short.
    scale
        The name of the column of times. By default, the first column.
    survival
        The name for the state of no event.
    samples
        The number of draws.
    seed
        The same number gives the same random draws. By default they differ at each call.
    level
        The confidence level of the limits, between 0 and 1.

    Returns
    -------
    CumulativeRisks
        The probability of each state at each time, for a person who has had no event at the first.

    Raises
    ------
    EstimationError
        If a model gives no rate at one of the times.

    See also
    --------
    `ci.Crisk` in R's Epi. `lexisflow.plots.stacked_states` draws the result.

    Examples
    --------
    >>> from lexisflow import multistate
    >>> risks = multistate.cumulative_risks({"Cancer": 0.01, "Dead": 0.03}, {"years": range(11)})
    >>> risks.states, risks.to_frame().filter(time=10)["estimate"].round(3).to_list()
    (('Survival', 'Cancer', 'Dead'), [0.67, 0.082, 0.247])
    """
    check_level(level)
    frame = as_frame(data)
    scale = scale or next(iter(frame.columns), "")
    times = numbers(frame, scale, "scale")
    if len(times) < 2 or not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise LexisflowError(f"{scale} must hold two or more times, in rising order.")
    if not models or survival in models:
        raise LexisflowError(f"Give at least one model, and none named '{survival}'.")
    samples = whole_number(samples, "samples", 2)
    rng = np.random.default_rng(seed)
    rates = np.empty((len(times), len(models), samples + 1))
    draws: dict[int, np.ndarray] = {}
    notes, empty_causes = [], []
    for index, (cause, given) in enumerate(models.items()):
        model = checked(given, f"to {cause}")
        if isinstance(model, CoxFit):
            raise LexisflowError(f"The model of {cause} is a Cox fit. Fit a Poisson model instead.")
        fitted = rate_at(model, frame, cause)
        if not (is_usable := np.isfinite(fitted) & (fitted >= 0)).all():
            raise EstimationError(
                f"The rate of {cause} is missing, negative or infinite at {scale} = "
                f"{times[is_usable.argmin()]:g}. Check the covariates. If the cause has few "
                "events, use a model with fewer knots or terms."
            )
        rates[:, index] = fitted[:, None]
        if isinstance(model, Model):
            values = draws.setdefault(id(given), model.coefficients.sample(samples, rng))
            with np.errstate(over="ignore", divide="ignore"):
                rates[:, index, 1:] = rate_at(model, frame, cause, values).clip(0)
            notes += infinite_draws_note(cause, rates[:, index, 1:])
        if (is_empty := without_events(model, frame)).any():
            empty_causes.append(cause)
            notes.append(
                f"The rate of {cause} is taken as 0 at {is_empty.sum():,} of {len(times):,} times, "
                f"first at {scale} = {times[is_empty.argmax()]:g}, because its model has no events "
                "there. The limits do not allow for a rate above 0 at these times."
            )
    risks = CumulativeRisks.of_rates(scale, [survival, *models], times, rates, level)
    return replace(risks, notes=announce(notes), _without_events=tuple(empty_causes))
