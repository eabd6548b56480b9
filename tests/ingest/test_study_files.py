import pytest
from support.studies import REGISTER

from lexisflow import LexisflowError
from lexisflow.study import load_study
from lexisflow.study.loading import parse_yaml

STUDY = (REGISTER / "study.yaml").read_text().replace("Metformin,", "Køge,")
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(25))
TOWER = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(99))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_study_saved_on_windows(tmp_path, encoding):
    text = STUDY.replace("\n  ", "\n\xa0 ").replace("\n", "\r\n")
    (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
    expected = load_study(REGISTER / "study.yaml").model_dump()
    expected["name"] = expected["name"].replace("Metformin,", "Køge,")
    assert load_study(tmp_path / "a.yaml").model_dump() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "It is empty"),
        (b"# " + b"x" * (1 << 20), "at most 1 MB"),
        (b"a: " + b"[" * 5000, "nested more than 32"),
        (TOWER.encode(), "nested more than 32"),
        (BOMB.encode(), "more than 200,000 values"),
        (b"a: &a [*a]", "used inside itself"),
        (b"a: !!python/object/apply:print [x]", "starts with '!'"),
        (b"a:\n\tb: 1", "line 2.*spaces, not tabs"),
        ("a: æ\n".encode() + b"b: \xe6", "not UTF-8"),
        ("name: Киев".encode("cp1251"), "not UTF-8"),
        (b"a: \x01", "not plain text"),
    ],
    ids=lambda given: str(given)[:20],
)
def test_what_a_study_file_may_not_be(tmp_path, content, message):
    (tmp_path / "a.yaml").write_bytes(content)
    with pytest.raises(LexisflowError, match=message):
        load_study(tmp_path / "a.yaml")


def test_anchors_and_merges():
    content = parse_yaml("a: &a {x: 01, y: 2}\nb: &b {<<: *a, y: no}\nc: {<<: *b}", "")
    assert content["b"] == content["c"] == {"x": "01", "y": "no"}
