"""Laws that hold for any follow-up, tried on spells with gaps whose times often coincide."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from lexisflow import Lexis

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PERSONS, BREAKS = 60, {"per": np.arange(2000, 2030, 1.5), "age": range(0, 120, 2)}
SEEDS = range(3)
ALL_MEASURES = ["exposed", "since_first", "time", "dose", "use", "since_stop"]


def quarters(rng, low, high, count):
    return rng.integers(4 * low, 4 * high, count) / 4


def spells(seed):
    rng = np.random.default_rng(seed)
    rows = []
    for person in range(PERSONS):
        birth, now, state = quarters(rng, 1940, 1960, 1)[0], 2000 + rng.integers(20) / 4, 0
        first, second = quarters(rng, 1998, 2016, 2)
        for _ in range(rng.integers(1, 4)):
            end, after = now + rng.integers(1, 16) / 4, state + rng.integers(2)
            rows.append((f"p{person}", birth, now, end, state, int(after), first, second))
            now, state = end + rng.choice([0, 0, 1.25]), int(after)
    names = ["id", "dob", "doe", "dox", "before", "after", "first", "second"]
    return Lexis.from_frame(
        pl.DataFrame(rows, names, orient="row").sample(fraction=1, shuffle=True, seed=seed),
        id="id",
        entry={"per": "doe", "age": pl.col("doe") - pl.col("dob")},
        exit={"per": "dox"},
        entry_state=pl.col("before"),
        exit_state=pl.col("after"),
    )


def dated_rows(seed, count=300):
    rng = np.random.default_rng(seed)
    return pl.DataFrame(
        {
            "lex_id": [f"p{person}" for person in rng.integers(0, PERSONS, count)],
            "per": quarters(rng, 1998, 2016, count),
            "state": rng.choice(["X", "Y"], count),
            "amount": rng.choice([1.0, 2.0, 5.0], count),
        }
    )


def drug(**options):
    def add(lexis, rows):
        return lexis.add_drug({"a": rows}, measures=ALL_MEASURES, **options)

    return add


DRUGS = {
    "dose": drug(method="dose", dose_rate=4, grace=0.25),
    "stockpile": drug(method="dose", dose_rate=2, stockpile=0.5, discard_leftover=True, lag=0.75),
    "supply": drug(method="supply", supply=pl.col("amount") / 4),
    "fixed": drug(method="fixed", lasts=1),
    "extrapolate": drug(lasts=0.5),
    "continuous": drug(method="continuous", lasts=0.5, window=3),
}
EVERY_STATE = [0, 1, 2, 3]
CUTS = DRUGS | {
    "cut": lambda x, _: x.cut("first", state="X", new_scale=True, precursors=[0, 1, 2]),
    "cut keeping exits": lambda x, _: x.cut("first", state="X", precursors=0, split_states=True),
    "progressive": lambda x, _: x.cut("first", state=2, progressive=True),
    "count": lambda x, rows: x.count(rows),
    "mcut": lambda x, _: x.mcut(["first", "second"], new_scales=True, precursors=EVERY_STATE),
    "rcut": lambda x, rows: x.rcut(rows, new_scales=True, precursors=EVERY_STATE),
    "xcut": lambda x, _: x.xcut("first", state="X"),
    "covariates": lambda x, rows: x.add_covariates(rows),
}


def assert_same(left, right):
    frames = (
        x.sort().frame.with_columns(pl.col("lex_from", "lex_to").cast(str)) for x in (left, right)
    )
    assert_frame_equal(*frames, abs_tol=1e-9, rel_tol=0)


@pytest.mark.parametrize("name", CUTS)
def test_cutting_and_splitting_commute(name):
    for seed in SEEDS:
        lexis, rows, cut = spells(seed), dated_rows(seed), CUTS[name]
        assert_same(cut(lexis, rows).split(BREAKS), cut(lexis.split(BREAKS), rows))


@pytest.mark.parametrize("name", CUTS)
def test_a_person_does_not_depend_on_other_persons(name):
    for seed in SEEDS:
        lexis, rows, cut = spells(seed), dated_rows(seed), CUTS[name]
        chosen = pl.col("lex_id").str.ends_with("7")
        assert_same(cut(lexis, rows).filter(chosen), cut(lexis.filter(chosen), rows))


@pytest.mark.parametrize("name", CUTS)
def test_cutting_keeps_each_persons_time_and_an_empty_lexis_empty(name):
    lexis, rows, cut = spells(0), dated_rows(0), CUTS[name]
    assert_frame_equal(cut(lexis, rows).duration(by_id=True), lexis.duration(by_id=True))
    assert cut(lexis.filter(False), rows).frame.is_empty()
    assert cut(lexis, rows.clear()).frame["lex_dur"].sum() == pytest.approx(
        lexis.frame["lex_dur"].sum()
    )


@pytest.mark.parametrize("name", DRUGS)
def test_exposure_does_not_depend_on_when_follow_up_begins_or_ends(name):
    for seed in SEEDS:
        lexis, rows = spells(seed).split(per=[2003.1, 2006.6]), dated_rows(seed)
        within = pl.col("per").is_between(2003.1 - 1e-9, 2006.6 - 1e-9)
        assert_same(
            DRUGS[name](lexis, rows).filter(within), DRUGS[name](lexis.filter(within), rows)
        )


def test_drugs_added_in_turn_equal_drugs_added_together():
    lexis, a, b = spells(0), dated_rows(1), dated_rows(2)
    options = {"method": "dose", "dose_rate": 3, "measures": ALL_MEASURES}
    in_turn = lexis.add_drug({"a": a}, **options).add_drug({"b": b}, **options)
    assert_same(in_turn, lexis.add_drug({"a": a, "b": b}, **options))


@pytest.mark.parametrize("seed", SEEDS)
def test_stockpiled_exposure_equals_a_count_quarter_by_quarter(seed):
    rows = dated_rows(seed)
    lexis = drug(method="dose", dose_rate=4, stockpile=np.inf)(spells(seed), rows)
    bought = {
        key[:2]: key[2] for key in rows.group_by("lex_id", "per").agg(pl.sum("amount")).rows()
    }
    expected = {}
    for person in lexis.frame["lex_id"].unique():
        stock = used = 0
        for now in np.arange(1998, 2025, 0.25):
            stock += bought.get((person, now), 0)
            use = "current" if stock else "former" if used else "never"
            expected[person, now] = (use, used, used / 4)
            stock, used = max(stock - 1, 0), used + (stock > 0)
    quarterly = lexis.split(per=np.arange(2000, 2025, 0.25)).frame
    for person, now, *found in quarterly["lex_id", "per", "a_use", "a_dose", "a_time"].rows():
        assert tuple(found) == expected[person, now]


@pytest.mark.parametrize("seed", SEEDS)
def test_coarsening_without_limits_undoes_a_split(seed):
    lexis = spells(seed)
    begins_spell = (pl.col("per") - pl.col("doe")).abs() < 1e-9
    assert_same(lexis.split(BREAKS).coarsen(np.inf, keep=begins_spell), lexis)


def test_a_bootstrap_draws_whole_persons_within_groups():
    lexis = spells(0).with_columns(old=pl.col("dob") < 1950)
    sample = lexis.bootstrap(size={False: 5, True: 200}, by="old", seed=1)
    assert sample.count_persons(by="old").rows() == [(False, 5), (True, 200)]
    totals = dict(lexis.duration(by_id=True).rows())
    drawn = sample.frame.group_by("lex_id", "old_id").agg(pl.sum("lex_dur"))
    assert all(time == totals[old_id] for _, old_id, time in drawn.rows())
    assert sample.frame.equals(lexis.bootstrap(size={False: 5, True: 200}, by="old", seed=1).frame)
    everyone = lexis.bootstrap(replacement=False, seed=1)
    assert_same(everyone.with_columns(lex_id="old_id").drop("old_id"), lexis)
