"""Cox models on a Lexis."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Column, Table, is_lexis
from lexisflow.core.notes import announce
from lexisflow.core.results import ResultTable, check_level
from lexisflow.followup.columns import States
from lexisflow.rates.fitting.cox_data import CoxData, stratum_names
from lexisflow.rates.fitting.model_data import (
    Transitions,
    at_risk,
    describe,
    few_clusters,
    require_errors,
    sandwich,
)
from lexisflow.rates.fitting.partial_likelihood import PartialLikelihoodFit, Ties
from lexisflow.rates.fitting.proportional_hazards import TrendScore
from lexisflow.rates.formula.design import as_rows
from lexisflow.rates.formula.parsing import Formula
from lexisflow.rates.model import Model, undetermined_notes

if TYPE_CHECKING:
    from lexisflow.followup import Lexis

Errors = Literal["model", "robust"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoxFit(Model):
    """A fitted Cox model. Its table has a hazard ratio for each coefficient.

    Attributes
    ----------
    formula
        The formula as given.
    transitions
        The transitions modelled, as (from, to).
    scale
        The time scale of the baseline hazard.
    time_range
        The first and last time at risk on that scale.
    ties, errors
        As given to `fit_cox`.
    cases, person_years
        The events and the follow-up in the fit, without weights.
    log_likelihood, null_log_likelihood
        The partial log-likelihood at the estimates, and with all coefficients 0.
    baseline
        A row per event time: `stratum` if there are strata, `time`, `hazard` and
        `cumulative_hazard`.
    centre
        The row of the model matrix that the baseline belongs to: the mean among the cases.
    """

    formula: str
    transitions: Transitions
    scale: str
    time_range: tuple[float, float]
    ties: Ties
    errors: Errors
    cases: int
    person_years: float
    log_likelihood: float
    null_log_likelihood: float
    baseline: pl.DataFrame
    centre: np.ndarray
    _trend: TrendScore | None = None

    @property
    def title(self) -> str:
        return f"Cox model{describe(self.transitions)} on {self.scale}: hazard ratios"

    def relative_rate(self, data: Table, *, values: ArrayLike | None = None) -> np.ndarray:
        """What the hazard in `baseline` is multiplied by for new rows.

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
        return np.exp(
            self.linear_predictor(self.design(data) - self.centre, self.offset(data), values)
        )

    def stratum(self, data: Table) -> pl.Series | None:
        """The stratum of new rows, as `baseline` names it.

        Parameters
        ----------
        data
            Rows with the variables of the formula's `strata()`.

        Returns
        -------
        polars.Series or None
            Text, which is null where a variable is missing. None if the model has no strata.
        """
        formula = Formula.parse(self.formula)
        return stratum_names(formula, as_rows(data)) if formula.strata else None

    def proportional_hazards(self) -> ResultTable:
        """Test whether each term's hazard ratio stays the same over time.

        It is the score test of adding x * g(t) for each column x of the term. Here g is 1 minus
        the Kaplan-Meier curve just before t, without weights or strata. `statistic` takes weights
        for counts, so read the robust columns if the weights are anything else.

        Returns
        -------
        ResultTable
            A row for each `term` that has an estimate and one, `GLOBAL`, for all together, with
            `statistic`, `df` and `p_value`. A fit with robust errors adds `robust_statistic` and
            `robust_p_value`, whose variance comes from the clusters' score residuals. A test is
            null if the data cannot give it, as when all events share one time.

        See also
        --------
        survival::cox.zph : The same in R, but for the robust columns.

        Examples
        --------
        >>> import lexisflow as lf
        >>> persons = {"years": [1, 2, 3, 4, 5, 6, 7, 8], "operated": [1, 1, 0, 0, 0, 0, 1, 1]}
        >>> lexis = lf.Lexis.from_frame(
        ...     persons, entry={"t": 0}, exit={"t": "years"}, entry_state="Well", exit_state="Dead"
        ... )
        >>> tests = lf.rates.fit_cox(lexis, "operated", scale="t").proportional_hazards()
        >>> tests.to_frame()["p_value"].round(3).to_list()
        [0.024, 0.024]
        """
        if self._trend is None:
            raise LexisflowError("This fit has no records to test. Make it with `fit_cox`.")
        terms = {name: term.columns for name, term in self.right_side.terms.items()}
        return ResultTable("Tests of proportional hazards", self._trend.tests(terms))


