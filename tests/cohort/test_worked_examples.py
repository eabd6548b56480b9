"""The numbers in docs/cohorts.md and docs/definitions.md."""

import re
import runpy

import polars as pl
import pytest
import yaml
from support.following import follow, tabulate
from support.studies import CHECKOUT

PAGE = (CHECKOUT / "docs" / "cohorts.md").read_text(encoding="utf-8")
FILES = dict(re.findall(r'```\w+ title="(\w+)\.\w+"\n(.*?)```', PAGE, re.DOTALL))
#: A fragment of a study, and the tables right after it.
EXAMPLES = re.findall(r"```yaml\n([^`]*)```\n((?:\n(?:\|.*\n)+)+)", PAGE)


def cells(markdown):
    header, _, *rows = markdown.strip().splitlines()
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in (header, *rows)]


def shown(frame):
    def text(value):
        if isinstance(value, float):
            return f"{value:g}"
        return (
            "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
        )

    return [frame.columns, *([text(value) for value in row] for row in frame.rows())]


def test_every_example_shows_its_result():
    assert len(EXAMPLES) == PAGE.count("```yaml\n") > 0


@pytest.mark.parametrize(("fragment", "results"), EXAMPLES, ids=range(len(EXAMPLES)))
def test_an_example_gives_the_numbers_shown(tmp_path, fragment, results):
    files = dict(FILES)
    study = yaml.safe_load(files.pop("study"))
    for key, added in yaml.safe_load(fragment).items():
        study[key] = {**study[key], **added} if key in study else added
    follow_up = follow(tmp_path, study, **files)
    tables = tabulate(follow_up)
    actual = [
        tables[name].with_columns(pl.col("person_years") * 365.25).rename({"person_years": "days"})
        for name in study["tables"]
    ]
    if (flow := follow_up.counts.flow_frame().filter(pl.col("lost") > 0)).height:
        actual.append(flow)
    assert list(map(shown, actual)) == list(map(cells, results.strip().split("\n\n")))


def test_the_picture_shows_what_its_text_says():
    pieces = runpy.run_path(CHECKOUT / "docs" / "figures" / "follow_up.py")["pieces"]()
    assert [(piece["days"], piece["drug_use"], piece["lex_entered"]) for piece in pieces] == [
        (31, "never", None),
        (89.5, "current", "MI"),
        (12.5, "current", None),
        (48, "former", None),
        (62, "former", None),
        (60, "current", None),
        (1.5, "former", "Dead"),
    ]
