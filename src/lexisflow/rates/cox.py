"""Cox models on a Lexis."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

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
        return _strata(Formula.parse(self.formula), as_rows(data))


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
    ties : {"efron", "breslow"}
        The approximation for events at the same time.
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
