"""The Aalen-Johansen estimates of state probabilities and of transition probabilities."""

from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import EstimationError, require_known
from lexisflow.core.frames import Column, Columns, Scalar
from lexisflow.core.instants import distinct_times
from lexisflow.core.labels import label
from lexisflow.core.notes import announce
from lexisflow.core.results import Result, check_level, normal_quantile
from lexisflow.core.time import TOLERANCE
from lexisflow.multistate.curves import Cohort, Curve, finite_vector
from lexisflow.multistate.jackknife import state_curves
from lexisflow.rates.transitions import Changes, Episodes, Steps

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
        steps = Steps.of(Changes.of(self._cohort.records.between(self._start, time)), size)

        def of(initial: np.ndarray) -> np.ndarray:
            estimate = product_integral.probabilities(initial, steps.moves)
            return product_integral.greenwood(estimate, steps.moves, steps.moving, steps.at_risk)[1]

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
        (records,) = self._cohort.followed(self._start, self._end)
        steps, names = Steps.of(Changes.of(records), len(self.states)), pl.Series(self.states)
        return pl.DataFrame(
            {
                "time": np.repeat(steps.times, np.diff(steps.bounds)),
                "from_state": names.gather(steps.source),
                "state": names.gather(steps.target),
                "events": steps.moving.astype(np.int64),
                "at_risk": steps.at_risk.astype(np.int64),
                "hazard": steps.moving / steps.at_risk,
            }
        ).with_columns(cumulative_hazard=pl.col("hazard").cum_sum().over("from_state", "state"))


def aalen_johansen(
    lexis: "Lexis",
    *,
    scale: str | None = None,
    by: Columns = (),
    start: float | None = None,
    initial: Scalar | None = None,
    weights: Column | None = None,
    cluster: Column | None = None,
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
    weights
        Each record's weight, such as an inverse probability of treatment. It may change from one of
        a person's records to the next. `at_risk` and `entered` stay unweighted.
    cluster
        The variable that names what the jackknife takes as independent, such as a matched set. By
        default the persons are.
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
    cohort = Cohort.of(lexis, scale, by, weights, cluster)
    if initial is not None:
        require_known(label(initial), cohort.states, "state")
    first = None if initial is None else cohort.states.index(label(initial))
    followed = cohort.followed(start, None)
    is_given = start is not None or initial is not None
    late = [None if is_given else _last_to_enter(records) for records in followed]
    curves = state_curves(cohort.groups, [followed], cohort.affected(), start, first, late)
    by, notes = tuple(cohort.groups.columns), announce(cohort.notes)
    return StateProbabilities(cohort.scale, cohort.states, by, level, tuple(curves), notes=notes)


def _last_to_enter(records: Episodes) -> float | None:
    """The last entry of those at risk at the first transition, unless all enter together."""
    is_first = records.start <= records.start.min(initial=np.inf) + TOLERANCE
    moves = records.stop[records.entered >= 0]
    if not len(moves) or np.isin(records.person, records.person[is_first]).all():
        return None
    low, high = records.spans(distinct_times(moves))
    return float(records.start[(low == 0) & (high > 0)].max())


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
    (records,) = cohort.followed(start, end)
    if not len(records.start):
        raise EstimationError("Nobody is at risk between start and end. Choose other times.")
    origin, size = float(records.start.min() if start is None else start), len(cohort.states)
    changes = Changes.of(records)
    steps = Steps.of(changes, size)
    times, affected = np.append(origin, steps.times), cohort.affected()
    curves = []
    for state, initial in zip(cohort.states, np.eye(size), strict=True):
        estimate = product_integral.probabilities(initial, steps.moves)
        variance, _ = product_integral.greenwood(estimate, steps.moves, steps.moving, steps.at_risk)
        labels = pl.DataFrame({"from_state": [state]})
        curves.append(Curve(labels, times, estimate, variance, changes, affected, origin))
    return TransitionProbabilities(
        cohort.scale, cohort.states, ("from_state",), level, tuple(curves), cohort, origin, end
    )
