import numpy as np
import pytest

from lexisflow.followup.intervals.supplies import Coverage, DrugTrack, Supplies


def exposure(times, amounts, coverage, **own):
    own = {name: np.array(values, float) for name, values in own.items()}
    arrays = np.zeros(len(times), int), np.array(times, float), np.array(amounts, float)
    return Supplies.from_purchases(*arrays, 1, coverage, **own).exposure


def test_a_purchase_waits_for_the_one_before_up_to_the_cap():
    coverage = Coverage("dose", dose_rate=1, stockpile=0.5, discard_leftover=True)
    found = exposure([0, 0.125, 2.125], [3, 1, 1], coverage)
    assert found.time.tolist() == [0, 0.625, 1.625, 2.125, 3.125]
    assert found.dose.tolist() == [0, 0.625, 1.625, 1.625, 2.625]


def test_durations_at_one_instant_add_up_and_a_lag_moves_everything():
    by_rate = exposure([1, 1], [4, 3], Coverage("dose", lag=2, grace=1), dose_rate=[2, 1])
    by_supply = exposure([1, 1], [4, 3], Coverage("supply", lag=2, grace=1), supply=[2, 3])
    for found in (by_rate, by_supply):
        assert (found.time.tolist(), found.dose.tolist()) == ([3, 9], [0, 7])


def test_an_empty_purchase_starts_the_clock_but_is_no_use_and_no_stop():
    found = exposure([0, 1, 4, 6], [0, 1, 0, 1], Coverage("dose", dose_rate=1))
    use = found.use_track("use")
    assert use.time.tolist() == [1, 2, 6, 7]
    assert use.labels.values.gather(use.code).to_list() == ["current", "former"] * 2
    assert found.measure("since_first").value.tolist() == [0, 1, 2, 4, 6, 7]
    stopped = found.measure("since_stop")
    assert stopped.value == pytest.approx([np.nan, np.nan, 0, 2, np.nan, 0], nan_ok=True)
    bands = stopped.banded("stop", np.array([0, 3, np.inf]))
    assert bands.time.tolist() == [2, 5, 6, 7, 10]
    assert bands.labels.values.gather(bands.code).to_list() == [0, 3, None, 0, 3]


def test_a_likely_track_is_kept_and_another_is_not():
    bought = np.zeros(2, int), np.array([0.0, 5]), np.array([2.0, 2])
    made = Supplies.from_purchases(*bought, 1, Coverage("dose", dose_rate=1))
    dose, use = DrugTrack("dose", "dose", (0, 1, 3, np.inf)), DrugTrack("use", "use")
    assert made.track(dose, likely=[use]).time.tolist() == [1, 6]
    assert made.track(use).time.tolist() == [0, 2, 5, 7]
    assert made.track(use) is made.track(use)
    assert made.track(dose) is not made.track(dose)
