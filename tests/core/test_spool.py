"""A list on disk."""

import numpy as np

from lexisflow.core.storage import spool


def test_items_come_back_in_any_order_and_leave_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_BYTES_IN_MEMORY", 100)
    kept = spool.Spool((np.arange(size) for size in (50, 0, 70)), folder=tmp_path)
    assert len(kept[0]) == 50
    kept.append(np.arange(3))
    assert [len(item) for item in kept] == [50, 0, 70, 3]
    assert [item.sum() for item in kept[-2:]] == [2415, 3]
    del kept
    assert list(tmp_path.iterdir()) == []
