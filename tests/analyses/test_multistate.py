"""The four analysis types, on one cohort that is simulated from known constant rates."""

import datetime as dt
import json

import numpy as np
import polars as pl
import pytest
from scipy.linalg import expm
from support.multistate import wide
from support.studies import run_here, write_study

import lexisflow as lf
from lexisflow.cohort import register
from lexisflow.study import parse_study

ONSET, WELL_DIES, ILL_DIES = {"F": 0.03, "M": 0.06}, 0.03, 0.12
TIMES = [0, 2, 5, 8]
ANALYSES = {
    "states": {"type": "state_probabilities", "times": [*TIMES, 30], "by": "sex"},
    "ages": {"type": "state_probabilities", "scale": "age", "times": [55, 60, 70]},
    "after": {"type": "state_probabilities", "scale": "since_MI", "times": [0, 3]},
    "risks": {"type": "cumulative_risk", "times": [*TIMES, 30], "by": "sex", "level": 0.999},
    "given": {
        "type": "cumulative_risk",
        "times": TIMES,
        "from": "MI",
        "given": {"age": 60},
        "level": 0.999,
    },
    "lost": {
        "type": "years_of_life_lost",
        "disease": "MI",
        "death": "Dead",
        "by": "sex",
        "times": [30, 40, 55, 65, 75],
        "level": 0.999,
    },
    "model": {"type": "fine_gray", "outcome": "MI", "formula": "sex + entry_age"},
    "empty": {"type": "state_probabilities", "times": [50, 60]},
}
STUDY = {
    "sources": {"persons": {"path": "persons.csv"}},
    "cohort": {
        "source": "persons",
        "birth": "born",
        "entry": "entry",
        "exit": "exit",
        "state": "Well",
        "covariates": "sex",
    },
    "events": {"MI": {"column": "mi"}, "Dead": {"column": "died", "absorbing": True}},
    "analyses": ANALYSES,
}


def generator(sex):
    well = [-ONSET[sex] - WELL_DIES, ONSET[sex], WELL_DIES]
    return np.array([well, [0, -ILL_DIES, ILL_DIES], [0, 0, 0]])


@pytest.fixture(scope="module")
def persons():
    rng, size = np.random.default_rng(1), 6_000
    sex, entry = rng.choice(["F", "M"], size), rng.uniform(30, 35, size)
    onset = rng.exponential(1 / np.where(sex == "F", ONSET["F"], ONSET["M"]))
    death = rng.exponential(1 / WELL_DIES, size)
    years = {
        "born": -rng.uniform(50, 70, size),
        "entry": 0,
        "exit": rng.uniform(3, 15, size),
        "mi": np.where(onset < death, onset, np.nan),
        "died": np.where(onset < death, onset + rng.exponential(1 / ILL_DIES, size), death),
    }
    days = pl.DataFrame({name: (entry + since) * 365.25 for name, since in years.items()})
    return days.fill_nan(None).cast(pl.Int32).cast(pl.Date).with_columns(sex=sex)


@pytest.fixture(scope="module")
def results(persons, tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("study"), STUDY, persons=persons)
    return run_here(study, until="analysis") / "analyses"


def summary(results, name):
    (file,) = (results / name).glob("*.json")
    return json.loads(file.read_text())


@pytest.mark.parametrize("sex", "FM")
def test_state_probabilities_are_the_true_ones_until_follow_up_ends(results, sex):
    table = pl.read_csv(results / "states" / "estimates.csv").filter(sex=sex)
    assert table["state"][:3].to_list() == ["Well", "MI", "Dead"]
    truth = [expm(generator(sex) * time)[0] for time in TIMES]
    assert (abs(wide(table)[:4] - truth) <= 3.5 * wide(table, "std_error")[:4]).all()
    assert wide(table)[:4].sum(axis=1) == pytest.approx(1)
    assert table.filter(time=30).select("estimate", "at_risk", "gap").unique().rows() == [
        (None, 0, True)
    ]


def test_those_at_risk_at_an_age_are_a_plain_count_of_the_dates(results, persons):
    table = pl.read_csv(results / "ages" / "estimates.csv")

    def is_at_risk(person):
        born = person["born"]
        birthday = dt.date(born.year + 60, born.month, 1) + dt.timedelta(born.day - 1)
        return person["entry"] < birthday <= min(person["exit"] + dt.timedelta(1), person["died"])

    assert table.filter(time=60)["at_risk"].sum() == sum(map(is_at_risk, persons.to_dicts()))


