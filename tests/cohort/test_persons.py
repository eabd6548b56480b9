"""A person's rows and dates: merging them, completing them, and doubting a death that goes on."""

import datetime as dt

import pytest
from support.following import follow, tabulate

from lexisflow import LexisflowError
from lexisflow.study import parse_study

DEAD = {"column": "died", "absorbing": True}


def study(cohort=None, **events):
    return {
        "sources": {
            "persons": {"path": "persons.csv", "id": "id"},
            "records": {"path": "records.csv", "id": "id", "date": "date", "code": "code"},
        },
        "cohort": {"source": "persons", "entry": "entered", "exit": "2021-12-31", **(cohort or {})},
        "events": events,
        "tables": {"all": {}},
    }


def test_repeated_ids_stop_the_run_and_name_the_key(tmp_path):
    counts = follow(tmp_path, study(), persons="id,entered\n1,2021-01-01\n1,2021-01-01\n").counts
    with pytest.raises(LexisflowError, match="`repeated: merge`"):
        counts.require_usable()


def test_only_a_contradiction_in_a_column_in_use_stops_a_merge(tmp_path):
    persons = "id,entered,sex,cost\n1,2021-01-01,F,1\n1,,M,2\n"
    merge = {"repeated": "merge"}
    follow(tmp_path / "a", study(merge), persons=persons).counts.require_usable()
    counts = follow(tmp_path / "b", study({**merge, "covariates": "sex"}), persons=persons).counts
    with pytest.raises(LexisflowError, match="contradict each other in the column 'sex': 1"):
        counts.require_usable()


def test_the_rows_of_a_merged_cohort_still_serve_as_periods(tmp_path):
    periods = {"source": "persons", "start": "first", "end": "last"}
    persons = "id,first,last\n1,2021-01-01,2021-01-10\n1,2021-03-01,2021-03-05\n"
    given = study({"repeated": "merge", "entry": [], "periods": periods})
    follow_up = follow(tmp_path, given, persons=persons)
    follow_up.counts.require_usable()
    assert tabulate(follow_up)["all"]["person_years"].item() * 365.25 == pytest.approx(15)


BORN, MI = {"birth": "born"}, {"MI": {"column": "mi"}}
AT_RECORD = {"entry": {"source": "records", "codes": "C"}}
RECORDED = {"Dead": {"source": "records", "codes": "D", "absorbing": True}}


@pytest.mark.parametrize(
    ("cohort", "events", "row", "records", "days", "counts"),
    [
        (BORN, {}, "2021,2021-03-10,,,2021-03-20", "", 10.5, {"to_Dead": 1}),
        ({**BORN, "entry": "born"}, {}, "2021,,,,2021-03-20", "", 0.5, {"to_Dead": 1}),
        ({**BORN, **AT_RECORD}, {}, "2021-12,,,,", "2021-12-02,C", 30, {}),
        (BORN, {}, "2021-12-22,2021-12,,,", "", 10, {}),
        ({}, {}, ",2021-05-20,,,2021-05", "", 0.5, {"to_Dead": 1}),
        ({}, {}, ",2021,,,2021-05-01", "", 0.5, {"to_Dead": 1}),
        ({"exit": "left"}, {}, ",2021-05-20,,2021-05,", "", 1, {}),
        ({}, MI, ",2021-05-01,2021-05,,2021-05-03", "", 2.667, {"to_MI": 1, "to_Dead": 1}),
        ({}, MI, ",2021-05-01,2021-05-20,,2021-05", "", 19.667, {"to_MI": 1, "to_Dead": 1}),
        (AT_RECORD, {}, ",,,,2021-05-03", "2021-05,C", 0.5, {"to_Dead": 1}),
        (AT_RECORD, {}, ",,,,2021-05", "2021-05-20,C", 0.5, {"to_Dead": 1}),
        ({}, RECORDED, ",2021-05-20,,,", "2021-05,D", 0.5, {"to_Dead": 1}),
        ({}, {}, ",2021-05-01,,,2021-05", "", 14.5, {"to_Dead": 1}),
        ({}, {}, ",2021-06-01,,,2021-05", "", 0, {}),
        (BORN, {}, "2021-04,2021-03-31,,,", "", 0, {}),
        ({**BORN, "entry": "2021-03-01"}, {}, "2021,,,,", "", 0, {}),
    ],
)
def test_a_completed_date_moves_inside_its_span_to_fit_the_persons_other_dates(
    tmp_path, cohort, events, row, records, days, counts
):
    files = {
        "persons": f"id,born,entered,mi,left,died\n1,{row}\n",
        "records": "id,date,code\n2,2021-01-31,X\n" + (f"1,{records}\n" if records else ""),
    }
    table = tabulate(follow(tmp_path, study(cohort, **{"Dead": DEAD, **events}), **files))["all"]
    totals = table.drop("state").sum().to_dicts()[0]
    assert totals.pop("person_years") * 365.25 == pytest.approx(days, abs=1e-3)
    assert totals == counts


