"""Ages, dates and totals as statistics offices publish them, in counts and reference rates."""

import json
import math

import numpy as np
import polars as pl
import pytest
from support.studies import run_here, write_study

from lexisflow.analyses.shared.population.census import seems_to_hold_subtotals, times_counted
from lexisflow.core.workflow import ANALYSIS_SUMMARY
from lexisflow.rates.age_classes import AgeClasses


def counts(by_age, years=(2020, 2021)):
    rows = [(age, year, n[at]) for age, n in by_age.items() for at, year in enumerate(years)]
    return pl.DataFrame(rows, ["age", "period", "population"], orient="row")


YEARLY = {"60": (900, 960), "61": (600, 660), "62": (300, 360)}
CLASSES = counts({"0": (10, 20), "1-4": (40, 60), "5\u20139": (100, 100), "10+": (800, 900)})
FILES = {
    "cases": "age,period,cases\n0,2020,1\n1-4,2020,2\n7,2020,3\n10+,2020,4\n95,2020,5\n",
    "classes": CLASSES,
    "unmarked": CLASSES.with_columns(pl.col("age").replace("10+", "10")),
    "subtotal": pl.concat([CLASSES, counts({"0-9": (150, 180)})]),
    "all_ages": pl.concat([CLASSES, counts({"Total": (950, 1080)})]),
    "by_sex": pl.concat(CLASSES.with_columns(pl.col("population") * k) for k in (1, 2, 3)),
    "some_totals": pl.concat(
        CLASSES.with_columns(pl.col("population") * k) for k in (1, 2, 3)
    ).filter(pl.int_range(pl.len()) != 16),
    "regions": pl.concat(
        CLASSES.with_columns(pl.col("population") * k) for k in (3, 4, 7, 2, 3, 5)
    ),
    "october": CLASSES.with_columns(pl.col("period") - 0.25),
    "old": "age,period,cases\n60,2020,1\n62,2020,2\n63,2020,3\n99,2020,4\n",
    "wide": "age,period,cases\n60-61,2020,1\n",
    "doubled": "age,period,cases\n"
    + "60,2020,10\n60,2020,7\n60,2020,17\n61,2020,3\n"
    + "61,2020,9\n61,2020,12\n",
    "closed": counts(YEARLY),
    "ended": counts(YEARLY | {"63+": (5000, 5200)}),
    "tabulated": "age,cases,person_years\n0-39,10,1000\n40-64,40,1000\n65+,90,1000\n",
    "finer": "age,rate\n0,0.01\n40,0.02\n50,0.03\n65,0.04\n",
    "finely": "age,cases,person_years\n5\u20139,1,100\n10-14,2,100\n42,4,100\n90+,8,100\n",
    "labelled": "age,rate\n0-39,0.01\n40-64,0.02\n65+,0.04\n",
    "skipping": counts({str(age): (900, 900) for age in (60, 61, 62, 64, 65, 66)}),
    "edges": "age,rate\n0,0.01\n40,0.02\n65,0.04\n",
}


def of(source, census, **more):
    population = {"source": census, **more}
    return {"type": "rates", "source": source, "population": population, "by": "age"}


