"""Cox models on a Lexis."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Column, Table, is_lexis, numbers
from lexisflow.core.groups import group_numbers
from lexisflow.core.notes import announce
from lexisflow.core.results import check_level
from lexisflow.followup.columns import States
from lexisflow.rates.fitting.model_data import (
    ModelData,
    Transitions,
    at_risk,
    describe,
    few_clusters,
    require_errors,
    sandwich,
)
from lexisflow.rates.fitting.partial_likelihood import Ties, fit_partial_likelihood
from lexisflow.rates.formula.design import Design, as_rows, collapse
from lexisflow.rates.formula.encoding import labels
from lexisflow.rates.formula.parsing import Formula
from lexisflow.rates.model import Model, undetermined_notes

if TYPE_CHECKING:
    from lexisflow.followup import Lexis

Errors = Literal["model", "robust"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoxFit(Model):
    """A fitted Cox model."""

    formula: str
    #: The transitions modelled, as (from, to).
    transitions: Transitions
    #: The time scale of the baseline hazard, and the first and last time at risk on it.
    scale: str
    time_range: tuple[float, float]
    ties: Ties
    errors: Errors
    cases: int
    person_years: float
    log_likelihood: float
    null_log_likelihood: float
    #: A row per event time: `stratum` if there are strata, `time`, `hazard`, `cumulative_hazard`.
    baseline: pl.DataFrame
    #: The columns of the model matrix that the baseline belongs to: their means among the cases.
    centre: np.ndarray

    @property
    def title(self) -> str:
        return f"Cox model{describe(self.transitions)} on {self.scale}: hazard ratios"

    def relative_rate(self, data: Table, *, values: Any = None) -> np.ndarray:
        """What `baseline` is multiplied by in each row, or NaN if the data do not determine it."""
        return np.exp(
            self.linear_predictor(self.design(data) - self.centre, self.offset(data), values)
        )

    def stratum(self, data: Table) -> pl.Series | None:
        """Each row's stratum as `baseline` names it, or None if the model has no strata."""
        return _strata(Formula.parse(self.formula), as_rows(data))


def fit_cox(
    lexis: "Lexis",
    formula: str,
    *,
    scale: str,
    from_states: States = None,
    to: States = None,
    paired: bool = False,
    ties: Ties = "efron",
    weights: Column | None = None,
    errors: Errors = "model",
    cluster: Column | None = None,
    level: float = 0.95,
) -> CoxFit:
    """Model the hazard, with a free baseline on the time `scale` in each of any `strata()`.

    A record is at risk after its start and up to its end. The transitions, `errors` and `cluster`
    are as in `fit_poisson`.
    """
    if not is_lexis(lexis):
        raise LexisflowError("A Cox model needs a Lexis. Build one with Lexis.from_frame.")
    require_known(scale, lexis.scales, "time scale")
    records = at_risk(lexis, from_states, to, paired, scale).with_weights(weights)
    return fit_cox_to_records(
        records, formula, scale=scale, ties=ties, errors=errors, cluster=cluster, level=level
    )


def fit_cox_to_records(
    records: ModelData,
    formula: str,
    *,
    scale: str,
    ties: Ties,
    errors: Errors,
    cluster: Column | None,
    level: float = 0.95,
) -> CoxFit:
    """`fit_cox` on records whose start is in the column `scale`, and end in their `ends`."""
    parsed = Formula.parse(formula)
    require_errors(errors, get_args(Errors), cluster)
    check_level(level)

    parsed.refuse("s")
    not_begun = np.isnan(numbers(records.frame, scale, scale))
    records = records.without(not_begun, "their time scale has no value").usable(parsed)
    rows, pattern = collapse(parsed, records.frame, records.events, records.time)
    design = Design.learn(parsed, rows, intercept=False)
    strata, names = None, _strata(parsed, rows.frame)
    if names is not None:
        firsts, numbered = group_numbers(names.to_frame(), [names.name])
        strata, names = numbered[pattern], names[firsts]
    entry = numbers(records.frame, scale, scale)
    exit = entry + records.time if records.ends is None else records.ends
    fit = fit_partial_likelihood(
        design.matrix(records.frame),
        entry,
        exit,
        records.events,
        strata=strata,
        weights=records.weights,
        offset=design.offset(rows.frame)[pattern],
        ties=ties,
        clusters=records.clusters(cluster) if errors == "robust" else None,
    )
    coefficients = fit.coefficients
    if fit.scores is not None:
        robust = sandwich(coefficients.covariance, fit.scores)
        coefficients = replace(coefficients, covariance=robust)
    notes = [*records.notes, *design.notes(), *undetermined_notes(design.names, coefficients)]
    notes += few_clusters(fit.scores)
    if scale in parsed.variables:
        notes.append(f"{scale} in the formula is its value at the start of each record.")
    baseline = pl.DataFrame({"time": fit.times, "hazard": fit.hazard})
    cumulative = pl.col("hazard").cum_sum()
    if names is not None:
        baseline = baseline.insert_column(0, names[fit.strata]).sort("stratum", "time")
        cumulative = cumulative.over("stratum")
    return CoxFit(
        names=design.names,
        coefficients=coefficients,
        predictors=design,
        link="log",
        level=level,
        notes=announce(notes),
        formula=parsed.text,
        transitions=records.transitions,
        scale=scale,
        time_range=(float(entry.min()), float(exit.max())),
        ties=ties,
        errors=errors,
        cases=int(records.events.sum()),
        person_years=float(records.time.sum()),
        log_likelihood=fit.log_likelihood,
        null_log_likelihood=fit.null_log_likelihood,
        baseline=baseline.with_columns(cumulative_hazard=cumulative),
        centre=fit.centre,
    )


def _strata(formula: Formula, frame: pl.DataFrame) -> pl.Series | None:
    if not formula.strata:
        return None
    names = (pl.lit(labels(part, frame).cast(pl.String)) for part in formula.strata)
    return pl.select(stratum=pl.concat_str(names, separator=" | ")).to_series()
