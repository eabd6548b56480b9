"""What all results share: their shape, and the distributions behind their limits and tests."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from html import escape
from statistics import NormalDist
from typing import TypeVar

import numpy as np
import polars as pl

from lexisflow.core.arguments.calls import checked_methods
from lexisflow.core.errors import LexisflowError

Statistic = TypeVar("Statistic", float, np.ndarray)


class Result(ABC):
    """A result that prints as a titled table, in a terminal or a notebook.

    Subclasses are declared with `@dataclass(frozen=True, repr=False)`.

    Attributes
    ----------
    notes
        Sentences on what was left out or has no estimate. Each is printed under the table.
    """

    notes: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("lexisflow."):
            checked_methods(cls)

    @property
    @abstractmethod
    def title(self) -> str:
        """One line that says what the table holds."""

    @abstractmethod
    def to_frame(self) -> pl.DataFrame:
        """The result as a tidy table.

        Returns
        -------
        polars.DataFrame
            What printing the result shows, with null where there is no estimate.
        """

    def __repr__(self) -> str:
        with pl.Config(
            tbl_hide_dataframe_shape=True,
            tbl_hide_column_data_types=True,
            tbl_rows=30,
            tbl_cols=20,
            tbl_width_chars=120,
        ):
            return "\n".join([self.title, str(self.to_frame()), *self.notes])

    def _repr_html_(self) -> str:
        title = f"<p><strong>{escape(self.title)}</strong></p>"
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return title + self.to_frame()._repr_html_() + notes


@dataclass(frozen=True, repr=False, eq=False)
class ResultTable(Result):
    """A result that is just a table.

    Attributes
    ----------
    what
        What the table holds, in words.
    frame
        The table.
    level
        The confidence level of its limits, if it has any.
    """

    what: str
    frame: pl.DataFrame
    level: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return self.what if self.level is None else limits_title(self.what, self.level)

    def to_frame(self) -> pl.DataFrame:
        return self.frame


@dataclass(frozen=True, repr=False)
class ChiSquaredTest(Result):
    """A test whose statistic has a chi-squared distribution. Its table is one row.

    Attributes
    ----------
    what
        The name of the test.
    statistic
        The value of the statistic.
    df
        Its degrees of freedom.
    """

    what: str
    statistic: float
    df: int

    @property
    def p_value(self) -> float:
        """NaN if there is nothing to test."""
        return float(chi_squared_p(self.statistic, self.df)) if self.df else math.nan

    @property
    def title(self) -> str:
        return self.what

    def to_frame(self) -> pl.DataFrame:
        row = {"statistic": self.statistic, "df": self.df, "p_value": self.p_value}
        return pl.DataFrame(row).fill_nan(None)


def limits_title(what: str, level: float) -> str:
    """`what`, and the level of its limits."""
    return f"{what}, with {100 * level:.6g}% limits"


def check_level(level: float) -> None:
    """Raise unless `level` can be a confidence level."""
    if not 0 < level < 1:
        raise LexisflowError(f"level must lie between 0 and 1, such as 0.95, not {level}.")


def tails(level: float) -> tuple[float, float]:
    """The probabilities below the two limits of an interval with confidence `level`."""
    check_level(level)
    return (1 - level) / 2, (1 + level) / 2


def normal_quantile(level: float) -> float:
    """The z of a two-sided interval with confidence `level`."""
    return NormalDist().inv_cdf(tails(level)[1])


def critical_value(level: float, *, df: float | None = None) -> float:
    """How many standard errors lie between an estimate and each of its limits.

    Parameters
    ----------
    level
        The confidence level of the limits, such as 0.95.
    df
        The degrees of freedom of a t distribution. By default the normal one is used.

    Returns
    -------
    float
        The quantile, which is 1.96 for normal 95% limits.

    See also
    --------
    Epi::ci.mat : Gives a matrix that holds this number.
    """
    if df is None or df == math.inf:
        return normal_quantile(level)
    if not df > 0:
        raise LexisflowError(f"df must be above 0, not {df}.")
    from scipy.special import stdtrit

    return float(stdtrit(df, tails(level)[1]))


def wilson_lower(cases: np.ndarray, total: np.ndarray, z: float) -> np.ndarray:
    """Wilson's lower limit for a proportion. The upper one is 1 less that of the non-cases."""
    spread = np.sqrt(cases * (total - cases) / total + z**2 / 4)
    return cases**2 / total / (cases + z**2 / 2 + z * spread)


def two_sided_p(z: np.ndarray) -> np.ndarray:
    """The P-values of standard normal statistics."""
    return np.array([math.erfc(abs(value) / math.sqrt(2)) for value in z], dtype=float)


def chi_squared_p(statistic: Statistic, df: int) -> Statistic:
    """The P-value of one chi-squared statistic, or of each of an array."""
    from scipy.special import chdtrc

    return chdtrc(df, statistic)
