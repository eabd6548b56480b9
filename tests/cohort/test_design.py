"""The definitions of docs/comparisons.md, on a few persons. Day 0 is 1 January 2020."""

import json

import polars as pl
import pytest
import yaml
from support.designs import designed

from lexisflow import LexisflowError
from lexisflow.report.protocol import design_methods
from lexisflow.study import parse_study

TWO_ARMS = """
sources:
  persons: {path: persons.csv, id: id}
  purchases: {path: purchases.csv, id: id, date: date, code: atc}
cohort: {source: persons, entry: {drug: [a, b, c]}, exit: '2020-12-31', covariates: sex}
events:
  MI: {column: mi, changes_state: false}
drugs:
  a: {source: purchases, codes: [A], method: supply, days: days, grace: 10 days}
  b: {source: purchases, codes: [B], method: supply, days: days, grace: 10 days}
  c: {source: purchases, codes: [C], method: supply, days: days}
covariates:
  bmi: {number: bmi}
design: {exposed: {drug: a}, comparator: {drug: b}, follow_up: intention_to_treat}
tables:
  mi: {outcome: MI, by: [arm]}
"""
PERSONS = """id,sex,bmi,mi
stops,F,20,2020-02-10
switches,M,22,2020-01-11
refills,F,,2020-01-31
both,M,25,
neither,F,30,
"""
PURCHASES = """id,date,atc,days
stops,2020-01-01,A,30
switches,2020-01-01,A,30
switches,2020-01-11,B,30
refills,2020-01-01,B,30
refills,2020-02-05,B,30
refills,2020-02-06,X,30
both,2020-01-01,A,30
both,2020-01-01,B,30
neither,2020-01-01,C,30
neither,2020-01-02,A,30
neither,2020-01-01,X,30
"""


def two_arms(folder, study=TWO_ARMS, **design):
    return designed(folder, study, design, persons=PERSONS, purchases=PURCHASES)


def spans(results):
    return {id: tuple(rest) for id, *rest in results.members["id", "arm", "entry", "exit"].rows()}


def cases(results):
    return dict(results.sheet("tables/mi")["arm", "to_MI"].rows())


def test_the_arm_is_that_of_the_record_at_entry_and_an_event_at_the_limit_counts(tmp_path):
    results = two_arms(tmp_path, max_follow_up="30.5 days")
    assert spans(results) == {
        "stops": ("exposed", 0, 30.5),
        "switches": ("exposed", 0, 30.5),
        "refills": ("comparator", 0, 30.5),
    }
    assert results.members.columns == ["id", "entry", "exit", "arm", "set", "score", "weight"]
    assert results.lost == {"In both arms": 1, "In neither arm": 1}
    assert cases(results) == {"exposed": 1, "comparator": 1}
    balance = results.sheet("design/balance")["term", "exposed_persons", "comparator_persons"]
    assert balance.rows()[1:] == [
        ("sex[F]", 1, 1),
        ("sex[M]", 1, 0),
        ("bmi", 2, 0),
        ("bmi[(missing)]", 0, 1),
    ]


def test_on_treatment_ends_with_the_grace_or_before_the_other_arms_next_record(tmp_path):
    results = two_arms(tmp_path, follow_up="on_treatment")
    assert spans(results) == {
        "stops": ("exposed", 0, 30 + 10),
        "switches": ("exposed", 0, 10),
        "refills": ("comparator", 0, 35 + 30 + 10),
    }
    assert cases(results) == {"exposed": 0, "comparator": 1}


def test_the_arm_is_read_before_a_delay_and_those_off_treatment_by_then_are_counted(tmp_path):
    study = TWO_ARMS.replace("[a, b, c]}", "[a, b, c], delay: 14 days}")
    results = two_arms(tmp_path, study, follow_up="on_treatment")
    assert spans(results) == {"stops": ("exposed", 14, 40), "refills": ("comparator", 14, 75)}
    assert results.lost == {"In both arms": 1, "In neither arm": 1, "Off treatment by entry": 1}


def test_an_arm_may_have_codes_that_nothing_else_reads_or_be_a_where(tmp_path):
    exposed = {"source": "purchases", "codes": ["X"]}
    results = two_arms(tmp_path, exposed=exposed, comparator={"where": {"bmi": {"below": 23}}})
    arms = dict(results.members["id", "arm"].rows())
    assert arms == {"neither": "exposed", "stops": "comparator", "switches": "comparator"}


SCORED = """
sources:
  persons: {path: persons.csv, id: id}
cohort: {source: persons, entry: '2020-01-01', exit: '2020-12-31', covariates: [group]}
events:
  MI: {column: mi, changes_state: false}
design:
  exposed: {where: {drug: a}}
  comparator: {where: {drug: b}}
  follow_up: intention_to_treat
  propensity: group
tables:
  mi: {outcome: MI, by: [arm]}
"""


