import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import lexisflow as lf
from lexisflow import LexisflowWarning
from lexisflow.followup.intervals import walking
from lexisflow.kernels import compiling

SPLIT = {"age": np.arange(0, 121, 2.5), "per": range(1990, 2031)}


def random_lexis(seed, persons=300):
    """Follow-up on a grid of quarters, so that entries, exits and events fall on breaks."""
    rng = np.random.default_rng(seed)

    def quarters(low, high):
        return rng.integers(4 * low, 4 * high, persons) / 4

    doe = quarters(2000, 2010)
    frame = pl.DataFrame(
        {
            "pnr": rng.permutation(persons),
            "dob": quarters(1930, 1970),
            "doe": doe,
            "dox": doe + 0.25 + quarters(0, 10),
            "doMI": quarters(1995, 2030),
            "doStroke": quarters(1995, 2030),
            "dead": rng.random(persons) < 0.4,
            "sex": rng.choice(["F", "M"], persons),
        }
    )
    return lf.Lexis.from_frame(
        frame,
        id="pnr",
        entry={"per": "doe", "age": pl.col("doe") - pl.col("dob")},
        exit={"per": "dox"},
        entry_state="DM",
        exit_state=pl.when("dead").then(pl.lit("Dead")).otherwise(pl.lit("DM")),
    )


def with_events(lexis):
    return lexis.mcut({"MI": "doMI", "Stroke": "doStroke"}, scale="per", history="sequence")


def with_drug(lexis, seed):
    rng = np.random.default_rng(seed)
    purchases = {
        "lex_id": rng.integers(0, 300, 2000),
        "per": rng.integers(4 * 1998, 4 * 2020, 2000) / 4,
        "amount": rng.choice([100, 365.25], 2000),
    }
    return lexis.add_drug(
        {"statin": purchases}, scale="per", method="dose", dose_rate=365.25, grace=0.1
    )


def totals(lexis):
    deaths = (pl.col("lex_to") == "Dead").sum()
    return lexis.frame.group_by("lex_id").agg(pl.col("lex_dur").sum(), deaths).sort("lex_id")


@pytest.mark.parametrize("seed", range(5))
def test_no_operation_creates_or_loses_person_time_or_events(seed):
    lexis = random_lexis(seed)
    cut = with_events(lexis)
    divided = with_drug(cut, seed).split(**SPLIT)
    for result in (cut, divided, lexis.split(**SPLIT), with_drug(lexis, seed)):
        assert_frame_equal(totals(result), totals(lexis), abs_tol=1e-10, rel_tol=0)
    assert_frame_equal(divided.tabulate(), cut.tabulate(), abs_tol=1e-9, rel_tol=0)


@pytest.mark.parametrize("seed", range(5))
def test_tabulating_equals_splitting_and_then_summing(seed):
    lexis = with_drug(with_events(random_lexis(seed)), seed)
    table = lexis.tabulate(split=SPLIT, by=["sex", "statin_exposed"])
    entered = [name.removeprefix("to_") for name in table.columns if name.startswith("to_")]
    moves = pl.col("lex_to") != pl.col("lex_from")
    summed = (
        lexis.split(**SPLIT)
        .frame.group_by(
            ((pl.col("age") + 1e-8) / 2.5).floor() * 2.5,
            (pl.col("per") + 1e-8).floor(),
            "sex",
            "statin_exposed",
            state=pl.col("lex_from").cast(str),
        )
        .agg(
            person_years=pl.col("lex_dur").sum(),
            **{f"to_{s}": (moves & (pl.col("lex_to") == s)).sum().cast(int) for s in entered},
        )
    )
    assert "Dead" in entered
    assert_frame_equal(table, summed, check_row_order=False, abs_tol=1e-9, rel_tol=0)


def test_a_table_does_not_depend_on_threads_row_order_or_storage(monkeypatch):
    lexis = with_events(random_lexis(1, persons=9000))
    expected = lexis.tabulate(split=SPLIT, by=["sex"])
    shuffled = lf.Lexis(lexis.frame.sample(fraction=1, shuffle=True, seed=1), lexis.scales)
    for threads, most_dense_cells in ((1, 10**6), (4, 10**6), (1, 0), (3, 0)):
        monkeypatch.setattr(compiling, "thread_count", lambda count=threads: count)
        monkeypatch.setattr(walking, "_MOST_DENSE_CELLS", most_dense_cells)
        assert shuffled.tabulate(split=SPLIT, by=["sex"]).equals(expected)


def test_follow_up_outside_the_breaks_is_reported():
    with pytest.warns(LexisflowWarning, match="lie outside the breaks"):
        table = random_lexis(0).tabulate(split={"per": [2005, 2006]})
    assert table["per"].to_list() == [2005]
