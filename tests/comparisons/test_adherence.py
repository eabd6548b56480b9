import datetime as dt
import json
import statistics

import numpy as np
import polars as pl
import pytest
from scipy import stats
from support.studies import run_here, write_study

import lexisflow as lf
from lexisflow.study import parse_study

START, LAST = dt.date(2020, 1, 1), 250
STAYS = {"source": "stays", "start": "start", "end": "end"}
ADHERENCE = {"type": "adherence", "drug": ["a", "b"], "horizon": "6 months", "by": "sex"}


def date(day):
    return None if day is None else START + dt.timedelta(int(day))


def study(drug=None, **keys):
    supply = {"source": "purchases", "method": "supply", "days": "days", "paused_by": STAYS}
    supply |= {"grace": "20 days", "stockpile": "unlimited"}
    return {
        "sources": {
            "persons": {"path": "persons.csv", "id": "id"},
            "purchases": {"path": "purchases.csv", "id": "id", "date": "date", "code": "code"},
            "stays": {"path": "stays.csv", "id": "id"},
        },
        "cohort": {
            "source": "persons",
            "entry": "entered",
            "exit": str(date(LAST)),
            "covariates": "sex",
        },
        "events": {"Dead": {"column": "died", "absorbing": True}},
        "drugs": {
            "a": supply | {"codes": "A"},
            "b": supply | {"codes": "B", "lag": "9 days"} | (drug or {}),
        },
        "analyses": {"use": ADHERENCE | keys},
    }


@pytest.fixture(scope="module")
def register():
    rng, persons, purchases, stays = np.random.default_rng(1), [], [], [(0, date(-50), None)]
    for person in range(150):
        entered = rng.integers(100)
        died = entered + rng.integers(200) if rng.random() < 0.3 else None
        persons.append((person, ["F", "M", None][person % 3], date(entered), date(died)))
        for day in rng.integers(-40, LAST, rng.integers(0, 16)):
            purchases.append((person, date(day), "AB"[rng.integers(2)], int(rng.integers(1, 50))))
        for day in rng.integers(-40, LAST, rng.integers(0, 4)):
            stays.append((person, date(day), date(day + rng.integers(30))))
    columns = {
        "persons": (persons, ["id", "sex", "entered", "died"]),
        "purchases": (purchases, ["id", "date", "code", "days"]),
        "stays": (stays, ["id", "start", "end"]),
    }
    return {name: pl.DataFrame(*x, orient="row") for name, x in columns.items()}


def day_by_day(register):
    """Each person's sex and proportion, from the tablets in the cupboard."""
    found = {}
    for person, sex, entered, died in register["persons"].rows():
        stock, covered, followed = {"A": 0, "B": 0}, 0, 0
        bought, stays = (register[x].filter(id=person).rows() for x in ("purchases", "stays"))
        for today in map(date, range(-50, LAST + 1)):
            for _, day, code, days in bought:
                stock[code] += days * (day == today)
            if any(start <= today <= (end or today) for _, start, end in stays):
                continue
            if entered <= today <= (died or today):
                part = max(0, min(0.5 if today == died else 1, 182.625 - (today - entered).days))
                covered, followed = covered + part * any(stock.values()), followed + part
            stock = {code: max(0, left - 1) for code, left in stock.items()}
        if followed:
            found[person] = sex, covered / followed
    return found


def results_of(folder, content, register, shards=None):
    file = write_study(folder, content, **register)
    return run_here(file, shards=shards, until="analysis") / "analyses" / "use"


def test_a_study_agrees_with_a_count_of_days_on_any_number_of_shards(tmp_path, register):
    folder, expected = results_of(tmp_path / "one", study(), register), day_by_day(register)
    found = pl.read_csv(folder / "estimates.csv")
    assert found["sex"].to_list() == ["F", "M", None]
    for row in found.rows(named=True):
        values = [value for sex, value in expected.values() if sex == row["sex"]]
        adherent = sum(value >= 0.8 for value in values)
        assert list(row.values())[1:] == pytest.approx(
            [
                *(len(values), statistics.mean(values), statistics.stdev(values)),
                *(adherent, adherent / len(values)),
                *stats.ttest_1samp(values, 0).confidence_interval(),
                *stats.binomtest(adherent, len(values)).proportion_ci(method="wilson"),
            ]
        )
    bands = pl.read_csv(folder / "distribution.csv")
    assert bands.filter("adherent")["persons"].sum() == found["adherent"].sum() > 0
    cautions = json.loads((folder / "analysis.json").read_text())["cautions"]
    assert f"Left out: {150 - len(expected)} person" in cautions[-1]
    other = results_of(tmp_path / "four", study(), {k: x.reverse() for k, x in register.items()}, 4)
    for file in [*folder.glob("*.csv"), folder / "analysis.json"]:
        assert (other / file.name).read_bytes() == file.read_bytes()


