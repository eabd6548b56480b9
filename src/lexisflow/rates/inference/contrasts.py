"""Linear functions of a model's coefficients, with limits and tests."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import EstimationError, LexisflowError, suggest
from lexisflow.core.frames import beside
from lexisflow.core.options import Seed, listed
from lexisflow.core.results import ChiSquaredTest, Result, critical_value, limits_title, two_sided_p
from lexisflow.rates.fitting.estimability import Coefficients, along
from lexisflow.rates.formula.design import TermInfo
from lexisflow.rates.model import Model, as_model

#: Names of terms or coefficients, or positions from 0.
Terms = str | int | Sequence[str | int] | None
#: Regular expressions, searched for in the names of coefficients.
Patterns = str | Sequence[str] | None


@dataclass(frozen=True, repr=False, eq=False)
class Estimates(Result):
    """Rows of `contrast` times the coefficients, with Wald limits, shown through `transform`.

    `linear`, `std_error` and `covariance` are on the scale of the coefficients.
    """

    what: str
    labels: pl.DataFrame
    coefficients: Coefficients
    contrast: np.ndarray
    level: float
    df: float | None = None
    transform: Callable[[np.ndarray], np.ndarray] = np.positive
    offset: np.ndarray | float = 0.0
    #: Whether a row must be estimable without the convention that aliased coefficients are 0.
    strict: bool = True
    #: Whether 0 is a hypothesis worth testing.
    tested: bool = True

    def __post_init__(self) -> None:
        critical_value(self.level, df=self.df)

    @property
    def title(self) -> str:
        return limits_title(self.what, self.level)

    @property
    def linear(self) -> np.ndarray:
        """The estimates before `transform`."""
        return self.coefficients.combine(self.contrast, strict=self.strict)[0] + self.offset

    @property
    def std_error(self) -> np.ndarray:
        """The standard errors of `linear`."""
        return self.coefficients.combine(self.contrast, strict=self.strict)[1]

    @property
    def covariance(self) -> np.ndarray:
        """The covariance matrix of `linear`."""
        rows = self.contrast + 0 * self.linear[:, None]
        return rows @ self.coefficients.covariance @ rows.T

    def sample(self, samples: int, *, seed: Seed = None) -> np.ndarray:
        """A column for each of `samples` draws of the coefficients, on the scale of `estimate`."""
        shifts = self.coefficients.sample(samples, seed) - self.coefficients.values
        return self.transform(self.linear[:, None] + self.contrast @ shifts.T)

    def to_frame(self) -> pl.DataFrame:
        linear, error = self.linear, self.std_error
        margin = critical_value(self.level, df=self.df) * error
        with np.errstate(all="ignore"):
            ends = self.transform(linear - margin), self.transform(linear + margin)
            columns: dict[str, Any] = {
                "estimate": self.transform(linear),
                "lower": np.minimum(*ends),
                "upper": np.maximum(*ends),
                "std_error": error,
            }
            if self.tested:
                columns |= {"z": linear / error, "p_value": two_sided_p(linear / error)}
        reasons = {
            "missing value": np.isnan(self.contrast.sum(axis=1) + self.offset),
            "no events": along(self.contrast, self.coefficients.infinite_directions).any(axis=1),
            "aliased": np.isnan(linear),
            "only if aliased terms are 0": ~self.coefficients.estimable(self.contrast),
        }
        if any(note := np.select(list(reasons.values()), list(reasons), "").tolist()):
            columns["note"] = pl.Series(note).replace("", None)
        return beside(self.labels, **columns)


def find_term(model: Model, name: str) -> TermInfo | None:
    """The term of that name, or else the only one that depends on that variable alone."""
    terms = model.predictors.terms if model.predictors else {}
    of_variable = [term for term in terms.values() if term.variables == (name,)]
    return terms.get(name, of_variable[0] if len(of_variable) == 1 else None)


def _positions(model: Model, item: str | int) -> list[int]:
    if not isinstance(item, str):
        if not 0 <= item < len(model.names):
            raise LexisflowError(f"Positions run from 0 to {len(model.names) - 1}, not to {item}.")
        return [int(item)]
    if item in model.names:
        return [model.names.index(item)]
    if (term := find_term(model, item)) is None:
        known = [*(model.predictors.terms if model.predictors else ()), *model.names]
        raise LexisflowError(f"There is no term '{item}'. {suggest(item, dict.fromkeys(known))}")
    return term.columns.tolist()


def _matches(model: Model, pattern: str) -> list[int]:
    try:
        return [index for index, name in enumerate(model.names) if re.search(pattern, name)]
    except re.error as error:
        raise LexisflowError(f"'{pattern}' is not a regular expression: {error}.") from None


def selected(model: Model, terms: Terms, matching: Patterns, matching_all: Patterns) -> list[int]:
    """The positions of `terms`, then of the matches, less any that fail one of `matching_all`."""
    chosen = [index for item in listed(terms) for index in _positions(model, item)]
    chosen += [index for pattern in listed(matching) for index in _matches(model, pattern)]
    if terms is None and matching is None:
        chosen = list(range(len(model.names)))
    for pattern in listed(matching_all):
        chosen = [index for index in chosen if index in _matches(model, pattern)]
    if model.names and not chosen:
        raise LexisflowError(f"No coefficient is selected. {suggest('', model.names)}")
    return chosen


def estimates(
    model: Any,
    *,
    terms: Terms = None,
    matching: Patterns = None,
    matching_all: Patterns = None,
    contrast: ArrayLike | None = None,
    exp: bool = False,
    level: float = 0.95,
    df: float | None = None,
) -> Estimates:
    """The selected coefficients, or the rows of `contrast` times them; with `exp`, as ratios.

    `terms` takes names of terms or coefficients, and positions from 0. `matching` takes regular
    expressions, each in turn; `matching_all` keeps the coefficients that match every one. Limits
    use the t distribution if `df` is given; P-values are always normal.
    """
    model = as_model(model)
    chosen = selected(model, terms, matching, matching_all)
    rows = np.eye(len(model.names))[chosen]
    labels = pl.Series("term", [model.names[index] for index in chosen], pl.String)
    if contrast is not None:
        matrix = np.atleast_2d(np.asarray(contrast, dtype=float))
        if matrix.ndim != 2 or matrix.shape[1] != len(chosen):
            raise LexisflowError(f"The contrast needs a column for each of: {', '.join(labels)}.")
        rows, labels = matrix @ rows, pl.Series("contrast", range(1, len(matrix) + 1))
    return _of_coefficients(model, labels, rows, exp, level, df)


def differences(
    model: Any,
    *,
    terms: Terms = None,
    matching: Patterns = None,
    matching_all: Patterns = None,
    exp: bool = False,
    level: float = 0.95,
    df: float | None = None,
) -> Estimates:
    """Each level of a factor less each later one, or the same for the selected coefficients."""
    model = as_model(model)
    identity = np.eye(len(model.names))
    term = find_term(model, terms) if isinstance(terms, str) else None
    if term is not None and term.coding is not None and matching is None and matching_all is None:
        names, rows = list(term.levels), term.coding @ identity[term.columns]
    else:
        chosen = selected(model, terms, matching, matching_all)
        names, rows = [model.names[index] for index in chosen], identity[chosen]
    if not (pairs := list(combinations(range(len(names)), 2))):
        raise LexisflowError("Differences need at least two levels or coefficients.")
    labels = pl.Series("term", [f"{names[a]} vs. {names[b]}" for a, b in pairs])
    contrast = np.array([rows[a] - rows[b] for a, b in pairs])
    return _of_coefficients(model, labels, contrast, exp, level, df)


def _of_coefficients(
    model: Model, labels: pl.Series, rows: np.ndarray, exp: bool, level: float, df: float | None
) -> Estimates:
    what, transform = ("Exponentiated estimates", np.exp) if exp else ("Estimates", np.positive)
    frame = labels.to_frame()
    return Estimates(what, frame, model.coefficients, rows, level, df, transform, strict=False)


def wald_test(model: Any, *, null: ArrayLike = 0.0, **selection: Any) -> ChiSquaredTest:
    """Test that what `estimates(model, **selection)` gives equals `null`, before any `exp`.

    `model` may also be the result of `estimates`, `differences` or `compare`. Rows that follow
    from the others do not count towards the degrees of freedom.
    """
    if isinstance(model, Estimates) and selection:
        raise LexisflowError("These estimates are already selected. Give only `null`.")
    found = model if isinstance(model, Estimates) else estimates(model, **selection)
    if np.size(null) not in (1, len(found.contrast)):
        raise LexisflowError(f"null needs one value, or {len(found.contrast)}.")
    gap, error = found.linear - np.asarray(null, dtype=float), found.std_error
    if np.isnan(gap).any() or not error.any():
        raise EstimationError("A tested coefficient has no estimate. Leave it out of the test.")
    units = np.where(error > 0, error, 1)
    variances, axes = np.linalg.eigh(found.covariance / np.outer(units, units))
    is_free, rotated = variances > 1e-12 * variances[-1], gap / units @ axes
    if (np.abs(rotated[~is_free]) > 1e-5 * (1 + np.abs(rotated).max())).any():
        raise LexisflowError("The null values contradict each other. Test independent contrasts.")
    statistic, df = float((rotated[is_free] ** 2 / variances[is_free]).sum()), int(is_free.sum())
    return ChiSquaredTest("Wald test", statistic, df)
