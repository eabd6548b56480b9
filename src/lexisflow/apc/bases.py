"""The curves that an effect of age, period or cohort may follow."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np

from lexisflow.apc.cells import LexisCells
from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.rates.formula.splines import b_splines, knots_by_cases, natural_basis, quantiles

Basis = Literal["natural", "bspline", "linear", "factor"]
#: How many knots, or the knots themselves.
TermKnots = int | Sequence[float]
Knots = int | Mapping[str, TermKnots]

_DEGREES = {"bspline": 3, "linear": 1}
#: Times this close, in years, differ by rounding error alone.
_SAME_TIME = 1e-6
#: A time this close to a level of a factor names it, so that 1901.33 will do for a third.
_NAMES_LEVEL = 0.005


@dataclass(frozen=True, eq=False)
class Curve:
    """A basis on one time scale, and the distinct times that the cells have on it."""

    scale: str
    basis: Basis
    levels: np.ndarray
    #: Each cell's place in `levels`.
    index: np.ndarray
    #: Empty for a factor.
    knots: np.ndarray

    @classmethod
    def of(
        cls,
        cells: LexisCells,
        scale: str,
        basis: Basis,
        knots: TermKnots,
        place: Callable[[np.ndarray, np.ndarray, int], np.ndarray] = knots_by_cases,
    ) -> "Curve":
        """The basis for `cells`. A number of natural knots is set out by `place`."""
        distinct, index = np.unique(cells.times[scale], return_inverse=True)
        starts = np.diff(distinct, prepend=-np.inf) > _SAME_TIME
        levels, index = distinct[starts].round(9), (np.cumsum(starts) - 1)[index]
        if len(levels) < 2:
            raise EstimationError(f"All cells have the same {scale}. Use narrower bands.")
        if basis == "factor":
            return cls(scale, basis, levels, index, np.empty(0))
        if not isinstance(knots, int | Integral):
            return cls(scale, basis, levels, index, _given_knots(scale, knots))
        degree = _DEGREES.get(basis)
        if knots < (fewest := degree or 2):
            raise LexisflowError(f"knots for {scale} must be at least {fewest} with this basis.")
        if degree:
            placed = quantiles(levels[index], np.linspace(0, 1, knots - degree + 2))
        elif len(placed := np.unique(place(levels[index], cells.cases, int(knots)))) < 2:
            raise EstimationError(f"The cases are too few to place knots for {scale}. List them.")
        return cls(scale, basis, levels, index, placed)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """A row per time, with columns that span every straight line too."""
        if self.basis == "natural":
            return natural_basis(times, self.knots)
        if self.basis == "factor":
            return np.eye(len(self.levels))[self._nearest_levels(times)]
        return b_splines(times, self.knots, _DEGREES[self.basis])

    def bends(self, times: np.ndarray) -> np.ndarray:
        """The columns that are left when a level and a slope are modelled elsewhere."""
        return self(times)[:, :-2] if self.basis == "factor" else self(times)[:, 1:-1]

    def reference(self, time: float) -> float:
        """`time` as a point at which the curve can be read."""
        if not np.isfinite(time):
            raise LexisflowError(f"The reference {self.scale} must be a finite number.")
        if self.basis != "factor":
            return float(time)
        return float(self.levels[self._nearest_levels(np.array([time]))[0]])

    def _nearest_levels(self, times: np.ndarray) -> np.ndarray:
        at = np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, times)
        if (off := np.abs(self.levels[at] - times) > _NAMES_LEVEL).any():
            raise LexisflowError(
                f"A factor has effects only where there are cells, and no cell has the "
                f"{self.scale} {times[off][0]:g}. The nearest is {self.levels[at][off][0]:g}."
            )
        return at


def knots_by_term(knots: Knots, terms: Sequence[str], default: int) -> dict[str, TermKnots]:
    """Each term's setting, from one number for all or a mapping that may leave some out."""
    if isinstance(knots, int | Integral):
        return dict.fromkeys(terms, knots)
    if not isinstance(knots, Mapping):
        raise LexisflowError("knots must be a number, or a mapping such as {'age': [40, 60, 80]}.")
    for name in knots:
        require_known(name, terms, "term for knots named")
    return {name: knots.get(name, default) for name in terms}


def merged_knots(asked: Mapping[str, TermKnots], curves: Mapping[str, Curve]) -> list[str]:
    """A note for each natural spline that has fewer knots than were asked for."""
    return [
        f"Some knots for {name} coincided, so it has {len(curve.knots)} instead of {count}."
        for name, curve in curves.items()
        if curve.basis == "natural"
        and isinstance(count := asked[name], int | Integral)
        and len(curve.knots) < count
    ]


def _given_knots(scale: str, knots: Sequence[float]) -> np.ndarray:
    listed = np.unique(np.asarray(knots, dtype=float))
    if len(listed) < 2 or not np.isfinite(listed).all():
        raise LexisflowError(
            f"knots for {scale} must be a whole number, or list two or more different times."
        )
    return listed
