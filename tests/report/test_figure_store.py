"""A rerun draws only the figures whose data have changed."""

from pathlib import Path

from support.registers import awkward_register, awkward_study
from support.studies import run_here, write_study

from lexisflow.report import figure_store


def test_a_figure_is_drawn_again_if_its_data_or_labels_change_or_its_copy_is_cut(
    tmp_path, monkeypatch
):
    drawn = []

    def save(figure, stem):
        drawn.append(stem.name)
        for form in ("svg", "pdf"):
            Path(f"{stem}.{form}").write_text(f"{stem.name} {len(drawn)}")

    def redrawn():
        drawn.clear()
        run_here(write_study(tmp_path, study), until="overview")
        return drawn

    monkeypatch.setattr(figure_store, "save", save)
    study, results = awkward_study(), tmp_path / "results"
    study["tables"] = {"use": {"by": ["a_exposed"]}, "sex": {"by": ["sex"]}}
    write_study(tmp_path, study, **awkward_register(5, persons=100))
    assert redrawn() == ["flow", "transitions", "rates-sex", "rates-use"]
    study["drugs"]["a"]["grace"] = "300 days"
    assert redrawn() == ["rates-use"]
    assert (results / "figures/rates-sex.svg").read_text() == "rates-sex 3"
    study["labels"] = {"sex": "Gender"}
    assert redrawn() == ["rates-sex"]
    next(results.glob("work/overview/*/*.pdf")).write_text("")
    study["labels"] = {"sex": "Sex at birth"}
    assert len(redrawn()) == 4
