"""The age-period-cohort model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import get_args

import numpy as np
import polars as pl

from lexisflow.apc.bases import Basis, Curve, Knots, knots_by_term, merged_knots
from lexisflow.apc.cells import SCALES, LexisCells, read_times
from lexisflow.apc.coefficients import effects_model
from lexisflow.apc.effects import (
    Decomposition,
    Parametrisation,
    local_drift,
    main_scale,
    sequential_effects,
)
from lexisflow.apc.nested import FULL, TERMS, Model, Terms, deviance_table, likelihood_ratio_tests
from lexisflow.apc.results import Reporting, stacked
from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.frames import Column, Table, as_frame, numbers, require_counts
from lexisflow.core.labels import rate_unit, some_of
from lexisflow.core.notes import announce
from lexisflow.rates.fitting.likelihood import Family
from lexisflow.rates.fitting.links import FAMILY_LINKS, LINKS
from lexisflow.rates.model import FitWithModel, Model as RateModel

_DEFAULT_KNOTS = 5


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ApcFit(FitWithModel):
    """An age-period-cohort model, as `fit_apc` returns it.

    Each table of effects has `estimate`, `lower` and `upper`. They are null where the data give no
    estimate, and `notes` says why.

    Attributes
    ----------
    age
        The rate at each age, or the risk in a binomial model.
    period, cohort
        The rate ratio at each date, or the odds ratio in a binomial model.
    drift
        The ratio per year in the age-drift model and, unless the parametrisation is sequential, in
        the full model.
    net_drift
        The ratio per year in the full model.
    local_drift
        The ratio per year in the full model, at each age.
    deviance
        The degrees of freedom, deviance and AIC of the five classical models.
    tests
        The likelihood-ratio tests between those models.
    knots
        The knots on each time scale. Empty for the basis "factor".
    references
        The reference period and cohort that were given, and the one that the parametrisation needs.
    parametrisation, basis, family, per
        As given to `fit_apc`.
    notes
        What was left out or has no estimate. Each is also raised as a warning.
    """

    age: pl.DataFrame
    period: pl.DataFrame
    cohort: pl.DataFrame
    drift: pl.DataFrame
    net_drift: pl.DataFrame
    local_drift: pl.DataFrame
    deviance: pl.DataFrame
    tests: pl.DataFrame
    knots: Mapping[str, tuple[float, ...]]
    references: Mapping[str, float]
    parametrisation: Parametrisation
    basis: Basis
    family: Family
    per: float
    notes: tuple[str, ...]
    _model: Model
    _reporting: Reporting
    #: The rows that give each effect and the drift. A sequential fit has none.
    _contrasts: Mapping[str, np.ndarray] | None = None

    @property
    def unit(self) -> str:
        """What the age effect measures."""
        if self.family == "poisson":
            return rate_unit(self.per)
        return "Risk" if self.per == 1 else f"Risk per {self.per:,.10g}"

    @property
    def title(self) -> str:
        scale = main_scale(self.parametrisation)
        reference = self.references[scale]
        return (
            f"Age-period-cohort model ({self.parametrisation}, {self.basis}), "
            f"reference {scale} {reference:g}. {self.unit} by age, then ratios"
        )

    def to_frame(self) -> pl.DataFrame:
        """The effects of age, period and cohort in one table.

        Returns
        -------
        polars.DataFrame
            `effect` ("age", "period" or "cohort"), `time`, `estimate`, `lower` and `upper`.
        """
        return stacked({scale: getattr(self, scale) for scale in SCALES})

    def _tables(self) -> dict[str, pl.DataFrame]:
        return {
            "Drift, as a ratio per year": self.drift,
            "Models": self.deviance,
            "Likelihood-ratio tests": self.tests,
            "Effects": self.to_frame(),
        }

    def to_model(self) -> RateModel:
        """The effects as coefficients, for `rates.estimates`, `wald_test` and `compare`.

        Those functions call this themselves. A sequential parametrisation is refused, since its
        effects come from separate fits and have no joint covariance.

        Returns
        -------
        lexisflow.rates.Model
            The logarithm of each effect, named as in "cohort[1940]", and of the net "drift". In a
            binomial fit, those of age are log odds.

        See also
        --------
        Epi::ci.lin : Takes the `Model` of an `apc.fit` in R.
        """
        if self._contrasts is None:
            raise LexisflowError(
                f"The effects of '{self.parametrisation}' come from separate fits, and have no "
                "joint covariance. For contrasts, fit with 'ACP', 'APC', 'AdCP' or 'AdPC'."
            )
        return effects_model(self._model, self._contrasts, self.per, self._reporting.level)

    def predict(
        self, data: Table, *, age: Column = "age", period: Column = "period"
    ) -> pl.DataFrame:
        """Predict rates from the full model. They do not depend on the parametrisation.

        Parameters
        ----------
        data
            A table with a row for each rate wanted.
        age, period
            The age and the date, in years: a column's name or an expression. With the basis
            "factor", they must be values that the cells had.

        Returns
        -------
        polars.DataFrame
            `age`, `period`, `cohort`, and the rate as `estimate`, `lower` and `upper`, in the fit's
            `unit`.

        See also
        --------
        R's `apc.fit` in Epi has no such method.
        """
        times = read_times(data, age, period)
        return self._reporting.rates(self._model.estimate(self._model.design(times)), **times)


def fit_apc(
    data: Table,
    *,
    age: Column = "age",
    period: Column = "period",
    cases: Column = "cases",
    person_years: Column = "person_years",
    basis: Basis = "natural",
    knots: Knots = _DEFAULT_KNOTS,
    parametrisation: Parametrisation = "ACP",
    drift_weights: Column = "person_years",
    ref_period: float | None = None,
    ref_cohort: float | None = None,
    family: Family = "poisson",
    constrain: bool = False,
    per: float = 1.0,
    level: float = 0.95,
) -> ApcFit:
    """Fit an age-period-cohort model, and the four smaller models within it.

    The data cannot tell a steady trend by period from one by cohort. That shared trend is the
    drift, and the `parametrisation` says which effect gets it. What is left of an effect without
    its level and slope is its curvature. docs/apc.md has the details.

    Parameters
    ----------
    data
        A table with a row per cell of the Lexis diagram. The cells may have any shape.
    age, period
        Each cell's mean age and mean date, in years: a column's name or an expression. The cohort
        is period minus age. `centroids` turns left edges into means.
    cases, person_years
        Each cell's number of cases and its person-time. Cells with neither are left out.
    basis
        The shape of each effect: "natural" (a cubic spline with straight ends), "bspline" (a cubic
        spline), "linear" (a broken line) or "factor" (a parameter for each value).
    knots
        One number for all three effects, or a mapping from "age", "period" and "cohort" to a number
        or to a list of knots. A number counts the knots of a natural spline, and the parameters
        besides the level for "bspline" and "linear".
    parametrisation
        "ACP" gives the drift to the cohort effect, and "APC" to the period effect. "AdCP" and
        "AdPC" give it to neither. "AC-P", "AP-C", "Ad-C-P" and "Ad-P-C" are sequential: each term
        after a hyphen is fitted to what those before it leave. The rates by age are those of the
        reference cohort if C comes before P, and otherwise those of the reference period.
    drift_weights
        Each cell's weight when the slope is taken out of the effects: "person_years", "cases",
        "rate" (person-years squared, over cases), "equal", a number k for cases + k × person-years,
        an expression, or a value per row. They change the effects, but not the fitted rates.
    ref_period, ref_cohort
        The date and the date of birth, in years, at which the ratio is 1. If the one that the
        parametrisation needs is not given, it is the median of the cases, and the ratio there need
        not be 1.
    family
        "poisson" for rates. With "binomial", `person_years` are the numbers at risk, and the
        effects are risks and odds ratios.
    constrain
        Effects that the cells do not identify, as with a factor on triangles, are null. If true,
        they get arbitrary values, by setting the last aliased parameters to 0.
    per
        Rates are per so many person-years, such as 1000.
    level
        The confidence level of the limits, between 0 and 1.

    Returns
    -------
    ApcFit
        The effects and drifts with Wald limits, and the tests between the models.

    Raises
    ------
    EstimationError
        If there are no cases, or a model does not converge.

    See also
    --------
    `apc.fit` in R's Epi. `lexisflow.plots.apc_effects` draws the fit.

    Examples
    --------
    Rates that rise by 2% a year at every age:

    >>> import numpy as np
    >>> from lexisflow import apc
    >>> age, period = np.mgrid[42.5:80:5, 1982.5:2020:5].reshape(2, -1)
    >>> cases = np.round(500 * 1.07 ** (age - 60) * 1.02 ** (period - 2000))
    >>> cells = {"age": age, "period": period, "cases": cases}
    >>> fit = apc.fit_apc(cells, person_years=100_000, knots=3, ref_cohort=1940, per=1000)
    >>> fit.net_drift["estimate"].round(3).item()
    1.02
    """
    require_known(basis, get_args(Basis), "basis")
    require_known(parametrisation, get_args(Parametrisation), "parametrisation")
    require_known(family, FAMILY_LINKS, "family")
    reporting = Reporting(level, per, LINKS[FAMILY_LINKS[family][0]].mean)
    frame = as_frame(data)
    cells = LexisCells.read(frame, age, period, cases, person_years)
    weights = _weights(drift_weights, frame, cells)
    asked = knots_by_term(knots, SCALES, _DEFAULT_KNOTS)
    curves = {scale: Curve.of(cells, scale, basis, asked[scale]) for scale in SCALES}
    wanted = {"period": ref_period, "cohort": ref_cohort}
    given = {s: curves[s].reference(time) for s, time in wanted.items() if time is not None}
    main = main_scale(parametrisation)
    references = {main: curves[main].reference(cells.middle(main))} | given
    for scale, time in given.items():
        _require_cases_at(time, curves[scale], cells)

    terms = Terms(cells, curves, family, constrain)
    models = {name: terms.fit(name) for name in TERMS}
    full, simple = models[FULL], models["Age-drift"]
    parts = Decomposition(full, weights)
    net_drift = reporting.ratios(full.estimate(parts.drift), model=[FULL])
    slope = simple.estimate(simple.contrast(drift=np.ones((1, 1))))
    drift = reporting.ratios(slope, model=["Age-drift"])
    contrasts = None
    if "-" in parametrisation:
        effects = sequential_effects(models, parametrisation, references[main])
    else:
        contrasts = parts.contrasts(parametrisation, references[main], given)
        effects = {scale: full.estimate(rows) for scale, rows in contrasts.items()}
        contrasts["drift"] = parts.drift
        drift = pl.concat([net_drift, drift])
    notes = [*cells.notes, *merged_knots(asked, curves), *_undetermined(full)]
    return ApcFit(
        age=reporting.rates(effects["age"], age=curves["age"].levels),
        period=reporting.ratios(effects["period"], period=curves["period"].levels),
        cohort=reporting.ratios(effects["cohort"], cohort=curves["cohort"].levels),
        drift=drift,
        net_drift=net_drift.drop("model"),
        local_drift=reporting.ratios(local_drift(full), age=curves["age"].levels),
        deviance=deviance_table(models),
        tests=likelihood_ratio_tests(models),
        knots={s: tuple(curve.knots.tolist()) for s, curve in curves.items() if basis != "factor"},
        references=references,
        parametrisation=parametrisation,
        basis=basis,
        family=family,
        per=per,
        notes=announce(notes),
        _model=full,
        _reporting=reporting,
        _contrasts=contrasts,
    )


def _weights(choice: Column, frame: pl.DataFrame, cells: LexisCells) -> np.ndarray:
    cases, years = cells.cases, cells.person_years
    if isinstance(choice, str):
        named = {"person_years": years, "cases": cases, "equal": np.ones(len(cases))}
        require_known(choice, [*named, "rate"], "drift weighting")
        if choice in named:
            return named[choice]
        if empty := np.count_nonzero(cases == 0):
            raise EstimationError(
                f"The 'rate' drift weights divide by the cases, and {empty:,} cells have none. "
                "Use wider bands or other weights."
            )
        return years**2 / cases
    weights = numbers(frame, choice, "drift_weights")[cells.used]
    if not isinstance(choice, pl.Expr) and np.asarray(choice).ndim == 0:
        weights = cases + weights * years
    require_counts(weights, "drift_weights")
    return weights


def _empty_levels(curve: Curve, cells: LexisCells) -> np.ndarray:
    """The levels of a factor that have no cases."""
    return curve.levels[(np.bincount(curve.index, cells.cases) == 0) & (curve.basis == "factor")]


def _require_cases_at(reference: float, curve: Curve, cells: LexisCells) -> None:
    if reference in _empty_levels(curve, cells):
        raise EstimationError(
            f"The reference {curve.scale} {reference:g} has no cases. Choose another."
        )


def _undetermined(model: Model) -> list[str]:
    """Notes on what the full model's data leave without an estimate."""
    terms, notes = model.terms, []
    for scale, curve in terms.curves.items():
        if len(empty := _empty_levels(curve, terms.cells)):
            named = some_of([f"{time:g}" for time in empty])
            notes.append(f"No cases, and so no effect, for {scale} {named}.")
    if cells := np.count_nonzero(model.glm.separated):
        limit = "a rate of 0" if terms.family == "poisson" else "a risk of 0 or 1"
        notes.append(
            f"{cells:,} cells are fitted by {limit}. Effects that rest on them have no estimate, "
            "and drifts leave them out."
        )
    if aliased := np.count_nonzero(model.glm.coefficients.aliased):
        outcome = "are fixed by an arbitrary constraint" if terms.constrain else "have no estimate"
        notes.append(
            f"{aliased} parameters are aliased, as with a factor on triangles or too many knots. "
            f"Effects that depend on them {outcome}."
        )
    return notes
