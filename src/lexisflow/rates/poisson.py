"""Poisson models of rates, on a Lexis or a table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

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
    require_events,
    sandwich,
)
from lexisflow.rates.fitting.smoothing import fit_smooth
from lexisflow.rates.formula.design import Design, collapse
from lexisflow.rates.formula.parsing import Formula
from lexisflow.rates.model import Model, undetermined_notes

if TYPE_CHECKING:
    from lexisflow.followup import Lexis

Errors = Literal["model", "robust", "overdispersed"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PoissonFit(Model):
    """A fitted Poisson model. Under the log link, its table has a rate and rate ratios.

    Deviances and the likelihood are those of the rows as given, before they were pooled.

    Attributes
    ----------
    formula
        The formula as given.
    transitions
        The transitions modelled, as (from, to). A table has none.
    errors
        As given to `fit_poisson`.
    dispersion
        The factor by which overdispersed errors multiply the variances, and else 1.
    cases, person_years
        The events and the follow-up in the fit, times any weights.
    deviance, null_deviance
        The deviance of the model, and that with only an intercept and the offset.
    log_likelihood
        The log-likelihood at the estimates.
    df_model
        The number of coefficients, with each smooth counted by its effective degrees of freedom.
    df_residual
        The number of rows, less `df_model`.
    smooth_df
        The effective degrees of freedom of each smooth. A straight line has 1, and the simplest
        te() has 3.
    separated
        The rows of the model matrix whose fitted rate is 0, because their group has no events.
    """

    formula: str
    transitions: Transitions
    errors: Errors
    dispersion: float
    cases: float
    person_years: float
    deviance: float
    null_deviance: float
    log_likelihood: float
    df_model: float
    df_residual: float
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

    def _facts(self) -> dict[str, str | float]:
        smooths = {f"Degrees of freedom of {name}": df for name, df in self.smooth_df.items()}
        return {**super()._facts(), **smooths}

    def rate(self, data: Table, *, values: ArrayLike | None = None) -> np.ndarray:
        """The rate per person-year in new rows, whatever the model's `per`.

        Parameters
        ----------
        data
            Rows with the formula's variables. In a dict, a single value serves all rows.
        values
            Other coefficients to use, or a matrix with a row of them per draw. None means the
            estimates.

        Returns
        -------
        numpy.ndarray
            A value per row, and a column for each row of any matrix of `values`. It is NaN where
            the data do not determine it.
        """
        linear = self.linear_predictor(self.design(data), self.offset(data), values)
        return self.link_functions.predicted(linear) / self.per


def fit_poisson(
    data: "Lexis | Table",
    formula: str,
    *,
    from_states: States | None = None,
    to: States | None = None,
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
    """Fit a Poisson model of the rate, in a Lexis or in a table of cases and person-years.

    Rows with the same covariates are pooled for the fit. Rows with a missing covariate are left out
    and counted in a warning.

    Parameters
    ----------
    data
        A Lexis, usually split by time, or a table.
    formula
        The right-hand side of the model, such as "ns(age, knots=5) + sex". `s(age)` is a penalised
        spline, and `te(age, period)` a penalised surface.
    from_states
        The states at risk in a Lexis. By default those from which `to` is entered.
    to
        The states whose entry is the event. By default the absorbing states, or all that follow
        `from_states` if those are given.
    paired
        Whether to count only the transitions from the first of `from_states` to the first of `to`,
        from the second to the second, and so on.
    cases, person_years
        For a table, its events and follow-up. By default the columns of these names.
    link : {"log", "identity", "sqrt", "inverse"}
        "log" gives rate ratios, and "identity" rate differences.
    per
        The person-years that rates are per, such as 1000.
    weights
        A weight for each row, which may not be missing or negative.
    errors : {"model", "robust", "overdispersed"}
        "robust" standard errors allow for dependence within each `cluster`. "overdispersed" ones
        are scaled by Pearson's statistic over the rows of a table, or over the distinct covariate
        patterns of a Lexis.
    cluster
        For robust errors, the variable that groups the rows: by default the person in a Lexis, and
        the row in a table. It may not be missing.
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    PoissonFit
        The model, for `estimates`, `predict` and `compare`.

    See also
    --------
    Epi::glmLexis, Epi::gamLexis : The same for a Lexis in R.
    Epi::poisreg : The family for a table in R.

    Examples
    --------
    >>> from lexisflow import rates
    >>> table = {"sex": ["F", "M"], "cases": [10, 30], "person_years": [2000, 3000]}
    >>> fit = rates.fit_poisson(table, "sex", per=1000)
    >>> fit.names
    ('Intercept', 'sex[M]')
    >>> fit.to_frame()["estimate"].round(2).to_list()
    [5.0, 2.0]
    """
    parsed = Formula.parse(formula)
    require_errors(errors, get_args(Errors), cluster)
    check_level(level)
    parsed.refuse("strata")

    require_per(per)
    records = _records(data, from_states, to, paired, cases, person_years)
    unscaled = records.with_weights(weights).complete(parsed)
    require_events(unscaled.events)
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
        information = events[events > 0] @ matrix[events > 0] ** 2
        fit, freedom = fit_smooth(fitter, groups.values(), information)
    else:
        fit = fitter(None, None)
        freedom = 1.0 - fit.coefficients.aliased
    df_model = float(freedom.sum())
    covariance, dispersion = fit.coefficients.covariance, 1.0
    notes = [*records.left_out.notes(), *design.notes()]
    notes += undetermined_notes(design.names, fit.coefficients)
    if errors == "robust":
        scores = _cluster_scores(records, cluster, pattern, matrix, fit, size * per, link)
        notes += few_clusters(*scores.shape)
        # A penalty adds its own share of uncertainty, which no score carries.
        prior = np.divide(1 - freedom, np.diag(covariance), where=freedom > 0, out=0 * freedom)
        covariance = sandwich(covariance, [scores], len(scores)) + covariance * prior @ covariance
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
        smooth_df={
            name: float(np.where(weights.any(axis=0), freedom[columns], 1).sum())
            for name, (columns, weights) in groups.items()
        },
        separated=matrix[fit.separated],
    )


def _records(
    data: "Lexis | Table",
    from_states: States | None,
    to: States | None,
    paired: bool,
    cases: Column | None,
    person_years: Column | None,
) -> ModelData:
    if is_lexis(data):
        if cases is not None or person_years is not None:
            raise LexisflowError("A Lexis has its own events and time. Use from_states and to.")
        return at_risk(cast("Lexis", data), from_states, to, paired)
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
    cluster: Column | None,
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
