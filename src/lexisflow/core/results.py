"""The shape that all results share."""

from abc import ABC, abstractmethod
from html import escape
from statistics import NormalDist

import polars as pl

from lexisflow.core.errors import LexisflowError


class Result(ABC):
    """A result that prints as a titled table, in a terminal or a notebook.

    Subclasses are declared with `@dataclass(frozen=True, repr=False)`.
    """

    @property
    @abstractmethod
    def title(self) -> str:
        """One line that says what the table holds."""

    @abstractmethod
    def to_frame(self) -> pl.DataFrame:
        """The result as a tidy table."""

    def __repr__(self) -> str:
        with pl.Config(
            tbl_hide_dataframe_shape=True,
            tbl_hide_column_data_types=True,
            tbl_rows=30,
            tbl_cols=20,
            tbl_width_chars=120,
        ):
            return f"{self.title}\n{self.to_frame()}"

    def _repr_html_(self) -> str:
        return f"<p><strong>{escape(self.title)}</strong></p>{self.to_frame()._repr_html_()}"


def normal_quantile(level: float) -> float:
    """The z of a two-sided interval with confidence `level`."""
    if not 0 < level < 1:
        raise LexisflowError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
    return NormalDist().inv_cdf((1 + level) / 2)
