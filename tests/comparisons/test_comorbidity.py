import datetime as dt

import numpy as np
import polars as pl
import pytest
from support.following import follow
from support.studies import pending_jobs, run_here, write_study

import lexisflow as lf
from lexisflow.comparisons.comorbidity_conditions import Comorbidity, charlson
from lexisflow.pipeline.checking import check_files
from lexisflow.report.methods import cohort_methods
from lexisflow.study import load_study

ENTRY = dt.date(2015, 1, 1)
HEADER = "condition,codes,weight,superseded_by\n"
OWN = HEADER + "pressure,I10-I15,0.1,heart kidney\nheart,I110 I50,0.7,\nkidney,N18,-2,\n"
FILES = {"persons": "id\n1\n2\n", "diagnoses": "id,date,code\n1,2014-01-01,I11.0\n"}


def study(source=None, **keys):
    diagnoses = {"path": "diagnoses.csv", "id": "id", "date": "date", "code": "code"}
    return {
        "sources": {
            "persons": {"path": "persons.csv", "id": "id"},
            "diagnoses": diagnoses | (source or {}),
        },
        "cohort": {"source": "persons", "entry": "2015-01-01", "exit": "2015-12-31"},
        "covariates": {"index": {"source": "diagnoses", "comorbidity": "own.csv", **keys}},
    }


def by_the_contract(conditions, codes):
    def takes(item, code):
        low, _, high = item.partition("-")
        return low <= code[: len(low)] <= (high or low)

    plain = [code.replace(".", "").upper() for code in codes]
    has = {x.name for x in conditions if any(takes(i, code) for i in x.codes for code in plain)}
    return sum(x.weight for x in conditions if x.name in has and not has & set(x.superseded_by))


@pytest.mark.parametrize("index", ["charlson", "charlson_2011"])
def test_a_study_and_the_library_agree_with_a_plain_sum(tmp_path, index):
    rng = np.random.default_rng(1)
    codes = [
        "I21.4",
        "i252",
        "I25.1",
        "I42.7",
        "I42.2",
        "C50.9",
        "C44.1",
        "C78.7",
        "E11.9",
        "E11.2",
        "K74.6",
        "K72.9",
        "B20",
        "J45",
    ]
    days = rng.choice([-366, -365, -30, -1, 0, 1], 900)
    rows = pl.DataFrame(
        {"id": rng.integers(0, 150, 900), "code": rng.choice(codes, 900)}
    ).with_columns(date=pl.Series([ENTRY + dt.timedelta(int(day)) for day in days]))
    content = study(comorbidity=index, look_back="1 year")
    found = follow(tmp_path, content, persons=pl.DataFrame({"id": range(160)}), diagnoses=rows)
    seen = rows.filter((days >= -365) & (days < 0))
    expected = [by_the_contract(charlson(index), seen.filter(id=i)["code"]) for i in range(160)]
    assert found.at_entry(["index"])["index"].to_list() == expected
    assert len(set(expected)) > 8 and found.counts.warnings() == []
    library = lf.comparisons.comorbidity_index(seen, id="id", code="code", index=index)
    assert library["score"].to_list() == [expected[i] for i in library["id"]]
    lines = check_files(load_study(tmp_path / "study.yaml"), tmp_path)
    assert not any("Warning" in line for line in lines)


def test_the_two_weightings_have_their_published_maxima():
    for index, most in (("charlson", 29), ("charlson_2011", 24)):
        everything = [each.codes[0].partition("-")[0] for each in charlson(index)]
        found = lf.comparisons.comorbidity_index({"c": everything}, id=1, code="c", index=index)
        assert found["score"].item() == most


