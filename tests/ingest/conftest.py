import pytest


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a file of a few kilobytes behave like one of gigabytes."""
    monkeypatch.setattr("lexisflow.ingest.formats.decoding.BLOCK_BYTES", 512)
    monkeypatch.setattr("lexisflow.ingest.shards._BYTES_PER_FLUSH", 512)
    monkeypatch.setattr("lexisflow.ingest.formats.opened._ROWS_PER_BATCH", 7)


@pytest.fixture(params=["small", "large"])
def either_parser(request, monkeypatch):
    """Reads text as a small file is read, and by the kernel for large ones."""
    if request.param == "large":
        monkeypatch.setattr("lexisflow.ingest.formats.csv._LARGE_BYTES", 0)
