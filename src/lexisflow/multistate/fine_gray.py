"""Fine and Gray's regression model for the cumulative risk of one of several competing events."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.frames import Columns, Scalar, Table, as_frame, require_free
from lexisflow.core.groups import group_numbers, key_frame, numbered_groups
from lexisflow.core.instants import reached
from lexisflow.core.labels import label
from lexisflow.core.notes import announce
from lexisflow.core.results import check_level
from lexisflow.core.storage.spool import Store
from lexisflow.core.time import TOLERANCE
from lexisflow.multistate.covariates import learn_designs, standardised
from lexisflow.multistate.curves import finite_vector
from lexisflow.multistate.subdistribution import (
    CENSORED,
    COMPETING,
    EVENT,
    EndTimes,
    Stratum,
    Subdistribution,
)
from lexisflow.rates.fitting.estimability import Coefficients
from lexisflow.rates.fitting.newton import finite_covariance, maximise
from lexisflow.rates.formula.design import Design
from lexisflow.rates.formula.spans import triangular_factor
from lexisflow.rates.model import Model

if TYPE_CHECKING:
    from lexisflow.followup import Lexis

Shape = Callable[[np.ndarray], ArrayLike]


@dataclass(frozen=True)
class Terms:
    """A formula's columns, times `shape` if there is one, which adds `ending` to their names."""

    design: Design
    ending: str = ""
    shape: Shape | None = None


@dataclass(frozen=True, eq=False)
class PersonBlock:
    """A block of persons with all covariates. Each row stands for `counts` of them."""

    frame: pl.DataFrame
    duration: np.ndarray
    outcome: np.ndarray
    #: Who shares a curve of censoring, numbered from 0 in all blocks alike.
    group: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True)
class _Baseline:
    """The subdistribution hazard at each event time, of a person with the covariates `centre`."""

    times: np.ndarray
    hazard: np.ndarray
    centre: np.ndarray
    #: At each event time, the factor of each covariate.
    shapes: np.ndarray
    last_exit: float


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FineGrayFit(Model):
    """A Fine-Gray model, as `fit_fine_gray` returns it.

    `to_frame` gives the subdistribution hazard ratios, with limits from Fine and Gray's sandwich
    variance. It is a `lexisflow.rates.Model`, so `lexisflow.rates.estimates` and `wald_test` take
    it.

    Attributes
    ----------
    to
        The state whose risk is modelled.
    log_likelihood, null_log_likelihood
        The log pseudo-likelihood at the estimates, and with all coefficients 0.
    outcomes
        The numbers of persons who had the "event", had a "competing" one, or were "censored".
    """

    to: str
    log_likelihood: float
    null_log_likelihood: float
    outcomes: Mapping[str, int]
    _baseline: _Baseline
    _designs: tuple[Design, ...]

    @property
    def title(self) -> str:
        counts = "{event:,} events, {competing:,} competing, {censored:,} censored"
        return f"Fine-Gray model of {self.to}: {counts.format_map(self.outcomes)}"

    def predict(self, data: Table, times: ArrayLike) -> pl.DataFrame:  # type: ignore[override]
        """Predict the cumulative risk for given covariates.

        Parameters
        ----------
        data
            A table with a row of covariates for each kind of person.
        times
            The times since entry, in the unit of the Lexis.

        Returns
        -------
        polars.DataFrame
            Each row of `data` at each `time`, with its risk as `estimate`. That is null after the
            longest follow-up in the fit.

        See also
        --------
        `predict.crr` in R's cmprsk.
        """
        frame, times = as_frame(data), finite_vector(times)
        require_free(["time", "estimate"], frame.columns)
        base, risk = self._baseline, np.empty((frame.height, len(times)))
        matrix = np.hstack([design.matrix(frame) for design in self._designs])
        announce(note for design in self._designs for note in design.extrapolated(frame))
        steps = reached(base.times, times)
        for row, effects in enumerate((matrix - base.centre) * self.coefficients.values):
            hazard = np.cumsum(base.hazard * np.exp(base.shapes @ effects))
            risk[row] = -np.expm1(-np.append(0, hazard)[steps])
        risk[:, (times < 0) | (times > base.last_exit + TOLERANCE)] = np.nan
        rows = frame.join(pl.DataFrame({"time": times}), how="cross", maintain_order="left_right")
        return rows.with_columns(estimate=pl.Series(risk.ravel(), nan_to_null=True))


