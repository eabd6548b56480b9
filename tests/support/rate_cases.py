"""Reference cases of rate models: R's names for what lexisflow gives, and shared inputs."""

import re

import numpy as np
import polars as pl

import lexisflow as lf
from support.reference import Case, dataset


def case(name):
    """The case, and its table `d` if it has one."""
    found = Case.named(f"rates/{name}")
    return found, found.frame("d") if "d" in found.content.get("inputs", {}) else None


def as_r(result, rows=None):
    """A result under each name that R gives its columns. `rows` renames terms as R spells them."""
    frame = result.to_frame()
    columns = frame.to_dict(as_series=False)
    tail = 50 * (1 - getattr(result, "rates", result).level)
    names = {
        "Estimate": "estimate",
        "exp(Est.)": "estimate",
        "StdErr": "std_error",
        "P": "p_value",
        f"{tail:.1f}%": "lower",
        f"{100 - tail:.1f}%": "upper",
    }
    columns |= {theirs: columns[ours] for theirs, ours in names.items() if ours in columns}
    if "term" in columns:
        spelt = {"Intercept": "(Intercept)", **(rows or {})}
        columns["row"] = [
            spelt.get(term, re.sub(r"\[T\.|[][]", "", term).replace("lex_from", "lex.Cst"))
            for term in columns["term"]
        ]
    return columns


def by_column(matrix, prefix="V", first=1):
    return {f"{prefix}{first + index}": column for index, column in enumerate(np.transpose(matrix))}


def poisson(data, formula, **options):
    return lf.rates.fit_poisson(data, formula, cases="D", person_years="Y", **options)


def illness_death(data):
    states = pl.Enum(["Well", "Ill", "Dead"])
    return lf.Lexis.from_frame(
        data,
        id="id",
        entry={"t": "t0"},
        exit={"t": "t1"},
        entry_state=pl.col("from").cast(states),
        exit_state=pl.col("to").cast(states),
    )


def diabetes():
    start = pl.col("dodm")
    persons = dataset("DMlate")[:1500].filter(
        pl.col("dox") > start, pl.col("doins").is_null() | (pl.col("doins") > start)
    )
    return lf.Lexis.from_frame(
        persons,
        entry={"per": start, "age": start - pl.col("dobth"), "dur": 0.0},
        exit={"per": "dox"},
        entry_state="DM",
        exit_state=pl.when(pl.col("dodth").is_null()).then(pl.lit("DM")).otherwise(pl.lit("Dead")),
    )
