"""The fitter of Cox models, on blocks of arrays.

It is written by hand because statsmodels keeps an index of rows per event time, which millions of
persons do not fit in, and counts entry at an event time as at risk. Here a step takes time in
proportion to the rows, and needs only one block of them at a time.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

import numpy as np

from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.risk_sets import RiskSetIndex
from lexisflow.core.storage.spool import Store
from lexisflow.rates.fitting.cox_sums import RiskBlock, RiskSetSums, TiedCases
from lexisflow.rates.fitting.estimability import (
    Coefficients,
    along,
    free_directions,
    gaining_rows,
    undetermined,
)
from lexisflow.rates.fitting.exact_ties import ExactSums
from lexisflow.rates.fitting.newton import newton_steps, solve_positive
from lexisflow.rates.formula.spans import triangular_factor

Ties = Literal["efron", "breslow", "exact"]

#: An information matrix holds squares, so it shows dependence to half the digits of a design.
_ALIASED = 1e-6
#: So many event times are gathered before they are pooled with the rest.
_MOST_WAITING = 500_000


@dataclass(frozen=True, eq=False)
class CoxRows:
    """Rows at risk in (entry, exit]. Each stands for `counts` records of a positive weight.

    `strata` are numbered from 0 in all blocks alike, and `clusters` from 0 within the block. The
    rows of a cluster have one count, which is the number of equal clusters.
    """

    design: np.ndarray
    offset: np.ndarray
    entry: np.ndarray
    exit: np.ndarray
    event: np.ndarray
    counts: np.ndarray
    weights: np.ndarray
    strata: np.ndarray | None
    clusters: np.ndarray | None

    def __post_init__(self) -> None:
        parts = (self.design, self.entry, self.exit, self.weights, self.offset)
        if not all(np.isfinite(part).all() for part in parts):
            raise LexisflowError("A time, covariate or weight is missing or infinite. Correct it.")
        if (self.exit < self.entry).any():
            raise LexisflowError("Some rows end before they start. Correct or remove them.")


class _Cases:
    """What must be known of the events before any row can be placed."""

    def __init__(self, blocks: Iterable[CoxRows], ties: Ties) -> None:
        waiting: list[np.ndarray] = []
        for rows in (rows for rows in blocks if len(rows.exit)):
            if not waiting:
                # Seen from one case, whose row is then exactly 0, the model needs no intercept.
                self.origin, self.level = rows.design[0], rows.offset.mean()
                factor, total, has_strata = (
                    rows.design[:0],
                    0 * self.origin,
                    rows.strata is not None,
                )
            shifted, weights = rows.design - self.origin, rows.counts * rows.weights
            factor, total = (
                triangular_factor(np.vstack([factor, shifted])),
                total + weights @ shifted,
            )
            strata = 0 * rows.exit if rows.strata is None else rows.strata
            waiting.append(np.array([rows.exit, strata, rows.counts, weights]))
            if sum(x.shape[1] for x in waiting[1:]) > max(_MOST_WAITING, waiting[0].shape[1]):
                waiting = [_by_time(waiting)]
        if not waiting:
            raise EstimationError("There are no events, so no model can be fitted.")
        times, strata, counts, weights = _by_time(waiting)
        self.index = RiskSetIndex(times, strata.astype(np.int64) if has_strata else None)
        number, weight = (np.bincount(self.index.of_event, x) for x in (counts, weights))
        self.ties = TiedCases(number.astype(np.int64), weight, ties == "efron", ties == "exact")
        self.shift, self.free = total / weight.sum(), free_directions(factor)
        #: The event times of all strata together.
        self.pooled = RiskSetIndex(self.index.times) if has_strata else self.index


def _by_time(tables: list[np.ndarray]) -> np.ndarray:
    """Rows of times, strata and sums, with a column for each distinct time and stratum."""
    table = np.hstack(tables)
    table = table[:, np.lexsort(table[:2])]
    starts = np.flatnonzero(np.diff(table[:2], prepend=np.nan).any(axis=0))
    return np.vstack([table[:2, starts], np.add.reduceat(table[2:], starts, axis=1)])


class _Placed:
    """All rows, placed in the risk sets of the `cases`. Those that are in none are dropped."""

    def __init__(self, cases: _Cases, blocks: Iterable[CoxRows], store: Store) -> None:
        self._cases, self._change = cases, np.zeros(len(cases.pooled) + 1)
        #: For each block, the rows that move along a direction in which no case does, and how.
        self._moving: list[tuple[np.ndarray, np.ndarray]] = []
        self.blocks = store(map(self._place, blocks))

    def _place(self, rows: CoxRows) -> RiskBlock:
        cases = self._cases
        spans = first, stop = cases.index.spans(rows.entry, rows.exit, rows.strata, rows.event)
        if rows.strata is not None:
            spans = cases.pooled.spans(rows.entry, rows.exit, None, rows.event)
        np.add.at(self._change, spans[0], rows.counts.astype(float))
        np.subtract.at(self._change, spans[1], rows.counts.astype(float))
        used, first = _joined(rows, first, stop)
        shifted, event = rows.design.T.take(used, axis=1).T - cases.origin, rows.event[used]
        gain = -along(shifted, cases.free) if cases.free.size else shifted[:, :0]
        moving = np.flatnonzero(gain.any(axis=1) & ~event)
        self._moving.append((moving, gain[moving]))
        shifted -= cases.shift
        copies = np.ones(0 if rows.clusters is None else rows.clusters.max(initial=-1) + 1)
        if rows.clusters is not None:
            copies[rows.clusters] = rows.counts
        return RiskBlock(
            shifted,
            rows.offset[used] - cases.level if cases.level or rows.offset.any() else None,
            (rows.counts * rows.weights)[used],
            first,
            stop[used],
            np.flatnonzero(event),
            None if rows.clusters is None else rows.clusters[used],
            copies,
        )

    def without_separated(self, store: Store) -> Sequence[RiskBlock] | None:
        """The blocks with no weight on rows whose fitted hazard is 0, if there are any such."""
        separated = gaining_rows(np.vstack([gain for _, gain in self._moving]))
        if not separated.any():
            return None
        masks = np.split(separated, np.cumsum([len(rows) for rows, _ in self._moving])[:-1])

        def cleared() -> Iterator[RiskBlock]:
            for block, (rows, _), mask in zip(self.blocks, self._moving, masks, strict=True):
                weights = block.weights.copy()
                weights[rows[mask]] = 0
                yield replace(block, weights=weights)

        return store(cleared())

    def failed_before(self) -> np.ndarray:
        """For each risk set, 1 minus the unweighted, unstratified Kaplan-Meier curve before it."""
        cases = self._cases
        instant = (
            np.arange(len(cases.index)) if cases.pooled is cases.index else cases.pooled.of_event
        )
        hazard = np.bincount(instant, cases.ties.number) / np.cumsum(self._change)[:-1]
        return np.asarray(1 - np.cumprod(np.append(1, 1 - hazard[:-1]))[instant])


def _joined(rows: CoxRows, first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last of each run of rows that act as one and are in any set, and the run's first set.

    Splitting makes such runs: each row takes over from one with the same values and no event.
    """
    goes_on = (first[1:] == stop[:-1]) & ~rows.event[:-1]
    for values in (*rows.design.T, rows.offset, rows.counts, rows.weights, rows.clusters):
        if values is not None and goes_on.any():
            goes_on &= values[1:] == values[:-1]
    last = np.flatnonzero(np.append(~goes_on, True)[: len(first)])
    first = first[np.append(0, last + 1)[:-1]]
    is_used = stop[last] > first
    return last[is_used], first[is_used]


