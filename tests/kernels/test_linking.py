import numpy as np
import pytest

from lexisflow.followup.intervals.walking import frozen
from lexisflow.kernels.followup.linking import last_rows, places_among


@pytest.mark.parametrize("count", [0, 1, 2, 1000])
def test_ids_find_their_places_as_in_a_dict(count):
    rng = np.random.default_rng(count)
    pool = np.unique([-1, 0, *rng.integers(0, 1 << 62, 600), *range(0, 1 << 20, 1 << 10)])
    known, ids = rng.permutation(pool)[:count], np.append(rng.choice(pool, 5000), -1)
    places = {id_: place for place, id_ in enumerate(known)}
    found = places_among(frozen(known, np.int64), frozen(ids, np.int64))
    assert found.tolist() == [places.get(id_, -1) for id_ in ids]


def test_each_number_finds_its_last_row():
    assert last_rows(frozen([2, 0, 2], np.uint32), 4).tolist() == [1, -1, 2, -1]
