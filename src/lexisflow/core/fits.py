"""What every fitted model offers: a summary."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape

import polars as pl

from lexisflow.core.results import Result

#: The attributes that a summary lists, for the fits that have them.
_FACTS = {
    "formula": "Formula",
    "family": "Family",
    "ties": "Ties",
    "errors": "Standard errors",
    "weighting": "Weighting",
    "persons": "Persons",
    "cases": "Cases",
    "person_years": "Person-years",
    "log_likelihood": "Log-likelihood",
    "null_log_likelihood": "Log-likelihood without covariates",
    "deviance": "Deviance",
    "df_model": "Degrees of freedom of the model",
    "df_residual": "Residual degrees of freedom",
    "aic": "AIC",
    "dispersion": "Dispersion",
    "level": "Confidence level",
}


@dataclass(frozen=True, repr=False, eq=False)
class FitSummary(Result):
    """All that is reported of a fit, as its `summary()` returns it. It prints every row.

    Attributes
    ----------
    what
        The model, in words.
    facts
        The size of the data and the measures of fit, by name.
    tables
        The estimates and tests, by heading. `to_frame` gives the first.
    """

    what: str
    facts: Mapping[str, str | float]
    tables: Mapping[str, pl.DataFrame]
    notes: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return self.what

    def to_frame(self) -> pl.DataFrame:
        return next(iter(self.tables.values()))

    def _lines(self) -> list[str]:
        return [
            f"{name}: {value if isinstance(value, str) else format(value, ',.8g')}"
            for name, value in self.facts.items()
        ]

    def __repr__(self) -> str:
        with _in_full():
            tables = [f"\n{name}\n{table}" for name, table in self.tables.items()]
        return "\n".join([self.title, *self._lines(), *tables, *self.notes])

    def _repr_html_(self) -> str:
        with _in_full():
            tables = [f"<p>{escape(x)}</p>{y._repr_html_()}" for x, y in self.tables.items()]
        facts, notes = ("<br>".join(map(escape, x)) for x in (self._lines(), self.notes))
        return f"<p><b>{escape(self.title)}</b><br>{facts}</p>{''.join(tables)}<p>{notes}</p>"


def _in_full() -> pl.Config:
    return pl.Config(
        tbl_hide_dataframe_shape=True,
        tbl_hide_column_data_types=True,
        tbl_rows=-1,
        tbl_cols=-1,
        tbl_width_chars=140,
        fmt_str_lengths=80,
    )


class Fit(Result):
    """A fitted model. Each kind also has `predict`, with the arguments that it needs."""

    def summary(self) -> FitSummary:
        """Gather the estimates, the tests and the measures of fit, for printing.

        Returns
        -------
        FitSummary
            Its `facts` and `tables`, and the fit's notes.

        See also
        --------
        base::summary : The same in R.
        """
        tables = {name: table for name, table in self._tables().items() if table.height}
        return FitSummary(self.title, self._facts(), tables or self._tables(), self.notes)

    def _facts(self) -> dict[str, str | float]:
        found = {words: getattr(self, name, None) for name, words in _FACTS.items()}
        return {name: x for name, x in found.items() if isinstance(x, str | int | float)}

    def _tables(self) -> dict[str, pl.DataFrame]:
        return {"Estimates": self.to_frame()}