def grouped(**sizes):
    """So many exposed and comparators in each group. The first person had an MI before entry."""
    rows = [
        (None if group == "unknown" else group, drug)
        for group, both in sizes.items()
        for drug, count in zip("ab", both, strict=True)
        for _ in range(count)
    ]
    persons = pl.DataFrame(rows, ["group", "drug"], orient="row").with_row_index("id")
    return persons.with_columns(mi=pl.when(id=0).then(pl.lit("2019-01-01")))


def cautions(results):
    return " ".join(json.loads((results.folder / "design/design.json").read_text())["cautions"])


def test_weights_reach_the_list_of_members_exports_and_scenarios(tmp_path):
    study = SCORED + "exports: {rows: {}}\nscenarios: {att: {design.weights: att}}"
    persons = grouped(low=(1, 3), high=(3, 1), rare=(1, 19), unknown=(1, 1))
    design = {"weights": "ate", "trim": [0.1, 0.9]}
    results = designed(tmp_path, study, design, until="exports", persons=persons)
    members = results.members.sort(pl.col("id").cast(int))
    assert members["score"].to_list() == pytest.approx([0.25] * 4 + [0.75] * 4)
    assert members["weight"].to_list() == pytest.approx([4, *[4 / 3] * 6, 4])
    arms = results.sheet("design/arms").drop("arm").rows()
    size = 8**2 / (4**2 + 3 * (4 / 3) ** 2)
    assert arms == [
        pytest.approx((23, 19, 0, 4, 8, size, 4)),
        pytest.approx((5, 1, 0, 4, 8, size, 4)),
    ]
    by_arm = results.sheet("design/flow").filter(arm="exposed")["step", "kept"].rows()
    assert by_arm == [
        ("In the arm", 6),
        ("No propensity score", 5),
        ("Trimmed", 4),
        ("Followed", 4),
    ]
    # The outcome leaves one of the exposed out only now, and the table is not weighted.
    assert results.sheet("tables/mi")["person_years"].to_list() == pytest.approx(
        [4 * 366 / 365.25, 3 * 366 / 365.25]
    )
    rows = pl.read_parquet(results.folder / "exports/rows/*.parquet").sort(
        pl.col("lex_id").cast(int)
    )
    assert rows["arm", "set", "weight"].rows() == members["arm", "set", "weight"].rows()
    att = pl.read_parquet(results.folder / "work/scenarios/att/design.parquet")
    assert sorted(att["weight"]) == pytest.approx([1 / 3] * 3 + [1] * 4 + [3])
    assert results.sheet("scenarios/att/design/arms")["weight_sum"].to_list() == pytest.approx(
        [4, 4]
    )


@pytest.mark.parametrize(
    ("design", "expected", "lost"),
    [
        ({}, ["differ in group", "overlap poorly"], {}),
        ({"weights": "ate"}, ["extreme weights: the largest is 50.0", "overlap poorly"], {}),
        ({"match": {"caliper": 0.2}}, ["overlap poorly", "96% found no"], {"Not matched": 96}),
    ],
)
def test_cautions_on_imbalance_weights_and_overlap(tmp_path, design, expected, lost):
    persons = grouped(low=(1, 49), high=(49, 1), unknown=(1, 0))
    results = designed(tmp_path, SCORED, design, persons=persons)
    signs = (
        "differ in group",
        "extreme weights: the largest is 50.0",
        "overlap poorly",
        "96% found no",
    )
    assert [sign for sign in signs if sign in cautions(results)] == expected
    assert results.lost == {"No propensity score": 1, **lost}


def test_arms_that_overlap_and_are_balanced_get_no_caution(tmp_path):
    persons = grouped(low=(20, 30), high=(30, 20))
    assert not cautions(designed(tmp_path, SCORED, {"weights": "ate"}, persons=persons))


@pytest.mark.parametrize(
    ("sizes", "design", "message"),
    [
        (
            {"x": (2, 2)},
            {"exposed": {"where": {"drug": "z"}}},
            "design.exposed: The arm is empty.*Check",
        ),
        ({"x": (3, 3), "y": (2, 0)}, {}, r"separated: .*'group\[y\]'.* merge small levels"),
        ({"x": (0, 3), "y": (3, 0)}, {}, "do not overlap.* choose a closer comparator"),
        ({"x": (1, 3), "y": (3, 1)}, {"trim": [0.4, 0.6]}, "empty after trimming.* Widen `trim`"),
    ],
)
def test_arms_that_cannot_be_compared_are_an_error(tmp_path, sizes, design, message):
    with pytest.raises(LexisflowError, match=message):
        designed(tmp_path, SCORED, design, persons=grouped(**sizes))


