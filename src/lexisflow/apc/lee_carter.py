"""Lee-Carter models, in which the effect of period or cohort is stronger at some ages."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import polars as pl

from lexisflow.apc.bases import Curve, Knots, knots_by_term, merged_knots
from lexisflow.apc.bilinear import Bilinear, Product, Search, free_directions
from lexisflow.apc.cells import LexisCells, read_times
from lexisflow.apc.results import Estimates, Reporting, stacked
from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.fits import Fit
from lexisflow.core.frames import Column, Table
from lexisflow.core.labels import rate_unit
from lexisflow.core.notes import announce
from lexisflow.core.options import Seed, whole_number
from lexisflow.core.results import tails
from lexisflow.rates.fitting.estimability import Coefficients, separated_rows
from lexisflow.rates.fitting.newton import solve_positive, weighted_gram
from lexisflow.rates.formula.spans import independent_columns
from lexisflow.rates.formula.splines import quantiles

LeeCarterModel = Literal["APa", "ACa", "APaC", "APCa", "APaCa"]
EffectLimits = Literal["joint", "conditional"]
RateLimits = Literal["joint", "simulated", "given_multipliers", "given_effects"]

#: The time scale of each curve.
CURVES = {
    "age": "age",
    "period": "period",
    "period_multiplier": "age",
    "cohort": "cohort",
    "cohort_multiplier": "age",
}
_MARKS = dict(zip(CURVES, ("A", "P", "Pa", "C", "Ca"), strict=True))
_DEFAULT_KNOTS = 6
_ROWS_SIMULATED_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class Splines:
    """A model's curves. An effect is 0 at its reference, where a multiplier is 1."""

    curves: Mapping[str, Curve]
    references: Mapping[str, float]

    def columns(self, name: str, times: np.ndarray) -> np.ndarray:
        if CURVES[name] == "age":
            return self.curves[name](times)
        basis = self.curves[name](np.append(times, self.references[name]))[:, 1:]
        return (basis[:-1] - basis[-1]) * (times != self.references[name])[:, None]

    def at(self, times: Mapping[str, np.ndarray]) -> Bilinear:
        bases = {name: self.columns(name, times[CURVES[name]]) for name in self.curves}
        effects = [name for name in bases if CURVES[name] == name]
        return Bilinear([Product(bases[name], bases.get(f"{name}_multiplier")) for name in effects])

    @property
    def places(self) -> dict[str, slice]:
        """Where each curve is among the coefficients."""
        model = self.at(dict.fromkeys(CURVES.values(), np.empty(0)))
        effects = [name for name in self.curves if CURVES[name] == name]
        found: dict[str, slice] = {}
        for name, (k, b) in zip(effects, model.places, strict=True):
            found |= {name: k, f"{name}_multiplier": b}
        return {name: found[name] for name in self.curves}


