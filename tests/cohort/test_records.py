"""Code lists, corrections, and what the user is told about a study's records."""

import random

import polars as pl
import pytest
from support.following import follow, tabulate
from support.studies import pending_jobs, run_here, write_study

from lexisflow import LexisflowError
from lexisflow.cohort.counts import Counts
from lexisflow.cohort.records.corrections import netted
from lexisflow.core.codes import normal_code
from lexisflow.study import load_study, parse_study
from lexisflow.study.codes import CodeList, matching_codes

CODES = sorted(["409", "410", "4149", "415", "4548-4", "I2", "I21", "I210", "I22", "I639", "I65"])
PERSONS = "id,born,sex,bmi,died\n" + "".join(f"{i},1960-02-29,F,2{i},\n" for i in range(4))
RECORDS = "id,date,code,amount,ended\n0,2021-01-11,I210,10,2021-01-21\n1,2021-02-01,I639,10,\n"


def study(cohort=None, **sections):
    records = {"path": "records.csv", "id": "id", "date": "date", "code": "code"}
    return {
        "sources": {
            "persons": {"path": "persons.csv", "id": "id"},
            "records": {**records, "amount": "amount"},
        },
        "cohort": {
            "source": "persons",
            "birth": "born",
            "entry": "2021-01-01",
            "exit": "2021-12-31",
            **(cohort or {}),
        },
        "tables": {"all": {}},
        **sections,
    }


def followed(folder, cohort=None, records=RECORDS, **sections):
    return follow(folder, study(cohort, **sections), persons=PERSONS, records=records)


def event(**keys):
    return {"MI": {"source": "records", **keys}}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"prefixes": "i2.1"}, "I21 I210"),
        ({"exact": ["I21", "i21.0", "I6"]}, "I21 I210"),
        ({"prefixes": "I22 – i64"}, "I22 I639"),
        ({"prefixes": "4548-4"}, "4548-4"),
        ({"ranges": "410-414"}, "410 4149"),
        ({"ranges": "I21.0-I22"}, "I210 I22"),
        ({"prefixes": "I2", "exclude": "I21"}, "I2 I22"),
        ({"prefixes": "I2", "exclude": {"exact": "I21"}}, "I2 I210 I22"),
        ({"exclude": ["4", "I2"]}, "I639 I65"),
    ],
)
def test_a_code_list_matches(given, expected):
    assert matching_codes(CodeList(**given), CODES, normal_code)[0] == set(expected.split())


def test_code_lists_agree_with_a_test_of_each_code():
    rng = random.Random(1)

    def codes(count):
        return ["A" + "".join(rng.choices("012", k=rng.randint(1, 3))) for _ in range(count)]

    for _ in range(200):
        present, (low, high), (start, full, out) = (
            sorted(set(codes(20))),
            sorted(codes(2)),
            codes(3),
        )
        listed = CodeList(prefixes=start, exact=full, ranges=f"{low}-{high}", exclude=out)
        assert matching_codes(listed, present, normal_code)[0] == {
            code
            for code in present
            if code.startswith(start) or code == full or (low <= code and code[: len(high)] <= high)
            if not code.startswith(out)
        }


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        (b"# Stroke\r\nI63  # ischaemic\r\n\r\n0250\r\n", {}, {"prefixes": ["0250", "I63"]}),
        (
            'Tekst;Kode\n"Sår; dybt";I63\n'.encode("cp1252"),
            {"column": "kode"},
            {"prefixes": ["I63"]},
        ),
        (
            "id\n320128\n".encode("utf-16"),
            {"column": "id", "match": "exact"},
            {"exact": ["320128"]},
        ),
    ],
)
def test_a_files_codes_become_part_of_the_study(tmp_path, content, keys, expected):
    (tmp_path / "codes").write_bytes(content)
    loaded = load_study(write_study(tmp_path, study(events=event(codes={"file": "codes", **keys}))))
    assert loaded.events["MI"].codes.model_dump(exclude_defaults=True) == expected
    (tmp_path / "codes").unlink()
    assert parse_study(loaded.model_dump()).model_dump() == loaded.model_dump()


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (None, {}, "There is no file"),
        ("# nothing\n", {}, "holds no codes"),
        ("code,text\nI21,MI\n", {}, "name its `column`"),
        ("code,text\nI21,MI\n", {"column": "kode"}, "Did you mean 'code'"),
        ("text,code\nMI, acute,I21\n", {"column": "code"}, "do not fit its header"),
        ("I64-I60\n", {}, "runs backwards"),
    ],
)
def test_a_faulty_code_file_is_refused(tmp_path, content, keys, message):
    if content:
        (tmp_path / "codes").write_text(content)
    with pytest.raises(LexisflowError, match=f"events.MI.codes: .*{message}"):
        load_study(write_study(tmp_path, study(events=event(codes={"file": "codes", **keys}))))


