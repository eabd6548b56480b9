"""Cohorts for the tests of multistate methods."""

import numpy as np
import polars as pl

import lexisflow as lf

STATES = ["Well", "Ill", "Dead"]


def lexis_of(records, states=STATES):
    """A Lexis on the scale t, from the columns id, t0, t1, from and to."""
    return lf.Lexis.from_frame(
        records,
        id="id",
        entry={"t": "t0"},
        exit={"t": "t1"},
        entry_state=pl.col("from"),
        exit_state=pl.col("to"),
        states=states,
    )


def lexis_of_rows(*rows):
    return lexis_of(pl.DataFrame(rows, ["id", "t0", "t1", "from", "to"], orient="row"))


def wide(table, column="estimate"):
    """A long table's column, as a matrix with a column per state."""
    return table[column].to_numpy().reshape(-1, table["state"].n_unique())


def unnamed(matrix):
    """A matrix as the reference cases name its columns."""
    return {f"V{index + 1}": column for index, column in enumerate(np.transpose(matrix))}


def wandering(persons, seed):
    """Records with recovery, delayed entry, gaps, ties and a covariate, for `lexis_of`."""
    rng, rows = np.random.default_rng(seed), []
    for person in range(persons):
        time, state, x = rng.integers(40) / 20 * (person % 2), "Well", rng.normal()
        while (state != "Dead" and rng.random() < 0.85) or not rows or rows[-1][0] != person:
            stop = time + rng.integers(1, 60) / 20
            after = str(rng.choice(STATES, p=[0.42, 0.42, 0.16]))
            rows.append((person, time, stop, state, after, x, "AB"[person % 3 == 0]))
            time, state = stop + (rng.random() < 0.2) * 0.5, after
    return pl.DataFrame(rows, ["id", "t0", "t1", "from", "to", "x", "g"], orient="row")