@dataclass(frozen=True, eq=False)
class Solution:
    """The coefficients, with their covariance under each kind of limits."""

    splines: Splines
    values: np.ndarray
    covariances: Mapping[str, np.ndarray]

    def coefficients(self, limits: str) -> Coefficients:
        return Coefficients.complete(self.values, self.covariances[limits])

    def curve(self, name: str, times: np.ndarray, limits: str) -> Estimates:
        contrast = np.zeros((len(times), len(self.values)))
        contrast[:, self.splines.places[name]] = self.splines.columns(name, times)
        return self.coefficients(limits).combine(contrast)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LeeCarterFit(Fit):
    """A Lee-Carter model, as `fit_lee_carter` returns it.

    The rate is the age effect, times the period effect raised to the power of its multiplier at
    that age, times the cohort effect raised to the power of its multiplier.

    Attributes
    ----------
    model, per
        As given to `fit_lee_carter`.
    effects
        A table with `estimate`, `lower` and `upper` for each curve that the model has of "age"
        (rates), "period" and "cohort" (rate ratios), "period_multiplier" and "cohort_multiplier".
    knots
        The knots of each curve.
    references
        The time at which each curve but "age" is 1.
    deviance, df_residual
        The deviance and its degrees of freedom.
    iterations
        The number of steps that the fit took.
    notes
        What was left out or has no estimate. Each is also raised as a warning.

    See also
    --------
    `print.LCa` in R's Epi.
    """

    model: LeeCarterModel
    effects: Mapping[str, pl.DataFrame]
    knots: Mapping[str, tuple[float, ...]]
    references: Mapping[str, float]
    deviance: float
    df_residual: int
    iterations: int
    per: float
    notes: tuple[str, ...]
    _solution: Solution
    _reporting: Reporting

    @property
    def unit(self) -> str:
        """What the age effect measures."""
        return rate_unit(self.per)

    @property
    def title(self) -> str:
        fit = f"deviance {self.deviance:,.2f} on {self.df_residual:,} df"
        return f"Lee-Carter model {self.model}: {fit}"

    def to_frame(self) -> pl.DataFrame:
        """All the curves in one table.

        Returns
        -------
        polars.DataFrame
            `effect` (the curve's name in `effects`), `time`, `estimate`, `lower` and `upper`.
        """
        return stacked(self.effects)

    def _tables(self) -> dict[str, pl.DataFrame]:
        return {"The curves at their knots, with rates and ratios as logarithms": self.parameters()}

    def parameters(self) -> pl.DataFrame:
        """The value of each curve at its knots, with rates and ratios as logarithms.

        Returns
        -------
        polars.DataFrame
            `effect`, `knot`, `estimate`, `std_error` and `conditional_std_error`. The two errors
            are those of the "joint" and "conditional" `limits` of `fit_lee_carter`.

        See also
        --------
        `summary.LCa` in R's Epi.
        """
        frames = []
        for name, knots in self.knots.items():
            estimate, joint = self._solution.curve(name, np.array(knots), "joint")
            conditional = self._solution.curve(name, np.array(knots), "conditional")[1]
            columns = {
                "estimate": estimate,
                "std_error": joint,
                "conditional_std_error": conditional,
            }
            frames.append(pl.DataFrame({"effect": name, "knot": knots, **columns}))
        return pl.concat(frames)

    def predict(
        self,
        data: Table,
        *,
        age: Column = "age",
        period: Column = "period",
        limits: RateLimits = "joint",
        level: float | None = None,
        samples: int = 1000,
        seed: Seed = None,
    ) -> pl.DataFrame:
        """Predict rates. Beyond its outer knots, each curve goes on in a straight line.

        Parameters
        ----------
        data
            A table with a row for each rate wanted.
        age, period
            The age and the date, in years: a column's name or an expression.
        limits
            "joint" uses the delta method, and "simulated" the percentiles of random draws of the
            coefficients. "given_multipliers" and "given_effects" take those coefficients as known,
            and so are too narrow. None of them allows for a future change of trend.
        level
            The confidence level. By default, that of the fit.
        samples
            The number of draws for "simulated" limits.
        seed
            The same number gives the same random draws. By default they differ at each call.

        Returns
        -------
        polars.DataFrame
            `age`, `period`, `cohort`, and the rate as `estimate`, `lower` and `upper`, in the fit's
            `unit`.

        See also
        --------
        `predict.LCa` in R's Epi.
        """
        require_known(limits, get_args(RateLimits), "kind of limits")
        times, solution = read_times(data, age, period), self._solution
        reporting = self._reporting if level is None else Reporting(level, self._reporting.per)
        model = solution.splines.at(times)
        coefficients = solution.coefficients("joint" if limits == "simulated" else limits)
        errors = coefficients.combine(model.jacobian(solution.values))[1]
        rates = reporting.rates((model.predictor(solution.values), errors), **times)
        if limits != "simulated" or rates.is_empty():
            return rates
        sample = coefficients.sample(whole_number(samples, "samples", 2), seed).T
        shares = tails(reporting.level)
        parts = (
            solution.splines.at({scale: part[scale].to_numpy() for scale in times})
            for part in rates.iter_slices(_ROWS_SIMULATED_AT_ONCE)
        )
        ends = np.hstack([np.quantile(part.predictor(sample), shares, axis=1) for part in parts])
        lower, upper = reporting.per * np.exp(ends)
        return rates.with_columns(lower=lower, upper=upper)


