"""What users stored with a release opens whole, and can be worked on."""

import json

import polars as pl
import pytest
import yaml
from released import pin
from support.studies import lexisflow

from lexisflow import Lexis, open_results


def files_in(results):
    """The content of each result, by its path."""
    paths = (file.relative_to(results) for file in results.rglob("*") if file.is_file())
    inner = {*pin.DISPOSABLE, ".lexisflow"}
    return {p.as_posix(): (results / p).read_bytes() for p in paths if p.parts[0] not in inner}


def test_a_run_takes_over_released_results(released_results):
    """One test, because the run takes most of this folder's time."""
    results, study_file = released_results / "results", released_results / "study.yaml"
    before = files_in(results)
    left = {path for path in before if "infarction" in path}
    assert any(path.startswith("scenarios/") for path in left)
    study = yaml.safe_load(study_file.read_text("utf-8"))
    del study["analyses"]["infarction"]
    study_file.write_text(yaml.safe_dump(study, sort_keys=False), "utf-8")
    own = {"notes.txt": b"mine", "analyses/infarction/notes.txt": b"mine too"}
    for path, content in own.items():
        (results / path).write_bytes(content)
    tables = [path for path in before if path.endswith(("tables/main.csv", "tables/dose.csv"))]
    # Otherwise a table that was merely left lying would pass.
    for path in tables:
        (results / path).write_bytes(b"outdated")

    done = lexisflow("run", study_file, "--results", results, "--cores", 2, cwd=released_results)

    assert done.returncode == 0, done.stderr
    after = files_in(results)
    assert {path: after.get(path) for path in own} == own
    assert before.keys() - after.keys() == left
    assert after["report.html"]

    ledgers = (results / ".lexisflow").rglob("*.json")
    recorded = [path for file in ledgers for path in json.loads(file.read_bytes())["files"]]
    assert sorted(recorded) == sorted(after.keys() - own.keys())

    assert len(tables) >= 4
    for path in tables:
        assert after[path] == before[path], path
    for path in before.keys() - left:
        if path.endswith(".csv"):
            old, new = (pl.read_csv(files[path], infer_schema=False) for files in (before, after))
            assert set(old.columns) <= set(new.columns), path


def test_released_results_open_whole(released_results):
    folder = released_results / "results"
    before, results = files_in(folder), open_results(folder)
    scenarios = results.to_frame().filter(kind="scenario")["name"]
    opened = 0
    for each in (results, *map(results.scenario, scenarios)):
        for file in (each.folder / "tables").glob("*.csv"):
            assert each.table(file.stem).shape == pl.read_csv(file).shape
        for file in (each.folder / "analyses").glob("*/*.csv"):
            analysis = each.analysis(file.parent.name)
            assert analysis.sheets[file.stem].equals(pl.read_csv(file), null_equal=True)
            assert analysis.findings[0] in repr(analysis)
            assert "<table" in analysis._repr_html_()
            opened += 1
    assert opened > 4
    assert files_in(folder) == before


def test_a_released_lexis_splits_and_tabulates_as_it_did(release):
    expected = json.loads((release / "lexis.json").read_text("utf-8"))
    today = pin.described(Lexis.read_parquet(release / "lexis.parquet"))
    for name in ("scales", "states", "since", "breaks"):
        assert today[name] == expected[name]
    for name, columns in expected["frames"].items():
        for column, values in columns.items():
            assert today["frames"][name][column] == pytest.approx(values, abs=1e-9), (name, column)
