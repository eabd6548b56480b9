"""Cautions about who is at risk go by a state's events, not by its spelling."""

import polars as pl
import pytest
from support.registers import awkward_study

from lexisflow.analyses.shared.at_risk import states_at_risk
from lexisflow.study import parse_study


@pytest.mark.parametrize(("history", "both"), [("sequence", "Non-CVD-CVD"), ("set", "CVD+Non-CVD")])
def test_an_event_with_a_hyphen_is_one_event(history, both):
    events = {name: {"source": "diagnoses", "codes": [name[0]]} for name in ("CVD", "Non-CVD")}
    study = awkward_study(history=history) | {"events": events, "tables": {"all": {}}}
    table = pl.DataFrame(
        {
            "state": ["Well", "Non-CVD"],
            "person_years": [100.0, 10.0],
            "to_CVD": [5, 0],
            "to_Non-CVD": [3, 0],
            f"to_{both}": [0, 1],
        }
    )
    cautions = states_at_risk(table, ["CVD"], None, parse_study(study))[1]
    assert [caution.text for caution in cautions] == [
        f"Entries to {both} are not counted as cases. Add them to `to` if they should be."
    ]