def fit_lee_carter(
    data: Table,
    *,
    age: Column = "age",
    period: Column = "period",
    cases: Column = "cases",
    person_years: Column = "person_years",
    model: LeeCarterModel = "APa",
    knots: Knots = _DEFAULT_KNOTS,
    ref_age: float | Mapping[str, float] | None = None,
    ref_period: float | None = None,
    ref_cohort: float | None = None,
    limits: EffectLimits = "joint",
    per: float = 1.0,
    level: float = 0.95,
    starts: int | None = None,
    max_iterations: int = 100,
) -> LeeCarterFit:
    """Fit a model in which the effect of period or cohort is stronger at some ages.

    The log rate is f(age) + b(age) × k(time), where all three are natural splines. The multiplier b
    says how strongly each age follows the effect k of period or cohort.

    Parameters
    ----------
    data, age, period, cases, person_years
        The cells, as for `fit_apc`.
    model
        "APa", "ACa", "APaC", "APCa" or "APaCa". A is age, P period and C cohort, and an "a" after P
        or C gives that effect a multiplier.
    knots
        The number of knots of every curve, or a mapping from the names in `LeeCarterFit.effects` to
        a number or to a list of knots.
    ref_age
        The age at which the multipliers are 1, or a mapping from "period" and "cohort" to an age
        each. By default, the median age of the cases.
    ref_period, ref_cohort
        The date and the date of birth, in years, at which the rate ratio is 1. By default, the
        medians of the cases.
    limits
        "joint" limits allow for the uncertainty of all parameters. "conditional" ones take the
        multipliers as known for the other curves, and the reverse.
    per
        Rates are per so many person-years, such as 1000.
    level
        The confidence level of the limits, between 0 and 1.
    starts
        The likelihood can have several maxima, so the fit is the best from this many fixed starting
        points: by default 12, or 40 for a model with both period and cohort.
    max_iterations
        The most steps to take from each starting point.

    Returns
    -------
    LeeCarterFit
        The curves with their limits, and the deviance.

    Raises
    ------
    EstimationError
        If the cells do not determine the curves, or the fit does not converge.

    See also
    --------
    `LCa.fit` in R's Epi. `lexisflow.plots.lee_carter_effects` draws the fit.

    Examples
    --------
    Mortality that falls twice as fast at age 40 as at age 60:

    >>> import numpy as np
    >>> from lexisflow import apc
    >>> age, period = np.mgrid[40:75:5, 1980:2020:5].reshape(2, -1)
    >>> cases = 500 * np.exp(0.07 * (age - 60) - (80 - age) / 2000 * (period - 2000))
    >>> cells = {"age": age, "period": period, "cases": cases.round()}
    >>> fit = apc.fit_lee_carter(cells, person_years=100_000, knots=2, ref_age=60, starts=1)
    >>> fit.effects["period_multiplier"].filter(age=40)["estimate"].round(1).item()
    2.0
    """
    require_known(model, get_args(LeeCarterModel), "Lee-Carter model")
    require_known(limits, get_args(EffectLimits), "kind of limits")
    if starts is None:
        starts = 40 if "P" in model and "C" in model else 12
    if starts < 1 or max_iterations < 1:
        raise LexisflowError("starts and max_iterations must be at least 1.")
    reporting = Reporting(level, per)
    cells = LexisCells.read(data, age, period, cases, person_years)
    asked = knots_by_term(knots, list(CURVES), _DEFAULT_KNOTS)
    curves = natural_curves(cells, knots, [name for name in CURVES if _MARKS[name] in model])
    splines = Splines(curves, _references(cells, curves, ref_age, ref_period, ref_cohort))
    bilinear, beginnings = splines.at(cells.times), _starts(splines, starts)
    _require_identified(bilinear, cells)
    search = Search(bilinear, cells.cases, cells.person_years, max_iterations)
    point, iterations = search.best(beginnings)
    solution = _identified(splines, search, point.values)
    effects = {}
    for name, curve in curves.items():
        report = {"age": reporting.rates, "period": reporting.ratios, "cohort": reporting.ratios}
        estimates = solution.curve(name, curve.levels, limits)
        effects[name] = report.get(name, reporting.plain)(estimates, **{curve.scale: curve.levels})
    return LeeCarterFit(
        model=model,
        effects=effects,
        knots={name: tuple(curve.knots.tolist()) for name, curve in curves.items()},
        references=splines.references,
        deviance=point.deviance,
        df_residual=len(cells.cases) - len(solution.values) + len(bilinear.products),
        iterations=iterations,
        per=per,
        notes=announce([*cells.notes, *merged_knots(asked, curves)]),
        _solution=solution,
        _reporting=reporting,
    )


