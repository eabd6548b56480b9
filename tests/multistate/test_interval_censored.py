import numpy as np
import polars as pl
import pytest

import lexisflow as lf
from lexisflow import LexisflowWarning, multistate as ms


def examined(*groups):
    """Persons first well at 0, from (how many, last well, first ill, x)."""
    rows = [row for count, *row in groups for _ in range(count)]
    return pl.DataFrame(rows, dict.fromkeys(["well", "ill", "x"], pl.Float64), orient="row")


def fit(persons, formula="1", breaks=(0, 2), **options):
    times = {"first_well": 0, "last_well": "well", "first_ill": "ill"}
    return ms.fit_interval_censored(persons, formula, breaks=breaks, **times, **options)


#: Everyone is examined once, at time 2, so each group's rate is -log(share still well) / 2.
ONCE = examined((80, 2, None, 0), (20, 0, 2, 0), (50, 2, None, 1), (50, 0, 2, 1))
RATES = -np.log([0.8, 0.5]) / 2
ERRORS = np.sqrt(np.array([0.2 / 0.8, 0.5 / 0.5]) / 100) / 2


def test_both_models_by_hand():
    ratios = fit(ONCE, "x").to_frame()
    assert ratios["estimate"].to_list() == pytest.approx([RATES[0], RATES[1] / RATES[0]])
    assert ratios["std_error"].to_list() == pytest.approx([ERRORS[0], np.hypot(*ERRORS / RATES)])
    excess = fit(ONCE, "x", effects="additive", per=100).to_frame()
    assert excess["estimate"].to_numpy() == pytest.approx(100 * np.diff(RATES, prepend=0))
    assert excess["std_error"].to_list() == pytest.approx(
        [100 * ERRORS[0], 100 * np.hypot(*ERRORS)]
    )


@pytest.mark.parametrize("effects", ["multiplicative", "additive"])
def test_bootstrap_limits_are_seeded_and_near_walds(effects):
    resampled = fit(ONCE, "x", effects=effects, bootstrap=200, seed=1)
    again = fit(ONCE, "x", effects=effects, bootstrap=5, seed=1)
    assert np.array_equal(resampled.samples[:5], again.samples)
    limits = [
        own.to_frame().select("lower", "upper").to_numpy()
        for own in (resampled, fit(ONCE, "x", effects=effects))
    ]
    assert limits[0] == pytest.approx(limits[1], rel=0.15)


@pytest.mark.parametrize("effects", ["multiplicative", "additive"])
def test_a_band_without_events_has_rate_0_and_no_limits(effects):
    with pytest.warns(LexisflowWarning, match="rate of 0"):
        table = fit(
            examined((80, 3, None, 0), (20, 0, 2, 0)), breaks=[0, 2, 3], effects=effects
        ).to_frame()
    assert table["estimate"].to_list() == pytest.approx([RATES[0], 0])
    assert table["upper"].is_null().to_list() == [False, True]


def test_an_event_after_the_last_break_is_censored():
    late = examined((80, 2, 5, 0), (20, 0, 2, 0), (7, 0, 3, 0))
    assert fit(late).coefficients == pytest.approx(RATES[:1])


@pytest.mark.parametrize(
    ("persons", "options", "message"),
    [
        (examined((2, 1, 1, 0), (1, 2, 1, 0), (1, -1, None, 0)), {}, "4 rows have an impossible"),
        (ONCE, {"breaks": [0, 2, 4]}, r"Nobody is at risk in \[2, 4\)"),
        (ONCE, {"breaks": [0, 1, 2]}, "no finite estimate"),
        (ONCE.filter(pl.col("ill").is_null()), {}, "Nobody has the event"),
        (ONCE.filter(pl.col("ill").is_null() | (pl.col("x") == 0)), {"formula": "x"}, "no finite"),
    ],
)
def test_what_has_no_estimate_is_refused(persons, options, message):
    with pytest.raises(lf.LexisflowError, match=message):
        fit(persons, **options)


def test_resamples_without_an_estimate_never_narrow_the_limits():
    # One resample in three or so lacks the only exposed case, and so has a rate ratio of 0.
    persons = examined((30, 2, None, 0), (10, 0, 2, 0), (19, 2, None, 1), (1, 0, 2, 1))
    with pytest.warns(LexisflowWarning, match="beyond both limits"):
        found = fit(persons, "x", bootstrap=20, seed=1)
    assert found.failed_samples == 20 - len(found.samples) > 0
    assert found.to_frame().select("lower", "upper").rows() == [(0, np.inf)] * 2
