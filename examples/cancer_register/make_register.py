"""Writes a synthetic register of bowel cancer into register/. Nobody in it is a real person.

Run it with: python make_register.py
"""

from pathlib import Path

import numpy as np
import polars as pl

#: The register covers the years from FIRST up to END, and the forecast those up to HORIZON.
FIRST, END, HORIZON = 1990, 2025, 2040
AGE, YEAR, IS_MAN = pl.col("age"), pl.col("year"), pl.col("sex") == "M"
#: The yearly rise with age, and the yearly fall over time, of the population's log death rate.
AGEING, PROGRESS = 0.095, 0.015
#: The yearly death rate from the cancer, of those who are not cured.
EXCESS = 0.5


def death_rate(age: pl.Expr, year: pl.Expr) -> pl.Expr:
    at_60 = pl.when(IS_MAN).then(0.011).otherwise(0.007)
    return at_60 * (AGEING * (age - 60) - PROGRESS * (year - 2000)).exp()


def population(year: pl.Expr) -> pl.Expr:
    """The persons aged AGE at a date. Most were born around 1950."""
    age, born = AGE + 0.5, year - AGE - 0.5
    births = 16_000 + 6_000 * (-(((born - 1950) / 20) ** 2)).exp()
    died = (death_rate(age, year) - death_rate(pl.lit(0), born)) / (AGEING - PROGRESS)
    return births * (-died).exp()


def incidence() -> pl.Expr:
    """Men's rate rises by 3% a year until 2008, and then falls by 2%. Women's rises by 1%."""
    since = YEAR - 2008
    men = 1.5 * 1.03 ** since.clip(None, 0) * 0.98 ** since.clip(0)
    return 0.0016 * ((AGE + 0.5) / 70) ** 5 * pl.when(IS_MAN).then(men).otherwise(1.01**since)


def cured(diagnosed: pl.Expr) -> pl.Expr:
    """The share whom the cancer will never kill: 40% of those diagnosed in 1990, 64% in 2020."""
    return 0.4 + 0.008 * (diagnosed - FIRST)


def as_date(years: pl.Expr) -> pl.Expr:
    start = pl.date(years.floor(), 1, 1)
    days = years % 1 * (365 + start.dt.is_leap_year())
    return start + pl.duration(days=days.floor())


def tumours(cells: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """A row for each patient. A date of death is known only up to END."""
    means = cells.select(incidence() * population(YEAR + 0.5)).to_series()
    rows = cells[np.repeat(np.arange(cells.height), rng.poisson(means))]
    day, birthday, lot = (pl.Series(x) for x in rng.random((3, rows.height)))
    cancer, other = (pl.lit(pl.Series(x)) for x in rng.exponential(size=(2, rows.height)))
    age, diagnosed, slope = AGE + birthday, YEAR + day, AGEING - PROGRESS
    of_other_causes = (slope * other / death_rate(age, diagnosed)).log1p() / slope
    of_cancer = pl.when(cured(diagnosed) < lot).then(cancer / EXCESS)
    died = diagnosed + pl.min_horizontal(of_other_causes, of_cancer)
    return rows.select(
        "sex",
        born=as_date(diagnosed - age),
        diagnosed=as_date(diagnosed),
        died=as_date(pl.when(died < END).then(died)),
    ).with_row_index("patient", 1)


def write_register(folder: Path, seed: int = 1) -> None:
    cells = pl.DataFrame({"sex": ["F", "M"]})
    for name, values in (("year", range(FIRST, HORIZON + 1)), ("age", range(100))):
        cells = cells.join(pl.DataFrame({name: values}), how="cross", maintain_order="left_right")
    lowest, past = AGE // 5 * 5, cells.filter(YEAR < END)
    classes = (
        pl.when(AGE < 85).then(pl.format("{}-{}", lowest, lowest + 4)).otherwise(pl.lit("85+"))
    )
    counts = cells.group_by("sex", "year", classes.alias("class"), maintain_order=True).agg(
        persons=population(YEAR).sum().round().cast(int)
    )
    files = {
        "tumours": tumours(past, np.random.default_rng(seed)),
        "population": counts.filter(YEAR <= END),
        "forecast": counts.filter(YEAR >= END),
        "life_table": past.with_columns(
            AGE.cast(str).replace("99", "99+"),
            rate=death_rate(AGE + 0.5, YEAR + 0.5).round_sig_figs(4),
        ),
    }
    folder.mkdir(exist_ok=True)
    for name, rows in files.items():
        rows.rename({"class": "age"}, strict=False).write_csv(folder / f"{name}.csv")


if __name__ == "__main__":
    write_register(Path(__file__).parent / "register")
