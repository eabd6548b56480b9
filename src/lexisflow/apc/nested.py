"""The five classical models, and the tests between them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from lexisflow.apc.bases import Curve
from lexisflow.apc.cells import LexisCells
from lexisflow.apc.results import Estimates
from lexisflow.core.results import ChiSquaredTest
from lexisflow.rates.fitting.glm import GlmFit, fit_glm
from lexisflow.rates.fitting.likelihood import Family, saturated_log_likelihood

#: Each model's terms. `period` and `cohort` have neither level nor slope: those are in the others.
TERMS = {
    "Age": ("age",),
    "Age-drift": ("age", "drift"),
    "Age-Cohort": ("age", "drift", "cohort"),
    "Age-Period-Cohort": ("age", "drift", "period", "cohort"),
    "Age-Period": ("age", "drift", "period"),
}
FULL = "Age-Period-Cohort"
_TESTS = (
    ("Drift", "Age", "Age-drift"),
    ("Cohort, given drift", "Age-drift", "Age-Cohort"),
    ("Period, given cohort", "Age-Cohort", FULL),
    ("Cohort, given period", "Age-Period", FULL),
    ("Period, given drift", "Age-drift", "Age-Period"),
)


@dataclass(frozen=True, eq=False)
class Terms:
    """The columns of the models, for the cells or for any other times."""

    cells: LexisCells
    curves: Mapping[str, Curve]
    family: Family
    #: Whether to report effects that only leaving out the last aliased columns determines.
    constrain: bool = False

    def columns(self, term: str, times: np.ndarray) -> np.ndarray:
        """A term's columns at times on its scale, which for the drift is the cohort."""
        if term == "drift":
            return (times - self.curves["cohort"].levels.mean())[:, None]
        return self.curves[term](times) if term == "age" else self.curves[term].bends(times)

    def of_cells(self, term: str) -> np.ndarray:
        curve = self.curves[_scale(term)]
        return self.columns(term, curve.levels)[curve.index]

    def fit(self, name: str) -> "Model":
        blocks = {term: self.of_cells(term) for term in TERMS[name]}
        cases, size = self.cells.cases, self.cells.person_years
        glm = fit_glm(np.hstack(list(blocks.values())), cases, size, family=self.family)
        return Model(self, {term: block.shape[1] for term, block in blocks.items()}, glm)


@dataclass(frozen=True, eq=False)
class Model:
    """One fitted model."""

    terms: Terms
    widths: Mapping[str, int]
    glm: GlmFit

    def contrast(self, **blocks: np.ndarray) -> np.ndarray:
        """Rows with the given columns for some terms, and 0 for the others."""
        rows = len(next(iter(blocks.values())))
        return np.hstack([blocks.get(t, np.zeros((rows, n))) for t, n in self.widths.items()])

    def design(self, times: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.hstack([self.terms.columns(t, times[_scale(t)]) for t in self.widths])

    def estimate(self, contrast: np.ndarray) -> Estimates:
        coefficients = self.glm.coefficients
        if self.terms.constrain:
            none = coefficients.alias_directions[:, :0]
            coefficients = replace(coefficients, alias_directions=none)
        return coefficients.combine(contrast)


def deviance_table(models: Mapping[str, Model]) -> pl.DataFrame:
    """Each model's residual degrees of freedom, deviance and AIC."""
    saturated = _saturated_log_likelihood(models[FULL].terms)
    fits = [(name, model.glm) for name, model in models.items()]
    rows = [(n, f.df_residual, f.deviance, f.deviance + 2 * (f.rank - saturated)) for n, f in fits]
    return pl.DataFrame(rows, ["model", "df", "deviance", "aic"], orient="row")


def likelihood_ratio_tests(models: Mapping[str, Model]) -> pl.DataFrame:
    """The test of each term against the model without it."""
    rows = []
    for effect, smaller, larger in _TESTS:
        null, other = models[smaller].glm, models[larger].glm
        df, gain = other.rank - null.rank, max(null.deviance - other.deviance, 0.0)
        rows.append((effect, smaller, larger, df, gain, ChiSquaredTest(effect, gain, df).p_value))
    names = ["effect", "smaller", "larger", "df", "deviance", "p_value"]
    return pl.DataFrame(rows, names, orient="row").fill_nan(None)


def _scale(term: str) -> str:
    return "cohort" if term == "drift" else term


def _saturated_log_likelihood(terms: Terms) -> float:
    poisson = saturated_log_likelihood
    cases, size = terms.cells.cases, terms.cells.person_years
    if terms.family == "poisson":
        return poisson(cases)
    return poisson(cases) + poisson(size - cases) - poisson(size)
