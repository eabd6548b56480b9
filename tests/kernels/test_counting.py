import numpy as np
import pytest

from lexisflow.kernels.counting import number_rows


@pytest.mark.parametrize("count", [0, 1, 5000])
def test_equal_rows_get_one_number_however_often_the_table_grows(count):
    rows = np.random.default_rng(1).integers(-1, 12, (count, 3)).astype(np.int32)
    numbers, firsts = number_rows(rows)
    assert (rows[firsts][numbers] == rows).all()
    assert firsts.tolist() == sorted(np.unique(rows, axis=0, return_index=True)[1])
