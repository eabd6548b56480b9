import shutil

import pytest
from support.studies import REGISTER, lexisflow, published, run_here

pytestmark = pytest.mark.workflow

MISTAKES = {
    "missing file": ("study.yaml", "persons.csv", "people.csv", ["people.csv", "Correct the path"]),
    "missing column": ("study.yaml", "birth: born", "birth: bron", ["persons.csv", "mean 'born'"]),
    "unknown key": ("study.yaml", "history:", "histroy:", ["study.yaml", "mean 'history'"]),
    "unsorted breaks": ("study.yaml", "[0, 2, .inf]", "[2, 0]", ["statin_since_first", "Sort"]),
    "unreadable date": (
        "purchases.csv",
        "8420,1995-04-30",
        "8420,1995-04-31",
        ["purchases.csv", "'dispensed'", "line 3", "YYYY-MM-DD"],
    ),
    "repeated id": ("persons.csv", "\n9127,", "\n13054,", ["persons.csv", "repeat", "one row per"]),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_gets_one_plain_message_and_spares_earlier_results(tmp_path, mistake):
    file, old, new, words = MISTAKES[mistake]
    folder = shutil.copytree(REGISTER, tmp_path / "study")
    results = run_here(folder / "study.yaml")
    before = published(results)
    text = (folder / file).read_text()
    assert old in text
    (folder / file).write_text(text.replace(old, new, 1))

    run = lexisflow("run", folder / "study.yaml", "--results", results)

    assert run.returncode == 1
    message, shown = run.stderr.split("\n\n", 1)
    assert len(message.splitlines()) == run.stderr.count("Error") == 1, run.stderr
    for word in words:
        assert word in message
    assert (new if file == "study.yaml" else f"path: {file}") in shown
    logs = "".join(log.read_text() for log in (results / "logs").rglob("*.*"))
    for text in ("Traceback", "1995-04-31", " 13054"):
        assert text not in run.stdout + run.stderr + logs
    assert published(results) == before


def test_a_failed_analysis_costs_no_other_result(tmp_path):
    study = shutil.copytree(REGISTER, tmp_path / "study") / "study.yaml"
    wrong = "  typo: {type: rate_ratio, table: main, to: Dead, exposure: sex, compare: [f, M]}\n"
    study.write_text(study.read_text() + wrong)
    run = lexisflow("run", study, cwd=tmp_path)
    assert run.returncode == 1
    assert "analyses.typo: Nobody has 'f' in 'sex'. Did you mean 'F'?" in run.stderr
    assert (tmp_path / "results/analyses/metformin/estimates.csv").exists()
    assert "This analysis failed" in (tmp_path / "results/report.html").read_text()
