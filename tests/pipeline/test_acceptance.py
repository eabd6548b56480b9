import json
import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.drawing import blank
from support.reference import reference_folder
from support.studies import CHECKOUT, REGISTER, run_here, write_study

pytestmark = pytest.mark.workflow


@pytest.mark.parametrize(
    "name",
    [
        "dmlate",
        "lung",
        "register",
        "trial",
        "joinpoint",
        "projection",
        "classes",
        "prevalence",
        "survival",
        "diabetes",
        "sccs",
        "charlson",
        "adherence",
        "new_users",
        "matched",
        "vaccine",
        "together",
    ],
)
def test_an_acceptance_study_agrees(tmp_path, name):
    studies = reference_folder().parent / "studies"
    with blank(".svg", ".pdf"):
        run_here(studies / name / "study.yaml", tmp_path)
    command = [sys.executable, studies / "check.py", studies / name / "expected", tmp_path]
    check = subprocess.run(command, capture_output=True, text=True, check=False)
    assert check.returncode == 0, check.stdout


def test_snakemake_runs_the_users_study_and_nothing_of_the_default(tmp_path):
    text = (REGISTER / "study.yaml").read_text().replace("path: ", f"path: {REGISTER}/")
    study = write_study(tmp_path / "my study", text.replace("[I63]", "[I63, 0250]"))
    command = [sys.executable, "-m", "snakemake", "--cores", "2", "-s", CHECKOUT / "Snakefile"]
    subprocess.run([*command, "--configfile", study], cwd=tmp_path, check=True)
    resolved = json.loads((tmp_path / "results" / "provenance.json").read_text())["study"]
    assert sorted(resolved["tables"]) == ["annual", "dose", "main"]
    assert list(resolved["analyses"]) == ["metformin"]
    assert resolved["events"]["Stroke"]["codes"] == ["I63", "0250"]
    for expected in (REGISTER / "expected" / "tables").iterdir():
        actual = pl.read_csv(tmp_path / "results" / "tables" / expected.name)
        assert_frame_equal(
            actual, pl.read_csv(expected), check_row_order=False, abs_tol=1e-6, rel_tol=0
        )