def test_a_partial_date_merges_with_a_full_one_inside_it_and_a_period_keeps_its_order(tmp_path):
    periods = {"source": "persons", "start": "first", "end": "last"}
    persons = "id,entered,first,last\n1,2021,2021-01-01,2021-03-20\n1,2021-03-11,2021,2021-04-01\n"
    follow_up = follow(tmp_path, study({"repeated": "merge", "periods": periods}), persons=persons)
    follow_up.counts.require_usable()
    assert tabulate(follow_up)["all"]["person_years"].item() * 365.25 == pytest.approx(11)


@pytest.mark.parametrize("summary", ["last", "mean"])
def test_a_result_beyond_a_limit_stays_on_its_side_of_a_break(tmp_path, summary):
    given = study() | {
        "covariates": {"egfr": {"source": "records", "number": "value", "summary": summary}},
        "tables": {"all": {"split": {"egfr": [0, 15, 99]}}},
    }
    records = "id,date,code,value\n1,2020-01-31,E,<15\n1,2020-02-01,E,<15\n"
    follow_up = follow(tmp_path, given, persons="id,entered\n1,2021-01-31\n", records=records)
    assert tabulate(follow_up)["all"]["egfr"].to_list() == [0]


@pytest.mark.parametrize(
    ("name", "event", "is_doubted"),
    [
        ("Dead", {"column": "end"}, True),
        ("CVDeath", {"column": "end"}, True),
        ("End", {"column": "date_of_death"}, True),
        ("End", {"column": "DODSDAT"}, True),
        ("End", {"column": "dodth"}, True),
        ("Død", {"source": "records"}, True),
        ("Dead", {"column": "died", "absorbing": False}, False),
        ("Doed", {"column": "end"}, True),
        ("Mors", {"column": "end"}, True),
        ("Dead", DEAD, False),
        ("Diabetes", {"column": "dodm"}, False),
        ("Studied", {"column": "deadline"}, False),
    ],
)
def test_an_event_named_as_a_death_is_doubted_until_the_study_decides(name, event, is_doubted):
    warnings = parse_study(study(**{name: event})).warnings()
    assert ["looks like a death" in w and "`absorbing: true`" in w for w in warnings] == [
        True
    ] * is_doubted


def test_a_cause_of_death_that_is_only_an_outcome_is_not_doubted():
    cause = {"column": "died", "where": {"cause": "I21"}, "changes_state": False}
    assert parse_study(study(CVDeath=cause, Dead=DEAD)).warnings() == []


@pytest.mark.parametrize("choice", [{}, {"absorbing": False}])
def test_the_run_doubts_an_event_by_its_name_or_because_records_stop_at_it(tmp_path, choice):
    columns = {"Dead": "early", "Gone": "late", "Ill": "early"}
    events = {name: {"column": column, **choice} for name, column in columns.items()}
    persons = "id,entered,early,late\n" + "".join(
        f"{i},2021-01-01,2021-02-01,2021-09-01\n" for i in range(30)
    )
    records = "id,date,code\n" + "".join(f"{i},{dt.date(2021, 8, i + 1)},A\n" for i in range(30))
    given = study(**events, Seen={"source": "records"})
    warnings = follow(tmp_path, given, persons=persons, records=records).counts.warnings()
    doubted = [warning.partition(":")[0] for warning in warnings]
    assert doubted == ([] if choice else ["events.Dead", "events.Gone"])
