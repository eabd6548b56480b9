import datetime as dt

import numpy as np
import polars as pl
import pytest
from scipy import stats

from lexisflow import LexisflowError, casecontrol

COLUMNS = {"entry": "entry", "exit": "exit", "case": "event"}
SMALL = pl.DataFrame(
    {
        "entry": [0, 0, 0, 2, 0, 0, 0, 0, 3],
        "exit": [2, 2, 2, 5, 5, 5, 1, 5, 6],
        "event": [1, 1, 0, 0, 0, 0, 0, 1, 1],
    }
)


def members(sample):
    rows = sample.frame.group_by("set", "case", maintain_order=True).agg(pl.col("row").sort())
    return rows["row"].to_list()


def test_a_risk_set_is_open_at_entry_and_closed_at_exit():
    sample = casecontrol.sample_controls(SMALL, controls=10, seed=1, **COLUMNS)
    assert members(sample) == [[0, 1], [2, 4, 5, 7], [7], [3, 4, 5, 8]]
    assert (sample.incomplete_sets, sample.cases_left_out) == (2, 1)


def test_tied_cases_can_have_a_set_each():
    sample = casecontrol.sample_controls(SMALL, controls=4, ties="apart", seed=1, **COLUMNS)
    assert members(sample)[:4] == [[0], [2, 4, 5, 7], [1], [2, 4, 5, 7]]
    assert sample.incomplete_sets == 0


def cohort(persons, seed=0):
    rng = np.random.default_rng(seed)
    x, born, entry = rng.random(persons) < 0.3, -rng.uniform(40, 70, persons), rng.random(persons)
    time = rng.exponential(20 / np.where(x, 2, 1))
    columns = {"x": x, "born": born, "sex": rng.choice(["F", "M"], persons), "entry": entry}
    return pl.DataFrame(columns | {"exit": entry + time.clip(0, 4), "event": time < 4})


def test_controls_are_distinct_matched_and_at_risk_and_the_seed_decides():
    def draw(seed):
        options = {"origin": "born", "match": "sex", "include": ["born", "entry", "exit", "x"]}
        return casecontrol.sample_controls(
            cohort(20_000), controls=3, seed=seed, **options, **COLUMNS
        )

    rows, date = draw(1).frame, pl.col("born") + pl.col("time")
    assert rows.filter(~date.is_between(pl.col("entry"), pl.col("exit") + 1e-8)).is_empty()
    assert not rows.select("set", "row").is_duplicated().any()
    assert rows.select("set", "sex").n_unique() == rows["set"].max()
    assert rows.equals(draw(1).frame)
    assert not rows.equals(draw(2).frame)


def test_samples_estimate_the_rate_ratio_without_bias():
    scores = []
    for seed in range(30):
        sample = casecontrol.sample_controls(cohort(5000, seed), include="x", seed=seed, **COLUMNS)
        fit = casecontrol.fit_conditional_logistic(sample.frame, "x", case="case", sets="set")
        estimate, error = fit.coefficients.combine(np.eye(1))
        scores.extend((estimate - np.log(2)) / error)
    assert stats.kstest(scores, "norm").pvalue > 0.05


def test_everyone_at_risk_is_equally_likely_to_be_drawn():
    data = {"exit": [*range(1, 3001), *[4000] * 10], "event": [1] * 3000 + [0] * 10}
    data["entry"] = [*range(3000), *[0] * 10]
    rows = casecontrol.sample_controls(data, controls=3, seed=5, **COLUMNS).frame.filter(
        ~pl.col("case")
    )
    assert stats.chisquare(np.bincount(rows["row"])[3000:]).pvalue > 0.01


def test_dates_become_years_in_which_equal_ages_tie():
    born = [dt.date(1950, 3, 1) + dt.timedelta(17 * i) for i in range(30)]
    data = {
        "born": born,
        "exit": [day + dt.timedelta(14_610) for day in born],
        "event": [1] + [0] * 29,
    }
    sample = casecontrol.sample_controls(
        data, exit="exit", case="event", origin="born", controls=40, seed=0
    )
    assert sample.frame["time"].to_list() == [40] * 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controls": 0}, "whole number"),
        ({"entry": 4}, "exit is before entry in 4"),
        ({"exit": pl.lit(None)}, "exit is missing"),
        ({"case": pl.lit(0)}, "no cases"),
        ({"origin": dt.date(2000, 1, 1)}, "all dates or all numbers"),
        ({"include": pl.col("exit").alias("time")}, "already a column 'time'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(LexisflowError, match=message):
        casecontrol.sample_controls(SMALL, seed=1, **COLUMNS | options)