def test_an_own_index_may_have_any_weights_and_a_code_in_two_conditions(tmp_path):
    records = [(1, "I11.0"), (2, "I10"), (3, "I10"), (3, "N18.5"), (4, "S72")]
    rows = pl.DataFrame(records, ["id", "code"], orient="row").with_columns(date=ENTRY)
    persons = pl.DataFrame({"id": [1, 2, 3, 4]})
    found = follow(tmp_path, study(entry_day=True), persons=persons, diagnoses=rows, own=OWN)
    assert found.at_entry(["index"])["index"].to_list() == [0.7, 0.1, -2, 0]
    assert "matches the code I50" in found.counts.warnings()[0]
    assert "those of own.csv (see provenance.json). A condition" in cohort_methods(found.study)[-1]
    own = pl.read_csv(tmp_path / "own.csv")
    library = lf.comparisons.comorbidity_index(rows, id="id", code="code", index=own)
    assert library["score"].to_list() == [0.7, 0.1, -2, 0]


def test_editing_the_file_follows_the_cohort_again(tmp_path):
    file = write_study(tmp_path, study(), own=OWN, **FILES)
    run_here(file, until="tables")
    assert "follow_up" not in pending_jobs(file)
    (tmp_path / "own.csv").write_text(OWN.replace("0.7", "3"))
    assert "follow_up" in pending_jobs(file)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "old stroke,430-438 I60-I64 G45,1.5,\n",
        'Condition;Codes;Weight;Note\r\nold stroke;"430 - 438, I60–I64, G45";1,5;x\r\n;;;\r\n',
    ],
)
def test_a_file_may_be_typed_in_several_ways(tmp_path, text):
    index = load_study(write_study(tmp_path, study(), own=text)).covariates["index"].comorbidity
    assert index.conditions == [Comorbidity("old stroke", ("430*-438*", "I60-I64", "G45"), 1.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column 'condition'"),
        (HEADER, "needs a row for each condition"),
        ("condition,codes\na,I21\n", "no column 'weight'"),
        ("condition,codes,weight,superceded_by\na,I21,1,\n", "Name the column 'superceded_by'"),
        (HEADER + "a,,1,\n", "condition 'a': It has no codes"),
        (HEADER + "a,I21,,\n", "weight '' is not a number"),
        (HEADER + "a,I21,nan,\n", "weight 'nan' is not a number"),
        (HEADER + "a,I21,I22,1,b\n", "more cells than the header"),
        (HEADER + "a,I60-64,1,\n", "'I60-64' is no code or range"),
        (HEADER + "a,I64-I60,1,\n", "runs backwards"),
        (HEADER + "a,I21,1,\na,I22,1,\n", "several rows for 'a'"),
        (HEADER + "a,I21,1,hart\nheart,I50,1,\n", "Did you mean 'heart'"),
        (HEADER + "a,I21,1,b\nb,I50,1,a\n", "back to itself"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, text, message):
    with pytest.raises(lf.LexisflowError, match=f"covariates.index.comorbidity: .*{message}"):
        load_study(write_study(tmp_path, study(), own=text))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"comorbidity": "charleson"}, "Give charlson, charlson_2011, or the path"),
        ({"comorbidity": "lost.csv"}, "There is no file"),
        ({"codes": "I21"}, "brings its own codes"),
        ({"time_varying": True}, "Remove `time_varying`"),
        ({"source": {"code": None}}, "needs `code` in sources.diagnoses"),
        ({"source": {"codes_as_written": True}, "comorbidity": "charlson"}, "have no dots"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, keys, message):
    with pytest.raises(lf.LexisflowError, match=message):
        load_study(write_study(tmp_path, study(**keys), own=OWN))


def test_codes_of_another_classification_give_a_warning(tmp_path):
    files = FILES | {"diagnoses": "id,date,code\n1,2014-01-01,410.0\n"}
    found = follow(tmp_path, study(comorbidity="charlson"), **files)
    assert "covariates.index: Matching rows: none" in found.counts.warnings()[0]
    with pytest.warns(lf.LexisflowWarning, match="No record has a code"):
        lf.comparisons.comorbidity_index({"code": ["410.0"]}, id=1, code="code")
