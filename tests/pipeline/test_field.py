"""Ordinary files, each with its expected results."""

import runpy

import pytest
from support.studies import CHECKOUT, run_here

DATA = CHECKOUT / "tests" / "data"
CASES = sorted(folder.parent.name for folder in DATA.glob("field/*/expected"))


@pytest.mark.parametrize("name", CASES)
def test_it_gives_its_expected_results(tmp_path, capsys, name):
    case = DATA / "field" / name
    last = "analysis" if (case / "expected" / "analyses").exists() else "tables"
    run_here(case / "study.yaml", tmp_path, until=last)
    is_wrong = runpy.run_path(str(DATA / "check.py"))["main"](case / "expected", tmp_path)
    assert not is_wrong, capsys.readouterr().out
