"""What `lexisflow check` notices in the first rows."""

import pytest
from support.studies import write_study

from lexisflow import LexisflowError
from lexisflow.ingest.formats import decoding
from lexisflow.pipeline import checking
from lexisflow.study import Study, load_study

STUDY = """
sources:
  persons: {path: persons.csv, id: id}
  visits: {path: visits.csv, id: id, date: date, code: [main, other]}
cohort: {source: persons, entry: 2000-01-01, exit: 2010-01-01}
events: {MI: {source: visits, codes: CODES}}
"""


def warnings(folder, codes="[I21]", first_id=100, prefix=""):
    persons = "id\n" + "".join(f"{100 + n}\n" for n in range(400))
    rows = (f"{prefix}{first_id + n},2001-01-01,I21.0,J18\n" for n in range(400))
    visits = "id,date,main,other\n" + "".join(rows)
    file = write_study(folder, STUDY.replace("CODES", codes), persons=persons, visits=visits)
    lines = checking.check_files(load_study(file), folder)
    return [line for line in lines if line.startswith("Warning")]


@pytest.fixture
def first_rows_only(monkeypatch):
    monkeypatch.setattr(checking, "_ROWS_CHECKED", 30)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 200)


def test_ids_and_codes_that_match_nothing_in_whole_files(tmp_path):
    assert warnings(tmp_path, "[I21, J1]") == []
    ids, codes = warnings(tmp_path, "[I21, DI22]", first_id=900)
    assert "sources.visits: No id in its rows is among those in the cohort's rows" in ids
    assert "events.MI: None of the rows matches the code DI22." in codes


def test_first_rows_prove_less(tmp_path, first_rows_only):
    assert warnings(tmp_path, "[I21, I22]", first_id=400) == []
    ids, codes = warnings(tmp_path, "[DI21, DI22]", prefix="P-")
    assert "No id in its first rows" in ids
    assert "None of the first rows matches the code DI21, DI22." in codes


def test_a_code_is_looked_for_beyond_the_first_rows(tmp_path, first_rows_only):
    visits = "id,date,main,other\n" + "1,2001-01-01,J18,\n" * 60 + "1,2001-01-01,I21,\n"
    file = write_study(tmp_path, STUDY.replace("CODES", "I21"), persons="id\n1\n", visits=visits)
    assert "matches" not in " ".join(checking.check_files(load_study(file), tmp_path))


def test_repeated_ids_in_the_cohorts_files(tmp_path):
    cohort = {"source": "p", "entry": "2000-01-01", "exit": "2010-01-01"}
    study = {"sources": {"p": {"path": "p*.csv", "id": "id"}}, "cohort": cohort}
    file = write_study(tmp_path, study, p1="id\n1\n1\n2\n", p2="id\n2\n")
    with pytest.raises(LexisflowError, match=r"2 of its rows repeat .*cohort.repeated: merge"):
        checking.check_files(load_study(file), tmp_path)
    cohort["repeated"] = "merge"
    assert checking.check_files(load_study(write_study(tmp_path, study)), tmp_path)


def test_the_warnings_on_the_study_file_are_shown(tmp_path, monkeypatch):
    monkeypatch.setattr(Study, "warnings", lambda study: ["events.MI: Look again."])
    assert warnings(tmp_path) == ["Warning: events.MI: Look again."]
