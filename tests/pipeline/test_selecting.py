"""Convert once, select lazily, then follow."""

import errno
import hashlib
import json
import os
import shutil

import polars as pl
import pytest
import yaml
from support.following import follow
from support.studies import (
    REGISTER,
    lexisflow,
    pending_jobs,
    plan_of,
    published,
    run_here,
    tables_of,
    write_study,
)

from lexisflow import LexisflowError
from lexisflow.ingest import conversion
from lexisflow.pipeline.checking import check_files
from lexisflow.pipeline.planning import sizing
from lexisflow.pipeline.publishing import recover
from lexisflow.study import parse_study

PERSONS = "id\n1\n2\n"
RECORDS = "id,date,code\n1,2020-07-01,I21\n2,2020-10-01,I63\n2,2020-04-01,I210\n"


@pytest.fixture
def study():
    return {
        "sources": {
            "persons": {"path": "persons.csv", "id": "id"},
            "records": {"path": "records*", "id": "id", "date": "date", "code": "code"},
        },
        "cohort": {"source": "persons", "entry": "2020-01-01", "exit": "2020-12-31"},
        "events": {"MI": {"source": "records", "codes": ["I21"]}},
        "tables": {"main": {}},
    }


@pytest.fixture
def reads(monkeypatch):
    """The names of the files that are parsed, and of those whose checksums are taken."""
    seen = {"parsed": [], "summed": []}
    parse, checksum = conversion.open_rows, conversion._checksum

    def parsed(source, *more):
        seen["parsed"].append(source)
        return parse(source, *more)

    def summed(file, *more):
        seen["summed"].append(file.stem)
        return checksum(file, *more)

    monkeypatch.setattr(conversion, "open_rows", parsed)
    monkeypatch.setattr(conversion, "_checksum", summed)
    return seen


def events(folder, study, **files):
    return tables_of(write_study(folder, study, **files))["main"]["to_MI"].sum()


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_new_codes_or_dates_select_again_and_read_no_text_or_checksum(tmp_path, study, reads, form):
    getattr(pl.read_csv(RECORDS.encode()), f"write_{form}")(tmp_path / "records")
    assert events(tmp_path, study, persons=PERSONS) == 2
    study["events"]["MI"]["codes"] = ["I63"]
    assert pending_jobs(write_study(tmp_path, study))[:2] == ["select_again_sources", "follow_up"]
    assert events(tmp_path, study) == 1
    study["events"]["MI"]["codes"] = ["I"]
    study["sources"]["records"]["where"] = {"date": {"above": "2020-08-01"}}
    assert events(tmp_path, study) == 1
    assert sorted(reads["summed"]) == ["persons", "records"]
    assert sorted(reads["parsed"]) == ["persons", "records"][: 2 if form == "csv" else 1]
    study["events"]["Again"] = study["events"]["MI"]
    assert pending_jobs(write_study(tmp_path, study))[0] == "follow_up"


def test_scenarios_with_other_codes_share_the_conversion(tmp_path, study, reads):
    study["scenarios"] = {"stroke": {"events.MI.codes": ["I63"]}}
    file = write_study(tmp_path, study, persons=PERSONS, records=RECORDS)
    assert [name for name in pending_jobs(file) if "ingest" in name or "select" in name] == [
        "ingest_sources"
    ]
    results = run_here(file)
    assert reads["parsed"].count("records") == 1
    assert pl.read_csv(results / "scenarios/stroke/tables/main.csv")["to_MI"].sum() == 1
    assert pending_jobs(file) == []


def test_only_an_added_file_is_read_though_files_share_a_job(tmp_path, study, reads):
    assert events(tmp_path, study, persons="id\n1\n2\n3\n", records=RECORDS) == 2
    assert events(tmp_path, study, records2="id,date,code\n3,2020-02-02,I21\n") == 3
    assert sorted(reads["summed"]) == ["persons", "records", "records2"]


def test_every_row_is_counted_and_the_checksum_is_the_files(tmp_path, study):
    results = run_here(write_study(tmp_path, study, persons="id\n1\n", records=RECORDS))
    quality = pl.read_csv(results / "quality.csv").filter(key="sources.records")
    counts = dict(
        quality.filter(pl.col("what").str.starts_with("rows")).select("what", "count").rows()
    )
    assert counts.pop("rows read") == sum(counts.values()) == 3
    assert list(counts.values()) == [1, 1, 1]
    records = json.loads((results / "provenance.json").read_text())["inputs"][1]
    expected = hashlib.sha256((tmp_path / "records.csv").read_bytes()).hexdigest()
    assert (records["sha256"], records["rows"]) == (expected, 3)


@pytest.mark.parametrize("is_planned", [False, True])
@pytest.mark.parametrize("lost", ["convert/records-*/columns.*", "select/records-*/0.*"])
def test_what_is_lost_of_a_conversion_or_selection_is_made_again(tmp_path, study, lost, is_planned):
    file = write_study(tmp_path, study, persons=PERSONS, records=RECORDS)
    paths = list((run_here(file, until="ingest") / "work").glob(lost))
    assert paths
    for path in paths:
        path.write_bytes(b"")
    if is_planned:
        recover(plan_of(file))
        assert pending_jobs(file)[0] in ("ingest_sources", "select_again_sources")
    assert events(tmp_path, study) == 2
    study["events"]["MI"]["codes"] = ["I63"]
    assert events(tmp_path, study) == 1


