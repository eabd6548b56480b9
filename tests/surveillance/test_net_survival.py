"""`surveillance.net_survival` against its definition, a planted truth, and bad life tables."""

import math
from bisect import bisect_right
from itertools import product

import numpy as np
import polars as pl
import pytest
from support import person_by_person as plain

import lexisflow as lf
from lexisflow.plots.shared.style import new_figure
from lexisflow.surveillance import net_survival

ON = ["age", "per", "sex"]


def rate_at(age, year, sex):
    age = min(math.floor(age), 90)
    return (
        0.0
        if age < 45
        else 0.02 * math.exp(0.09 * (age - 70) - 0.02 * (year // 1 - 2000) + sex / 2)
    )


LIFE = pl.DataFrame(
    [(*cell, rate_at(*cell)) for cell in product(range(91), range(1990, 2020), (0, 1))],
    [*ON, "rate"],
    orient="row",
)


def lexis_of(rows, **options):
    entry = {name: name for name in ("per", "age", "since") if name in rows.columns}
    dead = pl.col("dead")
    return lf.Lexis.from_frame(rows, entry=entry, duration="years", exit_state=dead, **options)


def random_patients(size, seed=1):
    rng = np.random.default_rng(seed)
    return pl.DataFrame(
        {
            "id": np.arange(size),
            "age": rng.integers(120, 370, size) / 4,
            "per": rng.integers(7980, 8020, size) / 4,
            "sex": rng.integers(2, size=size),
            # Many end on a birthday, a New Year or the edge of an interval.
            "years": np.where(
                rng.random(size) < 0.5, rng.integers(1, 32, size) / 4, rng.uniform(0, 8, size)
            ),
            "dead": rng.random(size) < 0.5,
        }
    )


PATIENTS = random_patients(150)
LEXIS = lexis_of(PATIENTS)


def estimate(lexis=LEXIS, life=LIFE, **options):
    return net_survival(lexis, life, **{"death": True, "times": [0, 5], "on": ON, **options})


def band(breaks, value):
    return breaks[bisect_right(breaks, value) - 1] if breaks[0] <= value < breaks[-1] else None


def by_definition(row, stays, split, by, standard):
    def group(time):
        scales = {"entry_age": row["age"], "entry_per": row["per"], "per": row["per"] + time}
        bands = {name: band(breaks, scales[name]) for name, breaks in split.items()}
        own = bisect_right(list(standard), row["age"]) - 1
        if None not in bands.values() and own >= 0 and list(standard.values())[own]:
            return (*((row | bands)[name] for name in by), own)

    changes = [k / 2 - row[scale] % 1 for k in range(24) for scale in ("age", "per")]

    def rate(time):
        return rate_at(row["age"] + time, row["per"] + time, row["sex"])

    return plain.Patient(stays, row["dead"], changes, rate, group)


def assert_agrees(found, expected, by=()):
    found = plain.by_key(found.frame, by)
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        assert found[key] == pytest.approx(values, rel=1e-9, nan_ok=True)


@pytest.mark.parametrize("method", ["pohar_perme", "ederer2"])
@pytest.mark.parametrize(
    "options",
    [
        {"times": [0, 1, 5, 9]},
        {"times": [0.7, 2, 6.1], "step": 0.5, "by": ["sex"]},
        {"split": {"entry_per": [1996, 2000, 2004], "entry_age": [40, 80]}, "by": ["entry_per"]},
        {"split": {"per": [2000, 2002, 2006]}, "by": ["sex", "per"], "step": 1},
        {"split": {"per": [2001.5, 2007]}, "standard": {35: 1, 55: 0, 60: 2, 75: 3}, "step": 0.5},
    ],
)
def test_it_agrees_with_the_definition(method, options):
    by, standard = options.get("by", []), options.get("standard", {0: 1})
    patients = [
        by_definition(row, [(0, row["years"])], options.get("split", {}), by, standard)
        for row in PATIENTS.to_dicts()
    ]
    expected = plain.net_survival(
        patients,
        options.get("times", [0, 5]),
        step=options.get("step", 1 / 12),
        is_weighted=method == "pohar_perme",
        shares=[weight / sum(standard.values()) for weight in standard.values()],
    )
    assert any(not math.isnan(row[-1]) for row in expected.values())
    assert_agrees(estimate(method=method, **options), expected, by)


def test_late_entry_and_gaps_keep_the_weight_from_diagnosis():
    def stay(start, stop, dead):
        since = start * pl.col("years") * (pl.col("id") % 3 > 0 if start < 0.5 else 1)
        years = stop * pl.col("years") - since
        return PATIENTS.with_columns(
            pl.col("age", "per") + since, since=since, years=years, dead=dead
        )

    rows = pl.concat([stay(0.75, 1, "dead"), stay(0.25, 0.5, False)])
    patients = []
    for row in PATIENTS.to_dicts():
        ends = row["years"] * np.array([[0.25 * (row["id"] % 3 > 0), 0.5], [0.75, 1]])
        patients.append(by_definition(row, ends.tolist(), {}, [], {0: 1}))
    found = estimate(lexis_of(rows, id="id"), scale="since")
    assert_agrees(found, plain.net_survival(patients, [0, 5]))


def test_neither_the_order_of_rows_nor_a_split_changes_it():
    shuffled = lexis_of(PATIENTS.sample(fraction=1, shuffle=True, seed=1))
    assert estimate(shuffled, LIFE.reverse()).frame.equals(estimate().frame)
    assert_agrees(estimate(LEXIS.split(age=range(100))), plain.by_key(estimate().frame, []))


def test_a_planted_excess_hazard_is_recovered_where_ederer_is_biased():
    rng, size = np.random.default_rng(2), 60_000
    is_old = rng.random(size) < 0.5
    excess, other = np.where(is_old, 0.3, 0.05), np.where(is_old, 0.2, 0.01)
    death, censoring = rng.exponential(1 / (excess + other)), rng.uniform(2, 15, size)
    rows = {"age": np.where(is_old, 80, 50), "years": np.minimum(death, censoring)}
    lexis = lexis_of(pl.DataFrame(rows | {"dead": death < censoring}))
    life, truth = {"age": [0, 70], "rate": [0.01, 0.2]}, np.exp(-5 * excess).mean()
    found, ederer = (
        estimate(lexis, life, on="age", method=method).frame.row(0, named=True)
        for method in ("pohar_perme", "ederer2")
    )
    assert found["estimate"] == pytest.approx(truth, abs=3 * found["std_error"])
    assert found["std_error"] < 0.004 and ederer["lower"] > truth + 0.03


def test_a_group_without_an_estimate_costs_no_other_its_own():
    more = PATIENTS.head(2).with_columns(
        age=90.0, years=pl.Series([0.5, 200]), site=pl.Series(["b", None])
    )
    lexis = lexis_of(pl.concat([PATIENTS.with_columns(site=pl.lit("a")), more]))
    life = LIFE.filter(per=2000).with_columns(
        pl.when(age=90).then(5).otherwise("rate").alias("rate")
    )
    options = {"life": life, "on": ["age", "sex"], "times": [0, 0.25, 4], "by": "site"}
    lexis = lexis.filter((pl.col("site") != "a").fill_null(True) | (pl.col("age") < 80))
    with pytest.warns(lf.LexisflowWarning):
        found = estimate(lexis, **options)
    assert found.frame["estimate"].is_null().to_list() == [False, False, False, True, False, True]
    assert found.frame.head(2).equals(
        estimate(lexis.filter(pl.col("site") == "a"), **options).frame
    )
    notes = " ".join(found.notes)
    assert "as at site b, time 4" in notes and "deaths that were not recorded" in notes


def test_one_empty_band_empties_the_standardised_estimate():
    found = estimate(standard={-10: 1, 0: 1})
    assert found.frame["estimate"].to_list() == [None]
    assert found.by_age["estimate"].to_list() == [None, estimate().frame["estimate"][0]]


@pytest.mark.parametrize(
    ("lacking", "words"),
    [
        (pl.col("age") < 35, "age under 35"),
        (pl.col("age") == 57, "age 57"),
        (pl.col("age") == 89, "age 89"),
        (pl.col("per") > 2005, "per 2006 or more"),
        (pl.col("per") == 2001, "per 2001"),
        (pl.col("per").is_in([2001, 2003, 2004]), "per 200"),
        (pl.col("sex") == 1, "sex 1"),
        ((pl.col("sex") == 1) & (pl.col("per") == 2001), r"age \d+, per 2001, sex 1"),
    ],
)
def test_a_life_table_that_lacks_a_cell_names_it_and_the_remedy(lacking, words):
    with pytest.raises(lf.LexisflowError, match=f"no rate for {words}.*Extend the life table"):
        estimate(life=LIFE.filter(~lacking))


def test_rates_that_no_estimate_needs_may_be_lacking():
    options = {"split": {"per": [2000, 2006]}}
    assert estimate(life=LIFE.filter(pl.col("per") < 2006), **options).frame.equals(
        estimate(**options).frame
    )
    later = LIFE.filter(pl.col("per") >= 2000)
    assert estimate(life=later, method="ederer2", **options).frame["estimate"].count()
    with pytest.raises(lf.LexisflowError, match="per under 2000"):
        estimate(life=later, **options)


def test_unmatched_follow_up_is_dropped_or_takes_the_nearest_band():
    early = LIFE.filter(pl.col("per") < 2006)
    dropped = estimate(life=early, unmatched="drop")
    assert_agrees(dropped, plain.by_key(estimate(split={"per": [0, 2006]}).frame, []))
    lost = estimate().frame["deaths"][0] - dropped.frame["deaths"][0]
    assert f"person-years and {lost} deaths without a rate were left out" in dropped.notes[0]
    carried = [
        early.filter(per=2005).with_columns(per=pl.lit(x, pl.Int64)) for x in range(2006, 2020)
    ]
    nearest = estimate(life=early, unmatched="nearest")
    assert_agrees(nearest, plain.by_key(estimate(life=pl.concat([early, *carried])).frame, []))
    assert "bands of age, per, the nearest" in nearest.notes[-1]
    with pytest.raises(lf.LexisflowError, match="sex 1"):
        estimate(life=LIFE.filter(sex=0), unmatched="nearest")


@pytest.mark.parametrize(
    "ages", [[0, 1, *range(5, 90, 5)], [0, 15, 45, 55, 65, 75], [*range(80), 80, 85]]
)
def test_bands_of_unequal_width_are_no_gaps(ages):
    found = estimate(life={"age": ages, "rate": 0.1}, on="age")
    assert found.frame["expected"][0] == pytest.approx(0.1 * PATIENTS["years"].clip(0, 5).sum())


def test_a_life_table_may_label_its_ages():
    labelled = LIFE.with_columns(pl.col("age").cast(pl.String).replace("90", "90+"))
    assert estimate(life=labelled).frame.equals(estimate(life=LIFE.cast({"age": float})).frame)
    with pytest.raises(lf.LexisflowError, match="no rate for age 57"):
        estimate(life=labelled.remove(age="57"))
    with pytest.raises(lf.LexisflowError, match="overlap or leave a gap"):
        estimate(life={"age": ["0-49", "60+"], "rate": 0.1}, on="age")


def test_a_number_that_does_not_run_is_matched_by_its_bands():
    born = lexis_of(PATIENTS.with_columns(born=pl.col("per") - pl.col("age")))
    life, breaks = {"born": [1900, 1940], "rate": [0.1, 0]}, {"born": [1900, 1940, 2000]}
    found = estimate(born, life, on="born", reference_breaks=breaks)
    years = born.frame.filter(pl.col("born") < 1940)["lex_dur"].clip(0, 5).sum()
    assert found.frame["expected"][0] == pytest.approx(0.1 * years)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rate": (-pl.col("rate")).exp()}, "probabilities of surviving"),
        ({"rate": pl.when(age=90).then(1).otherwise("rate")}, "probabilities of dying"),
        ({"rate": 1000 * pl.col("rate")}, "how many person-years they are per"),
        ({"rate": -pl.col("rate")}, "negative"),
        ({"on": ["age", "sex"]}, "several rows for the same age, sex"),
        ({"on": []}, "Name the columns"),
        ({"life": LIFE.clear()}, "no rows"),
        ({"times": [5]}, "two or more"),
        ({"times": [20, 30]}, "Nobody is at risk"),
        ({"step": 0}, "step"),
        ({"by": "age"}, "Give its breaks"),
        ({"split": {"entry_year": [0, 1]}}, "entry_per"),
        ({"standard": "icss4"}, "icss"),
        ({"standard": {0: 0}}, "no positive weight"),
        ({"death": False}, "no death"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(lf.LexisflowError, match=words):
        estimate(**options)


def test_the_figure_starts_each_group_at_1_at_the_first_time():
    found = estimate(times=[1, 2, 5], by="sex")
    lines = lf.plots.net_survival_curves(found, new_figure().subplots()).lines
    assert [line.get_xdata().tolist() for line in lines] == [[1, 2, 5]] * 2
    assert lines[1].get_ydata().tolist() == [1, *found.frame.filter(sex=1)["estimate"]]
