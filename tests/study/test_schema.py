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
        ("2019-12-31", "2019-02-30", "cohort.exit.1: 2019-02-30 is not in the calendar"),
        ("2000-01-01", "2000", "Decimal years need `calendar: epi`"),
        ("  birth: born\n", "", "needs dates of birth"),
        ("  Stroke:", "  MI:", "line 20: .*the key 'MI' is given twice"),
        ("  annual:", "  ../annual:", "A name is up to 64 letters"),
        ("[sex]", "[age]", "'age' stands for two things"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(LexisflowError, match=message):
        changed(tmp_path, old, new)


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
    assert "The column that tells the groups apart" in json.dumps(Study.model_json_schema())
