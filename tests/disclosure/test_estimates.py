"""The rules that withhold a row for what it would tell beside others."""

import numpy as np
import polars as pl
import pytest

from lexisflow.analyses import AnalysisResult, Release, ResultSheet, Support
from lexisflow.analyses.offer import Offer, offered_rows, save_offer
from lexisflow.analyses.shared.models.model_support import ModelSupport
from lexisflow.core.errors import LexisflowError
from lexisflow.disclosure import estimates
from lexisflow.disclosure.estimates import DIGITS, ROW
from lexisflow.rates import fit_poisson

EVENTS = [Support("events", "events")]


@pytest.fixture
def offered(tmp_path):
    """Rows with two digits if they have 100 events, and their sheet."""

    def offer(columns, release):
        risk = pl.col("events") / 1000
        frame = pl.DataFrame(columns).with_columns(estimate=risk, lower=risk / 2, upper=risk * 2)
        result = AnalysisResult("", [], "", {"risks": ResultSheet(frame, release=release)})
        save_offer(result, None, tmp_path)
        digits = pl.when(frame["events"] >= 100).then(2).alias(DIGITS)
        rows = offered_rows(tmp_path, "risks").with_columns(digits).with_row_index(ROW)
        return rows, Offer.load(tmp_path).sheets["risks"]

    return offer


def shown(rows, label):
    return rows.drop_nulls(DIGITS)[label].to_list()


@pytest.mark.parametrize(
    ("steps", "times"),
    [
        (None, [1, 2, 4, 6]),
        ([Support.of_events("events", 2)], [1, 2, 6]),
        ((), [1, 2, 3, 4, 5, 6]),
    ],
)
def test_a_curve_takes_no_step_of_a_few_persons_events(offered, steps, times):
    columns = {"time": range(7), "events": [98, 100, 100, 103, 106, 107, 150]}
    rows, sheet = offered(columns, Release("Risk", ["time"], EVENTS, along="time", steps=steps))
    assert shown(estimates.without_small_steps(rows, sheet, 5), "time") == times


def test_a_curve_keeps_its_distance_from_the_points_that_other_sheets_give(offered):
    columns = {"time": range(6), "events": [100, 118, 120, 140, 143, 147]}
    is_given = pl.col("time").is_in([2, 3, 4])
    release = Release("Risk", ["time"], EVENTS, along="time", given_elsewhere=is_given)
    assert shown(estimates.without_small_steps(*offered(columns, release), 5), "time") == [0, 2, 4]


@pytest.mark.parametrize(
    ("events", "possible", "states"),
    [
        ([600, 400], 2, ["Alive", "Dead"]),
        ([600, 400], 3, ["Dead"]),
        ([597, 400, 3], 3, ["Dead"]),
        ([3, 600, 397], 3, ["MI"]),
    ],
)
def test_no_withheld_share_is_what_the_others_leave(offered, events, possible, states):
    columns = {"state": ["Alive", "Dead", "MI"][: len(events)], "events": events}
    rows, sheet = offered(columns, Release("Risk", ["state"], EVENTS, shares="state"))
    assert shown(estimates.without_first_share(rows, sheet, possible), "state") == states


@pytest.mark.parametrize(("last", "jobs"), [(0, "ab"), (3, "a"), (5, "ab")])
def test_no_small_subgroup_is_a_total_less_the_others(offered, last, jobs):
    columns = {"job": ["a", "b", "c"], "events": [500, 200, last]}
    rows, sheet = offered(columns, Release("Risk", ["job"], EVENTS, subgroups=["job"]))
    assert shown(estimates.without_small_remainders(rows, sheet, 5), "job") == list(jobs)


def test_no_small_cell_is_a_total_along_either_label_less_the_others(offered):
    columns = {"job": list("aabb"), "sex": list("FMFM"), "events": [500, 400, 300, 2]}
    labels = ["job", "sex"]
    rows, sheet = offered(columns, Release("Risk", labels, EVENTS, subgroups=labels))
    left = estimates.without_small_remainders(rows, sheet, 5).drop_nulls(DIGITS)
    assert left[labels].rows() == [("a", "F")]


def test_a_scenario_does_not_show_a_few_events_more(offered):
    release, jobs = Release("Risk", ["job"], EVENTS), ["same", "unseen", "few", "many"]
    main, _ = offered({"job": jobs, "events": [104, 1210, 104, 104]}, release)
    rows, sheet = offered({"job": jobs, "events": [104, 1212, 107, 120]}, release)
    left = estimates.without_near_copies(rows, sheet, main, 5)
    assert shown(left, "job") == ["same", "unseen", "many"]


def test_a_withheld_level_leaves_the_type_of_its_column_too(offered):
    jobs = pl.Series(["nurse", "queen", "clerk"], dtype=pl.Enum(["nurse", "queen", "clerk"]))
    rows, sheet = offered({"job": jobs, "events": [500, 1, 400]}, Release("", ["job"], EVENTS))
    assert estimates.rounded(rows, sheet)["job"].dtype == pl.Enum(["nurse", "clerk"])


def test_a_difference_has_no_more_decimals_than_what_it_is_of(offered):
    release = Release("Difference", ["risk"], EVENTS, difference_of="risk")
    rows, sheet = offered({"risk": [0.5, 2.5, 25.0], "events": [123] * 3}, release)
    assert estimates.rounded(rows, sheet)["estimate", "lower", "upper"].rows() == [
        ("0.12", "0.06", "0.25"),
        ("0.1", "0.0", "0.3"),
        ("0", "0", "1"),
    ]


def test_a_release_that_does_not_fit_its_sheet_is_an_error(offered):
    with pytest.raises(LexisflowError, match="no column 'job'"):
        offered({"events": [1]}, Release("", ["job"], EVENTS))
    with pytest.raises(LexisflowError, match="list 'time' in its `labels`"):
        offered({"events": [1], "time": [1]}, Release("", [], EVENTS, along="time"))


def test_an_effect_that_one_person_determines_rests_on_few_events():
    number = np.arange(2000)
    persons = pl.DataFrame({"nurse": number % 2 == 0, "male": number % 4 < 2}).with_columns(
        insured=pl.col("nurse") | (pl.Series(number) == 1),
        # The one value far out makes up three quarters of the spread.
        weight=np.where(number == 5, 220, 70 + number % 7),
        cases=1,
        person_years=1 + number % 3,
    )
    fit = fit_poisson(
        persons, "male + nurse + insured + weight", cases="cases", person_years="person_years"
    )
    _, male, nurse, insured, weight = ModelSupport(fit.predictors).of_coefficients()
    assert male == 1000
    assert max(nurse, insured, weight) < 2
