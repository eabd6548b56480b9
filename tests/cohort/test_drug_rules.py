"""Concurrent purchases, stays, the first purchase's cover, and leaving when coverage stops."""

import numpy as np
import polars as pl
import pytest
from support.day_by_day import cupboard
from support.following import follow, tabulate

from lexisflow import LexisflowError
from lexisflow.followup.intervals.cutting import last_passed
from lexisflow.followup.intervals.exposure import Pauses
from lexisflow.followup.intervals.supplies import Coverage, Supplies
from lexisflow.study import parse_study

STAYS = {"source": "stays", "start": "first", "end": "last"}


def study(cohort=None, calendar="exact", **drug):
    return {
        "calendar": calendar,
        "sources": {
            "persons": {"path": "persons.csv", "id": "id"},
            "stays": {"path": "stays.csv", "id": "id"},
            "bought": {
                "path": "bought.csv",
                "id": "id",
                "date": "date",
                "code": "atc",
                "amount": "n",
            },
        },
        "cohort": {
            "source": "persons",
            "entry": "2021-01-01",
            "exit": "2021-12-31",
            **(cohort or {}),
        },
        "drugs": {"d": {"source": "bought", "method": "dose", "per_day": 1, **drug}},
        "tables": {"all": {"by": "d_exposed"}},
    }


def followed(folder, bought, stays="", cohort=None, **drug):
    files = {"bought": f"id,date,atc,n\n{bought}", "stays": f"id,first,last\n{stays}"}
    return follow(folder, study(cohort, **drug), persons="id\n1\n", **files)


def days_exposed(follow_up):
    return round(tabulate(follow_up)["all"].filter("d_exposed")["person_years"].sum() * 365.25, 6)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"grace": 3},
        {"stockpile": 4, "grace": 2},
        {"stockpile": 10**6},
        {"stockpile": 2, "discard_leftover": True},
        {"concurrent": True, "grace": 1},
    ],
    ids=str,
)
def test_exposure_time_and_dose_around_stays_equal_a_count_day_by_day(keys):
    rng, persons, window = np.random.default_rng(5), 80, range(220)
    person, day = rng.integers(0, persons, 400), rng.integers(0, 60, 400)
    supply, amount = rng.integers(1, 12, 400), rng.integers(1, 30, 400)
    stayer, first = rng.integers(0, persons, 200), rng.integers(0, 70, 200)
    end = first + rng.integers(1, 12, 200)

    def instant(days):
        return 2000 + days / 365.25

    times = {key: keys[key] / 365.25 for key in ("grace", "stockpile") if key in keys}
    exposure = Supplies.from_purchases(
        person,
        instant(day),
        amount.astype(float),
        persons,
        Coverage("supply", **{**keys, **times}),
        supply=supply / 365.25,
        pauses=Pauses.merged(stayer, instant(first), instant(end), persons),
    ).exposure
    drug = {"method": "supply", **keys, **{key: f"{keys[key]} days" for key in times}}
    noons = instant(np.array(window) + 0.5)
    for p in range(persons):
        away = {d for i in np.flatnonzero(stayer == p) for d in range(first[i], end[i])}
        bought = np.column_stack([day, supply, amount])[person == p].tolist()
        covered, used = cupboard(drug, bought, away, window)
        step = last_passed(np.full(len(noons), p), noons, exposure.bounds, exposure.time)
        assert np.flatnonzero(np.append(exposure.exposed, False)[step]).tolist() == covered
        on_drug = exposure.measure("time").at(step, noons)[-1] * 365.25
        assert on_drug == pytest.approx(len(covered))
        dose = exposure.measure("dose")
        midnights = noons - 0.5 / 365.25
        by_night = dose.at(step, noons) + dose.slope_at(step) * (noons - midnights)
        assert by_night == pytest.approx(np.cumsum([used[d] for d in window]), abs=1e-6)


@pytest.mark.parametrize(
    ("bought", "stays", "expected"),
    [
        ("1,2021-01-01,A,30", "1,2021-01-10,2021-01-24", 45),
        ("1,2021-01-01,A,30", "1,2021-01-10,2021-01-20\n1,2021-01-15,2021-01-24", 45),
        ("1,2021-01-01,A,30", "1,2021-01-31,2021-02-09", 30),
        ("1,2021-01-01,A,30", "1,2021-01-30,2021-02-08", 40),
        ("1,2021-01-20,A,30", "1,2021-01-10,2021-01-24", 35),
        ("1,2021-01-01,A,30", "1,2021-01-10,", 365),
    ],
    ids=["inside", "merged", "ended at admission", "a day left", "bought in it", "open"],
)
def test_a_stay_pauses_the_supply(tmp_path, bought, stays, expected):
    follow_up = followed(tmp_path, bought + "\n", stays + "\n", paused_by=STAYS)
    assert days_exposed(follow_up) == expected
    assert any("without an end" in w for w in follow_up.counts.warnings()) == (expected == 365)