def natural_curves(cells: LexisCells, knots: Knots, names: list[str]) -> dict[str, Curve]:
    """The named curves, with any number of knots placed at whole percentiles of the cases."""

    def place(times: np.ndarray, cases: np.ndarray, count: int) -> np.ndarray:
        return quantiles(times, [round((at + 0.5) / count, 2) for at in range(count)], cases)

    asked = knots_by_term(knots, list(CURVES), _DEFAULT_KNOTS)
    return {name: Curve.of(cells, CURVES[name], "natural", asked[name], place) for name in names}


def _references(
    cells: LexisCells,
    curves: Mapping[str, Curve],
    age: float | Mapping[str, float] | None,
    period: float | None,
    cohort: float | None,
) -> dict[str, float]:
    given = {"period": period, "cohort": cohort}
    for scale, time in (age if isinstance(age, Mapping) else dict.fromkeys(given, age)).items():
        require_known(scale, ("period", "cohort"), "multiplier for")
        given[f"{scale}_multiplier"] = time
    references = {}
    for name, curve in list(curves.items())[1:]:
        median = quantiles(curve.levels[curve.index], [0.5], cells.cases)[0]
        time = given.get(name)
        references[name] = curve.reference(median if time is None else time)
    return references


def _starts(splines: Splines, count: int) -> list[np.ndarray]:
    """Multipliers at their knots: rising or falling with age, then wavy by a fixed sequence."""
    widths = [len(curve.knots) for name, curve in splines.curves.items() if CURVES[name] != name]
    slopes = [(0.3, -0.3), (-0.3, 0.3), (0.3, 0.2), (-0.3, -0.2)][: 2 * len(widths)]
    starts = [
        np.concatenate([1 + np.linspace(-s, s, n) for s, n in zip(pair, widths, strict=False)])
        for pair in slopes
    ]
    waves = np.random.default_rng(0).standard_normal((count, sum(widths)))
    starts += [1 + wave * (0.1, 0.5, 3)[at % 3] for at, wave in enumerate(waves)]
    return starts[:count]


def _require_identified(model: Bilinear, cells: LexisCells) -> None:
    """Raise if, at coefficients that are in no way special, some are aliased or infinite."""
    values = np.random.default_rng(0).standard_normal(model.places[-1][1].stop)
    if len(independent_columns(model.jacobian(values))) < len(values) - len(model.products):
        raise EstimationError(
            "Some parameters are aliased: there are too few ages, periods or cohorts for these "
            "knots. Use fewer knots or a simpler model."
        )
    if separated_rows(model.design(values), -1.0 * (cells.cases == 0)).any():
        raise EstimationError(
            "Some effects have no finite estimate, as there are no cases between some knots. "
            "Use fewer knots, or leave out the ages or dates without cases."
        )


def _identified(splines: Splines, search: Search, found: np.ndarray) -> Solution:
    """The fit with each multiplier scaled to 1 at its reference, and its covariances."""
    values, places, held = found.copy(), splines.places, []
    for name in (name for name in places if CURVES[name] != name):
        at_reference = splines.columns(name, np.array([splines.references[name]]))[0]
        size = at_reference @ values[places[name]]
        values[places[name]] /= size
        values[places[name.removesuffix("_multiplier")]] *= size
        held.append((places[name], at_reference))
    fitted = search.person_years * np.exp(search.model.predictor(values))
    observed = search.model.derivatives(values, search.cases, fitted)[1]
    expected = weighted_gram(search.model.jacobian(values), fitted)
    all_, count = np.eye(len(values)), search.model.effect_count
    varied = {
        "joint": (observed, free_directions(held, len(values))),
        "given_multipliers": (expected, all_[:, :count]),
        "given_effects": (expected, all_[:, count:]),
    }
    try:
        covariances = {
            name: free @ solve_positive(free.T @ information @ free, free.T)
            for name, (information, free) in varied.items()
        }
    except np.linalg.LinAlgError:
        raise EstimationError(
            "The data do not determine the multipliers. Use fewer knots, a simpler model or "
            "another reference age."
        ) from None
    covariances["conditional"] = covariances["given_multipliers"] + covariances["given_effects"]
    return Solution(splines, values, covariances)
