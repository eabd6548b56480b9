import json

import polars as pl
import pytest
from support.studies import lexisflow, run_here

from lexisflow import LexisflowError
from lexisflow.simulate import METFORMIN_RATE_RATIO, write_register


def test_the_starter_study_recovers_the_true_effect(tmp_path):
    assert lexisflow("init", tmp_path).returncode == 0
    assert lexisflow("check", tmp_path / "study.yaml").returncode == 0
    write_register(tmp_path / "data", persons=500_000, seed=2)
    estimates = pl.read_csv(run_here(tmp_path / "study.yaml") / "analyses/metformin/estimates.csv")
    adjusted = estimates.row(by_predicate=pl.col("method") == "mantel_haenszel", named=True)
    assert adjusted["lower"] < METFORMIN_RATE_RATIO < adjusted["upper"]
    assert adjusted["upper"] / adjusted["lower"] < 1.03


def test_a_seed_fixes_the_register(tmp_path):
    written = []
    for index, seed in enumerate((1, 1, 2)):
        write_register(tmp_path / str(index), persons=500, seed=seed)
        written.append(
            [file.read_bytes() for file in sorted((tmp_path / str(index)).glob("*.csv"))]
        )
    assert written[0] == written[1] != written[2]


def test_a_real_register_is_not_overwritten(tmp_path):
    (tmp_path / "persons.csv").write_text("mine")
    with pytest.raises(LexisflowError, match="was not simulated"):
        write_register(tmp_path, persons=10, seed=1)
    assert (tmp_path / "persons.csv").read_text() == "mine"


def test_two_drugs_add_rows_and_their_truth_and_change_nothing_else(tmp_path):
    for name in ("plain", "more"):
        write_register(tmp_path / name, persons=200, seed=1, two_drugs=name == "more")
    added = {}
    for name in ("persons", "diagnoses", "purchases"):
        plain, more = (pl.read_csv(tmp_path / x / f"{name}.csv") for x in ("plain", "more"))
        is_new = pl.any_horizontal(pl.all().cast(str).is_in(["A10BK01", "A10BH01", "I50", "N17"]))
        assert more.filter(~is_new.fill_null(False)).equals(plain)
        added[name] = more.height > plain.height
    assert added == {"persons": False, "diagnoses": True, "purchases": True}
    plain, more = (json.loads((tmp_path / x / "truth.json").read_text()) for x in ("plain", "more"))
    assert more.pop("two_drugs")["kidney_injury_rate_ratio_on_sglt2"] == 0.6 and more == plain