class _Point(NamedTuple):
    """The partial likelihood and its derivatives, in the columns that are fitted."""

    log_likelihood: float
    score: np.ndarray
    information: np.ndarray
    sums: RiskSetSums

    @classmethod
    def at(cls, blocks: Sequence[RiskBlock], ties: TiedCases, values: np.ndarray) -> "_Point":
        sums = (ExactSums if ties.is_exact else RiskSetSums)(blocks, ties, values)
        return cls(sums.log_likelihood, sums.score, sums.information(1.0)[0], sums)

    def within(self, kept: np.ndarray) -> "_Point":
        return self._replace(score=self.score[kept], information=self.information[kept][:, kept])


@dataclass(frozen=True, eq=False)
class PartialLikelihoodFit:
    """A converged fit. The baseline hazard is that of a row with the covariates `centre`."""

    coefficients: Coefficients
    null_log_likelihood: float
    centre: np.ndarray
    #: The risk sets, what they hold at the estimates, and the baseline hazard's step in each.
    index: RiskSetIndex
    sums: RiskSetSums
    hazard: np.ndarray
    #: For each, 1 minus the unweighted, unstratified Kaplan-Meier curve just before it.
    failed_before: np.ndarray


def fit_partial_likelihood(
    cases: Iterable[CoxRows], rows: Iterable[CoxRows], ties: Ties, store: Store
) -> PartialLikelihoodFit:
    """Fit a Cox model to blocks of `rows`, whose events are also given alone as `cases`.

    Times within 1e-8 are tied. Aliased columns and levels without events are handled as in
    `fit_glm`.
    """
    require_known(ties, get_args(Ties), "method for ties named")
    known = _Cases(cases, ties)
    placed, zeros = _Placed(known, rows, store), np.zeros(len(known.origin))
    with np.errstate(all="ignore"):
        null = start = _Point.at(placed.blocks, known.ties, zeros)
        whole = factor = _factor(null, known.ties)
        if blocks := placed.without_separated(store):
            start = _Point.at(blocks, known.ties, zeros)
            factor = _factor(start, known.ties)
        kept, blank = undetermined(factor, whole, _ALIASED)
        values, best = _newton(start.within(kept), known.ties, kept)
    basis = np.eye(len(kept))[:, kept]
    covariance = basis @ solve_positive(best.information, np.eye(len(values))) @ basis.T
    return PartialLikelihoodFit(
        replace(blank, values=basis @ values, covariance=covariance),
        null.log_likelihood,
        known.origin + known.shift,
        known.index,
        best.sums,
        best.sums.hazard * np.exp(-known.level),
        placed.failed_before(),
    )


