"""The Aalen-Johansen estimates of state probabilities and of transition probabilities."""

from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import EstimationError, require_known
from lexisflow.core.frames import Columns, Scalar
from lexisflow.core.labels import label
from lexisflow.core.notes import announce
from lexisflow.core.results import Result, check_level, normal_quantile
from lexisflow.core.time import TOLERANCE
from lexisflow.multistate.curves import Cohort, Curve, finite_vector
from lexisflow.multistate.risk_sets import Episodes, Steps

if TYPE_CHECKING:
    from lexisflow.followup import Lexis


@dataclass(frozen=True, repr=False, eq=False)
class StateProbabilities(Result):
    """The probability of each state over time, as step functions.

    Its tables have the groups, `time`, `state`, `estimate`, `std_error`, `lower`, `upper`,
    `time_in_state` (expected since the origin), `at_risk`, `entered` (moves into the state so far)
    and `gap`. With nobody at risk the estimate is null. `gap` also marks the estimates that rest on
    an earlier stretch in which a state held probability but had nobody at risk.

    Attributes
    ----------
    scale
        The time scale.
    states
        The states, in the order of the tables.
    by
        The columns that name the groups.
    level
        The confidence level of the limits.
    """

    scale: str
    states: tuple[str, ...]
    by: tuple[str, ...]
    level: float
    _curves: tuple[Curve, ...]
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def title(self) -> str:
        return f"State probabilities by {self.scale} (Aalen-Johansen)"

    def to_frame(self) -> pl.DataFrame:
        """The estimates at the origin, at each transition, and at the end of follow-up.

        Returns
        -------
        polars.DataFrame
            A row per group, time and state.
        """
        return self._table(None)

    def at(self, times: ArrayLike) -> pl.DataFrame:
        """The estimates at chosen times.

        Parameters
        ----------
        times
            One or more times on the scale. Transitions at exactly such a time are included.

        Returns
        -------
        polars.DataFrame
            A row per group, time and state.

        See also
        --------
        survival::summary.survfit : With `times`, the same in R.
        """
        return self._table(finite_vector(times))

    def _table(self, times: np.ndarray | None) -> pl.DataFrame:
        z = normal_quantile(self.level)
        return pl.concat(curve.to_frame(self.states, z, times) for curve in self._curves)


@dataclass(frozen=True, repr=False, eq=False)
class TransitionProbabilities(StateProbabilities):
    """State probabilities given each state at the start, which the column `from_state` names."""

    _cohort: Cohort
    _start: float
    _end: float | None

    @property
    def title(self) -> str:
        return f"Transition probabilities from {self.scale} = {self._start:g} (Aalen-Johansen)"

    def matrix(self, time: float) -> np.ndarray:
        """The probabilities of going from each state at the start to each state at `time`.

        Parameters
        ----------
        time
            A time on the scale.

        Returns
        -------
        numpy.ndarray
            Element [i, j] is P(state j at `time` given state i at the start), in the order of
            `states`. It is NaN if unknown.

        See also
        --------
        etm::etm : Its `est`.
        """
        return self.at(time)["estimate"].to_numpy().reshape(len(self.states), -1)

    def covariance(self, time: float) -> np.ndarray:
        """The Greenwood-type covariance of `matrix(time)`.

        Parameters
        ----------
        time
            A time on the scale.

        Returns
        -------
        numpy.ndarray
            Element [i, j, k, l] is the covariance of [i, j] with [k, l].

        See also
        --------
        etm::etm : Its `cov`.
        """
        from lexisflow.kernels import product_integral

        size, is_unknown = len(self.states), np.isnan(self.matrix(time))
        steps = Steps.of(self._cohort.records.between(self._start, time), size)

        def of(initial: np.ndarray) -> np.ndarray:
            estimate = product_integral.probabilities(initial, steps.moves)
            return product_integral.greenwood(estimate, steps.moves, steps.count, steps.at_risk)[1]

        # The covariance is quadratic in the initial vector, so polarisation gives the cross terms.
        result, unit = np.empty((size,) * 4), np.eye(size)
        for i, k in combinations_with_replacement(range(size), 2):
            result[i, :, k] = result[k, :, i] = (of(unit[i] + unit[k]) - of(unit[i] - unit[k])) / 4
        result[is_unknown] = result[:, :, is_unknown] = np.nan
        return result

    def hazards(self) -> pl.DataFrame:
        """The Nelson-Aalen increments and their sums.

        Returns
        -------
        polars.DataFrame
            A row for each transition at each of its times: `time`, `from_state`, `state`, `events`,
            `at_risk`, `hazard` and `cumulative_hazard`.

        See also
        --------
        etm::etm : Its `delta.na`.
        """
        ((_, records),) = self._cohort.followed(self._start, self._end)
        steps, names = Steps.of(records, len(self.states)), pl.Series(self.states)
        return pl.DataFrame(
            {
                "time": np.repeat(steps.times, np.diff(steps.bounds)),
                "from_state": names.gather(steps.source),
                "state": names.gather(steps.target),
                "events": steps.count,
                "at_risk": steps.at_risk,
                "hazard": steps.count / steps.at_risk,
            }
        ).with_columns(cumulative_hazard=pl.col("hazard").cum_sum().over("from_state", "state"))