def test_time_since_an_event_begins_in_its_state(results):
    ill = pl.read_csv(results / "after" / "estimates.csv").filter(state="MI")
    assert ill["estimate"][0] == 1
    assert ill["estimate"][1] == pytest.approx(np.exp(-3 * ILL_DIES), abs=3.5 * ill["std_error"][1])
    assert "persons of 6,000, not at risk" in summary(results, "after")["cautions"][0]


@pytest.mark.parametrize("sex", "FM")
def test_cumulative_risks_cover_the_true_ones(results, sex):
    table = pl.read_csv(results / "risks" / "estimates.csv").filter(sex=sex)
    assert table["state"][:3].to_list() == ["No event", "Dead", "MI"]
    total = ONSET[sex] + WELL_DIES
    free = np.exp(-total * np.array(TIMES[1:]))
    truth = np.column_stack([free, (1 - free) * WELL_DIES / total, (1 - free) * ONSET[sex] / total])
    assert ((wide(table, "lower")[1:4] < truth) & (truth < wide(table, "upper")[1:4])).all()
    assert wide(table)[:4].sum(axis=1) == pytest.approx(1)
    assert table.filter(time=30)["estimate"].is_null().all()
    observed = pl.read_csv(results / "states" / "estimates.csv").filter(sex=sex, state="Well")
    assert table.filter(state="MI")["at_risk"].to_list() == observed["at_risk"].to_list()


def test_risks_from_another_state_at_a_given_age(results):
    dead = pl.read_csv(results / "given" / "estimates.csv").filter(state="Dead", time=8)
    assert dead["lower"][0] < 1 - np.exp(-8 * ILL_DIES) < dead["upper"][0]


@pytest.mark.parametrize("sex", "FM")
def test_years_lost_cover_the_true_ones_where_there_is_follow_up(results, sex):
    table = pl.read_csv(results / "lost" / "estimates.csv").filter(sex=sex)
    living = generator(sex)[:2, :2]
    well, ill = np.linalg.solve(living, expm(living * 20) - np.eye(2)).sum(axis=1)
    at_55 = table.filter(time=55)
    assert at_55["measure"].to_list() == ["well", "diseased", "lost"]
    truth = pl.Series([well, ill, well - ill])
    assert ((at_55["lower"] < truth) & (truth < at_55["upper"])).all()
    assert table.filter(time=30).select("estimate", "gap").unique().rows() == [(None, True)]


def test_fine_gray_is_the_librarys_on_the_same_dates(results, persons):
    day = {name: pl.col(name).cast(pl.Int32) for name in ("entry", "exit", "mi", "died", "born")}
    shift = pl.when(day["mi"] == day["died"]).then(1 / 6).otherwise(0)
    mi, died = day["mi"] + 0.5 - shift, day["died"] + 0.5
    end = pl.min_horizontal(mi, died, day["exit"] + 1)
    state = (
        pl.when(end == mi)
        .then(pl.lit("MI"))
        .when(end == died)
        .then(pl.lit("Dead"))
        .otherwise(pl.lit("Well"))
    )
    aged = persons.with_columns(age=(day["entry"] - day["born"]) / 365.25)
    lexis = lf.Lexis.from_frame(
        aged, exit={"t": end - day["entry"]}, entry_state="Well", exit_state=state
    )
    expected = lf.multistate.fit_fine_gray(lexis, "sex + age", to="MI")
    found = pl.read_csv(results / "model" / "coefficients.csv")
    for column in ("estimate", "lower", "upper"):
        assert found[column].to_list() == pytest.approx(
            expected.to_frame()[column].to_list(), rel=1e-5
        )
    fit = pl.read_csv(results / "model" / "fit.csv").rename({"cases": "event"})
    assert fit.to_dicts() == [expected.outcomes]


def test_an_empty_risk_set_fails_that_analysis_alone(results):
    assert "Nobody is at risk" in summary(results, "empty")["failure"]