def _factor(point: _Point, ties: TiedCases) -> np.ndarray:
    """A square root of the information, without what is only rounding error."""
    own = np.diag(point.information)
    size = own + ties.weight @ point.sums.expected**2
    units = np.sqrt(np.where(own > 1e-11 * size, own, 0))
    inverse = np.divide(1, units, out=np.zeros(len(units)), where=units > 0)
    variances, axes = np.linalg.eigh(point.information * np.outer(inverse, inverse))
    return (axes * np.sqrt(np.where(variances > 1e-11, variances, 0))).T * units


def _newton(start: _Point, ties: TiedCases, kept: np.ndarray) -> tuple[np.ndarray, _Point]:
    blocks, basis = start.sums.blocks, np.eye(len(kept))[:, kept]

    def likelihood(values: np.ndarray) -> _Point:
        return _Point.at(blocks, ties, basis @ values).within(kept)

    def invert(information: np.ndarray) -> np.ndarray:
        return solve_positive(information, np.eye(len(information)))

    least_information = 1e-9 * np.diag(start.information)
    with suppress(np.linalg.LinAlgError):
        for values, point, step in newton_steps(likelihood, np.zeros(kept.sum()), start, invert):
            if (np.diag(point.information) < least_information).any():
                break
            if all((np.abs(block.design @ (basis @ step)) < 1e-7).all() for block in blocks):
                if (np.diag(invert(point.information)) * least_information > 1e3).any():
                    break
                return values + step, point
    raise EstimationError(
        "The Cox model did not converge: a coefficient may be infinite, as when one group's "
        "events all come first. Use a simpler model."
    )
