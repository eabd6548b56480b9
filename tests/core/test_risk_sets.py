"""A record is in the risk sets of its stratum whose times lie in (entry, exit]."""

import numpy as np
import pytest

from lexisflow.core.risk_sets import RiskSetIndex


def test_entry_is_outside_and_exit_inside_whatever_the_rounding():
    index = RiskSetIndex(np.array([0.3, 0.1 + 0.2, 1.0]))
    first, stop = index.spans(np.array([0, 0.3 - 1e-12, 0]), np.array([0.3 - 1e-12, 1, 0.2]))
    assert index.of_event.tolist() == [0, 0, 1]
    assert (first.tolist(), stop.tolist()) == ([0, 1, 0], [1, 2, 0])


def test_an_event_without_follow_up_is_in_its_own_set():
    time = np.array([2.0])
    assert np.ravel(RiskSetIndex(time).spans(time, time, is_event=True)).tolist() == [0, 1]


@pytest.mark.parametrize("seed", range(5))
def test_spans_agree_with_comparing_every_record_with_every_set(seed):
    random = np.random.default_rng(seed)
    entry, strata = random.integers(0, 8, 40), random.integers(0, 4, 40)
    exit, event = entry + random.integers(1, 5, 40), (random.random(40) < 0.4) & (strata != 1)
    index = RiskSetIndex(exit[event], strata[event])
    first, stop = index.spans(entry, exit, strata, event)
    times, sets = index.times[:, None], np.arange(len(index))[:, None]
    expected = (entry < times) & (times <= exit) & (strata == index.strata[:, None])
    assert (((first <= sets) & (sets < stop)) == expected).all()
    assert (index.sizes(first, stop) == expected.sum(axis=1)).all()
    assert (index.times[index.of_event] == exit[event]).all()