def fit_cox(
    lexis: "Lexis",
    formula: str,
    *,
    scale: str,
    from_states: States | None = None,
    to: States | None = None,
    paired: bool = False,
    ties: Ties = "efron",
    weights: Column | None = None,
    errors: Errors = "model",
    cluster: Column | None = None,
    level: float = 0.95,
) -> CoxFit:
    """Fit a Cox model to the transitions of a Lexis.

    A record is at risk after its start and up to its end, so persons may enter late. Records with a
    missing covariate or stratum, or whose time scale has not begun, are left out and counted in a
    warning.

    Parameters
    ----------
    lexis
        The follow-up.
    formula
        The right-hand side of the model, such as "ns(age, df=3) + statin + strata(sex)". Each
        stratum has its own baseline hazard.
    scale
        The time scale of the baseline hazard.
    from_states
        The states at risk in a Lexis. By default those from which `to` is entered.
    to
        The states whose entry is the event. By default the absorbing states, or all that follow
        `from_states` if those are given.
    paired
        Whether to count only the transitions from the first of `from_states` to the first of `to`,
        from the second to the second, and so on.
    ties : {"efron", "breslow", "exact"}
        How events at the same time are treated. "exact" takes time to be discrete, and its ratios
        are then odds ratios of the event at each time. It is slow with many ties in large risk
        sets, and takes neither weights nor robust errors.
    weights
        A weight for each row, which may not be missing or negative.
    errors : {"model", "robust"}
        "robust" standard errors allow for dependence within each `cluster`. Weights do not switch
        them on.
    cluster
        For robust errors, the variable that groups the records; by default the person. It may not
        be missing.
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    CoxFit
        The hazard ratios and the baseline hazard.

    See also
    --------
    Epi::coxphLexis, survival::coxph : The same in R.

    Examples
    --------
    >>> import lexisflow as lf
    >>> persons = {"years": [1, 2, 3, 4], "smoker": [1, 0, 1, 0]}
    >>> lexis = lf.Lexis.from_frame(
    ...     persons, entry={"t": 0}, exit={"t": "years"}, entry_state="Well", exit_state="Dead"
    ... )
    >>> fit = lf.rates.fit_cox(lexis, "smoker", scale="t")
    >>> fit.to_frame()["estimate"].round(2).to_list()
    [2.56]
    """
    if not is_lexis(lexis):
        raise LexisflowError("A Cox model needs a Lexis. Build one with Lexis.from_frame.")
    require_known(scale, lexis.scales, "time scale")
    records = at_risk(lexis, from_states, to, paired, scale).with_weights(weights)
    parsed = Formula.parse(formula)
    require_errors(errors, get_args(Errors), cluster)
    check_level(level)
    if ties == "exact" and (weights is not None or errors != "model"):
        raise LexisflowError("Exact ties take neither weights nor robust errors. Use ties='efron'.")
    if errors == "robust" and cluster is None:
        cluster = "lex_id"
    data = CoxData.of([records], parsed, scale=scale, cluster=cluster)
    return cox_model(data, data.maximise(ties), ties, level)


def cox_model(data: CoxData, fit: PartialLikelihoodFit, ties: Ties, level: float) -> CoxFit:
    """The `fit` to `data`, with any sandwich variance and the test of proportional hazards."""
    design, coefficients = data.design, fit.coefficients
    first, last, clusters = data.extent()
    notes = [*data.left_out.notes(), *design.notes()]
    notes += undetermined_notes(design.names, coefficients)
    if data.is_robust:
        robust = sandwich(coefficients.covariance, fit.sums.cluster_scores(), clusters)
        coefficients = replace(coefficients, covariance=robust)
        notes += few_clusters(clusters, len(design.names))
    if data.scale in design.formula.variables:
        notes.append(f"{data.scale} in the formula is its value at the start of each record.")
    baseline = pl.DataFrame({"time": fit.index.times, "hazard": fit.hazard})
    cumulative = pl.col("hazard").cum_sum()
    if data.strata is not None:
        baseline = baseline.insert_column(0, data.strata[fit.index.strata])
        cumulative = cumulative.over("stratum")
    total = design.patterns.margin(())
    assert total.events is not None and total.time is not None
    return CoxFit(
        names=design.names,
        coefficients=coefficients,
        predictors=design,
        link="log",
        level=level,
        notes=announce(notes),
        formula=design.formula.text,
        transitions=data.blocks[0].transitions,
        scale=data.scale,
        time_range=(first, last),
        ties=ties,
        errors="robust" if data.is_robust else "model",
        cases=int(total.events.sum()),
        person_years=float(total.time.sum()),
        log_likelihood=fit.sums.log_likelihood,
        null_log_likelihood=fit.null_log_likelihood,
        baseline=baseline.with_columns(cumulative_hazard=cumulative),
        centre=fit.centre,
        _trend=TrendScore.of(
            fit.sums, fit.failed_before, fit.coefficients.covariance, data.is_robust
        ),
    )