def test_a_columnar_file_that_changed_since_its_checksum_is_refused(tmp_path, study):
    rows = pl.read_csv(RECORDS.encode())
    rows.write_parquet(tmp_path / "records")
    graph = plan_of(write_study(tmp_path, study, persons=PERSONS))
    run_here(tmp_path / "study.yaml", until="ingest")
    rows.head(1).write_parquet(tmp_path / "records")
    (job,) = (job for job in graph.jobs.values() if job.name == "select_records")
    extract = conversion.Extract.model_validate(job.settings["extract"])
    (folder := tmp_path / "shards").mkdir()
    with pytest.raises(LexisflowError, match="changed while it was read"):
        conversion.select(extract, graph.layout.folder(job.needed[0]), folder)


def test_a_copy_of_a_file_is_refused_though_none_of_its_rows_is_selected(tmp_path, study):
    other = "id,date,code\n1,2020-01-01,Z\n"
    with pytest.raises(LexisflowError, match="is a copy of"):
        events(tmp_path, study, persons=PERSONS, records=RECORDS, records2=other, records3=other)


def test_ids_that_lost_their_zeros_are_told_by_rows_that_are_not_selected(tmp_path, study):
    records = "id,date,code\n12,2020-01-01,I21\n1,2020-01-01,Z\n"
    with pytest.raises(LexisflowError, match="pads its ids with zeros"):
        events(tmp_path, study, persons="id\n01\n12\n", records=records)


def test_an_excluded_code_has_matched_though_its_rows_are_gone(tmp_path, study):
    study["events"]["MI"]["codes"] = {"prefixes": ["I"], "exclude": ["I63", "I64"]}
    counts = follow(tmp_path, study, persons=PERSONS, records=RECORDS).counts
    assert counts.unmatched_codes() == {"events.MI": ["I64"]}
    lines = check_files(parse_study(study), tmp_path)
    assert [line for line in lines if "Warning" in line] == [
        "Warning: events.MI: None of the rows matches the code I64. Check the spelling against the "
        "source's."
    ]


def test_a_listed_code_has_matched_though_all_that_it_finds_is_excluded(tmp_path, study):
    study["events"]["MI"]["codes"] = {"prefixes": ["I2", "I6"], "exclude": ["I63"]}
    assert not follow(tmp_path, study, persons=PERSONS, records=RECORDS).counts.unmatched_codes()


@pytest.mark.parametrize("writing", ["raw_rows._packed", "shards._by_bucket"])
def test_a_disk_that_fills_during_a_conversion_leaves_nothing_half_done(
    tmp_path, study, monkeypatch, writing
):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(f"lexisflow.ingest.{writing}", full)
        events(tmp_path, study, persons=PERSONS, records=RECORDS)
    work = tmp_path / "results/work"
    assert not [*work.glob("convert/*"), *work.glob("select/*")]
    assert events(tmp_path, study) == 2


@pytest.mark.parametrize("sampled", [300, 5000])
@pytest.mark.parametrize(
    ("cohort", "is_warned"), [(range(3000), False), (range(30), False), (range(2900, 6000), True)]
)
def test_whether_ids_meet_is_judged_on_all_rows(
    tmp_path, study, monkeypatch, sampled, cohort, is_warned
):
    """The selected rows are few, and nearly all of other persons."""
    monkeypatch.setattr("lexisflow.ingest.selection.SAMPLED_IDS", sampled)
    records = pl.DataFrame(
        {"id": range(3000), "date": "2020-02-02", "code": ["I21", *"Z" * 29] * 100}
    )
    counts = follow(tmp_path, study, persons=pl.DataFrame({"id": cohort}), records=records).counts
    assert counts.few_ids_met() == ["sources.records"] * is_warned
    if is_warned:
        whose = "Only 100 of its 3,000" if sampled > 3000 else "of a sample of 300 of its"
        assert f"{whose} ids are among the cohort's 3,100" in counts.warnings()[0]


def test_files_are_grouped_by_size():
    assert sizing.file_groups({"a": 10, "b": 30}) == [["b", "a"]]
    years = {str(year): 320 << 20 for year in range(28)}
    assert sorted(map(len, sizing.file_groups(years))) == [2] * 2 + [3] * 8
    assert sizing.file_groups({"a": 9 << 30, "b": 9, "c": 9})[0] == ["a"]


def test_a_delivery_gives_the_tables_of_its_narrow_register(tmp_path):
    from lexisflow.simulate import write_register

    study, tables = yaml.safe_load((REGISTER / "study.yaml").read_text()), []
    for form in (None, "csv", "parquet"):
        write_register(folder := tmp_path / str(form), persons=150, seed=3, delivery=form)
        for name, source in study["sources"].items():
            source["path"] = f"{name}*.{form or 'csv'}"
        tables.append(published(run_here(write_study(folder, study), until="tables")))
    assert tables[0] == tables[1] == tables[2]
    purchases = pl.read_parquet(files := sorted(folder.glob("purchases_*")))
    assert (len(files), purchases.width) == (28, 12)
    assert purchases.height / 150 == pytest.approx(136, rel=0.03)
    assert 1400 < purchases["atc"].n_unique() < 1520


def test_snakemake_selects_again_by_a_rule_of_its_own(tmp_path, study):
    file = write_study(tmp_path, study, persons=PERSONS, records=RECORDS)
    run_here(file)
    # A job with two threads gets a process of its own, in place of a worker.
    threads = ["--cores", "2", "--", "--set-threads", "select_again_small=2"]
    run = lexisflow("run", file, "--set", "events.MI.codes=[I63]", *threads, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    log = (tmp_path / "results/logs/snakemake.log").read_text()
    assert "rule select_again_small:" in log and "rule ingest" not in log
    assert len(list((tmp_path / "results/work/select").iterdir())) == 2
    shutil.rmtree(tmp_path / "results/work/select")
    assert events(tmp_path, study) == 2
