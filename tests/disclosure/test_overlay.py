"""The overlay knows every table's cells, whatever its scales, groups and outcome."""

import polars as pl
import pytest
from support.busy_studies import STUDIES
from support.registers import awkward_register, awkward_study, busy_register, busy_study
from support.studies import plan_of, run_here, write_study

from lexisflow.disclosure.overlay import MEASURES, Overlay, event_columns

CASES = {
    "every scale": (awkward_study(), awkward_register(1)),
    "every scale, epi": (awkward_study("epi"), awkward_register(2)),
    **{name: (busy_study("exact", **keys), busy_register(3)) for name, keys in STUDIES.items()},
}


@pytest.mark.parametrize("name", CASES)
def test_the_atoms_add_up_to_each_table(tmp_path, name):
    study, register = CASES[name]
    file = write_study(tmp_path, study | {"disclosure": {"min_count": 3}}, **register)
    results, plan = run_here(file, until="overlay"), plan_of(file)
    folder = plan.layout.folder(plan.of_step("overlay")[0].folder)
    time, events = (Overlay.load(folder / measure).atoms for measure in MEASURES)
    for index, table in enumerate(sorted(study["tables"])):
        rows, cell = pl.read_parquet(results / f"tables/{table}.parquet"), str(index)
        assert set(time[cell]) - {-1} == set(range(rows.height))
        counts = rows.select(event_columns(rows)).to_numpy().ravel()
        summed = events.filter(pl.col(cell) >= 0).group_by(cell).agg(pl.sum("count"))
        assert dict(summed.rows()) == {place: n for place, n in enumerate(counts) if n}


def test_the_overlay_is_the_same_in_parts_of_any_size(tmp_path, monkeypatch):
    study, register = CASES["every scale"]
    file = write_study(tmp_path, study | {"disclosure": {"min_count": 3}}, **register)

    def overlays(results, shards):
        plan = plan_of(file, run_here(file, results, shards=shards, until="overlay"), shards)
        folder = plan.layout.folder(plan.of_step("overlay")[0].folder)
        found = [Overlay.load(folder / measure) for measure in MEASURES]
        return [(x.atoms.rows(), x.persons.drop("person").rows()) for x in found]

    whole = overlays(tmp_path / "whole", 1)
    monkeypatch.setattr("lexisflow.disclosure.overlay_part._MOST_PIECES", 2000)
    assert overlays(tmp_path / "parts", 4) == whole
