"""The rows that a rate model is fitted to: who is at risk, what is an event, what is left out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.frames import Column, counts, evaluate, nan_as_null, numbers
from lexisflow.core.groups import group_numbers
from lexisflow.core.options import listed
from lexisflow.followup.columns import States, ends_in_event, known_states
from lexisflow.rates.formula.design import complete
from lexisflow.rates.formula.parsing import Formula

if TYPE_CHECKING:
    from lexisflow.followup import Lexis

Transitions = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class LeftOut:
    """By reason, the numbers of rows, events and person-years that a fit does not use."""

    sums: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __add__(self, other: "LeftOut") -> "LeftOut":
        more = {reason: self.sums.get(reason, 0) + x for reason, x in other.sums.items()}
        return LeftOut({**self.sums, **more})

    def notes(self) -> list[str]:
        return [
            f"{rows:,.0f} rows with {events:,.10g} events and {time:,.6g} person-years were left "
            f"out, because {reason}."
            for reason, (rows, events, time) in self.sums.items()
        ]


@dataclass(frozen=True)
class ModelData:
    """Rows, each with its events and person-time."""

    frame: pl.DataFrame
    events: np.ndarray
    time: np.ndarray
    transitions: Transitions = ()
    left_out: LeftOut = field(default_factory=LeftOut)
    weights: np.ndarray | None = None
    #: Where each row ends on a Cox model's scale. On an exact calendar, that is not start + time.
    ends: np.ndarray | None = None
    #: How many equal records each row stands for. Its events and time are those of all of them.
    counts: np.ndarray | None = None

    def with_weights(self, weights: Column | None) -> "ModelData":
        """The rows of positive weight, each with its weight."""
        if weights is None:
            return self
        found = counts(self.frame, weights, "weights")
        return replace(self, weights=found).where(found > 0)

    def scaled(self) -> "ModelData":
        """The rows with their events and time multiplied by their weights."""
        if (weights := self.weights) is None:
            return self
        return replace(self, events=self.events * weights, time=self.time * weights, weights=None)

    def where(self, mask: np.ndarray) -> "ModelData":
        """The rows of `mask`."""
        if mask.all():
            return self
        frame, events, time = self.frame.filter(pl.Series(mask)), self.events[mask], self.time[mask]
        optional = (self.weights, self.ends, self.counts)
        rest = (x if x is None else x[mask] for x in optional)
        return ModelData(frame, events, time, self.transitions, self.left_out, *rest)

    def without(self, mask: np.ndarray, reason: str) -> "ModelData":
        """The other rows, with those of `mask` counted in `left_out`."""
        if not mask.any():
            return self
        rows = mask if self.counts is None else self.counts
        sums = np.array([values[mask].sum() for values in (rows, self.events, self.time)])
        return replace(self.where(~mask), left_out=self.left_out + LeftOut({reason: sums}))

    def complete(self, formula: Formula) -> "ModelData":
        """The rows with person-time and all covariates."""
        if rows := np.count_nonzero((self.time == 0) & (self.events > 0)):
            raise LexisflowError(
                f"{rows:,} rows have events but no person-time. Pool or correct them."
            )
        timed = self.where(self.time > 0)
        what = "a covariate or stratum" if formula.strata else "a covariate"
        return timed.without(~complete(formula, timed.frame), f"{what} is missing")

    def clusters(self, cluster: Column | None) -> np.ndarray:
        """Each row's cluster: by default its person in a Lexis, and else the row itself."""
        if cluster is None and not self.transitions:
            return np.arange(self.frame.height)
        found = evaluate(self.frame, "lex_id" if cluster is None else cluster, "cluster")
        if missing := nan_as_null(found).null_count():
            raise LexisflowError(f"The cluster is missing in {missing:,} rows. Give every row one.")
        return group_numbers(found.to_frame("cluster"), ["cluster"])[1]


def at_risk(
    lexis: "Lexis",
    from_states: States | None,
    to: States | None,
    paired: bool,
    scale: str | None = None,
) -> ModelData:
    """The records in `from_states`, of which those that end by entering `to` have an event.

    With a `scale`, their `ends` are on it.
    """
    origins, targets = (tuple(known_states(listed(x), lexis.states)) for x in (from_states, to))
    frame, has_event = lexis.frame, ends_in_event(lexis.frame)
    moves = frame.select("lex_from", "lex_to")
    observed = moves.filter(has_event).unique().sort(moves.columns).rows()
    if paired:
        if not origins or len(origins) != len(targets):
            raise LexisflowError("With paired, give equally many states in from_states and to.")
        pairs = set(zip(origins, targets, strict=True))
    else:
        targets = targets or (lexis.states if origins else lexis.absorbing)
        origins = origins or tuple(a for a, b in observed if b in targets)
        pairs = {(a, b) for a in origins for b in targets}
    transitions = tuple(pair for pair in observed if pair in pairs)
    if not transitions:
        raise EstimationError("Nobody makes these transitions, so there are no events to model.")
    # A state at risk without an event is modelled too: its person-time is in the fit.
    silent = [a for a in dict.fromkeys(origins) if a not in {pair[0] for pair in transitions}]
    entered = {b for _, b in transitions}
    transitions += tuple(sorted(p for p in pairs if p[0] in silent and p[1] in entered - {p[0]}))
    is_modelled = pl.any_horizontal(
        (pl.col("lex_from") == a) & (pl.col("lex_to") == b) for a, b in transitions
    )
    events = numbers(moves, is_modelled & has_event, "events")
    ends = None if scale is None else lexis.exit(scale=scale)[scale].to_numpy()
    records = ModelData(frame, events, frame["lex_dur"].to_numpy(), transitions, ends=ends)
    return records.where(frame["lex_from"].is_in(origins).to_numpy())


def require_events(events: np.ndarray) -> None:
    """Raise unless there is one."""
    if not events.any():
        raise EstimationError("There are no events, so no model can be fitted.")


def describe(transitions: Transitions) -> str:
    """The transitions, for a title."""
    return " of " + ", ".join(f"{a} → {b}" for a, b in transitions) if transitions else ""


def require_errors(errors: str, kinds: Sequence[str], cluster: Column | None) -> None:
    """Raise unless `errors` is one of `kinds`, and has a use for any `cluster`."""
    require_known(errors, kinds, "kind of errors named")
    if cluster is not None and errors != "robust":
        raise LexisflowError("A cluster has a use only with errors='robust'. Add that.")


def few_clusters(clusters: int, coefficients: int) -> list[str]:
    """A note if the sandwich rests on so few clusters that it is biased downwards."""
    if clusters >= max(30, 5 * coefficients):
        return []
    return [f"Robust errors from only {clusters:,} clusters or rows tend to be too small."]


def sandwich(bread: np.ndarray, scores: Iterable[np.ndarray], clusters: int) -> np.ndarray:
    """The robust covariance, from the model's and from blocks of the `clusters`' scores."""
    if clusters <= np.count_nonzero(np.diag(bread)):
        raise EstimationError("Robust errors need more clusters or rows than coefficients.")
    influences = (block @ bread for block in scores)
    return sum((influence.T @ influence for influence in influences), 0 * bread)
