import numpy as np
import pytest
from scipy.linalg import expm

import lexisflow as lf
from lexisflow import multistate as ms


@pytest.mark.parametrize("diseased", [0.0, 0.15, 0.15 + 1e-13, 900.0])
def test_survival_is_the_matrix_exponential_on_uneven_intervals(diseased):
    fit = ms.survival_curves([0.05] * 3, diseased=diseased, incidence=0.1, width=[1, 4, 5])
    rates = np.array([[-0.15, 0.1], [0, -round(diseased, 9)]])
    expected = [expm(rates * age)[0].sum() for age in (0, 1, 5, 10)]
    assert fit.to_frame()["survival"].to_list() == pytest.approx(expected)


def test_remaining_years_survive_a_survival_of_0():
    assert ms.life_table([1e4, 0, 0]).to_frame()["remaining"].to_list() == [0.5, 2, 1, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diseased": [0.1, np.nan]}, "diseased is missing, infinite or negative in 1"),
        ({"diseased": [0.1] * 3}, "3 values for 2 intervals"),
        ({"diseased": 0.1, "ages": [3]}, "from 0 to 2"),
        ({"diseased": 0.1, "first_age": 50, "ages": [49]}, "from 50 to 52"),
        ({"diseased": 0.1, "width": 0}, "width above 0"),
    ],
)
def test_missing_rates_and_impossible_ages_are_refused(options, message):
    with pytest.raises(lf.LexisflowError, match=message):
        ms.years_of_life_lost([0.1, 0.1], **options)
