"""Survival, expected remaining lifetime and years of life lost, from rates by age."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import LexisflowError
from lexisflow.core.instants import reached
from lexisflow.core.results import ResultTable
from lexisflow.multistate.curves import finite_vector

#: A rate that overflowed is held here: the event still comes at once, and products stay finite.
HIGHEST_RATE = 1e100


def life_table(mortality: ArrayLike, *, width: ArrayLike = 1, first_age: float = 0) -> ResultTable:
    """`survival` to each `age`, and the expected time `remaining` from it until the last age.

    `mortality` has the rate in each of consecutive intervals of age, which begin at `first_age`
    and have one `width`, or one each. Survival is exact for rates that are constant in each
    interval, and the area under it is by the trapezoid rule.
    """
    model = IllnessDeath.of(mortality, None, None, width)
    ages = model.borders(first_age)
    table = {"age": ages, "survival": model.survival(0), "remaining": model.remaining()[0]}
    return ResultTable(f"Life table until age {ages[-1]:g}", pl.DataFrame(table))


def survival_curves(
    mortality: ArrayLike,
    *,
    diseased: ArrayLike | None = None,
    incidence: ArrayLike | None = None,
    width: ArrayLike = 1,
    first_age: float = 0,
    ages: ArrayLike | None = None,
) -> ResultTable:
    """`survival` to each `age`, of a person alive and well at each `given_age`.

    These are `first_age` and `ages`, each moved down to the border of an interval. With
    `incidence`, the person may fall ill, and then dies at the rates `diseased`. The intervals are
    as in `life_table`.
    """
    if (diseased is None) != (incidence is None):
        raise LexisflowError("Give both diseased and incidence, or neither.")
    model = IllnessDeath.of(mortality, diseased, incidence, width)
    borders = model.borders(first_age)
    curves = (
        pl.DataFrame({"given_age": borders[row], "age": borders, "survival": model.survival(row)})
        for row in _rows(borders, ages)
    )
    return ResultTable("Survival of a person who is well at the given age", pl.concat(curves))


def years_of_life_lost(
    mortality: ArrayLike,
    *,
    diseased: ArrayLike,
    incidence: ArrayLike | None = None,
    width: ArrayLike = 1,
    first_age: float = 0,
    ages: ArrayLike | None = None,
) -> ResultTable:
    """The expected remaining time of the `well` and the `diseased` at each `age`, and that `lost`.

    The arguments are those of `survival_curves`. Without `incidence` the well are taken never to
    fall ill, which overstates the loss unless `mortality` is that of the whole population.
    """
    if diseased is None:
        raise LexisflowError("Give the mortality of the diseased.")
    model = IllnessDeath.of(mortality, diseased, incidence, width)
    borders = model.borders(first_age)
    well, ill = model.remaining()
    table = pl.DataFrame({"age": borders, "well": well, "diseased": ill, "lost": well - ill})
    note = ", if the well never fall ill" if incidence is None else ""
    title = f"Years of life lost before age {borders[-1]:g}{note}"
    return ResultTable(title, table[_rows(borders, ages)])


@dataclass(frozen=True)
class IllnessDeath:
    """The three rates, a row per interval. Further axes hold other sets of rates."""

    mortality: np.ndarray
    diseased: np.ndarray
    incidence: np.ndarray
    width: np.ndarray

    @classmethod
    def of(
        cls,
        mortality: ArrayLike,
        diseased: ArrayLike | None,
        incidence: ArrayLike | None,
        width: ArrayLike,
    ) -> "IllnessDeath":
        """Check what the user gave."""
        count = np.size(mortality)
        given = {"mortality": mortality, "diseased": diseased, "incidence": incidence}
        rates = [_per_interval(name, values, count) for name, values in given.items()]
        widths = _per_interval("width", width, count)
        if not count or not widths.all():
            raise LexisflowError("There must be at least one interval, each of a width above 0.")
        return cls(rates[0], rates[1], rates[2], widths)

    def borders(self, first_age: float) -> np.ndarray:
        return np.round(first_age + np.append(0, np.cumsum(self.width)), 9)

    def survival(self, row: int) -> np.ndarray:
        """Survival to each border, of a person who is well at the border `row`."""
        result, well, ill = np.ones(len(self.width) + 1), 1.0, 0.0
        stays_well, falls_ill, stays_ill = self._chances()
        for index in range(row, len(self.width)):
            well, ill = well * stays_well[index], ill * stays_ill[index] + well * falls_ill[index]
            result[index + 1] = well + ill
        return result

    def remaining(self) -> np.ndarray:
        """The expected time from each border to the last, of the well and of the diseased."""
        well, ill = result = np.zeros((2, len(self.width) + 1, *self.mortality.shape[1:]))
        stays_well, falls_ill, stays_ill = self._chances()
        for index in reversed(range(len(self.width))):
            half = self.width[index] / 2
            ill[index] = half + stays_ill[index] * (half + ill[index + 1])
            well[index] = half + stays_well[index] * (half + well[index + 1])
            well[index] += falls_ill[index] * (half + ill[index + 1])
        return result

    def _chances(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of staying well, of falling ill and living, and of living if ill, in each interval."""
        rates = (self.mortality, self.diseased, self.incidence)
        mortality, diseased, incidence = (np.minimum(rate, HIGHEST_RATE) for rate in rates)
        leaving, dying = (mortality + incidence) * self.width, diseased * self.width
        falls_ill = incidence * self.width * np.exp(-np.minimum(leaving, dying))
        return np.exp(-leaving), falls_ill * mean_survival(abs(leaving - dying)), np.exp(-dying)


def mean_survival(hazard: np.ndarray) -> np.ndarray:
    """The mean of survival over an interval with this cumulative hazard: (1 - exp(-x)) / x."""
    return np.divide(-np.expm1(-hazard), hazard, out=np.ones_like(hazard), where=hazard > 0)


def _per_interval(name: str, given: ArrayLike | None, count: int) -> np.ndarray:
    values = np.asarray(0 if given is None else given, float)
    if values.ndim and values.shape != (count,):
        raise LexisflowError(f"{name} has {values.size} values for {count} intervals.")
    if wrong := np.count_nonzero(~(np.isfinite(values) & (values >= 0))):
        raise LexisflowError(
            f"{name} is missing, infinite or negative in {wrong} interval(s). An age with nobody "
            "at risk has no rate: leave it out, widen the intervals or model the rates."
        )
    return np.broadcast_to(values, count)


def _rows(borders: np.ndarray, ages: ArrayLike | None) -> list[int]:
    """The first border, and the one at or below each of `ages`."""
    if ages is None or not np.size(ages):
        return [0]
    given = finite_vector(ages, "ages")
    rows = reached(borders, given) - 1
    if rows.min() < 0 or given.max().round(9) > borders[-1]:
        raise LexisflowError(
            f"ages must lie where there are rates, from {borders[0]:g} to {borders[-1]:g}."
        )
    return list(dict.fromkeys([0, *rows.tolist()]))
