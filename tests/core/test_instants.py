import numpy as np
import pytest

from lexisflow.core.instants import reached


@pytest.mark.parametrize("power", [1, 9])
def test_many_times_are_looked_up_as_a_search_would_find_them(power):
    rng = np.random.default_rng(power)
    times = np.sort(rng.normal(size=500).round(2) ** power)
    odd = [np.nan, np.inf, -np.inf, 1e300]
    at = np.concatenate([3 * rng.normal(size=5000), times, times - 1e-8, times - 2e-8, odd])
    assert (reached(times, at) == np.searchsorted(times, at + 1e-8, "right")).all()
