import json

import pytest
from support.studies import REGISTER, write_study

from lexisflow import LexisflowError
from lexisflow.study import Study, load_study, parse_study

STUDY = (REGISTER / "study.yaml").read_text()


def changed(tmp_path, old, new):
    assert old in STUDY
    return load_study(write_study(tmp_path, STUDY.replace(old, new, 1)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("covariates:", "covariate:", r"cohort: The key 'covariate' is unknown.*'covariates'"),
        ("strata:", "stata:", r"analyses.metformin: The key 'stata' is unknown.*'strata'"),
        ("type: rate_ratio", "type: rateratio", "Did you mean 'rate_ratio'"),
        ("[0, 1, 5, .inf]", "[0, 5, 1]", "tables.dose.split.statin_time: .* 1 follows 5. Sort"),
        ("by: 10}", "by: 0}", "tables.main.split.age.by: .*greater than 0"),
        ("by: 10}", "by: 0.00001}", "more than 100,000 breaks"),
        ("grace: 30 days", "grace: 30", "drugs.metformin.grace: Give a number and a unit"),
        ("lasts: 100 days", "lasts: 9 days, grace: 1 day", "'fixed' has no `grace`"),
        (", amount: ddd", "", "drugs.metformin needs `amount` in sources.purchases"),
        ("statin_time:", "statin_tim:", "not a scale. Did you mean 'statin_time'"),
        ("strata: [age, sex]", "strata: [cohort]", "table 'main' has no column 'cohort'"),
        ("2019-12-31", "2019-02-30", "cohort.exit: 2019-02-30 is not in the calendar"),
        ("2000-01-01", "2000", "Decimal years need `calendar: epi`"),
        ("  birth: born\n", "", "needs dates of birth"),
        ("  Stroke:", "  MI:", "line 20: The key 'MI' is given twice"),
        ("  annual:", "  ../annual:", "A name is up to 64 letters"),
        ("to: Dead", "to: Died", "metformin.to: Nobody can enter the state 'Died'.*'Dead'"),
        ("to: Dead", "to: DM", "Nobody can enter the state 'DM'"),
        ("to: Dead", "to: MI+Stroke", "Did you mean 'MI-Stroke'"),
        ("to: Dead", "to: MI-MI", "Nobody can enter the state 'MI-MI'"),
        ("to: Dead", "to: Dead, from: Alive", "metformin.from: Nobody can be at risk in"),
        ("[sex]", "[age]", "'age' stands for two things"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(LexisflowError, match=message):
        changed(tmp_path, old, new)


def test_a_set_of_events_is_named_in_sorted_order(tmp_path):
    text = STUDY.replace("history: sequence", "history: set").replace("Stroke", "A+B")
    assert load_study(write_study(tmp_path, text.replace("to: Dead", "to: A+B+MI")))
    with pytest.raises(LexisflowError, match="name its events in sorted order"):
        load_study(write_study(tmp_path, text.replace("to: Dead", "to: MI+A+B")))


def test_codes_are_text_whatever_yaml_makes_of_them(tmp_path):
    study = changed(tmp_path, "[I21, I22]", "[0250, 1E5, NO, 1.10]")
    assert study.events["MI"].codes == ["0250", "1E5", "NO", "1.10"]


@pytest.mark.parametrize(
    ("given", "breaks"),
    [
        ("{from: 0, to: 0.4, by: 0.1}", [0, 0.1, 0.2, 0.3, 0.4]),
        ("{from: 0, to: 25, by: 10}", [0, 10, 20, 25]),
        ("{from: 0, to: 1, by: 0.3333333}", [0, 0.3333333, 0.6666666, 1]),
    ],
)
def test_a_range_of_breaks(tmp_path, given, breaks):
    study = changed(tmp_path, "{from: 20, to: 120, by: 10}", given)
    assert study.tables["main"].split["age"] == breaks


def test_a_resolved_study_reads_back_the_same():
    study = load_study(REGISTER / "study.yaml")
    assert parse_study(study.model_dump()).model_dump() == study.model_dump()


def test_the_json_schema_describes_the_analyses():
    assert "The column whose groups are compared" in json.dumps(Study.model_json_schema())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[I63]", "[I64-I60]", "events.Stroke.codes: The range .* runs backwards"),
        ("[I63]", "{ranges: 9-10}", "events.Stroke.codes.ranges: .*as many digits"),
        ("[I63]", "['.']", "A code is empty"),
        ("[I63]", "{prefix: I63}", "Did you mean 'prefixes'"),
        ("[I63]", "{}", "Give `prefixes`"),
        ("[I63]", "[I63], recurrent: true", "events.Stroke: .*Set `history: last`"),
        ("[I63]", "[I63], washout: 9 days", "needs `recurrent: true`"),
        ("[I63]", "[I63], within: 9 days", "Set `nth`"),
        ("absorbing: true", "absorbing: true, lasts: 1 day", "An absorbing event ends"),
        ("source: diagnoses", "source: [diagnoses, {name: lpr}]", "MI: There is no source 'lpr'"),
        ("2000-01-01", "{event: Dead}", "cohort.entry.1: 'Dead' ends follow-up"),
        ("2000-01-01", "{drug: metformn}", "Did you mean 'metformin'"),
        ("[diagnosed, 2000-01-01]", "{drug: statin, look_back: 1 year}", "set `observed_from`"),
        ("2019-12-31", "{drug: statin, look_back: 1 year}", "Remove it from `exit`"),
        ("state: DM", "age: {from: 50, to: 40}", "cohort.age: `to` must be above"),
        ("state: DM", "criteria: [{name: A}]", "criteria: Give either `include` or `exclude`"),
        (
            "state: DM",
            "criteria: [{name: A, include: {event: MI, age: {to: 9}}}]",
            "a criterion of",
        ),
        ("history:", "covariates: {x: {event: MI, lasts: 1 day}}\nhistory:", "need `time_varying"),
        ("history:", "covariates: {x: {event: MI, summary: max}}\nhistory:", "one of: any, count"),
        ("history:", "covariates: {sex: {event: MI}}\nhistory:", "'sex' stands for two things"),
        ("statin_time:", "sex:", "'sex' is not a scale. Use it in `by`"),
        ("[paracetamol_exposed]", "[age]", "It is a scale"),
        ("by: [paracetamol_exposed]", "outcome: Strok", "outcome: .*Did you mean 'Stroke'"),
        ("per_day: 1", "per_day: dosage", "drugs.metformin.per_day: This must be a number"),
        ("per_day: 1", "per_day: 1, stockpile: yes", "'90 days', or 'unlimited'"),
        ("lasts: 30 days", "lasts: 30 days, stockpile: 1 day", "leaves nothing over"),
        ("method: fixed", "method: supply", "'supply' needs `days`"),
    ],
)
def test_a_mistake_in_defining_the_cohort_is_named(tmp_path, old, new, message):
    with pytest.raises(LexisflowError, match=message):
        changed(tmp_path, old, new)
