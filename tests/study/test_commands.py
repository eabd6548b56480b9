"""What a newcomer's first commands say."""

from contextlib import nullcontext

import pytest
from support.studies import write_study
from typer.testing import CliRunner

from lexisflow import LexisflowError, run_study
from lexisflow.cli.commands import app
from lexisflow.pipeline import running

STUDY = """sources:
  persons: {path: persons.csv}
cohort:
  source: persons
  entry: entered
  exit: 2019-12-31
"""
PERSONS = "entered\n2001-01-01\n"


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


@pytest.mark.parametrize(
    "start", [lambda file: command("check", file), lambda file: command("run", file), run_study]
)
def test_each_way_to_start_shows_the_line(tmp_path, monkeypatch, start):
    monkeypatch.chdir(tmp_path)
    # The study is refused before Snakemake is needed, and starting that would take a second.
    monkeypatch.setattr(running.launcher, "loading", nullcontext)
    for right, typed, line in (("2019-12-31", "31-12-2019", 6), ("persons.csv", "person.csv", 2)):
        with pytest.raises(LexisflowError) as raised:
            start(write_study(tmp_path, STUDY.replace(right, typed), persons=PERSONS))
        assert str(raised.value).endswith(f"{line} | {STUDY.splitlines()[line - 1]}")


def test_a_space_without_quotes_in_an_override():
    with pytest.raises(LexisflowError, match=r"'days' belongs to no option\. Put quotes"):
        command("check", "study.yaml", "--set", "drugs.a.grace=60", "days")


def test_the_version():
    assert command("--version").startswith("lexisflow ")
