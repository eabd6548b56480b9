"""What a design and its events leave undetermined: aliased columns and infinite estimates."""

from dataclasses import dataclass

import numpy as np

from lexisflow.core.errors import EstimationError
from lexisflow.core.options import Seed
from lexisflow.rates.formula.spans import earliest_independent, triangular_factor

#: A column of which less than this share lies outside the span of earlier ones is aliased.
ALIASED = 1e-9
_NEGLIGIBLE = 1e-7


def null_space(factor: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """A column per column of `factor` that is not `kept`: a direction that changes no row."""
    directions = np.eye(len(kept))[:, ~kept]
    if kept.any() and not kept.all():
        lengths = np.linalg.norm(factor, axis=0)
        scaled = np.linalg.lstsq(factor[:, kept] / lengths[kept], factor[:, ~kept], rcond=1e-15)[0]
        scaled[np.abs(scaled) < ALIASED * lengths[~kept]] = 0
        directions[kept] = -scaled / lengths[kept, None]
    return directions


def along(rows: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """`rows @ directions`, with 0 where the terms cancel up to rounding error."""
    product = rows @ directions
    product[np.abs(product) <= _NEGLIGIBLE * (np.abs(rows) @ np.abs(directions))] = 0
    return product


def separated_rows(design: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """The rows whose linear predictor is infinite at the maximum of the likelihood.

    `pull` is -1 for a row that fits best at minus infinity, 1 at plus infinity, and else 0.
    """
    if not (pull.any() and design.size):
        return np.zeros(len(design), bool)
    free = free_directions(triangular_factor(design[pull == 0]))
    if not free.size:
        return np.zeros(len(design), bool)
    return gaining_rows(along(design, free) * pull[:, None])


def free_directions(factor: np.ndarray) -> np.ndarray:
    """The directions, as columns, that change none of the rows with this triangular `factor`."""
    return null_space(factor, earliest_independent(factor, ALIASED))


def gaining_rows(gain: np.ndarray) -> np.ndarray:
    """The rows that can gain without end while none loses. `gain` has a column per direction."""
    separated = np.zeros(len(gain), bool)
    # A direction in which no row loses needs no search. Levels without events are such.
    while (one_sided := ((gain >= 0).all(0) | (gain <= 0).all(0)) & gain.any(0)).any():
        separated |= gain[:, one_sided].any(1)
        gain[separated] = 0
    if (rows := np.flatnonzero(gain.any(1))).size:
        separated[rows] = _can_gain(gain[rows][:, gain.any(0)])
    return separated


def _can_gain(gain: np.ndarray) -> np.ndarray:
    """The largest set of rows for which `gain @ c` is positive while it is negative for none."""
    from scipy.optimize import linprog

    gain = gain / np.abs(gain).max(0)
    patterns, which = np.unique(gain / np.abs(gain).max(1)[:, None], axis=0, return_inverse=True)
    found = np.zeros(len(patterns), bool)
    while not found.all():
        rest = patterns[~found]
        best = linprog(-rest.sum(0), A_ub=-rest, b_ub=np.zeros(len(rest)), bounds=(-1, 1))
        if not best.success:
            raise EstimationError("The fit did not converge. Use a simpler model.")
        if not (gains := rest @ best.x > 1e-6).any():
            break
        found[~found] = gains
    return found[which.ravel()]


@dataclass(frozen=True, eq=False)
class Coefficients:
    """A solution and its covariance, with the directions in which the data say nothing.

    `values` and `covariance` hold 0 for what was left out, so they can be multiplied by a design.
    What is reported must come from `combine`, which gives NaN where there is no estimate.
    """

    values: np.ndarray
    covariance: np.ndarray
    #: A mask of the columns that depend on earlier ones, and were left out.
    aliased: np.ndarray
    #: Directions, as columns, along which no row of the design changes.
    alias_directions: np.ndarray
    #: Directions, as columns, that change only rows with an infinite linear predictor.
    infinite_directions: np.ndarray

    @classmethod
    def complete(cls, values: np.ndarray, covariance: np.ndarray) -> "Coefficients":
        """Coefficients that are all determined."""
        none = np.zeros((len(values), 0))
        return cls(values, covariance, np.zeros(len(values), bool), none, none)

    @property
    def infinite(self) -> np.ndarray:
        """A mask of the coefficients that have no finite estimate."""
        return np.asarray(self.infinite_directions.any(axis=1))

    def estimable(self, contrast: np.ndarray, *, strict: bool = True) -> np.ndarray:
        """Which rows of `contrast` the data determine.

        Unless `strict`, it is enough that they do so in the model without the aliased columns.
        """
        unique = ~along(contrast, self.alias_directions).any(axis=1)
        if not strict:
            unique |= ~contrast[:, self.aliased].any(axis=1)
        return np.asarray(unique & ~along(contrast, self.infinite_directions).any(axis=1))

    def combine(
        self, contrast: np.ndarray, *, strict: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """`contrast @ values` and its standard errors, both NaN where not `estimable`."""
        mask = np.where(self.estimable(contrast, strict=strict), 1.0, np.nan)
        variance = ((contrast @ self.covariance) * contrast).sum(axis=1)
        return contrast @ self.values * mask, np.sqrt(variance.clip(0)) * mask

    def sample(self, count: int, seed: Seed = None) -> np.ndarray:
        """`count` rows drawn from the normal distribution of the estimates."""
        errors = np.sqrt(np.diag(self.covariance))
        units = np.where(errors > 0, errors, 1)
        variances, axes = np.linalg.eigh(self.covariance / np.outer(units, units))
        draws = np.random.default_rng(seed).standard_normal((count, len(self.values)))
        return self.values + draws @ (axes * np.sqrt(variances.clip(0))) @ axes.T * errors


def undetermined(
    factor: np.ndarray, whole: np.ndarray, tolerance: float = ALIASED
) -> tuple[np.ndarray, Coefficients]:
    """A mask of the columns to fit, and blank coefficients that say what is undetermined.

    `whole` is a square root of the design's cross-products, and `factor` is the same without the
    separated rows.
    """
    kept = distinct = earliest_independent(whole, tolerance)
    if factor is not whole:
        kept = earliest_independent(factor * distinct, tolerance)
    size = len(kept)
    infinite = np.eye(size)[:, distinct] @ null_space(factor[:, distinct], kept[distinct])
    aliases = null_space(whole, distinct)
    return kept, Coefficients(np.zeros(size), np.zeros((size, size)), ~distinct, aliases, infinite)
