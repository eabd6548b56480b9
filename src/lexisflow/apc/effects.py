"""The eight ways to divide fitted rates into effects of age, period and cohort."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from lexisflow.apc.cells import times_of
from lexisflow.apc.nested import Model, Terms
from lexisflow.apc.results import Estimates
from lexisflow.core.errors import EstimationError
from lexisflow.rates.fitting.glm import fit_glm
from lexisflow.rates.formula.spans import regression

Parametrisation = Literal["ACP", "APC", "AdCP", "AdPC", "Ad-C-P", "Ad-P-C", "AC-P", "AP-C"]

_OTHER = {"period": "cohort", "cohort": "period"}


def main_scale(parametrisation: Parametrisation) -> str:
    """The scale on which the age effect has its reference."""
    return "cohort" if parametrisation.endswith("P") else "period"


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The full model as age, drift and two curvatures that have no weighted level or slope."""

    model: Model
    weights: np.ndarray

    @cached_property
    def _lines(self) -> dict[str, np.ndarray]:
        """For period and cohort, the level and the slope of each column."""
        terms, lines = self.model.terms, {}
        # Cells with a fitted rate of 0 would pull every line to infinity.
        weights = self.weights * ~self.model.glm.separated
        for scale in _OTHER:
            curve = terms.curves[scale]
            by_level = np.bincount(curve.index, weights)
            if np.count_nonzero(by_level) < 2:
                raise EstimationError(f"The drift needs cases and weight in more than one {scale}.")
            bends = curve.bends(curve.levels)
            lines[scale] = regression(self._powers(scale, curve.levels), bends, by_level)
        return lines

    def _powers(self, scale: str, times: np.ndarray) -> np.ndarray:
        return np.vander(times - self.model.terms.curves[scale].levels.mean(), 2, increasing=True)

    def _line(self, scale: str, times: np.ndarray) -> np.ndarray:
        return self._powers(scale, times) @ self._lines[scale]

    def _curvature(self, scale: str, times: np.ndarray) -> np.ndarray:
        bends = self.model.terms.columns(scale, times) - self._line(scale, times)
        return self.model.contrast(**{scale: bends})

    @property
    def drift(self) -> np.ndarray:
        """The contrast that gives the drift."""
        slopes = {scale: line[1:] for scale, line in self._lines.items()}
        return self.model.contrast(drift=np.ones((1, 1)), **slopes)

    def contrasts(
        self, parametrisation: Parametrisation, reference: float, given: Mapping[str, float]
    ) -> dict[str, np.ndarray]:
        """The rows that give each effect.

        The drift is 0 at `reference`, and a curvature at its reference if that is `given`.
        """
        terms, main = self.model.terms, main_scale(parametrisation)
        times = _along(terms, main, reference)
        contrasts = {
            "age": self.model.contrast(
                age=terms.columns("age", times["age"]),
                drift=terms.columns("drift", times["cohort"]),
                **{scale: self._line(scale, times[scale]) for scale in _OTHER},
            )
        }
        for scale in _OTHER:
            levels = terms.curves[scale].levels
            contrasts[scale] = self._curvature(scale, np.append(levels, given.get(scale, [])))
            if scale in given:
                shift = contrasts[scale][-1]
                contrasts[scale] = contrasts[scale][:-1] - shift
                contrasts[scale][levels == given[scale]] = 0
                contrasts["age"] += shift
            if scale == main and "d" not in parametrisation:
                contrasts[scale] += (levels - reference)[:, None] * self.drift
        return contrasts


def sequential_effects(
    models: Mapping[str, Model], parametrisation: Parametrisation, reference: float
) -> dict[str, Estimates]:
    """Effects from a smaller model, and then from fits to what each step before has left."""
    main = main_scale(parametrisation)
    first = models["Age-drift" if "d" in parametrisation else f"Age-{main.capitalize()}"]
    terms = first.terms
    effects = {"age": first.estimate(first.design(_along(terms, main, reference)))}
    eta = first.glm.linear_predictor
    if main in first.widths:
        levels = terms.curves[main].levels
        bends = terms.columns(main, np.append(levels, reference))
        blocks = {"drift": (levels - reference)[:, None], main: bends[:-1] - bends[-1]}
        effects[main] = first.estimate(first.contrast(**blocks))
    else:
        effects[main], eta = _residual(terms, main, eta)
    effects[_OTHER[main]] = _residual(terms, _OTHER[main], eta)[0]
    return effects


def local_drift(model: Model) -> Estimates:
    """At each age, the least-squares slope of the fitted log rates over the periods seen there."""
    ages, periods = (model.terms.curves[scale] for scale in ("age", "period"))
    seen = np.zeros((len(ages.levels), len(periods.levels)), bool)
    finite = ~model.glm.separated
    seen[ages.index[finite], periods.index[finite]] = True
    defined = np.where(seen.sum(axis=1) > 1, 1, np.nan)
    if ages.basis != "factor":
        # Upper and lower triangles have different periods, which would make the slopes zigzag.
        beside = np.pad(seen, ((1, 1), (0, 0)))
        for neighbour in (beside[:-2], beside[2:]):
            seen |= neighbour & ~(neighbour & beside[1:-1]).any(axis=1, keepdims=True)
    contrast = np.zeros((len(ages.levels), sum(model.widths.values())))
    for row, age, at_age in zip(contrast, ages.levels, seen, strict=True):
        if len(dates := periods.levels[at_age]) > 1:
            offsets = dates - dates.mean()
            row[:] = offsets @ model.design(times_of(np.full(len(dates), age), dates))
            row /= offsets @ offsets
    contrast[:, : model.widths["age"]] = 0
    estimate, error = model.estimate(contrast)
    return estimate * defined, error * defined


def _along(terms: Terms, scale: str, reference: float) -> dict[str, np.ndarray]:
    """The times of each age, in the reference cohort or period."""
    ages = terms.curves["age"].levels
    return times_of(ages, reference + ages * (scale == "cohort"))


def _residual(terms: Terms, scale: str, eta: np.ndarray) -> tuple[Estimates, np.ndarray]:
    """The effect of one scale with `eta` as offset, and the linear predictor with it added."""
    curve, cells, finite = terms.curves[scale], terms.cells, np.isfinite(eta)
    basis = curve(curve.levels)
    glm = fit_glm(
        basis[curve.index[finite]],
        cells.cases[finite],
        cells.person_years[finite],
        family=terms.family,
        offset=eta[finite],
    )
    after = eta.copy()
    after[finite] = glm.linear_predictor
    return glm.coefficients.combine(basis), after
