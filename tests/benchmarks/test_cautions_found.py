"""The conditions in which the calibration benchmark shows that a caution, or care, is needed."""

import json
from dataclasses import replace

import polars as pl
import pytest
from support.studies import run_here, write_study

from benchmarks.calibration.catalogue import all_lines
from benchmarks.calibration.in_memory import no_figures
from benchmarks.calibration.registers.illness_death import (
    EFFECT,
    ENTRY_DAY,
    FEW,
    LARGE,
    TIED,
)
from benchmarks.calibration.simulation import drawn, simulate
from lexisflow.core.workflow import ANALYSIS_SUMMARY


def runs_of(kind, register, replicates=1):
    line = next(line for line in all_lines() if line.type == kind)
    return simulate(register, [replace(line, registers=[register])], replicates, seed=3)


@pytest.mark.parametrize(
    ("kind", "words", "doubtful", "sound"),
    [
        ("apc", "come on the day of entry", ENTRY_DAY, EFFECT),
        ("lee_carter", "too weak", EFFECT, LARGE),
        ("years_of_life_lost", "fewer than 10 deaths", replace(FEW, persons=600), EFFECT),
    ],
)
def test_a_caution_stands_only_where_it_is_due(kind, words, doubtful, sound):
    assert words in runs_of(kind, doubtful)["caution"][0]
    assert runs_of(kind, sound).select("caution", "failure").row(0) == (None, None)


def test_events_dated_to_the_middle_of_the_year_do_not_raise_the_early_risk():
    (run,) = runs_of("cumulative_risk", replace(TIED, persons=50_000))[:1].rows(named=True)
    # The standard error is 3% of the risk.
    assert run["estimate"] == pytest.approx(run["truth"], rel=0.1)


def test_cases_on_the_day_of_entry_are_counted_over_shards_and_can_be_left_out(tmp_path):
    study, sources = ENTRY_DAY.study(), drawn(ENTRY_DAY, 3, 0)
    cells = study["tables"]["cells"]
    study["tables"]["later"] = cells | {"split": cells["split"] | {"since_entry": [0.003, 200]}}
    model = {"type": "poisson", "table": "cells", "to": "MI", "formula": "age + period"}
    study["analyses"] = {
        "trend": model,
        "later": model | {"table": "later"},
        "by_age": model | {"formula": "age"},
    }
    with no_figures():
        results = run_here(write_study(tmp_path, study, **sources), shards=2, until="analysis")
    files = {name: results / "analyses" / name / ANALYSIS_SUMMARY for name in study["analyses"]}
    said = {name: str(json.loads(file.read_text())["cautions"]) for name, file in files.items()}
    early = sources["persons"].filter(pl.col("mi") == pl.col("entered")).height
    assert f"cases, {early} come on the day of entry" in said["trend"]
    assert "day of entry" not in said["later"] + said["by_age"]
