"""What must hold of matched sets whatever is drawn, in work/design.parquet."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from support.designs import designed

COHORT = """
sources:
  persons: {path: persons.csv, id: id}
  doses: {path: doses.csv, id: id, date: date}
  diagnoses: {path: diagnoses.csv, id: id, date: date}
cohort:
  source: persons
  birth: born
  entry: [came, '2020-01-01']
  exit: [left, '2020-12-31']
  covariates: [sex]
  criteria: [{name: Earlier MI, exclude: {event: MI}}]
events:
  MI: {column: mi}
covariates:
  ill: {source: diagnoses, look_back: 100 days}
  visits: {number: visits}
"""
STUDIES = {
    "scores": COHORT
    + """
design:
  exposed: {where: {drug: a}}
  comparator: {where: {drug: b}}
  follow_up: intention_to_treat
  propensity: visits + ill
""",
    "risk sets": COHORT
    + "design: {exposed: {source: doses}, comparator: not_yet_exposed, follow_up: on_treatment}",
}
MOST, CALIPER, SIZE = 3, 0.3, 240
MATCH = {
    "scores": {"comparators": MOST, "caliper": CALIPER, "exact": ["sex"]},
    "risk sets": {
        "comparators": MOST,
        "exact": ["sex", "ill", "age"],
        "split": {"age": [60, 61, 62]},
    },
}


def day(number):
    return date(2020, 1, 1) + timedelta(int(number))


def _register():
    """The scores have few values, and so many ties."""
    rng, ids = np.random.default_rng(1), np.arange(SIZE).astype(str)
    ranges = {"born": (-62 * 365, -59 * 365), "came": (-200, 100), "left": (150, 900)}
    ranges |= {"mi": (-50, 1500), "dose": (-20, 500), "diagnosed": (-100, 300)}
    dates = {name: list(map(day, rng.integers(*ends, SIZE))) for name, ends in ranges.items()}
    visits = rng.poisson(3, SIZE)
    drug = np.where(rng.random(SIZE) < 0.1 + 0.07 * visits, "a", "b")
    sex = rng.choice(["F", "M"], SIZE)
    return pl.DataFrame({"id": ids, "sex": sex, "visits": visits, "drug": drug, **dates})


PERSONS = _register()


def members(folder, kind, persons=PERSONS, shards=None, design=(), **match):
    files = {"doses": persons.select("id", date="dose"), "persons": persons}
    files["diagnoses"] = persons.select("id", date="diagnosed")
    design = dict(design) or {"match": MATCH[kind] | match}
    return designed(folder, STUDIES[kind], design, shards=shards, **files).members


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    return {kind: members(tmp_path_factory.mktemp("drawn"), kind) for kind in STUDIES}


@pytest.mark.parametrize("kind", STUDIES)
def test_the_seed_alone_fixes_the_sets(tmp_path, drawn, kind):
    shuffled = PERSONS.sample(fraction=1, shuffle=True, seed=1)
    assert members(tmp_path / "same", kind, shuffled, shards=2).equals(drawn[kind])
    assert not members(tmp_path / "other", kind, seed=1).equals(drawn[kind])


@pytest.mark.parametrize("kind", STUDIES)
def test_a_set_has_one_exposed_person_and_comparators_who_weigh_as_much(drawn, kind):
    is_exposed = pl.col("arm") == "exposed"
    sets = (
        drawn[kind]
        .join(PERSONS, on="id")
        .group_by("set")
        .agg(
            exposed=is_exposed.sum(),
            own=pl.col("weight").filter(is_exposed).sum(),
            others=pl.col("weight").filter(~is_exposed).sum().round(12),
            sexes=pl.col("sex").n_unique(),
            once=pl.col("id").is_unique().all(),
        )
    )
    assert sets.height > 30 and sets.drop("set").unique().rows() == [(1, 1, 1, 1, True)]


def test_matching_on_the_score_keeps_the_caliper_and_leaves_nobody_free_in_reach(tmp_path, drawn):
    matched = drawn["scores"]
    assert matched["id"].is_unique().all()
    everyone = (
        members(tmp_path, "scores", design={"match": None})
        .select("id", "arm", logit=(pl.col("score") / (1 - pl.col("score"))).log())
        .join(matched["id", "set"], on="id", how="left")
        .join(PERSONS["id", "sex"], on="id")
        .with_columns(is_full=pl.col("set").count().over("set") > MOST)
    )
    exposed, others = (everyone.filter(arm=arm) for arm in ("exposed", "comparator"))
    is_near = (pl.col("logit") - pl.col("logit_right")).abs() <= CALIPER * everyone["logit"].std()
    assert exposed.join(others, on="set").select(is_near.all()).item()
    reached = exposed.filter(~pl.col("is_full")).join(others, on="sex").filter(is_near)
    assert reached.height and not reached["set_right"].has_nulls()


def stratum(person, index):
    """Sex, illness and age on that day, if the person could then be in a set."""
    born = person["born"]
    age = index.year - born.year - ((index.month, index.day) < (born.month, born.day))
    is_followed = max(person["came"], day(0)) <= index <= min(person["left"], day(365))
    if is_followed and person["mi"] >= index and age in (60, 61):
        return person["sex"], 1 <= (index - person["diagnosed"]).days <= 100, age
    return None


def test_a_risk_set_is_as_many_of_the_eligible_as_were_asked_for(drawn):
    persons, eligible = PERSONS.to_dicts(), {}
    for person in persons:
        index = person["dose"]
        if own := stratum(person, index):
            others = (x for x in persons if x["dose"] > index and stratum(x, index) == own)
            eligible[person["id"]] = {x["id"] for x in others}
    sets = drawn["risk sets"].sort("arm", descending=True).group_by("set").agg("id")["id"]
    found = {exposed: set(others) for exposed, *others in sets.to_list()}
    assert found.keys() == {id for id, others in eligible.items() if others}
    assert all(
        x <= eligible[id] and len(x) == min(MOST, len(eligible[id])) for id, x in found.items()
    )
    assert {len(others) for others in found.values()} == {1, 2, 3}


def test_the_exposed_are_not_followed_past_their_one_comparators_exposure(tmp_path):
    rows = members(tmp_path, "risk sets", comparators=1).join(PERSONS, on="id")
    dose = (pl.col("dose") - day(0)).dt.total_days()
    pairs = (
        rows.filter(arm="comparator").select("set", dose).join(rows.filter(arm="exposed"), on="set")
    )
    assert (pairs["exit"] <= pairs["dose"]).all() and (pairs["exit"] == pairs["dose"]).any()
