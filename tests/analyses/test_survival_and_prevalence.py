"""`net_survival` and `prevalence` in a study, against plain counts of the dates."""

import datetime as dt
import json
import math
from collections import Counter
from itertools import product

import numpy as np
import polars as pl
import pytest
from support import person_by_person as plain
from support.studies import pending_jobs, published, run_here, write_study

from lexisflow import LexisflowError
from lexisflow.study import parse_study

END, SIZE = dt.date(2012, 12, 31), 2400
CLASSES = {0: "0-49", 50: "50-69", 70: "70-79", 80: "80+"}


def rate_at(age, year, sex):
    return (1 + max(x for x in CLASSES if x <= age)) * (year - 1990) / {"F": 2e4, "M": 1e4}[sex]


def random_persons():
    """Many dates are a 1 January, a 31 December, a birthday or 29 February."""
    rng = np.random.default_rng(1)

    def day(first, last):
        year = int(rng.integers(first, last))
        if rng.random() < 0.4:
            return rng.choice(
                [dt.date(year, 1, 1), dt.date(year, 12, 31), dt.date(year // 4 * 4, 2, 29)]
            )
        return dt.date(year, 1, 1) + dt.timedelta(int(rng.integers(365)))

    for number in range(SIZE):
        entered = day(2000, 2009)
        died = max(entered, day(2000, 2022))
        yield {
            "id": number,
            "sex": "FM"[number % 2],
            "born": day(1920, 1965),
            "entered": entered,
            "died": died if died <= END else None,
            "ill": day(1992, 2025),
        }


PERSONS = list(random_persons())
CELLS = list(product(CLASSES, range(2000, 2013), "FM"))
LIFE = pl.DataFrame(
    [(CLASSES[a], year, sex, 1000 * rate_at(a, year, sex), 1000 + a) for a, year, sex in CELLS],
    ["age", "year", "sex", "rate", "population"],
    orient="row",
)
SINGLE_AGES = (
    LIFE.filter(age="80+")
    .drop("age")
    .join(pl.DataFrame({"age": [*map(str, range(80)), "80+"]}), how="cross")
)
NET = {
    "type": "net_survival",
    "death": "Dead",
    "times": [0, 1, 5],
    "step": "6 months",
    "match": ["age", "period", "sex"],
    "reference_rates": {
        "source": "life",
        "rate": "rate",
        "per": 1000,
        "columns": {"period": "year"},
    },
}
SHARE = {"type": "prevalence", "disease": "Ill", "times": [2005, 2010], "within": [3, math.inf]}
AGES = {"split": {"age": [50, 70, math.inf]}, "by": ["sex", "age"]}
COUNTS = {"population": {"source": "life", "period": "year"}}
ANALYSES = {
    "net": NET | {"by": "sex"},
    "period": NET
    | {
        "split": {"period": [2004, 2008, 2012]},
        "by": "period",
        "standard": {"ages": [45, 65], "weights": [1, 3]},
    },
    "share": SHARE | AGES,
    "national": SHARE | AGES | COUNTS | {"disease": None, "per": 1000},
}


def content(analyses):
    return {
        "sources": {"persons": {"path": "persons.csv", "id": "id"}, "life": {"path": "life.csv"}},
        "cohort": {
            "source": "persons",
            "birth": "born",
            "entry": "entered",
            "exit": str(END),
            "covariates": "sex",
        },
        "events": {"Ill": {"column": "ill"}, "Dead": {"column": "died", "absorbing": True}},
        "analyses": analyses,
        "disclosure": {"min_count": 5},
    }


def study(folder, analyses=ANALYSES, life=LIFE):
    return write_study(folder, content(analyses), persons=pl.DataFrame(PERSONS), life=life)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_here(study(tmp_path_factory.mktemp("survival")))


def sheet(results, name):
    return pl.read_csv(results / "analyses" / name / "estimates.csv", null_values="hidden")


def summary(results, name):
    return json.loads((results / "analyses" / name / "analysis.json").read_text())


def age_on(person, day):
    born = person["born"]
    return day.year - born.year - ((day.month, day.day) < (born.month, born.day))


def patient(person, group):
    entered, born = person["entered"], person["born"]

    def day(time):
        return entered + dt.timedelta(math.floor(time * 365.25))

    days = (END - entered).days + 1
    if person["died"]:
        days = (person["died"] - entered).days + (
            2 / 3 if person["ill"] == person["died"] else 1 / 2
        )
    years = range(entered.year, entered.year + 7)
    turns = [dt.date(year, born.month, 1) + dt.timedelta(born.day - 1) for year in years]
    turns += [dt.date(year, 1, 1) for year in years]
    return plain.Patient(
        [(0, days / 365.25)],
        person["died"] is not None,
        [(turn - entered).days / 365.25 for turn in turns],
        lambda time: rate_at(age_on(person, day(time)), day(time).year, person["sex"]),
        lambda time: group(person, day(time).year),
    )


def in_period(person, year):
    age = age_on(person, person["entered"])
    return (year // 4 * 4, int(age >= 65)) if age >= 45 and 2004 <= year < 2012 else None


@pytest.mark.parametrize(
    ("name", "group", "shares"),
    [("net", lambda person, _: (person["sex"], 0), [1]), ("period", in_period, [0.25, 0.75])],
)
def test_net_survival_agrees_with_the_dates(results, name, group, shares):
    patients = [patient(person, group) for person in PERSONS]
    expected = plain.net_survival(patients, [0, 1, 5], step=0.5, shares=shares)
    found = plain.by_key(sheet(results, name), [ANALYSES[name]["by"]])
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        assert found[key] == pytest.approx(values, rel=1e-7)


@pytest.mark.parametrize(("name", "onset"), [("share", "ill"), ("national", "entered")])
def test_prevalence_agrees_with_the_dates(results, name, onset):
    cases, persons = Counter(), Counter()
    for person, year, within in product(PERSONS, SHARE["times"], SHARE["within"]):
        eve = dt.date(year - 1, 12, 31)
        age = age_on(person, eve)
        if person["entered"] <= eve < (person["died"] or END) and age >= 50:
            key = (person["sex"], 50 if age < 70 else 70, year, within)
            persons[key] += 1
            cases[key] += year - within <= person[onset].year < year
    if name == "national":
        persons = {key: 1050 if key[1] == 50 else 1070 + 1080 for key in persons}
    found = sheet(results, name).select("sex", "age", "time", "within", "cases", "persons")
    assert found.rows() == [(*key, cases[key], persons[key]) for key in sorted(persons)]


def test_a_finding_stands_alone(results):
    assert summary(results, "period")["findings"][0].startswith(
        "The net survival for calendar time 2004 to 2008 at 5 years since entry, standardised for "
        "age with the study's own weights, is "
    )
    assert summary(results, "share")["findings"][0].startswith(
        "The total prevalence of Ill for sex F at age 50 to 70 among those followed at the start "
        "of 2010 is "
    )


@pytest.mark.parametrize("name", ANALYSES)
def test_the_release_has_findings_and_the_figure_but_no_small_count(results, name):
    found = summary(results / "release", name)
    assert (
        found["findings"][0].split(" is ")[0]
        == summary(results, name)["findings"][0].split(" is ")[0]
    )
    assert found["figures"] == summary(results, name)["figures"] != {}
    is_survival = found["type"] == "net_survival"
    assert list(found["tables"]) == ["estimates", *["at_start"] * is_survival]
    counts = sheet(results / "release", name).select(pl.col("^(cases|persons|deaths|at_risk)$"))
    assert counts.width == 2
    if is_survival:
        folders = (x / "analyses" / name for x in (results, results / "release"))
        exact, rounded = (pl.read_csv(x / "at_start.csv")["estimate"].drop_nulls() for x in folders)
        assert (rounded % 10 == 0).all() and (exact - rounded).abs().max() <= 10
        page = (results / "release" / "report.html").read_text(encoding="utf-8")
        assert f'"At risk" class="n">{rounded[0]:,.0f}<' in page
    assert all((column.drop_nulls() % 10 == 0).all() for column in counts)


def test_a_few_cases_between_two_durations_are_not_released(tmp_path):
    within = [3, 3.2, 3.2001, 9]
    found = run_here(study(tmp_path, {"share": SHARE | {"times": 2009.5, "within": within}}))
    first, second, third, _ = sheet(found, "share")["cases"]
    assert first < second == third < first + 5
    assert sheet(found / "release", "share")["within"].drop_nulls().to_list() == [3, 9]


def test_shards_change_no_byte(results, tmp_path):
    again = published(run_here(study(tmp_path), shards=4, until="analysis"))
    sheets = {
        x: data for x, data in again.items() if x.startswith("analyses") and x.endswith(".csv")
    }
    assert len(sheets) == 7 and sheets.items() <= published(results).items()


def test_a_new_life_table_reruns_its_analysis_alone_and_a_bad_one_fails_it_alone(tmp_path):
    analyses = {"net": NET, "share": SHARE}
    run_here(file := study(tmp_path, analyses))
    LIFE.filter(pl.col("year") < 2010).write_csv(tmp_path / "life.csv")
    assert set(pending_jobs(file)) - {"report", "release", "finish"} == {
        "ingest_life",
        "part_of_analysis_net",
        "analysis_net",
    }
    with pytest.raises(
        LexisflowError, match="net: The life table has no rate for period 2010 or more"
    ):
        run_here(file)
    assert summary(tmp_path / "results", "share")["failure"] is None


@pytest.mark.parametrize(
    ("analysis", "life", "words"),
    [
        (NET, LIFE.filter(sex="F"), "no rate for sex M"),
        (NET, LIFE.filter(pl.col("age") != "80+"), "no rate for age 80 or more"),
        (NET, LIFE.filter(pl.col("age") != "50-69"), "leave a gap"),
        (NET, SINGLE_AGES.filter(pl.col("age") != "57"), "no rate for age 57"),
        (NET, LIFE.with_columns(year=pl.col("year") / 1000), "thousands separator"),
        (NET, LIFE.with_columns(rate=1000 - pl.col("rate") / 10), "probabilities of surviving"),
        (SHARE | COUNTS | {"times": 2013}, LIFE, "no count at 2013"),
        (SHARE | COUNTS | {"split": {"age": [55, 70]}}, LIFE, "begins at age 55"),
        (SHARE | COUNTS | {"split": {"age": [50, 90]}}, LIFE, "End at 80, or with .inf"),
        (SHARE | COUNTS | {"split": {"age": [50, 90, math.inf]}}, LIFE, "has the break 90"),
    ],
)
def test_a_bad_source_is_named(tmp_path, analysis, life, words):
    found = run_here(study(tmp_path, {"bad": analysis}, life), until="analysis")
    assert words in summary(found, "bad")["failure"]


@pytest.mark.parametrize(
    ("analysis", "words"),
    [
        (NET | {"death": "Ill"}, "not absorbing"),
        (NET | {"by": "entry_period"}, "under `split`"),
        (NET | {"by": "period"}, "under `split`"),
        (NET | {"match": ["period", "since_Ill"]}, "Choose covariates"),
        (NET | {"standard": "world"}, "icss1"),
        (NET | {"standard": "icss1", "by": "entry_age"}, "by_age.csv"),
        (NET | {"times": [-1, 5]}, "Begin at 0"),
        (SHARE | {"disease": "Dead"}, "ends follow-up"),
        (SHARE | {"disease": "Il"}, "Ill"),
        (SHARE | {"by": "age"}, "under `split`"),
        (SHARE | {"within": 0}, "above 0"),
    ],
)
def test_bad_settings_are_named(analysis, words):
    with pytest.raises(LexisflowError, match=words):
        parse_study(content({"bad": analysis}))
