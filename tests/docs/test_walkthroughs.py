import os
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from support.studies import CHECKOUT, REGISTER, tables_of, write_study

from lexisflow.simulate import write_register

ON_PATH = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page):
    text = (CHECKOUT / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def test_the_tutorial_runs_word_for_word(tmp_path):
    for language, text in blocks("docs/tutorial.md"):
        if language == "yaml":
            with (tmp_path / "study.yaml").open("a") as study:
                study.write(text)
        else:
            subprocess.run(["bash", "-ec", text], cwd=tmp_path, env=ON_PATH, check=True)
    compared = pl.read_csv(tmp_path / "results/comparison/metformin/estimates.csv")
    main, long_grace = compared.filter(method="mantel_haenszel")["ratio"]
    assert main == pytest.approx(0.7, abs=0.04)
    assert main < long_grace < 1
    assert (tmp_path / "results/release/report.html").exists()


def test_the_readmes_study_runs(tmp_path):
    (study,) = (text for language, text in blocks("README.md") if language == "yaml")
    write_register(tmp_path, persons=500, seed=1)
    assert tables_of(write_study(tmp_path, study))["main"]["to_Dead"].sum() > 0


def test_a_rule_of_ones_own_extends_the_workflow(tmp_path):
    (rules,) = (text for language, text in blocks("docs/running.md") if language == "snakemake")
    (tmp_path / "Snakefile").write_text(rules)
    write_study(
        tmp_path, (REGISTER / "study.yaml").read_text().replace("path: ", f"path: {REGISTER}/")
    )
    subprocess.run(["snakemake", "--cores", "2"], cwd=tmp_path, env=ON_PATH, check=True)
    expected = pl.read_csv(REGISTER / "expected/tables/main.csv")["to_Dead"].sum()
    assert pl.read_csv(tmp_path / "deaths.csv")["to_Dead"].sum() == expected
    assert (tmp_path / "results/report.html").exists()