def test_results_depend_on_neither_parts_nor_row_order(results, persons, tmp_path, monkeypatch):
    monkeypatch.setattr(register, "_ROWS_PER_PART", 2_000)
    names = ("states", "risks", "lost", "model")
    study = {**STUDY, "analyses": {name: ANALYSES[name] for name in names}}
    again = run_here(write_study(tmp_path, study, persons=persons.reverse()), until="analysis")
    files = [file for name in names for file in (results / name).glob("*.csv")]
    assert len(files) == 9
    for file in files:
        assert (again / "analyses" / file.relative_to(results)).read_text() == file.read_text()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("states", {"scale": "cohort"}, "Choose from since_entry"),
        ("states", {"initial": "Dead"}, "Nobody can be at risk in the state 'Dead'"),
        ("given", {"from": "Mi"}, "Did you mean 'MI'"),
        ("states", {"by": "sx"}, "Did you mean 'sex'"),
        ("states", {"times": [0, ".inf"]}, "finite times"),
        ("after", {"outcome": "MI"}, "would end where since_MI begins"),
        ("given", {"scale": "age"}, "already the `scale`"),
        ("lost", {"death": "MI"}, "'MI' is not absorbing"),
        ("lost", {"disease": "Dead"}, "ends follow-up"),
        ("model", {"formula": "sex + bmi"}, "'bmi' is not"),
        ("model", {"formula": "open('x')"}, "formula"),
        ("model", {"formula": "age"}, "Use 'entry_age'"),
        ("model", {"outcome": "Mi"}, "Did you mean 'MI'"),
    ],
)
def test_settings_are_checked_before_any_data_is_read(name, change, message):
    with pytest.raises(lf.LexisflowError, match=message):
        parse_study({**STUDY, "analyses": {name: {**ANALYSES[name], **change}}})


@pytest.mark.parametrize("name", ["risks", "lost", "model"])
def test_another_event_is_never_counted_as_the_outcome(name):
    events = STUDY["events"] | {"Relapse": {"column": "again", "to": "MI"}}
    analysis = ANALYSES[name] | ({"outcome": "MI"} if name == "risks" else {})
    with pytest.raises(lf.LexisflowError, match="'Relapse' leads to the state 'MI' too"):
        parse_study(STUDY | {"events": events, "history": "last", "analyses": {name: analysis}})


def test_a_few_persons_with_gaps_in_mostly_empty_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(register, "_ROWS_PER_PART", 1)
    persons = """id,born,entry,exit,mi,died,sex
        1,1950-01-01,2000-01-01,2010-01-01,2002-01-01,2004-01-01,F
        2,1950-01-01,2000-01-01,2010-01-01,,2003-01-01,F
        3,1950-01-01,2000-01-01,2010-01-01,1999-01-01,,F
        4,1950-01-01,2000-01-01,2010-01-01,2005-01-01,,F
        5,1951-01-01,2000-01-01,2010-01-01,,,
        6,1949-01-01,2000-01-01,2010-01-01,,,F
    """.replace(" ", "")
    periods = "id,start,end\n" + "".join(f"{n},2000-01-01,2010-01-01\n" for n in (1, 2, 3, 5, 6))
    periods += "4,2000-01-01,2000-12-31\n4,2002-01-01,2010-01-01\n"
    analyses = {
        "states": {**ANALYSES["states"], "outcome": "MI"},
        "risks": {**ANALYSES["risks"], "times": TIMES},
        "lost": {**ANALYSES["lost"], "times": [50, 55, 60]},
        "model": {**ANALYSES["model"], "formula": "entry_age", "censoring_by": "sex"},
    }
    study = {
        **STUDY,
        "sources": {name: {"path": f"{name}.csv", "id": "id"} for name in ("persons", "periods")},
        "cohort": {
            **STUDY["cohort"],
            "periods": {"source": "periods", "start": "start", "end": "end"},
        },
        "analyses": analyses,
    }
    file = write_study(tmp_path, study, persons=persons, periods=periods)
    results = run_here(file, until="analysis") / "analyses"
    cautions = {name: " ".join(summary(results, name)["cautions"]) for name in analyses}
    for name in ("states", "risks", "model"):
        assert "Left out: 1 person of 6," in cautions[name]
    assert "fewer than 10 persons are at risk" in cautions["states"]
    assert "Nobody in the group of sex missing has death or MI" in cautions["risks"]
    assert "The first gap in follow-up censors 1 person." in cautions["model"]
    assert (
        pl.read_csv(results / "lost" / "estimates.csv").filter(pl.col("sex").is_null())["gap"].all()
    )
    women = pl.read_csv(results / "states" / "estimates.csv").filter(sex="F", time=8)
    assert women["estimate"].to_list() == pytest.approx([1 / 4, 1 / 2, 1 / 4])
