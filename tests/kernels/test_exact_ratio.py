"""The upper limit of the exact interval for a ratio of risks."""

import pytest

from lexisflow.kernels.exact_ratio import largest_accepted

ANY_RISKS = (0.0, 1.0, 1e-9, 1.0)


@pytest.mark.parametrize("n", [1, 4])
def test_no_cases_against_all_cases(n):
    # No table is more extreme than 0/n against n/n. Its chance, ((1 - r p) p)^n, is largest at
    # p = 1/(2r) for r above 1/2, and at p = 1 below.
    chance = 0.025 ** (1 / n)
    expected = 1 / (4 * chance) if chance < 0.5 else 1 - chance
    found = largest_accepted((0, n, n, n), ANY_RISKS, False, 0.025, 0)
    assert found == pytest.approx(expected, rel=1e-6)


def test_limits_on_the_risks_bound_the_ratio():
    found = largest_accepted((0, 1, 1, 1), (0.0, 0.6, 0.3, 1.0), False, 0.025, 0)
    assert found == pytest.approx(0.6 / 0.3)