MODEL = {"type": "poisson", "source": "old", "population": {"source": "ended"}}
ANALYSES = {
    "classes": of("cases", "classes"),
    "open_key": of("cases", "unmarked", open=True),
    "by_sex": of("cases", "by_sex"),
    "regions": of("cases", "regions"),
    "merged": of("cases", "classes", split={"age": [0, 5, math.inf]}),
    "closed": of("old", "closed"),
    "ended": of("old", "ended"),
    "doubled": of("doubled", "closed"),
    "standardised": {
        "type": "standardised_rates",
        "source": "cases",
        "population": {"source": "classes"},
        "standard": {"ages": [0, 10], "weights": [1, 3]},
    },
    "tabulated": {"type": "standardised_rates", "source": "tabulated", "standard": "world"},
    "by_value": {
        "type": "sir",
        "source": "tabulated",
        "match": "age",
        "reference_rates": {"source": "edges", "rate": "rate"},
    },
    "in_classes": {
        "type": "sir",
        "source": "finely",
        "match": "age",
        "by": "age",
        "reference_rates": {"source": "labelled", "rate": "rate"},
    },
    "skipping": of("old", "skipping"),
    "factor": MODEL | {"formula": "C(age)"},
}
STOPS = {
    "overlap or leave a gap": of("cases", "subtotal"),
    "has no age in 2 row": of("cases", "all_ages"),
    "one of them is the sum of others": of("cases", "some_totals"),
    "their years straddle the dates": of("cases", "october"),
    "straddles the population's break at 61": of("wide", "closed"),
    "change at age 50, inside a band": ANALYSES["by_value"]
    | {"reference_rates": {"source": "finer", "rate": "rate"}},
    "An open band of age has no centre": MODEL | {"formula": "age"},
    "open age class has no middle": MODEL | {"type": "apc"},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    analyses = ANALYSES | {f"stop{n}": analysis for n, analysis in enumerate(STOPS.values())}
    study = {"sources": {name: {"path": f"{name}.csv"} for name in FILES}, "analyses": analyses}
    file = write_study(tmp_path_factory.mktemp("classes"), study, **FILES)
    return run_here(file, until="analysis") / "analyses"


def summary(results, name):
    return json.loads((results / name / ANALYSIS_SUMMARY).read_text())


def estimates(results, name):
    assert summary(results, name)["failure"] is None
    return pl.read_csv(results / name / "estimates.csv")


@pytest.mark.parametrize(
    ("text", "lowest", "end"),
    [
        ("60", 60, None),
        ("62,5", 62.5, None),
        ("7 years", 7, None),
        ("0-4", 0, 5),
        ("00 \u2013 04", 0, 5),
        ("5 to 9 years", 5, 10),
        ("Y15-19", 15, 20),
        ("Under 1 year", 0, 1),
        ("<5", 0, 5),
        ("85+", 85, math.inf),
        ("100 years and over", 100, math.inf),
        ("Y_GE85", 85, math.inf),
        ("90-", 90, math.inf),
    ],
)
def test_a_label_stands_for_its_lowest_age(text, lowest, end):
    classes = AgeClasses.of(pl.Series("age", [text, None]), "census")
    assert (classes.lowest.to_list(), classes.end.to_list()) == ([lowest, None], [end, None])


def test_labels_may_name_the_age_at_which_the_next_class_begins():
    classes = AgeClasses.of(pl.Series("age", ["0-5", "5-10", "10-15"]), "census")
    assert classes.end.to_list() == [5, 10, 15]


@pytest.mark.parametrize("name", ["classes", "open_key"])
def test_unequal_classes_get_the_mean_of_two_counts_and_the_open_one_all_older_cases(results, name):
    rows = estimates(results, name)[:, :3].rows()
    assert rows == [(0, 1, 15), (1, 2, 50), (5, 3, 100), (10, 9, 850)]
    assert summary(results, name)["cautions"] == []


def test_classes_can_be_merged_and_standardised(results):
    assert estimates(results, "merged")[:, :3].rows() == [(0, 3, 65), (5, 12, 950)]
    rate = 1000 * (6 / 165 + 3 * 9 / 850) / 4
    assert estimates(results, "standardised")["estimate"].item() == pytest.approx(rate)
    levels = pl.read_csv(results / "factor" / "levels.csv")
    assert levels["value", "cases"].row(-1) == ("63 or more", 7)


def test_an_open_class_leaves_the_closed_ones_their_triangles(results):
    *closed, last = estimates(results, "ended")[:, :3].rows()
    assert closed == estimates(results, "closed")[:, :3].rows()
    assert closed[1][2] == pytest.approx(900 / 6 + 660 / 3 + 600 / 3 + 360 / 6)
    assert last == (63, 7, 5100)


def test_a_tabulated_source_may_label_its_ages(results):
    # Segi's weights of the ages 0 to 39, 40 to 64, and 65 or more.
    rate = 0.68 * 10 + 0.25 * 40 + 0.07 * 90
    assert estimates(results, "tabulated")["estimate"].item() == pytest.approx(rate)
    assert estimates(results, "by_value")["expected"].item() == pytest.approx(70)


@pytest.mark.parametrize(("number", "words"), list(enumerate(STOPS)))
def test_what_would_give_wrong_person_years_stops(results, number, words):
    assert words in summary(results, f"stop{number}")["failure"]


def test_a_sources_ages_get_the_rate_of_their_class_and_stand_in_order(results):
    found = estimates(results, "in_classes").select("age", "expected").rows()
    assert found == [("5\u20139", 1), ("10-14", 1), ("42", 2), ("90+", 4)]
    assert "a trend with age in the ratio" in summary(results, "in_classes")["findings"][-1]


def test_plain_ages_that_skip_one_get_a_main_caution(results):
    assert "skip 63" in summary(results, "skipping")["main_cautions"][0]


def test_a_total_beside_its_parts_is_counted_once(results):
    assert estimates(results, "by_sex")["person_years"].to_list() == [45, 150, 300, 2550]
    assert "Only that total was used" in summary(results, "by_sex")["main_cautions"][0]


def test_subtotals_without_a_total_get_a_main_caution(results):
    assert "sums of others" in summary(results, "regions")["main_cautions"][0]


@pytest.mark.parametrize("unit", [1, 100])
@pytest.mark.parametrize("regions", [3, 100])
def test_subtotals_are_told_from_parts(regions, unit):
    parts = unit * np.random.default_rng(1).integers(1, 500, (40, regions, 2))

    def seems(*arrays):
        sizes = np.hstack([array.reshape(40, -1) for array in arrays])
        rows = pl.DataFrame({"age": np.repeat(range(40), sizes.shape[1]), "n": sizes.ravel()})
        return seems_to_hold_subtotals(rows, ["age"], "n")

    assert not seems(parts)
    assert seems(parts, parts.sum(axis=1))
    assert seems(parts, parts.sum(axis=2))


def test_intervals_in_brackets_are_classes():
    classes = AgeClasses.of(pl.Series(["[0,1)", "[1.0, 5.0)", "[5,Inf)"]), "s")
    assert (list(classes.lowest), list(classes.end)) == ([0, 1, 5], [1, 5, math.inf])
    assert AgeClasses.if_ages(pl.Series(["(0,5]"])) is None


def test_totals_among_the_cases_get_a_main_caution(results):
    assert "the sum of others" in summary(results, "doubled")["main_cautions"][0]


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        ([1100, 900, 2000], 2),
        ([1000, 1000, 2000], 2),
        ([1104, 904, 2010], 2),  # rounded
        ([10, 20, 30, 40, 50, 90, 50, 70, 120], 4),  # by sex and region, with all totals
        ([1000, 1000], 1),
        ([500, 500, 500, 500], 1),
        ([1100, 900, 1700], 1),
    ],
)
def test_totals_are_told_from_parts(sizes, expected):
    assert times_counted(pl.DataFrame({"age": 60, "n": sizes}), ["age"], "n") == expected
