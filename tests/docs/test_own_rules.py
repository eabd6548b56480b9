import os
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
from support.studies import CHECKOUT, REGISTER, write_study

ON_PATH = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page):
    text = (CHECKOUT / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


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
