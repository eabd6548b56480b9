"""The examples of docs/rates.md run, and it names all that the package exports."""

import re

import matplotlib
import polars as pl
import yaml
from support.studies import CHECKOUT, REGISTER, write_study

from lexisflow import rates
from lexisflow.study import load_study

PAGE = (CHECKOUT / "docs" / "rates.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_python_examples_run():
    matplotlib.use("Agg")
    names = {}
    exec("\n".join(blocks("python")), names)
    assert isinstance(names["ratio"].to_frame(), pl.DataFrame)


def test_study_examples_are_valid(tmp_path):
    study = yaml.safe_load((REGISTER / "study.yaml").read_text())
    study["sources"] |= {name: {"path": "x.csv"} for name in ("national", "cancers", "census")}
    study["analyses"] = yaml.safe_load("\n".join(blocks("yaml")))
    assert len(load_study(write_study(tmp_path, study)).analyses) == 6


def test_every_export_is_described():
    for name in rates.__all__:
        assert getattr(rates, name).__name__ == name
        assert re.search(rf"[`.]{name}\b", PAGE), name