def aalen_johansen(
    lexis: "Lexis",
    *,
    scale: str | None = None,
    by: Columns = (),
    start: float | None = None,
    initial: Scalar | None = None,
    level: float = 0.95,
) -> StateProbabilities:
    """Estimate the probability of being in each state over time.

    Persons may enter late. Standard errors are by the infinitesimal jackknife over persons, and
    limits are symmetric on the log scale. It is written here because no Python library has this
    estimator for more than competing risks.

    Parameters
    ----------
    lexis
        The follow-up.
    scale
        The time scale. By default the first of the Lexis.
    by
        The variables that form the groups. Rows with a missing value form a group of their own, and
        are counted in a warning.
    start
        The time from which probabilities count. Follow-up before it is left out. By default the
        first entry.
    initial
        The state in which everyone is taken to begin. By default they begin in the states of those
        at risk: at the origin if `start` is given or all enter together, and otherwise at the first
        transition.
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    StateProbabilities
        A step function for each group and state.

    See also
    --------
    Epi::AaJ, survival::survfit : The same in R.

    Examples
    --------
    >>> import polars as pl
    >>> import lexisflow as lf
    >>> persons = {"years": [1, 2, 3, 4], "end": ["Dead", "Well", "MI", "Well"]}
    >>> lexis = lf.Lexis.from_frame(
    ...     persons, entry={"t": 0}, exit={"t": "years"}, entry_state="Well",
    ...     exit_state=pl.col("end"),
    ... )
    >>> sorted(lf.multistate.aalen_johansen(lexis).at(3).select("state", "estimate").rows())
    [('Dead', 0.25), ('MI', 0.375), ('Well', 0.375)]
    """
    check_level(level)
    cohort = Cohort.of(lexis, scale, by)
    if initial is not None:
        require_known(label(initial), cohort.states, "state")
    first = None if initial is None else cohort.states.index(label(initial))
    affected = cohort.affected()
    curves = [
        _state_curve(labels, records, affected, start, first)
        for labels, records in cohort.followed(start, None)
    ]
    by, notes = tuple(cohort.groups.columns), announce(cohort.notes)
    return StateProbabilities(cohort.scale, cohort.states, by, level, tuple(curves), notes=notes)


def _state_curve(
    labels: pl.DataFrame,
    records: Episodes,
    affected: np.ndarray,
    start: float | None,
    initial: int | None,
) -> Curve:
    from lexisflow.kernels import product_integral

    size = len(affected)
    steps = Steps.of(records, size)
    origin = known_from = float(records.start.min() if start is None else start)
    influence = np.zeros((records.person.max(initial=0) + 1, size))
    if initial is not None or not len(records.person):
        # A group with no follow-up has an empty risk set throughout, so it is shown as a gap.
        probability = np.eye(size)[affected.diagonal().argmax() if initial is None else initial]
    else:
        is_first = records.start <= records.start.min() + TOLERANCE
        is_present = np.bincount(records.person[is_first], minlength=len(influence)) > 0
        if start is None and len(steps.times) and not is_present[records.person].all():
            is_first = (steps.low == 0) & (steps.high > 0)
            known_from = records.start[is_first].max()
        states = np.eye(size)[records.state[is_first]]
        probability = states.mean(axis=0)
        influence[records.person[is_first]] = (states - probability) / len(states)
    estimate = product_integral.probabilities(probability, steps.moves)
    used = np.flatnonzero(steps.low < steps.high)
    orders = (used[np.argsort(edge[used], kind="stable")] for edge in (steps.low, steps.high))
    variance = product_integral.jackknife(
        estimate,
        steps.moves,
        steps.at_risk,
        influence,
        np.einsum("ij,ik->jk", influence, influence),
        (records.person, records.state, records.entered, steps.low, steps.high, *orders),
    )
    times = np.append(origin, steps.times)
    return Curve(labels, times, estimate, variance, records, affected, known_from)


def transition_probabilities(
    lexis: "Lexis",
    *,
    scale: str | None = None,
    start: float | None = None,
    end: float | None = None,
    level: float = 0.95,
) -> TransitionProbabilities:
    """Estimate the probability of each later state, given each state at `start`.

    The estimates at time t count the transitions in (start, t], and assume a Markov process. Their
    variances are of Greenwood's type.

    Parameters
    ----------
    lexis
        The follow-up.
    scale
        The time scale. By default the first of the Lexis.
    start, end
        The first and last time on the scale. By default the first entry and the last exit.
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    TransitionProbabilities
        A step function for each pair of states.

    See also
    --------
    Epi::etm.Lexis, etm::etm : The same in R.
    """
    from lexisflow.kernels import product_integral

    check_level(level)
    cohort = Cohort.of(lexis, scale, ())
    ((_, records),) = cohort.followed(start, end)
    if not len(records.start):
        raise EstimationError("Nobody is at risk between start and end. Choose other times.")
    origin, size = float(records.start.min() if start is None else start), len(cohort.states)
    steps = Steps.of(records, size)
    times, affected = np.append(origin, steps.times), cohort.affected()
    curves = []
    for state, initial in zip(cohort.states, np.eye(size), strict=True):
        estimate = product_integral.probabilities(initial, steps.moves)
        variance, _ = product_integral.greenwood(estimate, steps.moves, steps.count, steps.at_risk)
        labels = pl.DataFrame({"from_state": [state]})
        curves.append(Curve(labels, times, estimate, variance, records, affected, origin))
    return TransitionProbabilities(
        cohort.scale, cohort.states, ("from_state",), level, tuple(curves), cohort, origin, end
    )