def test_editing_a_code_file_reruns_follow_up(tmp_path):
    content = study(events=event(codes={"file": "codes.csv"}))
    file = write_study(tmp_path, content, persons=PERSONS, records=RECORDS, codes="I21")
    run_here(file, until="tables")
    assert "follow_up" not in pending_jobs(file)
    (tmp_path / "codes.csv").write_text("I63")
    assert pending_jobs(file)[:2] == ["select_again_sources", "follow_up"]
    assert not any(name.startswith(("ingest", "convert")) for name in pending_jobs(file))


@pytest.mark.parametrize(
    ("rows", "left", "excess"),
    [
        ([(1, 100), (1, -100)], [], 0),
        ([(1, 100), (5, 200), (5, -100)], [(1, 100), (5, 100)], 0),
        ([(1, 100), (2, 30), (3, -100)], [(2, 30)], 0),
        ([(1, 100), (2, 200), (3, -100)], [(1, 100), (2, 100)], 0),
        ([(1, 50), (2, 30), (3, -60)], [(1, 20)], 0),
        ([(1, -100), (2, 100)], [(2, 100)], 1),
        ([(1, 30), (2, -100), (3, 0)], [(3, 0)], 1),
        ([(1, 0.1), (1, 0.2), (2, -0.3)], [], 0),
        ([(1, 100, "other"), (2, -100)], [(1, 100)], 1),
    ],
)
def test_corrections_are_netted(rows, left, excess):
    frame = pl.DataFrame(
        [(0, day, float(amount), *(code or ["drug"])) for day, amount, *code in rows],
        ["person", "date", "amount", "code"],
        orient="row",
    )
    counts = Counts()
    assert netted("drug", frame.reverse(), counts).sort("date")["date", "amount"].rows() == left
    assert len(counts.warnings()) == excess


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"events": event(codes=["I21", "I63"])}, None),
        ({"events": event(codes=["I21", "I22"])}, "events.MI: No record .* the code I22. Check"),
        ({"events": event(codes=["I21", "410-414"])}, "goes under `ranges`"),
        ({"events": event(where={"amount": {"above": 99}})}, "events.MI: Matching rows: none"),
        ({"events": event(), "records": RECORDS.replace("\n0", "\n9")}, None),
        (
            {
                "events": event(),
                "records": RECORDS + "".join(f"9{i},2021-01-01,A,1,\n" for i in "123"),
            },
            None,
        ),
        (
            {
                "events": event(),
                "records": RECORDS.replace("\n0", "\n9") + "8,2021-01-01,A,1,\n",
            },
            "sources.records: Only 1 of its 3 ids are among the cohort's 4",
        ),
        (
            {"cohort": {"entry": {"source": "records", "codes": "I21"}}, "events": event()},
            "Persons with MI on the day of this record: 1. .*`event: MI`",
        ),
        (
            {"covariates": {"soon": {"source": "records", "look_ahead": "20 days"}}},
            "covariates.soon: Records from after entry that it uses: 1. .*immortal",
        ),
        (
            {"cohort": {"exit": {"source": "records"}}},
            "cohort.exit: Persons left out for having no exit: 2",
        ),
    ],
)
def test_the_user_is_warned(tmp_path, keys, warning):
    warnings = pl.Series(followed(tmp_path, **keys).counts.warnings(), dtype=pl.String)
    assert warnings.str.contains(warning or "").to_list() == ([True] if warning else [])


def test_an_empty_cohort_is_explained_by_ids_that_do_not_meet(tmp_path):
    records = RECORDS.replace("\n0", "\n8").replace("\n1", "\n9")
    counts = followed(tmp_path, {"entry": {"source": "records"}}, records).counts
    with pytest.raises(LexisflowError, match=r"(?s)record in records: 4\..*None of its 2 ids"):
        counts.require_usable()


