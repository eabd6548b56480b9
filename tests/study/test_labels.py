"""The key `labels`, and the words that it gives."""

from pathlib import Path

import pytest

from lexisflow import LexisflowError
from lexisflow.study.loading import parse_yaml
from lexisflow.study.names import heading
from lexisflow.study.variants import parse_variants

STUDY = """
sources:
  persons: {path: persons.csv, id: id}
  bought: {path: bought.csv, id: id, date: date, code: atc}
cohort: {source: persons, birth: born, entry: start, exit: end, covariates: [sex, region]}
events:
  MI: {column: mi}
  Non-CVD: {column: other}
  Dead: {column: died, absorbing: true}
drugs:
  metformin: {source: bought, codes: A10, method: fixed, lasts: 90 days}
tables:
  main: {by: [sex, metformin_exposed]}
analyses:
  metformin: {type: rates, table: main, to: Dead}
"""


def variants(labels, more=""):
    return parse_variants(parse_yaml(f"{STUDY}labels: {labels}\n{more}", "x"), [], "x", Path())


def names(labels):
    return variants(labels)[0].names


def test_an_event_names_its_states_and_scales_and_a_drug_its_variables():
    found = names("{MI: Infarction, metformin: Glucophage}")
    assert found.state("Non-CVD-MI") == "Non-CVD then Infarction"
    assert found.state("Non-CVD") == "Non-CVD"
    assert found.outcome(["MI", "Dead"]) == "Infarction or death"
    assert found.axis("since_MI") == "Time since Infarction (years)"
    assert found.variable("metformin_dose") == "cumulative dose of Glucophage"
    assert found.level("metformin_exposed", False) == "unexposed"
    assert names("{MI-Non-CVD: Both}").state("MI-Non-CVD") == "Both"


@pytest.mark.parametrize("own", ["analyses.metformin: Deaths", "analyses: {metformin: Deaths}"])
def test_an_analysis_can_be_named_apart_from_its_namesake(own):
    found = names(f"{{metformin: Metformin, {own}}}")
    assert (found.analysis("metformin"), found.drug("metformin")) == ("Deaths", "Metformin")


@pytest.mark.parametrize("form", ["{}", "{{levels: {}}}"])
def test_levels_are_text_whatever_yaml_makes_of_them(form):
    levels = "{NO: Norway, 010: Ten, 1: One, null: Unknown}"
    found = names(f"{{region: {form.format(levels)}, metformin_exposed: {{True: Users}}}}")
    values = ["NO", "010", 10, 1.0, None, "(missing)"]
    wanted = ["Norway", "Ten", "10", "One", "Unknown", "Unknown"]
    assert [found.level("region", value) for value in values] == wanted
    assert found.level("metformin_exposed", True) == "Users"


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("{metformn: M}", "labels.metformn: .* Did you mean 'metformin'"),
        ("{analyses.main: M}", "no variable, event, .* or scenario 'analyses.main'"),
        ("{sex: {lable: Sex}}", "Did you mean 'label'"),
        ("{sex: {label: Sex, F: Women}}", "Put values under `levels`"),
        ("{sex: [Women, Men]}", "Write a text, or a mapping"),
        ("{sex: {F: Women, f: Women}}", "'F' and 'f' have the same label"),
        ("{sex: }", "The label is empty"),
        ("{metformin: {true: Users}}", "under 'metformin_exposed'"),
        ("{metformin_use: {curent: Users}}", "Did you mean 'current'"),
        ("{age: {40: Young}}", "no levels to label"),
    ],
)
def test_a_mistake_is_named(labels, message):
    with pytest.raises(LexisflowError, match=message):
        names(labels)


def test_a_scenario_may_remove_what_has_a_label():
    _, scenarios = variants("{region: R, sex: S}", "scenarios: {few: {cohort.covariates: [sex]}}")
    assert list(scenarios["few"].labels) == ["sex"]


@pytest.mark.parametrize("labels", ["{few: F}", "{scenarios.few: F}", "{scenarios: {few: F}}"])
def test_a_scenario_has_a_label(labels):
    study, scenarios = variants(labels, "scenarios: {few: {cohort.covariates: [sex]}}")
    assert study.names.scenario("few") == "F"
    assert not scenarios["few"].labels


def test_a_step_of_the_flow_names_the_drug_that_gives_entry():
    study = STUDY.replace("entry: start", "entry: {drug: metformin}") + "labels: {metformin: M}"
    found = parse_variants(parse_yaml(study, "x"), [], "x", Path())[0].names
    assert found.step("No purchase of metformin on 2 days") == "No purchase of M on 2 days"
    assert found.step("Exit before entry") == "Exit before entry"


def test_a_heading_keeps_the_case_of_an_abbreviation():
    assert [heading(x) for x in ("time on ACE", "eGFR level")] == ["Time on ACE", "eGFR level"]
