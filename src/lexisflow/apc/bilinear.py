"""The fitter of Poisson models with products of two curves.

No library fits these. Alternating between two GLMs creeps along the ridges of this likelihood and
stops at the nearest of its maxima. So each multiplier takes Newton steps on the likelihood that is
maximised over the other terms, from several starts.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lexisflow.core.errors import EstimationError
from lexisflow.rates.fitting.likelihood import divergence
from lexisflow.rates.fitting.newton import solve_positive, weighted_gram

_MOST_INNER_STEPS = 30
_MOST_HALVINGS = 12
#: The most that one step changes the multipliers, each of which has length 1.
_LONGEST_STEP = 0.5
#: A deviance this much lower is another maximum, and not the same one found again.
_BETTER = 1e-4


@dataclass(frozen=True, eq=False)
class Product:
    """A term that is (multiplier @ b) * (effect @ k), or without a multiplier just effect @ k."""

    effect: np.ndarray
    multiplier: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Point:
    """The multipliers' coefficients, and the best values of the others given them."""

    multipliers: np.ndarray
    effects: np.ndarray
    eta: np.ndarray
    deviance: float

    @property
    def values(self) -> np.ndarray:
        return np.append(self.effects, self.multipliers)


@dataclass(frozen=True, eq=False)
class Bilinear:
    """A sum of products. Its coefficients are every term's k, and then every multiplier's b."""

    terms: Sequence[Product]

    @cached_property
    def places(self) -> list[tuple[slice, slice]]:
        """Where each term's k and b are among the coefficients."""
        widths = [term.effect.shape[1] for term in self.terms]
        widths += [0 if t.multiplier is None else t.multiplier.shape[1] for t in self.terms]
        parts = [slice(end - n, end) for n, end in zip(widths, np.cumsum(widths), strict=True)]
        return list(zip(parts[: len(self.terms)], parts[len(self.terms) :], strict=True))

    @property
    def effect_count(self) -> int:
        return int(self.places[-1][0].stop)

    @property
    def products(self) -> list[tuple[np.ndarray, np.ndarray, slice, slice]]:
        """For each term with a multiplier: its two bases, and their places."""
        pairs = zip(self.terms, self.places, strict=True)
        return [(t.effect, t.multiplier, k, b) for t, (k, b) in pairs if t.multiplier is not None]

    def design(self, values: np.ndarray) -> np.ndarray:
        """The derivatives of the linear predictor by the effects' coefficients."""
        design = np.hstack([term.effect for term in self.terms])
        for _, multiplier, k, b in self.products:
            design[:, k] *= (multiplier @ values[b])[:, None]
        return design

    def jacobian(self, values: np.ndarray) -> np.ndarray:
        """Its derivatives by all coefficients."""
        rest = [by * (effect @ values[k])[:, None] for effect, by, k, _ in self.products]
        return np.hstack([self.design(values), *rest])

    def predictor(self, values: np.ndarray) -> np.ndarray:
        """The linear predictor, for a vector of coefficients or for a column of them each."""
        total = np.zeros(())
        for term, (k, b) in zip(self.terms, self.places, strict=True):
            factor = 1 if term.multiplier is None else term.multiplier @ values[b]
            total = total + term.effect @ values[k] * factor
        return total

    def derivatives(
        self, values: np.ndarray, cases: np.ndarray, fitted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The score and the observed information."""
        jacobian, residual = self.jacobian(values), cases - fitted
        information = weighted_gram(jacobian, fitted)
        for effect, multiplier, k, b in self.products:
            information[k, b] -= (effect.T * residual) @ multiplier
            information[b, k] = information[k, b].T
        return residual @ jacobian, information


@dataclass(frozen=True, eq=False)
class Search:
    """The search for the highest maximum of a model's likelihood."""

    model: Bilinear
    cases: np.ndarray
    person_years: np.ndarray
    most_steps: int

    def best(self, starts: Sequence[np.ndarray]) -> tuple[Point, int]:
        """The best fit from these values of the multipliers, and its number of steps."""
        best, steps, lowest = None, 0, np.inf
        smoothed = np.log(
            (self.cases + 0.5)
            / (self.person_years + 0.5 * self.person_years.sum() / self.cases.sum())
        )
        for start in starts:
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                point, taken = self._climb(self._profile(start, smoothed))
                lowest = min(lowest, point.deviance)
                if taken and (best is None or point.deviance < best.deviance - _BETTER):
                    best, steps = point, taken
        if best is None or lowest < best.deviance - _BETTER:
            raise EstimationError(
                "The fit did not converge. Use fewer knots or a simpler model, or raise "
                "max_iterations."
            )
        return best, steps

    def _profile(self, multipliers: np.ndarray, eta: np.ndarray) -> Point:
        """The Poisson fit for given multipliers, started from a linear predictor near it."""
        values = np.append(np.zeros(self.model.effect_count), multipliers)
        for *_, b in self.model.products:
            values[b] /= np.linalg.norm(values[b])
        design = self.model.design(values)
        for _ in range(_MOST_INNER_STEPS):
            fitted = self.person_years * np.exp(eta)
            target = (fitted * eta + self.cases - fitted) @ design
            effects = solve_positive(weighted_gram(design, fitted), target)
            before, eta = eta, design @ effects
            if np.abs(eta - before).max() < 1e-4:
                deviance = 2 * divergence(self.cases, self.person_years * np.exp(eta))
                return Point(values[len(effects) :], effects, eta, max(deviance, 0))
        raise np.linalg.LinAlgError

    def _climb(self, point: Point) -> tuple[Point, int]:
        """Where the steps from `point` end, and their number, which is 0 unless at a maximum."""
        noise = 1e-13 * self.cases.sum() + 1e-9
        for taken in range(1, self.most_steps + 1):
            step, gain, concave = self._step(point)
            if gain < noise:
                last = self._profile(point.multipliers + step, point.eta) if concave else point
                return last, taken * concave
            step *= min(1, _LONGEST_STEP / np.linalg.norm(step))
            for share in 0.5 ** np.arange(_MOST_HALVINGS):
                with suppress(np.linalg.LinAlgError):
                    trial = self._profile(point.multipliers + share * step, point.eta)
                    if trial.deviance < point.deviance + noise:
                        break
            else:
                break
            point = trial
        return point, 0

    def _step(self, point: Point) -> tuple[np.ndarray, float, bool]:
        """An uphill step, the fall in deviance that it promises, and whether it is Newton's."""
        values, count = point.values, len(point.effects)
        fitted = self.person_years * np.exp(point.eta)
        score, information = self.model.derivatives(values, self.cases, fitted)
        across = information[:count, count:]
        follows = solve_positive(information[:count, :count], across)
        free = free_directions([(b, values[b]) for *_, b in self.model.products], len(values))
        free = free[count:, count:]
        curvatures, axes = np.linalg.eigh(
            free.T @ (information[count:, count:] - across.T @ follows) @ free
        )
        slopes = (score[count:] - score[:count] @ follows) @ free @ axes
        lengths = slopes / np.abs(curvatures).clip(1e-12)
        return free @ axes @ lengths, float(slopes @ lengths), bool(curvatures.min() > 0)


def free_directions(held: Sequence[tuple[slice, np.ndarray]], count: int) -> np.ndarray:
    """Columns that span the changes of the coefficients that keep each vector @ values[place]."""
    directions, kept = np.eye(count), np.ones(count, bool)
    for place, vector in held:
        directions[place, place] = np.linalg.qr(vector[:, None], mode="complete")[0]
        kept[place.start] = False
    return directions[:, kept]