def test_a_purchase_without_its_supply_stops_the_run(tmp_path):
    drugs = {"a": {"source": "records", "method": "supply", "days": "amount"}}
    counts = followed(tmp_path, records=RECORDS.replace(",10,\n", ",0,\n"), drugs=drugs).counts
    with pytest.raises(LexisflowError, match=r"drugs.a: .*'amount' is missing, 0 .*: 1. .*default"):
        counts.require_usable()


def test_each_criterion_is_a_line_of_the_flow_in_order(tmp_path):
    criteria = [
        {"name": "Stroke", "exclude": {"source": "records", "codes": "I63"}},
        {"name": "Aged 61", "include": {"age": {"from": 61}}},
        {"name": "BMI under 23", "include": {"where": {"bmi": {"below": 23}}}},
    ]
    content = study({"entry": "2021-03-01", "criteria": criteria})
    content["tables"]["mi"], content["events"] = {"outcome": "MI"}, event(codes="I21")
    results = run_here(write_study(tmp_path, content, persons=PERSONS, records=RECORDS), shards=4)
    assert pl.read_csv(results / "flow.csv").rows()[-4:] == [
        ("Excluded: Stroke", 1, 3),
        ("Included only: Aged 61", 0, 3),
        ("Included only: BMI under 23", 1, 2),
        ("Followed", 0, 2),
    ]
    quality = pl.read_csv(results / "quality.csv").filter(
        pl.col("what").str.starts_with("persons"), key="tables.mi"
    )
    assert quality["count"].to_list() == [1, 1]


def test_a_stay_begins_and_ends_by_two_dates_of_one_row(tmp_path):
    events = {
        "In": {"source": "records", "recurrent": True},
        "Out": {"source": {"name": "records", "date": "ended"}, "recurrent": True, "to": "Alive"},
    }
    table = tabulate(followed(tmp_path, events=events, history="last"))["all"].filter(state="In")
    assert table["person_years"].item() * 365.25 == pytest.approx(10 + 333.5)
    assert table["to_Alive"].item() == 1


def test_the_cohorts_columns_give_numbers_causes_and_delayed_dates(tmp_path):
    follow_up = followed(
        tmp_path,
        {"exit": {"column": "born", "delay": "62 years"}},
        covariates={"bmi": {"number": "bmi"}},
        events={"Obese": {"column": "born", "where": {"bmi": {"at_least": 23}}}},
        tables={"all": {"split": {"bmi": [20, 22, 30]}}},
    )
    table = tabulate(follow_up)["all"]
    assert table["bmi", "state"].rows() == [(20, "Alive"), (22, "Alive"), (22, "Obese")]
    # 22,645 days after 29 February 1960 is 28 February 2022.
    assert list(table["person_years"] * 365.25) == pytest.approx([2 * 424, 424, 424])


@pytest.mark.parametrize(
    ("entry", "age", "year"),
    [("2021-03-01", 61, 2021 + 59 / 365), ("2020-02-28", 59 + 364 / 365, 2020 + 58 / 366)],
)
def test_age_and_year_at_entry_follow_the_real_calendar(tmp_path, entry, age, year):
    baseline = followed(tmp_path, {"entry": entry}).baseline()
    assert baseline["age", "period"].row(0) == pytest.approx((age, year), abs=1e-9)


@pytest.mark.parametrize(("join", "lost"), [([], 2), ({"unmatched": "drop"}, 3)])
def test_the_flow_starts_with_the_rows_that_the_source_leaves_out(tmp_path, join, lost):
    content = study({"covariates": ["code"] if join else []})
    content["sources"]["persons"] |= {
        "where": {"bmi": {"below": 23}},
        "bad_rows": "set_aside",
        "join": join and {"source": "records", "by": "id", "columns": "code", **join},
    }
    persons = PERSONS + "\n4,never,F,20,\n"
    results = run_here(write_study(tmp_path, content, persons=persons, records=RECORDS), shards=2)
    flow = pl.read_csv(results / "flow.csv")["lost", "kept"].rows()
    assert (flow[0], flow[1], flow[-1]) == ((0, 5), (lost, 5 - lost), (0, 5 - lost))