WEIGHTED = "follow_up: on_treatment, propensity: bmi, weights: ate"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "{number: bmi}",
            "{source: purchases, codes: [X], look_ahead: 30 days}",
            "'bmi' is measured after entry.* Remove covariates.bmi.look_ahead",
        ),
        ("propensity: bmi", "propensity: period", "changes during follow-up. Use 'entry_period'"),
        ("propensity: bmi", "propensity: arm", "what the design decides"),
        ("propensity: bmi,", "", "`weights` needs scores. Add `propensity`"),
        ("weights: ate", "weights: ate, match: {}", "either `weights` or `match`"),
        ("weights: ate", "match: {exact: [entry_period]}", "Write 'period' for 'entry_period'"),
        ("weights: ate", "match: {comparators: 101}", "100"),
        ("weights: ate", "trim: [0.9, 0.1]", "lowest score and then the highest"),
        ("comparator: {drug: b}", "comparator: not_yet_exposed", "needs `match`"),
        ("comparator: {drug: b}", "comparator: {drug: a}", "choose the same persons"),
        ("grace: 10 days", "lag: 10 days", "Remove drugs.a.lag"),
        ("events:", "calendar: epi\nevents:", "Set `calendar: exact`"),
        (
            "tables:",
            "analyses: {x: {type: fine_gray, outcome: MI, formula: arm}}\ntables:",
            "'fine_gray' would ignore the design's `weights`.* Use `rates`",
        ),
    ],
)
def test_a_study_file_that_would_mislead_is_refused(old, new, message):
    study = TWO_ARMS.replace("follow_up: intention_to_treat", WEIGHTED)
    with pytest.raises(LexisflowError, match=message):
        parse_study(yaml.safe_load(study.replace(old, new)))


def test_the_protocol_states_each_part_of_the_design():
    study = TWO_ARMS.replace("follow_up: intention_to_treat", f"{WEIGHTED}, trim: [0.1, 0.9]")
    parts = dict(x.split(". ", 1) for x in design_methods(parse_study(yaml.safe_load(study))))
    assert "exactly one arm" in parts["Eligibility"]
    assert "Comparators had a purchase of b on the day of entry" in parts["Treatment strategies"]
    assert "below 0.1 or above 0.9" in parts["Assignment"] and "by 1/e" in parts["Assignment"]
    assert "For the exposed, it also ended when coverage by a first" in parts["Follow-up"]
    assert "staying on treatment" in parts["Causal contrast"] and "ATE" in parts["Causal contrast"]


RISK_SETS = """
sources:
  persons: {path: persons.csv, id: id}
  doses: {path: doses.csv, id: id, date: date}
cohort:
  source: persons
  entry: '2020-01-01'
  exit: '2020-01-31'
  criteria: [{name: Earlier MI, exclude: {event: MI}}]
events:
  MI: {column: mi, changes_state: false}
  Dead: {column: died, absorbing: true}
design:
  exposed: {source: doses}
  comparator: not_yet_exposed
  follow_up: on_treatment
  match: {comparators: 100}
tables:
  mi: {outcome: MI, by: [arm]}
exports:
  rows: {}
"""


def test_a_risk_set_has_the_not_yet_exposed_and_a_pair_ends_when_its_comparator_is(tmp_path):
    persons = """id,mi,died
first,,
second,,
dies,,2020-01-21
earlier,,
ill,2020-01-02,
late,,
"""
    doses = """id,date
first,2020-01-06
first,2020-01-08
second,2020-01-11
earlier,2019-12-01
earlier,2020-01-15
ill,2020-01-07
late,2020-01-26
"""
    results = designed(tmp_path, RISK_SETS, until="exports", persons=persons, doses=doses)
    members = results.members.sort("set", "arm", "id")
    assert members["set", "id", "arm", "entry", "exit", "weight"].rows() == [
        (1, "dies", "comparator", 5, 20.5, 1 / 3),
        (1, "late", "comparator", 5, 25, 1 / 3),
        (1, "second", "comparator", 5, 10, 1 / 3),
        (1, "first", "exposed", 5, 31, 1),
        (2, "dies", "comparator", 10, 20.5, 1 / 2),
        (2, "late", "comparator", 10, 25, 1 / 2),
        (2, "second", "exposed", 10, 31, 1),
    ]
    flow = results.sheet("design/flow").filter(arm="exposed")["step", "lost"].rows()
    assert flow == [("In the arm", 0), ("Not matched", 1), ("Followed", 0)]
    rows = pl.read_parquet(results.folder / "exports/rows/*.parquet").filter(lex_id="first")
    assert (rows["lex_dur"] * 365.25).to_list() == pytest.approx([5, 15, 6])
    assert rows["weight"].to_list() == pytest.approx([1, 2 / 3, 1 / 3])
    # One death is two in the table, and disclosure control is told so.
    assert results.sheet("tables/mi")["to_Dead"].sum() == 2
    assert results.counts.most_endings == 2
    lost = {step: count for step, count in results.counts.lost.items() if count}
    assert lost == {
        "No first exposure during follow-up": 2,
        "Excluded: Earlier MI": 1,
        "Not matched": 1,
    }
