import itertools
import json
import re

import numpy as np
import openpyxl
import polars as pl
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from support import releases
from support.releases import run_release
from support.studies import published, run_here, write_study

from lexisflow.cohort.counts import IDS_MET, IDS_UNMET, IN_SELECTED, Counts
from lexisflow.disclosure.cohort import safe_warnings
from lexisflow.simulate import write_register
from lexisflow.study.sections.disclosure import Disclosure

MIN_COUNT = 5
STUDY = """
sources:
  persons: {path: persons.csv, id: pnr}
  diagnoses: {path: diagnoses.csv, id: pnr, date: admitted, code: icd10}
  purchases: {path: purchases.csv, id: pnr, date: dispensed, code: atc, amount: ddd}
cohort: {source: persons, birth: born, entry: [diagnosed, 2000-01-01], exit: [emigrated, 2019-12-31], state: DM, covariates: [sex]}
events:
  MI: {source: diagnoses, codes: [I21, I22]}
  Dead: {column: died, absorbing: true}
drugs:
  metformin: {source: purchases, codes: [A10BA02], method: dose, per_day: 1, grace: 30 days}
tables:
  fine: {split: {age: {from: 0, to: 130, by: 10}, period: [2000, 2010, 2020]}, by: [sex]}
  age_sex: {split: {age: {from: 0, to: 130, by: 10}}, by: [sex]}
  age_period: {split: {age: {from: 0, to: 130, by: 10}, period: [2000, 2010, 2020]}}
  shifted: {split: {age: [0, 50.5, 60.3, 70.2, 130]}}
  use: {split: {age: {from: 0, to: 130, by: 10}}, by: [metformin_exposed]}
  first_mi: {split: {age: {from: 0, to: 130, by: 10}}, outcome: MI}
analyses:
  adjusted: {type: rate_ratio, table: use, to: Dead, exposure: metformin_exposed, strata: [age]}
  by_age: {type: rates, table: fine, to: Dead, by: [age]}
  hazard: {type: cox, to: Dead, formula: sex, scale: age}
scenarios:
  longer: {drugs.metformin.grace: 31 days}
disclosure: {min_count: 5}
"""  # noqa: E501
NESTED = ["fine", "age_sex", "age_period"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    write_register(folder, persons=2500, seed=3)
    return run_release(write_study(folder, STUDY))


def released(results, path):
    rows = pl.read_csv(results / "release" / path, null_values="hidden", infer_schema_length=None)
    return rows.with_columns(column.cast(int) for column in rows if not column.count())


def both(results, name):
    """A table, and what the release shows of each of its rows."""
    return aligned(
        pl.read_csv(results / f"tables/{name}.csv"), released(results, f"tables/{name}.csv")
    )


def aligned(full, safe):
    keys = full.columns[: full.columns.index("person_years")]
    return full, full.select(keys).join(safe, on=keys, how="left", maintain_order="left")


@pytest.mark.parametrize("name", [*NESTED, "shifted", "use", "first_mi"])
def test_what_is_shown_is_true_and_not_small(results, name):
    full, safe = both(results, name)
    assert safe.shape == full.shape
    for column in full.columns[full.columns.index("person_years") :]:
        is_shown = safe[column].is_not_null()
        assert (safe[column] == full[column].round(1)).filter(is_shown).all()
        if column != "person_years":
            assert not safe[column].cast(int).is_between(1, MIN_COUNT - 1).any()
    if name != "shifted":
        assert safe["to_Dead"].sum() > 0.6 * full["to_Dead"].sum()


def test_no_cell_rests_on_few_persons(results):
    persons = pl.read_csv(
        results.parent / "persons.csv", try_parse_dates=True, infer_schema_length=None
    )
    last = pl.min_horizontal("died", "emigrated", pl.date(2019, 12, 31))
    first = pl.max_horizontal("diagnosed", pl.date(2000, 1, 1))
    checked = 0
    for row in released(results, "tables/age_sex.csv").iter_rows(named=True):
        turns, leaves = (pl.col("born").dt.offset_by(f"{row['age'] + n}y") for n in (0, 10))
        there = persons.filter(
            pl.col("sex") == row["sex"], turns <= last, first < leaves, first <= last
        )
        if there.height < MIN_COUNT:
            assert row["person_years"] is row["to_Dead"] is row["to_MI"] is None
            checked += 1
    assert checked


def attack(full, sums):
    """The cells of `full` whose deaths an integer program pins, given `sums` of (rows, total)."""
    matrix, totals = np.array([rows for rows, _ in sums], float), [total for _, total in sums]
    known = LinearConstraint(matrix, totals, totals)
    # The attacker is even told which cells are empty.
    bounds = Bounds(np.minimum(full["to_Dead"], 1), np.where(full["to_Dead"] > 0, np.inf, 0))

    def is_pinned(cell):
        low, high = (
            milp(sign * cell, constraints=known, bounds=bounds, integrality=np.ones(len(cell)))
            for sign in (1.0, -1.0)
        )
        return high.status == 0 and round(low.fun) == round(-high.fun)

    return is_pinned


def cells_of(fine, table):
    """Each cell of a coarser `table` as its rows of `fine`, and its deaths."""
    keys = table.columns[: table.columns.index("person_years")]
    for row in table.iter_rows(named=True):
        inside = fine.select(pl.all_horizontal(pl.col(key) == row[key] for key in keys))
        yield inside.to_series().to_numpy(), row["to_Dead"]


def test_differencing_recovers_no_hidden_count(results):
    fine = both(results, "fine")[0]
    tables = [both(results, name) for name in NESTED]
    tables.append((pl.read_csv(results / "transitions.csv"), released(results, "transitions.csv")))
    for column in ("age", "period", "sex", "state"):
        level = pl.col("level").str.extract(r"^(\w+)").cast(fine.schema[column]).alias(column)
        margins = aligned(
            pl.read_csv(results / "rates/fine.csv"), released(results, "rates/fine.csv")
        )
        chosen = (rates.filter(transition="Any state → Dead", column=column) for rates in margins)
        tables.append(tuple(m.select(level, "person_years", to_Dead="events") for m in chosen))
    true = [cell for full, _ in tables for cell in cells_of(fine, full)]
    seen = [cell for _, safe in tables for cell in cells_of(fine, safe)]
    hidden = [rows for (rows, n), (_, shown) in zip(true, seen, strict=True) if shown is None and n]
    assert len(hidden) > 20
    is_pinned = attack(fine, [(rows, n) for rows, n in seen if n is not None])
    assert not any(map(is_pinned, hidden))

    # The same attack succeeds when only the small counts are hidden.
    is_pinned = attack(fine, [(rows, n) for rows, n in true if not 0 < n < MIN_COUNT])
    assert any(is_pinned(rows) for rows, n in true if 0 < n < MIN_COUNT)


def test_no_hidden_person_time_follows_from_a_total(results):
    fine = both(results, "fine")[1]
    assert fine["person_years"].has_nulls()
    for name, keys in (
        ("age_sex", ["age", "sex", "state"]),
        ("age_period", ["age", "period", "state"]),
    ):
        totals = released(results, f"tables/{name}.csv").drop_nulls("person_years")
        unknown = fine.group_by(keys).agg(pl.col("person_years").null_count())
        assert 1 not in unknown.join(totals, on=keys, how="semi")["person_years"]


def test_nearly_equal_breaks_isolate_no_small_count(results):
    def deaths_before(tables, index, age, state):
        rows = tables[index].filter(pl.col("age") < age, state=state)["to_Dead"]
        return None if rows.has_nulls() else rows.sum()

    shifted, slivers = both(results, "shifted"), 0
    for name, age, state in itertools.product([*NESTED, "use"], [50, 60, 70], ["DM", "MI"]):
        pair = (shifted, both(results, name))
        wider, narrower = (deaths_before(tables, 0, age, state) for tables in pair)
        if 0 < wider - narrower < MIN_COUNT:
            assert None in [deaths_before(tables, 1, age, state) for tables in pair]
            slivers += 1
    assert slivers


def test_analyses_give_rounded_estimates_and_safe_counts(results):
    full = pl.read_csv(results / "analyses/adjusted/estimates.csv")
    safe = released(results, "analyses/adjusted/estimates.csv")
    assert safe["ratio"].to_list() == full["ratio"].round_sig_figs(2).to_list()
    totals = released(results, "rates/use.csv").filter(transition="Any state → Dead")
    by_exposure = totals.filter(column="metformin_exposed")["events"].to_list()
    assert set(safe["reference_cases", "cases"].rows()) == {tuple(by_exposure)}
    assert not (released(results, "analyses/hazard/levels.csv")["cases"] % (2 * MIN_COUNT)).sum()
    assert not (results / "release/analyses/adjusted/strata.csv").exists()
    assert released(results, "analyses/hazard/levels.csv")["estimate"].count() == 2

    assert (safe["lower"] <= full["lower"]).all() and (safe["upper"] >= full["upper"]).all()

    rates = released(results, "analyses/by_age/estimates.csv")
    margin = released(results, "rates/fine.csv").filter(transition="Any state → Dead", column="age")
    shown = margin.filter(pl.col("events") > 0)["level"].str.extract(r"^(\d+)").cast(int)
    assert rates["age"].to_list() == [*shown, None]


def test_a_scenario_releases_no_total(results):
    scenario = results / "release/scenarios/longer"
    assert [folder.name for folder in scenario.iterdir()] == ["analyses"]
    assert (
        released(results, "scenarios/longer/analyses/by_age/estimates.csv")["estimate"].count() == 0
    )
    assert released(results, "comparison/adjusted/estimates.csv")["ratio"].count() == 4


def test_counts_of_persons_are_rounded(results):
    for file, columns in (
        ("flow", ["lost", "kept"]),
        ("baseline", ["persons"]),
        ("quality", ["count"]),
    ):
        values = released(results, f"{file}.csv").select(columns).to_numpy()
        assert not np.nan_to_num(values % (2 * MIN_COUNT)).any()


def test_the_workbook_and_the_page_hide_the_same(results):
    sheet = openpyxl.load_workbook(results / "release/tables.xlsx")["fine"]
    deaths = [row[5] for row in sheet.iter_rows(min_row=2, values_only=True)]
    assert deaths == [
        "hidden" if n is None else n for n in released(results, "tables/fine.csv")["to_Dead"]
    ]
    page = (results / "release/report.html").read_text()
    followed = pl.read_csv(results / "flow.csv")["kept"][-1]
    assert followed % 10 and f"{followed:,}" not in page
    assert not re.search(r"SHA-256|first \d+ of", page)
    assert json.loads((results / "release/provenance.json").read_text())["inputs"] == []


def test_rounding_shows_no_small_count_and_no_false_zero(results):
    text = STUDY.split("analyses:")[0]
    file = results.parent / "rounded.yaml"
    file.write_text(text + "disclosure: {min_count: 3, round_to: 10}\n")
    full, safe = both(run_release(file, results.parent / "rounded"), "age_sex")
    assert (safe["to_Dead"] % 10 == 0).all()
    assert safe["to_Dead"].sum() > 0.6 * full["to_Dead"].sum()
    assert (safe["to_Dead"] - full["to_Dead"]).abs().max() in range(1, 6)
    assert not ((safe["to_Dead"] == 0) & (full["to_Dead"] > 0)).any()


@pytest.mark.parametrize(("ill", "is_shown"), [(4, False), (21, False), (6, True)])
def test_a_ratio_of_counts_is_released_only_if_no_count_is_small(tmp_path, ill, is_shown):
    analysis = {"type": "risk_ratio", "source": "trial", "exposure": "arm", "compare": ["a", "b"]}
    study = {"sources": {"trial": {"path": "trial.csv"}}, "analyses": {"pf": analysis}}
    study["disclosure"] = {"min_count": MIN_COUNT}
    counts = f"arm,cases,total\na,{ill},24\nb,12,28\n"
    results = run_release(write_study(tmp_path, study, trial=counts))
    assert released(results, "analyses/pf/estimates.csv")["ratio"].count() == 3 * is_shown


def test_the_release_goes_with_its_key(tmp_path):
    write_register(tmp_path, persons=300, seed=1)
    study = STUDY.split("  age_sex:")[0]
    assert "release/report.html" in published(
        run_here(write_study(tmp_path, study + "disclosure: {min_count: 5}"))
    )
    assert not (run_here(write_study(tmp_path, study)) / "release").exists()


def release_of(folder, persons, **keys):
    study = {
        "sources": {"persons": {"path": "persons.csv", "id": "pnr"}},
        "cohort": {"source": "persons", "birth": "born", "entry": "entered", "exit": "2009-12-31"},
        "events": {"Dead": {"column": "died", "absorbing": True}},
        "disclosure": {"min_count": MIN_COUNT},
    }
    study["cohort"]["covariates"] = ["job"]
    return run_release(write_study(folder, study | keys, persons=persons))


@pytest.mark.parametrize("by", [1, 0.1])
def test_no_row_or_label_tells_of_one_person(tmp_path, by):
    persons = pl.DataFrame({"pnr": range(600), "born": "1950-01-01", "job": "clerk"}).with_columns(
        entered=pl.lit("2000-01-01"),
        died=pl.when(pl.col("pnr") % 2 == 0).then(pl.lit("2005-06-01")),
    )
    grid = {"age": {"from": 0, "to": 120, "by": by}, "period": {"from": 2000, "to": 2010, "by": by}}
    keys = {
        "tables": {"main": {"split": grid, "by": ["job"]}},
        "analyses": {"r": {"type": "rates", "table": "main", "to": "Dead", "by": ["job"]}},
    }
    listings = []
    for born in ("1901-03-04", "1907-08-09"):
        persons[0, "born"], persons[0, "job"] = born, "QUEEN"
        results = release_of(tmp_path / born, persons, **keys)
        assert not any(b"QUEEN" in content for content in published(results / "release").values())
        listings.append(released(results, "tables/main.csv").select("age", "period"))
    assert listings[0].equals(listings[1])


def test_the_mean_of_a_rare_number_is_hidden(tmp_path):
    persons = pl.DataFrame({"pnr": range(2000), "born": "1950-01-01", "job": "clerk", "died": None})
    persons = persons.with_columns(
        entered=pl.lit("2000-01-01"), rare=(pl.col("pnr") < 2).cast(int), small=pl.col("pnr") / 1e7
    )
    results = release_of(
        tmp_path, persons, covariates={n: {"number": n} for n in ("rare", "small")}
    )
    means = dict(released(results, "baseline.csv").select("variable", "mean").rows())
    assert (means["rare"], means["small"]) == (None, 0.0001)
    spread = pl.read_csv(results / "baseline.csv").filter(variable="small")["sd"].item()
    assert spread == pytest.approx(persons["small"].std())


def test_a_scenario_on_a_tabulated_source_isolates_no_event(tmp_path):
    study = {
        "sources": {"counts": {"path": "a.csv"}},
        "analyses": {"r": {"type": "rates", "source": "counts"}},
        "scenarios": {"other": {"sources.counts.path": "b.csv"}},
        "disclosure": {"min_count": MIN_COUNT},
    }
    files = {name: f"cases,person_years\n{cases},1000\n" for name, cases in (("a", 50), ("b", 51))}
    results = run_release(write_study(tmp_path, study, **files))
    assert released(results, "comparison/r/estimates.csv")["estimate"].to_list() == [50, None]


def test_no_estimate_rests_on_a_rare_level_or_state(tmp_path):
    rng, number = np.random.default_rng(1), pl.col("pnr")
    days = pl.Series(rng.integers(1, 3600, 2000))
    persons = pl.DataFrame({"pnr": range(2000), "born": "1950-01-01"}).with_columns(
        entered=pl.lit("2000-01-01"),
        job=pl.when(number == 0)
        .then(pl.lit("minister"))
        .otherwise(pl.when(number % 4 < 2).then(pl.lit("clerk")).otherwise(pl.lit("nurse"))),
        flag=(number == 2).cast(int),
        died=pl.when(number % 2 == 0).then(pl.date(2000, 1, 1) + pl.duration(days=days)),
        moved=pl.when(number.is_in([1, 3, 5])).then(pl.lit("1999-01-01")),
    )
    robust = {"type": "cox", "scale": "since_entry", "to": "Dead", "errors": "robust"}
    results = release_of(
        tmp_path,
        persons,
        events={"Transplant": {"column": "moved"}, "Dead": {"column": "died", "absorbing": True}},
        covariates={"flag": {"number": "flag"}},
        analyses={
            "states": {"type": "state_probabilities", "times": [0, 2, 5]},
            "fine_gray": {"type": "fine_gray", "outcome": "Dead", "formula": "job"},
            "cox": {**robust, "formula": "job + flag"},
            "against": {**robust, "formula": "C(job, ref='minister')"},
        },
    )
    states = released(results, "analyses/states/estimates.csv")
    assert set(states["state"].drop_nulls()) == {"Dead"}
    for name in ("fine_gray", "cox"):
        terms = released(results, f"analyses/{name}/coefficients.csv")["term"]
        assert terms.drop_nulls().to_list() == ["job[nurse]"]
    assert not list((results / "release/analyses/against").glob("*.csv"))


@pytest.mark.parametrize(("young_years", "is_shown"), [(5000.0, True), (0.2, False)])
def test_no_standardised_rate_is_one_persons_death_and_time(tmp_path, young_years, is_shown):
    """One death in 0.2 years makes up nearly all of a rate on 301 deaths."""
    counts = pl.DataFrame({"period": range(2000, 2004)}).join(
        pl.DataFrame({"age": [0, 50], "cases": [1, 300], "person_years": [young_years, 3000.0]}),
        how="cross",
    )
    keys = {"source": "counts", "standard": {"ages": [0, 50], "weights": [1, 1]}}
    analyses = {
        "rates": {"type": "standardised_rates", "by": "period", **keys},
        "trend": {"type": "trend", **keys},
    }
    study = {"sources": {"counts": {"path": "counts.csv"}}, "analyses": analyses}
    found = releases.released(tmp_path, study | {"disclosure": {"min_count": 5}}, counts=counts)
    for path in ("rates/estimates", "trend/fitted"):
        assert found.sheet(f"analyses/{path}.csv").height == 4 * is_shown


@pytest.mark.parametrize(("met", "is_warned"), [(0, True), (3, True), (5, False)])
def test_a_few_selected_ids_warn_as_none_do(met, is_warned):
    counts = Counts(rows=1000)
    for what, count in ((IDS_MET, met), (IDS_UNMET, 40)):
        counts.count_persons("sources.rare", what + IN_SELECTED, count)
    assert bool(safe_warnings(counts, Disclosure(min_count=5))) == is_warned
