"""The age-period-cohort model, with natural splines and the drift in the cohort effect."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Column, Table, as_frame, numbers
from lexisflow.core.results import Result, normal_quantile
from lexisflow.rates.splines import knots_by_events, natural_basis


@dataclass(frozen=True, repr=False)
class ApcFit(Result):
    """Rates by age for the reference cohort, and rate ratios by period and cohort."""

    age: pl.DataFrame
    period: pl.DataFrame
    cohort: pl.DataFrame
    drift: pl.DataFrame
    deviance: pl.DataFrame
    ref_cohort: float
    per: float

    @property
    def title(self) -> str:
        return f"Age-period-cohort model, reference cohort {self.ref_cohort:g}"

    def to_frame(self) -> pl.DataFrame:
        return self.deviance


def fit(
    data: Table,
    *,
    age: Column = "age",
    period: Column = "period",
    cases: Column = "cases",
    person_years: Column = "person_years",
    knots: int | Mapping[str, int | Sequence[float]] = 5,
    ref_cohort: float | None = None,
    per: float = 1.0,
    level: float = 0.95,
) -> ApcFit:
    """Fit the model to cells with a mean `age` and `period`.

    Period and cohort curvatures have no level or slope when weighted by person-years. With
    `ref_cohort`, the cohort effect is 1 there; without, only the drift is anchored, at the cases'
    median cohort.
    """
    frame = as_frame(data)
    a, p = numbers(frame, age, "age"), numbers(frame, period, "period")
    d, y = numbers(frame, cases, "cases"), numbers(frame, person_years, "person_years")
    if not (np.isfinite(a + p + d + y).all() and (d >= 0).all() and (y > 0).all()):
        raise LexisflowError("Every cell needs an age, a period, cases >= 0 and person-years > 0.")
    if not d.sum():
        raise EstimationError("There are no cases to fit.")
    c = p - a
    order = np.argsort(c)
    median = c[order][np.searchsorted(np.cumsum(d[order]), d.sum() / 2, side="right")]
    reference = float(median if ref_cohort is None else ref_cohort)

    def placed(name: str, x: np.ndarray) -> np.ndarray:
        given = knots.get(name, 5) if isinstance(knots, Mapping) else knots
        found = knots_by_events(x, d, given) if isinstance(given, int) else np.sort(given)
        if (np.diff(found) <= 0).any():
            raise EstimationError(f"Two knots for {name} coincide. Ask for fewer, or list them.")
        return found

    def curvature(name: str, x: np.ndarray, zero_at: float | None) -> np.ndarray:
        points = np.append(x, zero_at or 0.0)
        basis = natural_basis(points, placed(name, x))[:, 1:-1]
        line = np.column_stack([np.ones(len(points)), points - x.mean()])
        weight = np.sqrt(y)[:, None]
        basis -= line @ np.linalg.lstsq(line[:-1] * weight, basis[:-1] * weight, rcond=None)[0]
        return basis[:-1] - (0 if zero_at is None else basis[-1])

    terms = {
        "A": natural_basis(a, placed("age", a)),
        "d": (c - reference)[:, None],
        "P": curvature("period", p, None),
        "C": curvature("cohort", c, ref_cohort),
    }
    models = {
        "Age": "A",
        "Age-drift": "Ad",
        "Age-Cohort": "AdC",
        "Age-Period-Cohort": "AdPC",
        "Age-Period": "AdP",
    }
    fits = {name: _poisson([terms[t] for t in used], d, y) for name, used in models.items()}
    full, z = fits["Age-Period-Cohort"], normal_quantile(level)

    def effect(name: str, x: np.ndarray, used: str, scale: float = 1.0) -> pl.DataFrame:
        values, rows = np.unique(x.round(6), return_index=True)
        contrast = np.hstack([term[rows] * (key in used) for key, term in terms.items()])
        return pl.DataFrame({name: values, **_limits(full, contrast, z, scale)})

    drifts = [
        pl.DataFrame({"model": [name]}).with_columns(
            **_limits(fits[name], np.eye(len(fits[name].params))[[terms["A"].shape[1]]], z, 1.0)
        )
        for name in ("Age-Period-Cohort", "Age-drift")
    ]
    deviance = [(name, int(model.df_resid), model.deviance) for name, model in fits.items()]
    return ApcFit(
        age=effect("age", a, "A", per),
        period=effect("period", p, "P"),
        cohort=effect("cohort", c, "dC"),
        drift=pl.concat(drifts),
        deviance=pl.DataFrame(deviance, ["model", "df", "deviance"], orient="row"),
        ref_cohort=reference,
        per=per,
    )


def _poisson(terms: list[np.ndarray], cases: np.ndarray, person_years: np.ndarray) -> Any:
    design = np.hstack(terms)
    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise EstimationError("There are too few ages or periods for these knots. Use fewer knots.")
    result = GLM(cases, design, Poisson(), offset=np.log(person_years)).fit(tol=1e-10)
    if not result.converged:
        raise EstimationError("The fit did not converge. Use fewer knots or wider bands.")
    return result


def _limits(model: Any, contrast: np.ndarray, z: float, scale: float) -> dict[str, np.ndarray]:
    estimate = contrast @ model.params
    margin = z * np.sqrt(np.einsum("ij,jk,ik->i", contrast, model.cov_params(), contrast).clip(0))
    shifts = {"estimate": 0, "lower": -margin, "upper": margin}
    return {name: scale * np.exp(estimate + shift) for name, shift in shifts.items()}
