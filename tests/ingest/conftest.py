import pytest


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a file of a few kilobytes behave like one of gigabytes."""
    monkeypatch.setattr("lexisflow.ingest.formats.decoding.BLOCK_BYTES", 512)
    monkeypatch.setattr("lexisflow.ingest.shards._BYTES_PER_FLUSH", 512)
    monkeypatch.setattr("lexisflow.ingest.formats.opened._ROWS_PER_BATCH", 7)