def fit_fine_gray(
    lexis: "Lexis",
    formula: str,
    *,
    to: Scalar,
    censoring_by: Columns = (),
    varying: Mapping[str, Shape] | None = None,
    level: float = 0.95,
) -> FineGrayFit:
    """Model how covariates change the cumulative risk of one of several competing events.

    Each person is followed from entry until their first transition, and a transition to any other
    state than `to` competes. Time is counted from entry, and a gap in follow-up is an error.
    Persons with a missing value, in `censoring_by` too, are left out and counted in a note. The
    fitter is written here because no well-kept Python library has this model.

    Parameters
    ----------
    lexis
        The follow-up. A person may have several records; the covariates are those of the first.
    formula
        The covariates, such as "sex + age": a right-hand side as in `lexisflow.rates`.
    to
        The state whose risk is modelled.
    censoring_by
        One or more variables in whose groups censoring is estimated separately. Give those that the
        length of follow-up depends on.
    varying
        Terms whose effect changes with time. Each maps to a function of the time since entry by
        which the term is multiplied, such as {"sex": numpy.log}. It may return a column for each of
        several functions. The fit takes longer with each distinct value of these terms.
    level
        The confidence level of the limits, between 0 and 1.

    Returns
    -------
    FineGrayFit
        The model, which prints as its subdistribution hazard ratios.

    See also
    --------
    `crr.Lexis` in R's Epi.

    Examples
    --------
    >>> import polars as pl
    >>> import lexisflow as lf
    >>> persons = {
    ...     "years": [1, 2, 3, 4, 5, 6, 7, 8],
    ...     "end": ["Ill", "Ill", "Dead", "Ill", "Ill", "Well", "Dead", "Well"],
    ...     "smoker": [1, 1, 0, 0, 1, 0, 1, 0],
    ... }
    >>> states = {"entry_state": "Well", "exit_state": pl.col("end")}
    >>> lexis = lf.Lexis.from_frame(persons, duration="years", **states)
    >>> fit = lf.multistate.fit_fine_gray(lexis, "smoker", to="Ill")
    >>> fit.to_frame()["estimate"].round(1).item()
    4.3
    """
    check_level(level)
    require_known(event := label(to), lexis.states, "state")
    frame = _first_transitions(lexis)
    if already := (frame["lex_from"] == event).sum():
        raise LexisflowError(f"{already:,} persons are in '{event}' at entry. Filter them out.")
    keys = key_frame(frame, censoring_by, "censoring_by")
    observed = ((frame["lex_to"] == event).to_numpy(), frame["lex_dur"].to_numpy())
    designs, keep, notes = learn_designs([formula, *(varying or {})], frame, *observed, keys)
    frame, keys = frame.filter(keep), keys.filter(keep) if keys.width else keys
    ends = [frame["lex_to"] == event, frame["lex_to"] == frame["lex_from"]]
    outcome = np.select([end.to_numpy() for end in ends], [EVENT, CENSORED], COMPETING)
    if not (outcome == EVENT).any():
        raise EstimationError(f"Nobody's first transition is to '{event}', so there is no model.")
    duration = frame["lex_dur"].to_numpy()
    terms = [
        Terms(design, ending, shape)
        for design, given in zip(designs, [None, *(varying or {}).values()], strict=True)
        for ending, shape in _shape_columns(given, duration[outcome == EVENT]).items()
    ]
    group = numbered_groups(keys, frame.height)[1]
    persons = PersonBlock(frame, duration, outcome, group, np.ones(frame.height))
    fit = fit_to_blocks([persons], terms, event)
    return replace(fit, level=level, notes=announce(notes))


def _shape_columns(shape: Shape | None, times: np.ndarray) -> dict[str, Shape | None]:
    """Each function of time in `shape`, by the ending that it gives a term's name."""
    if shape is None:
        return {"": None}
    if np.ndim(sample := shape(times)) < 2:
        return {":f(t)": shape}

    def column(index: int) -> Shape:
        return lambda at: np.asarray(shape(at))[:, index]

    return {f":f{index + 1}(t)": column(index) for index in range(np.shape(sample)[1])}


def _first_transitions(lexis: "Lexis") -> pl.DataFrame:
    """Each person's first record, stretched to their first transition or their exit."""
    frame, scale = lexis.frame, lexis.scales[0]
    if frame["lex_id"].n_unique() == frame.height:
        return frame
    moved = pl.col("lex_to") != pl.col("lex_from")
    frame = frame.with_columns(lex_end=lexis.exit(scale=scale)[scale])
    frame = frame.sort("lex_id", scale).filter((moved.cum_sum() == moved).over("lex_id"))
    pause = pl.col(scale) - pl.col("lex_end").shift()
    is_later = pl.col("lex_id") == pl.col("lex_id").shift()
    if broken := frame.select((is_later & (pause.abs() > TOLERANCE)).sum()).item():
        raise LexisflowError(
            f"Follow-up has {broken:,} gaps, which the Fine-Gray model cannot use. Keep each "
            "person's records up to the first gap."
        )
    return frame.with_columns(
        pl.sum("lex_dur").over("lex_id"), pl.last("lex_to").over("lex_id")
    ).filter(pl.col("lex_id").is_first_distinct())