def test_follow_up_that_ends_with_the_drug_is_cautioned_against(tmp_path):
    files = {
        "persons": "id,sex,entered,died\n0,F,2020-01-07,\n1,F,2020-01-07,\n",
        "purchases": "id,date,code,days\n0,2020-01-07,A,90\n1,2020-01-07,C,90\n",
        "stays": "id,start,end\n0,2019-01-01,2019-01-02\n",
    }
    arms = {"exposed": {"drug": "a"}, "comparator": {"drug": "b"}, "follow_up": "on_treatment"}
    folder = results_of(tmp_path, study({"codes": "C", "lag": "0"}) | {"design": arms}, files)
    (caution,) = json.loads((folder / "analysis.json").read_text())["main_cautions"]
    assert "nearly everyone looks adherent" in caution


def test_the_library_agrees_with_a_count_of_days(register):
    lexis = lf.Lexis.from_frame(
        register["persons"],
        id="id",
        entry={"per": "entered"},
        exit={"per": pl.min_horizontal("died", pl.lit(date(LAST)))},
        entry_state=False,
        exit_state=(pl.col("died") <= date(LAST)).fill_null(False),
        calendar="exact",
    )
    stays = register["stays"].rename({"id": "lex_id"})
    bought = register["purchases"].rename({"id": "lex_id", "date": "per"})
    treated = lexis.add_drug(
        {code: bought.filter(code=code) for code in "AB"},
        amount="days",
        method="dose",
        dose_rate=365.25,
        stockpile=np.inf,
        paused_by=stays,
    )
    covered = pl.col("A_exposed") | pl.col("B_exposed")
    with pytest.warns(lf.LexisflowWarning, match="no time outside stays"):
        found = lf.comparisons.days_covered(
            treated, covered, horizon=0.5, paused_by=stays, by="sex"
        )
    expected = [(i, sex, pytest.approx(x)) for i, (sex, x) in day_by_day(register).items()]
    assert found.persons.rows() == expected
    for options in ({"threshold": 80}, {"horizon": 0}, {"covered": "A_dose"}):
        with pytest.raises(lf.LexisflowError, match=f"{next(iter(options))} must be"):
            lf.comparisons.days_covered(treated, **{"covered": covered} | options)


@pytest.mark.parametrize(("threshold", "adherent"), [(0.8, 2), (1, 1)])
def test_a_person_exactly_at_the_threshold_is_adherent(tmp_path, threshold, adherent):
    files = {
        "persons": "id,sex,entered,died\n" + "".join(f"{i},F,2020-01-07,\n" for i in range(4)),
        "purchases": "id,date,code,days\n0,2020-01-07,A,56\n1,2020-01-07,A,55\n2,2020-01-07,A,70\n",
        "stays": "id,start,end\n0,2019-01-01,2019-01-02\n",
    }
    content = study(drug=None, horizon="70 days", by=[], threshold=threshold)
    folder = results_of(tmp_path, content, files)
    assert pl.read_csv(folder / "estimates.csv")["persons", "adherent"].row(0) == (4, adherent)
    assert pl.read_csv(folder / "distribution.csv").filter("adherent")["persons"].sum() == adherent
    (caution,) = json.loads((folder / "analysis.json").read_text())["main_cautions"]
    assert caution.startswith("1 of 4 persons had no day covered by a or b")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (study({"paused_by": None}), "'a' and 'b' differ in `paused_by`"),
        (study(threshold=80), "Write 80% as 0.8"),
        (study(horizon="0"), "`horizon` must be longer than 0"),
        (study(by="period"), "'period' is a scale"),
        (study(by="sx"), "Did you mean 'sex'"),
        (study(by="mean"), "a column 'mean' of its own"),
        (study() | {"analyses": {"use": ADHERENCE | {"drug": "c"}}}, "There is no drug 'c'"),
    ],
)
def test_settings_that_do_not_fit_are_refused(content, message):
    with pytest.raises(lf.LexisflowError, match=message):
        parse_study(content)
