"""Poisson models of rates, on a Lexis or a table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

import numpy as np

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Column, Table, as_frame, counts, is_lexis
from lexisflow.core.notes import announce
from lexisflow.core.options import require_per
from lexisflow.core.results import check_level
from lexisflow.followup.columns import States
from lexisflow.rates.fitting.glm import GlmFit, fit_glm
from lexisflow.rates.fitting.likelihood import saturated_log_likelihood
from lexisflow.rates.fitting.links import LINKS
from lexisflow.rates.fitting.model_data import (
    ModelData,
    Transitions,
    at_risk,
    describe,
    few_clusters,
    require_errors,
    sandwich,
)
from lexisflow.rates.fitting.smoothing import fit_smooth
from lexisflow.rates.formula.design import Design, collapse
from lexisflow.rates.formula.parsing import Formula
from lexisflow.rates.model import Model, undetermined_notes

Errors = Literal["model", "robust", "overdispersed"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PoissonFit(Model):
    """A fitted Poisson model. Deviances and the likelihood are those of the rows as given."""

    formula: str
    #: The transitions modelled, as (from, to). A table has none.
    transitions: Transitions
    errors: Errors
    #: The factor by which overdispersed errors multiply the variances, and else 1.
    dispersion: float
    cases: float
    person_years: float
    deviance: float
    #: The deviance with only an intercept and the offset.
    null_deviance: float
    log_likelihood: float
    #: The number of coefficients, with each smooth counted by its effective degrees of freedom.
    df_model: float
    df_residual: float
    #: The effective degrees of freedom of each smooth, where 1 is a straight line.
    smooth_df: Mapping[str, float]
    separated: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def title(self) -> str:
        scale = "rates and rate ratios" if self.link == "log" else f"{self.link} link"
        return f"Poisson model{describe(self.transitions)}: {scale}, per {self.per:,g}"

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * (self.df_model - self.log_likelihood)

    def rate(self, data: Table, *, values: Any = None) -> np.ndarray:
        """The rate per one unit of time in each row, or NaN if the data do not determine it.

        With a matrix of coefficient `values`, such as a sample, there is a column for each row.
        """
        linear = self.linear_predictor(self.design(data), self.offset(data), values)
        return self.link_functions.predicted(linear) / self.per


def fit_poisson(
    data: Any,
    formula: str,
    *,
    from_states: States = None,
    to: States = None,
    paired: bool = False,
    cases: Column | None = None,
    person_years: Column | None = None,
    link: str = "log",
    per: float = 1.0,
    weights: Column | None = None,
    errors: Errors = "model",
    cluster: Column | None = None,
    level: float = 0.95,
) -> PoissonFit:
    """Model the rate per `per` person-years, in a Lexis or in a table.

    In a Lexis, the events are the transitions from `from_states` to `to`, or with `paired` only
    those from each state to its partner. `to` defaults to the absorbing states, or to all that
    follow `from_states`; `from_states` defaults to those from which `to` is entered. A table has
    the columns `cases` and `person_years`. Rows with the same covariates are pooled for the fit.

    `robust` errors allow for dependence within each `cluster`: by default a person of a Lexis, or
    a row of a table. `overdispersed` errors are scaled by Pearson's statistic over the rows of a
    table, or over the distinct covariate patterns of a Lexis.
    """
    parsed = Formula.parse(formula)
    require_errors(errors, get_args(Errors), cluster)
    check_level(level)
    parsed.refuse("strata")

    require_per(per)
    records = _records(data, from_states, to, paired, cases, person_years)
    unscaled = records.with_weights(weights).usable(parsed)
    records = unscaled.scaled()
    rows, pattern = collapse(parsed, records.frame, records.events, records.time)
    design = Design.learn(parsed, rows)
    if not design.names:
        raise LexisflowError("The formula has no terms. Write '1' for a constant rate.")
    matrix, offset = design.matrix(rows.frame), design.offset(rows.frame)
    assert rows.events is not None and rows.time is not None
    events, size = rows.events, rows.time / per

    def fitter(root: np.ndarray | None, start: np.ndarray | None) -> GlmFit:
        return fit_glm(
            matrix, events, size, link=link, offset=offset, penalty_root=root, start=start
        )

    if groups := design.penalised():
        fit, freedom = fit_smooth(fitter, groups, events[events > 0] @ matrix[events > 0] ** 2)
    else:
        fit = fitter(None, None)
        freedom = 1.0 - fit.coefficients.aliased
    df_model = float(freedom.sum())
    covariance, dispersion = fit.coefficients.covariance, 1.0
    notes = [*records.notes, *design.notes(), *undetermined_notes(design.names, fit.coefficients)]
    if errors == "robust":
        scores = _cluster_scores(records, cluster, pattern, matrix, fit, size * per, link)
        notes += few_clusters(scores)
        # A penalty adds its own share of uncertainty, which no score carries.
        prior = np.divide(1 - freedom, np.diag(covariance), where=freedom > 0, out=0 * freedom)
        covariance = sandwich(covariance, scores) + covariance * prior @ covariance
    elif errors == "overdispersed":
        by_row = records.events, records.time * (fit.fitted / (size * per))[pattern]
        observed, fitted = (events, fit.fitted) if records.transitions else by_row
        dispersion = _dispersion(observed, fitted, df_model)
        if dispersion < 1:
            notes.append("The dispersion is below 1, so the limits are narrower than Poisson's.")
    lost_by_pooling = 2 * (
        _sum_of_logs(records.events, records.time) - _sum_of_logs(events, size * per)
    )
    deviance = max(fit.deviance + lost_by_pooling, 0.0)
    return PoissonFit(
        names=design.names,
        coefficients=replace(fit.coefficients, covariance=covariance * dispersion),
        predictors=design,
        link=link,
        level=level,
        notes=announce(notes),
        formula=parsed.text,
        transitions=records.transitions,
        per=per,
        errors=errors,
        dispersion=dispersion,
        cases=float(events.sum()),
        person_years=float(records.time.sum()),
        deviance=deviance,
        null_deviance=_null_deviance(events, size, offset, link) + lost_by_pooling,
        log_likelihood=saturated_log_likelihood(unscaled.events, unscaled.weights) - deviance / 2,
        df_model=df_model,
        df_residual=len(pattern) - df_model,
        smooth_df={name: 1 + float(freedom[group].sum()) for name, group in groups.items()},
        separated=matrix[fit.separated],
    )


def _records(
    data: Any, from_states: States, to: States, paired: bool, cases: Column, person_years: Column
) -> ModelData:
    if is_lexis(data):
        if cases is not None or person_years is not None:
            raise LexisflowError("A Lexis has its own events and time. Use from_states and to.")
        return at_risk(data, from_states, to, paired)
    if from_states is not None or to is not None or paired:
        raise LexisflowError("from_states and to need a Lexis. For a table, filter and name cases.")
    frame = as_frame(data)
    return ModelData(
        frame,
        counts(frame, "cases" if cases is None else cases, "cases"),
        counts(frame, "person_years" if person_years is None else person_years, "person_years"),
    )


def _sum_of_logs(events: np.ndarray, time: np.ndarray) -> float:
    some = events > 0
    return float(events[some] @ np.log(events[some] / time[some]))


def _null_deviance(events: np.ndarray, size: np.ndarray, offset: np.ndarray, link: str) -> float:
    if link != "log" and offset.any():
        try:
            return fit_glm(np.ones((len(size), 1)), events, size, link=link, offset=offset).deviance
        except EstimationError:
            return math.nan
    exposure = size * np.exp(offset)
    return 2 * _sum_of_logs(events, exposure * events.sum() / exposure.sum())


def _dispersion(events: np.ndarray, fitted: np.ndarray, df_model: float) -> float:
    if len(events) - df_model < 1:
        raise EstimationError("The model fits every cell, so overdispersion cannot be estimated.")
    some = fitted > 0
    return float(((events - fitted)[some] ** 2 / fitted[some]).sum() / (len(events) - df_model))


def _cluster_scores(
    records: ModelData,
    cluster: Column,
    pattern: np.ndarray,
    matrix: np.ndarray,
    fit: GlmFit,
    time: np.ndarray,
    link: str,
) -> np.ndarray:
    eta = np.where(fit.separated, 1, fit.linear_predictor)
    gain = LINKS[link].slope(eta) / LINKS[link].mean(eta)
    residual = (records.events - records.time * (fit.fitted / time)[pattern]) * gain[pattern]
    group = records.clusters(cluster)
    return np.column_stack([np.bincount(group, residual * column[pattern]) for column in matrix.T])