def fit_to_blocks(
    blocks: Sequence[PersonBlock], terms: Sequence[Terms], event: str, store: Store = list
) -> FineGrayFit:
    """The model of persons among whom some have the `event`, one block in memory at a time."""
    names = [f"{name}{term.ending}" for term in terms for name in term.design.names]
    shapes = [term.shape for term in terms for _ in term.design.names]
    if not names:
        raise LexisflowError("The Fine-Gray model needs at least one covariate.")
    varies = np.array([shape is not None for shape in shapes])
    centre, spread = _moments(blocks, terms, names, varies)
    duration, outcome, _, counts = tally = _tally(blocks)
    ends = EndTimes(*tally)
    has_events = ends.events > 0
    times = ends.times[has_events]
    factors = np.column_stack([np.broadcast_to(f(times) if f else 1.0, len(times)) for f in shapes])
    if not np.isfinite(factors).all():
        raise LexisflowError("A function in varying is not finite at the time of an event.")
    size = np.sqrt(np.mean(factors**2, axis=0)).clip(1e-300)
    scaled = np.zeros((len(ends.times), len(names)))
    scaled[has_events] = factors / size
    strata = store(
        stratum
        for block in blocks
        for stratum in _strata(block, (_matrix(block, terms) - centre) / spread, varies, ends)
    )
    model, zeros = Subdistribution(ends, strata, scaled), np.zeros(len(names))
    null = model.likelihood(zeros)
    values, height, information = maximise(
        lambda x: model.likelihood(x) if x.any() else null, zeros
    )
    bread = finite_covariance(information, names) / (spread * size)
    covariance = bread.T @ model.score_covariance(values) @ bread
    codes = {"event": EVENT, "competing": COMPETING, "censored": CENSORED}
    hazard = model.baseline(values)[0][has_events, 0]
    return FineGrayFit(
        names=tuple(names),
        coefficients=Coefficients.complete(values / (spread * size), covariance),
        predictors=None if varies.any() else terms[0].design,
        link="log",
        to=event,
        log_likelihood=height,
        null_log_likelihood=float(null[0]),
        outcomes={name: int(counts[outcome == code].sum()) for name, code in codes.items()},
        _baseline=_Baseline(times, hazard, centre, factors, float(duration.max())),
        _designs=tuple(term.design for term in terms),
    )


def _matrix(block: PersonBlock, terms: Sequence[Terms]) -> np.ndarray:
    return np.hstack([term.design.matrix(block.frame) for term in terms])


def _moments(
    blocks: Sequence[PersonBlock], terms: Sequence[Terms], names: Sequence[str], varies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and standard deviation, or an error if a fixed one is redundant."""
    factor = np.empty((0, 1 + len(names)))
    for block in blocks:
        rows = np.column_stack([np.ones(len(block.counts)), _matrix(block, terms)])
        factor = triangular_factor(np.vstack([factor, rows * np.sqrt(block.counts)[:, None]]))
    centre, deviations = factor[0, 1:] / factor[0, 0], factor[1:, 1:] / factor[0, 0]
    # These few rows lie in the same subspace as all persons' do.
    few = np.vstack([centre, centre + deviations])
    standardised(few[:, ~varies], np.array(names)[~varies].tolist())
    spread = np.linalg.norm(deviations, axis=0)
    return centre, np.where(spread > 1e-12 * np.abs(centre), spread, 1)


def _tally(blocks: Sequence[PersonBlock]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The distinct durations, outcomes and groups, with their numbers of persons."""
    tally: list[pl.DataFrame] = []
    for block in blocks:
        rows = pl.DataFrame({name: x for name, x in vars(block).items() if name != "frame"})
        tally = [pl.concat([*tally, rows]).group_by(pl.exclude("counts")).sum()]
    duration, outcome, group, counts = (column.to_numpy() for column in tally[0])
    return duration, outcome, group, counts


def _strata(
    block: PersonBlock, matrix: np.ndarray, varies: np.ndarray, ends: EndTimes
) -> Iterator[Stratum]:
    shared = pl.DataFrame({str(i): x for i, x in enumerate([block.group, *matrix.T[varies]])})
    key, slot = group_numbers(shared, shared.columns)[1], ends.slots(block.duration, block.outcome)
    order, fixed = np.argsort(key, kind="stable"), (matrix * ~varies).T
    for rows in np.split(order, np.flatnonzero(np.diff(key[order])) + 1):
        own = (fixed.take(rows, axis=1).T, matrix[rows[0]] * varies)
        yield Stratum(block.group[rows[0]], slot[rows], block.counts[rows], *own)