@pytest.mark.parametrize(("concurrent", "expected"), [(None, 17), (False, 17), (True, 90)])
def test_products_side_by_side_are_warned_of_until_the_study_decides(
    tmp_path, concurrent, expected
):
    follow_up = followed(tmp_path, "1,2021-03-01,A,90\n1,2021-03-11,B,7\n", concurrent=concurrent)
    assert days_exposed(follow_up) == expected
    warned = ["`concurrent: true`" in warning for warning in follow_up.counts.warnings()]
    assert warned == [True] * (concurrent is None)


def test_a_concurrent_purchase_that_is_reversed_and_made_again_keeps_its_days(tmp_path):
    bought = "1,2021-03-01,A,30\n1,2021-03-01,A,-30\n1,2021-03-01,A,30\n"
    assert days_exposed(followed(tmp_path, bought, concurrent=True)) == 30


def test_early_refills_and_a_switch_are_not_taken_for_products_side_by_side(tmp_path):
    bought = "1,2021-01-01,A,90\n1,2021-01-11,A,7\n1,2021-03-01,A,30\n1,2021-03-20,B,30\n"
    assert followed(tmp_path, bought).counts.warnings() == []


def test_follow_up_stops_with_coverage_even_inside_a_day(tmp_path):
    cohort = {"entry": {"drug": "d"}, "exit": ["2021-12-31", {"drug": "d", "at": "stop"}]}
    follow_up = followed(tmp_path, "1,2021-01-01,A,61\n1,2021-06-01,A,9\n", "", cohort, per_day=4)
    assert tabulate(follow_up)["all"].height == 1
    assert (days_exposed(follow_up), follow_up.counts.warnings()) == (15.25, [])


def test_those_who_stopped_by_entry_are_warned_of(tmp_path):
    cohort = {"exit": ["2021-12-31", {"drug": "d", "at": "stop"}]}
    (warning,) = followed(tmp_path, "1,2020-12-01,A,31\n", "", cohort).counts.warnings()
    assert "had stopped the drug by entry: 1" in warning


def test_leaving_at_the_purchase_that_gives_entry_is_warned_of():
    (warning,) = parse_study(study({"entry": {"drug": "d"}, "exit": {"drug": "d"}})).warnings()
    assert "`at: stop`" in warning


EXTRAPOLATED = {"method": "extrapolate", "per_day": None, "lasts": "30 days"}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({**EXTRAPOLATED, "paused_by": STAYS}, "Remove `paused_by`"),
        ({**EXTRAPOLATED, "concurrent": True}, "Remove `concurrent`"),
        ({"concurrent": True, "stockpile": "9 days"}, "Remove `stockpile`"),
        ({"paused_by": STAYS, "calendar": "epi"}, "calendar: exact"),
        ({"paused_by": {**STAYS, "source": "stay"}}, "no source 'stay'"),
        ({"first_purchase": "lasts"}, "for the method 'extrapolate'"),
        ({"cohort": {"entry": {"drug": "d", "at": "stop"}}}, "is for `exit`"),
        ({"cohort": {"exit": {"source": "bought", "at": "stop"}}}, "Name the `drug`"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(given, message):
    with pytest.raises(LexisflowError, match=message):
        parse_study(study(**given))


def test_a_drug_without_effect_seems_to_protect_unless_the_first_purchase_lasts(tmp_path):
    rng, persons = np.random.default_rng(11), 12_000
    died = rng.exponential(500, persons).astype(int)
    day = rng.exponential(150, (persons, 6)).cumsum(axis=1).astype(int)
    buyer, nth = np.nonzero(day <= died[:, None])

    def dates(days):
        return pl.Series(days + 18_628).cast(pl.Date)

    given = study({"exit": "2023-12-31"}, **EXTRAPOLATED)
    given["drugs"]["e"] = {**given["drugs"]["d"], "first_purchase": "lasts"}
    given["events"] = {"Dead": {"column": "died", "absorbing": True}}
    given["tables"] = {name: {"by": f"{name}_exposed"} for name in "de"}
    files = {
        "persons": pl.DataFrame({"id": range(persons), "died": dates(died)}),
        "bought": pl.DataFrame({"id": buyer, "date": dates(day[buyer, nth]), "atc": "A", "n": 30}),
    }
    ratios = {}
    for name, table in tabulate(follow(tmp_path, given, **files)).items():
        deaths = table["to_Dead"].to_numpy()
        unexposed, exposed = deaths / table["person_years"].to_numpy()
        ratios[name] = (
            exposed / unexposed * np.exp(np.array([-1.96, 1.96]) * sum(1 / deaths) ** 0.5)
        )
    assert ratios["d"][1] < 0.7
    assert 0.9 < ratios["e"][0] < 1 < ratios["e"][1] < 1.1
