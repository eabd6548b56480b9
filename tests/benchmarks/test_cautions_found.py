"""The conditions in which the calibration benchmark shows that a caution, or care, is needed."""

from dataclasses import replace

import pytest

from benchmarks.calibration.catalogue import all_lines
from benchmarks.calibration.registers.illness_death import (
    EFFECT,
    FEW,
    STRONG_TREND,
    TIED,
)
from benchmarks.calibration.simulation import simulate


def runs_of(kind, register, replicates=1):
    line = next(line for line in all_lines() if line.type == kind)
    return simulate(register, [replace(line, registers=[register])], replicates, seed=3)


@pytest.mark.parametrize(
    ("kind", "words", "doubtful", "sound"),
    [
        ("lee_carter", "too weak", EFFECT, replace(STRONG_TREND, persons=60_000)),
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
