"""The quick part of the calibration benchmark, and checks of the benchmark itself."""

import math
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats
from support.studies import run_here, write_study

from benchmarks.calibration import catalogue, summary
from benchmarks.calibration.in_memory import Replicate, no_figures
from benchmarks.calibration.lines import multistate
from benchmarks.calibration.registers import comparisons, illness_death
from benchmarks.calibration.simulation import RUNS, drawn, estimate_of, simulate, study_of
from lexisflow.study import parse_study
from lexisflow.study.analysis_types import TYPES

LINES = catalogue.all_lines()
#: A design costs too much for many replicates, and gets one large one.
REGISTERS = [x for x in catalogue.registers_of(LINES) if "design" not in x.study()]
LINED = {line.type for line in LINES}
NAMED = {register.name: register for register in REGISTERS}
REPLICATES, SEED = 10, 2
#: How often one comparison may fail though the method is sound. There are about 150 of them.
CHANCE = 1e-4
#: A bias of this many standard errors takes the coverage of 95% limits down to 93%.
HARMLESS_BIAS = 0.41


def test_every_type_is_near_the_truth_and_covers_it_unless_it_gives_a_caution():
    runs = pl.concat(simulate(register, LINES, REPLICATES, SEED) for register in REGISTERS)
    found = summary.summarise(runs.filter(pl.col("caution").is_null()))
    biased = [
        row
        for row in found.filter(pl.col("estimates") > 2).rows(named=True)
        if abs(row["error"]) / row["spread"] * math.sqrt(row["estimates"])
        > stats.nct.isf(
            CHANCE / 2, row["estimates"] - 1, HARMLESS_BIAS * math.sqrt(row["estimates"])
        )
    ]
    assert not biased
    pooled = found.group_by("type", "estimand").agg(pl.sum("silent_covered", "silent"))
    for rows in (found, pooled):
        assert not [
            row
            for row in rows.rows(named=True)
            if summary.covers_too_seldom(row["silent_covered"], row["silent"], CHANCE)
        ]
    # A caution on every run, or no limits, would pass the checks above.
    # A projection has no limits, and is checked for bias alone.
    checked = pl.when(type="projection").then("estimates").otherwise("silent")
    assert set(found.filter(checked >= REPLICATES / 2)["type"]) == LINED


@pytest.mark.parametrize("kind", [comparisons.CRUDE, *comparisons.ADJUSTED], ids=lambda x: x.name)
def test_a_design_recovers_the_truth_that_the_crude_comparison_misses(kind):
    register = replace(kind, persons=30_000)
    lines = [replace(line, registers=[register]) for line in LINES if kind in line.registers]
    runs = simulate(register, lines, 1, SEED)
    error = (runs["upper"] / runs["lower"]).log() / 2 / stats.norm.isf(0.025)
    is_near = (runs["estimate"] / runs["truth"]).log().abs() < stats.norm.isf(CHANCE / 2) * error
    assert is_near.to_list() == [kind != comparisons.CRUDE] * 3
    assert kind != comparisons.CRUDE or runs["caution"].str.contains("may be confounded").all()


def test_every_type_has_a_line_and_one_without_is_an_error(monkeypatch):
    catalogue.require_every_type(LINES)
    monkeypatch.setattr(catalogue, "TYPES", [*TYPES, "landmark"])
    with pytest.raises(LookupError, match="Nothing calibrates landmark"):
        catalogue.require_every_type(LINES)


def test_the_run_in_memory_gives_the_numbers_of_a_run_from_files(tmp_path):
    register = NAMED["entry-day deaths"]
    lines = [line for line in LINES if line.type in ("sir", "cox", "cumulative_risk")]
    content, analyses = study_of(register, lines)
    sources = drawn(register, SEED, 0)
    replicate = Replicate(parse_study(content), sources)
    with no_figures():
        results = run_here(write_study(tmp_path, content, **sources), until="analysis")
        for name, analysed in analyses.items():
            estimand, result = analysed.estimands[0], replicate.result(name)
            saved = pl.read_csv(results / "analyses" / name / f"{estimand.sheet}.csv")
            saved = saved.filter(True, **estimand.row).select("estimate", "lower", "upper")
            assert estimate_of(result, estimand) == pytest.approx(saved.row(0, named=True))


def test_no_figure_is_drawn(monkeypatch):
    monkeypatch.setattr(Figure, "__init__", lambda *_, **__: pytest.fail("A figure was drawn."))
    lines = [replace(line, registers=line.registers[:1]) for line in LINES]
    runs = pl.concat(simulate(each, lines, 1, SEED) for each in catalogue.registers_of(lines))
    assert set(runs.drop_nulls("estimate")["type"]) == LINED


@pytest.mark.parametrize("name", [x.name for x in illness_death.USUAL])
def test_a_plain_count_of_a_large_register_agrees_with_its_expected_follow_up(name):
    register = replace(NAMED[name], persons=200_000)
    mi, died = pl.col("mi").is_not_null(), pl.col("died").is_not_null()
    counts = {"mi": mi, "died_well": died & ~mi, "died_ill": died & mi}
    counted = (
        drawn(register, SEED, 0)["persons"]
        .group_by("group")
        .agg(**{event: rows.sum() for event, rows in counts.items()})
    )
    expected = NAMED[name].seen.group_by("exposed").sum().sort("exposed")[list(counts)].to_numpy()
    expected *= register.persons
    errors = (counted.sort("group")[list(counts)].to_numpy() - expected) / np.sqrt(expected)
    assert np.abs(errors).max() < stats.norm.isf(CHANCE / 2)


def test_true_years_lost_agree_with_quadrature_of_the_stated_rates():
    register = illness_death.IllnessDeath("", rate_ratio=1, drift=0)

    def change(age, y):
        to_mi, to_death = register.mi_rate_at(age, 2010, False), register.death_rate_at(age)
        well, ill, ill_from_start, _ = y
        return [
            -(to_mi + to_death) * well,
            to_mi * well - 2 * to_death * ill,
            -2 * to_death * ill_from_start,
            well + ill - ill_from_start,
        ]

    lost = integrate.solve_ivp(change, (55, 75), [1, 0, 1, 0], rtol=1e-9).y[-1, -1]
    (estimand,) = multistate.years_of_life_lost(register).estimands
    assert estimand.truth == pytest.approx(lost, rel=1e-3)


@pytest.mark.parametrize(
    ("missed", "caution", "is_misleading"), [(36, None, False), (40, None, True), (80, "x", False)]
)
def test_limits_mislead_if_they_miss_beyond_chance_in_silence(missed, caution, is_misleading):
    run = dict.fromkeys(summary.KEYS, "a") | {"truth": 1, "estimate": 1, "is_ratio": True}
    miss = run | {"estimate": 2, "lower": 1.5, "upper": 3, "caution": caution}
    rows = [miss] * missed + [run | {"lower": 0.5, "upper": 2}] * (400 - missed) + [run]
    found = summary.summarise(pl.DataFrame(rows, RUNS))
    assert found.select("runs", "with_limits", "covered").row(0) == (401, 400, 400 - missed)
    assert found["error"][0] == pytest.approx(math.log(2) * missed / 401)
    assert summary.misleading(found) == ["a / a / a"] * is_misleading
