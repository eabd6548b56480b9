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
    """Work out survival and expected remaining lifetime from mortality rates by age.

    Survival is exact for rates that are constant in each interval. The expected time is the area
    under it by the trapezoid rule, and stops at the end of the last interval.

    Parameters
    ----------
    mortality
        The rate in each of consecutive intervals of age, per person-year and not per 1000. A
        missing rate is an error.
    width
        The width of the intervals in years: one number, or one for each.
    first_age
        The age at which the first interval begins.

    Returns
    -------
    ResultTable
        A row for each `age` at which an interval begins or ends, with the `survival` to it from
        `first_age`, and the expected years `remaining` for a person alive at it.

    See also
    --------
    `erl1` in R's Epi.

    Examples
    --------
    >>> from lexisflow import multistate
    >>> table = multistate.life_table([0.01, 0.03, 0.08], width=10, first_age=60).to_frame()
    >>> table["survival"].round(2).to_list()
    [1.0, 0.9, 0.67, 0.3]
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
    """Work out the survival of a person who is alive and well at a given age.

    Parameters
    ----------
    mortality
        The mortality of the well, as for `life_table`.
    diseased, incidence
        The mortality of the diseased, and the rate at which the well fall ill, per person-year in
        each interval. Give both or neither. Nobody recovers.
    width, first_age
        As for `life_table`.
    ages
        More ages to start a curve from, besides `first_age`. Each is moved down to the start of its
        interval.

    Returns
    -------
    ResultTable
        For each `given_age`, the `survival` to each `age`. It is 1 up to the given age.

    See also
    --------
    `surv1` and `surv2` in R's Epi.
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
    """Work out how much shorter a diseased person can expect to live than a well one.

    Only the time until the end of the last interval counts. The mortality of the diseased is taken
    to depend on age alone, so an excess of deaths just after onset is not allowed for.

    Parameters
    ----------
    mortality, width, first_age
        As for `survival_curves`.
    diseased
        The mortality of the diseased, per person-year in each interval.
    incidence
        The rate at which the well fall ill. Without it they are taken never to do so, which
        overstates the loss unless `mortality` is that of the whole population.
    ages
        More ages at which to compare, besides `first_age`. Each is moved down to the start of its
        interval.

    Returns
    -------
    ResultTable
        For each `age`, the expected remaining years of the `well` and of the `diseased`, and their
        difference, `lost`.

    See also
    --------
    `erl` and `yll` in R's Epi.

    Examples
    --------
    >>> from lexisflow import multistate
    >>> found = multistate.years_of_life_lost([0.02] * 30, diseased=[0.04] * 30, first_age=60)
    >>> [round(x, 1) for x in found.to_frame().select("well", "diseased", "lost").row(0)]
    [22.6, 17.5, 5.1]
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
