import json
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from lexisflow import Lexis, LexisflowError

VERSION_1 = Path(__file__).parent / "data" / "lexis-version-1.parquet"


def example():
    lexis = Lexis.from_frame(
        {"pnr": ["007", "ø"], "doe": [2000, 2001], "dox": [2004, 2003], "dead": [1, 0]},
        id="pnr",
        entry={"per": "doe", "age": 50},
        exit={"per": "dox"},
        exit_state=pl.col("dead"),
        states={0: "Well", 2: "Unused", 1: "Dead"},
    )
    purchases = {"lex_id": ["007"], "per": [2001], "amount": [8]}
    ill = lexis.cut(2002, state="Ill", new_scale=True).split(age=[50.5, float("inf")])
    return ill.add_drug({"statin": purchases}, method="fixed", lasts=2)


def assert_whole(opened):
    lexis = example()
    for name in ("scales", "states", "since", "breaks"):
        assert getattr(opened, name) == getattr(lexis, name)
    assert_frame_equal(opened.frame, lexis.frame)
    later = opened.split(per=2002.5).filter(per=2002.5, lex_id="007")
    assert later.frame["statin_dose"].to_list() == [6]


def test_a_saved_lexis_opens_whole(tmp_path):
    example().write_parquet(path := tmp_path / "follow-up [1].parquet")
    assert_whole(Lexis.read_parquet(str(path)))


def test_a_file_of_version_1_opens_whole():
    assert_whole(Lexis.read_parquet(VERSION_1))


def test_a_later_version_is_refused(tmp_path):
    metadata = {"lexisflow.lexis": json.dumps({"version": 3})}
    example().frame.write_parquet(tmp_path / "later.parquet", metadata=metadata)
    with pytest.raises(LexisflowError, match=r"format version 3.*Upgrade"):
        Lexis.read_parquet(tmp_path / "later.parquet")


def test_other_files_are_refused(tmp_path):
    example().frame.write_parquet(tmp_path / "plain")
    (tmp_path / "short").write_bytes(VERSION_1.read_bytes()[:500])
    for name, cause in {"plain": "not a saved", "short": "damaged", "none": "No such"}.items():
        with pytest.raises(LexisflowError, match=cause):
            Lexis.read_parquet(tmp_path / name)
