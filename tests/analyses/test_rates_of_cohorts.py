"""The rate analyses of a study file, on the synthetic register."""

import json
import re

import numpy as np
import polars as pl
import pytest
import yaml
from scipy import stats
from support.studies import REGISTER, run_here, write_study

import lexisflow as lf
from lexisflow import rates
from lexisflow.analyses.shared.words import with_limits
from lexisflow.core.workflow import ANALYSIS_SUMMARY
from lexisflow.study import parse_study

ANALYSES = """
crude: {type: rates, table: main, to: Dead, by: [age, sex, period]}
overall: {type: rates, table: main, to: MI}
at_risk: {type: rates, table: main, to: [MI, Stroke-MI], from: [DM, Stroke]}
world: {type: standardised_rates, table: main, to: Dead, by: [period, sex], standard: world,
        split: {age: [50, 60, 70, 80, .inf]}}
internal: {type: standardised_rates, table: main, to: Dead, standard: internal}
smr: {type: sir, table: main, to: Dead, by: [age, sex], match: [age, period, sex],
      reference_rates: {source: national, rate: deaths, per: 1000, columns: {period: year}}}
coarse: {type: sir, table: main, to: Dead, match: period,
         reference_rates: {source: yearly, rate: rate}}
model:
  type: poisson
  table: main
  to: Dead
  formula: ns(age, knots=[55, 70, 85]) + C(period, ref=2005) + sex + metformin_exposed
  predict:
    by_age: {age: {from: 40, to: 90, by: 2}, sex: [F, M], period: 2012, metformin_exposed: false}
  contrasts:
    older: {at: {age: {from: 40, to: 90, by: 5}}, reference: {age: 60}}
aliased: {type: poisson, table: main, to: Dead, formula: age + I(2 * age) + C(since_MI),
          errors: overdispersed}
open_band: {type: poisson, table: main, to: Dead, formula: since_MI}
hazards:
  type: cox
  scale: since_entry
  to: Dead
  formula: sex + ns(entry_age, knots=3) + metformin_exposed + C(period) + strata(state)
  split: {period: [2000, 2010, 2018]}
  errors: robust
by_age: {type: cox, scale: age, to: Dead, formula: sex + entry_period}
first_mi: {type: cox, scale: age, to: MI, formula: sex}
"""


def study(analyses):
    content = yaml.safe_load((REGISTER / "study.yaml").read_text())
    for source in content["sources"].values():
        source["path"] = str(REGISTER / source["path"])
    content["sources"] |= {name: {"path": f"{name}.csv"} for name in ("national", "yearly")}
    split = {"age": [*range(20, 121, 10)], "period": [*range(2000, 2021, 5)]}
    split["since_MI"] = [0, 1, float("inf")]
    content["tables"] = {"main": {"split": split, "by": ["sex", "metformin_exposed"]}}
    return content | {"analyses": yaml.safe_load(analyses)}


def national_rate(age, period, sex):
    return min(age, 80) / 2 + (period >= 2010) + 3 * (sex == "M")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    cells = [(a, p, s) for a in range(0, 81, 10) for p in (2000, 2010) for s in "FM"]
    rows = [(*cell, national_rate(*cell)) for cell in cells]
    file = write_study(
        tmp_path_factory.mktemp("rates"),
        study(ANALYSES),
        national=pl.DataFrame(rows, ["age", "year", "sex", "deaths"], orient="row"),
        yearly=pl.DataFrame({"period": range(2000, 2020), "rate": 0.01}),
    )
    return run_here(file, until="analysis")


@pytest.fixture(scope="module")
def table(results):
    return pl.read_parquet(results / "tables" / "main.parquet")


def sheet(results, name):
    return pl.read_csv(results / "analyses" / f"{name}.csv")


def summary(results, name):
    return json.loads((results / "analyses" / name / ANALYSIS_SUMMARY).read_text())


def test_rates_have_exact_limits_and_their_counts(results, table):
    found = sheet(results, "crude/estimates")
    assert found["cases"].sum() == table["to_Dead"].sum()
    cases, years = found["cases"].to_numpy(), found["person_years"].to_numpy()
    assert found["estimate"].to_numpy() == pytest.approx(1000 * cases / years)
    upper = stats.chi2.ppf(0.975, 2 * cases + 2) * 500 / years
    assert found["upper"].to_numpy() == pytest.approx(upper)
    assert (results / "analyses" / "crude" / "estimates.svg").exists()


def test_time_after_the_event_is_pooled_with_a_caution(results, table):
    assert sheet(results, "overall/estimates")["person_years"][0] == pytest.approx(
        table["person_years"].sum()
    )
    pooled, missed = summary(results, "overall")["cautions"]
    assert "in the states MI, MI-Stroke and Stroke-MI," in pooled
    assert "Entries to Stroke-MI are not counted" in missed
    assert summary(results, "at_risk")["cautions"] == summary(results, "crude")["cautions"] == []


def test_standardised_rate_merges_the_standard_to_the_bands(results, table):
    cells = table.filter(period=2010, sex="F").group_by(pl.col("age").clip(None, 80))
    cells = cells.agg(rate=pl.sum("to_Dead") / pl.sum("person_years")).filter(pl.col("age") >= 50)
    expected = 1000 * np.average(cells.sort("age")["rate"], weights=[9000, 7000, 3000, 1000])
    found = sheet(results, "world/estimates").filter(period=2010, sex="F")
    assert found["estimate"].item() == pytest.approx(expected)
    assert "hold 20% of the standard" in summary(results, "world")["cautions"][-1]


def test_findings_have_the_digits_that_narrow_limits_need():
    assert with_limits(1.0234, 1.0212, 1.0256, 0.95) == "1.023 (95% CI 1.021 to 1.026)"
    assert with_limits(0, 0, 1234.5678, 0.9) == "0 (90% CI 0 to 1,235)"


def test_findings_keep_their_trailing_zeros():
    assert with_limits(1.1, 0.09996, 100, 0.95) == "1.10 (95% CI 0.100 to 100)"
    assert with_limits(1.3, 1, float("inf"), 0.95) == "1.30 (95% CI 1.00 to infinity)"


def test_methods_hold_nothing_from_the_data(results):
    found = summary(results, "aliased")
    assert "cells" in found["details"] and "multiplied by" in found["details"]
    assert not re.search(r"\d", found["methods"].replace("I(2 * age)", "").replace("1,000", ""))
    assert not re.search(r"\d", summary(results, "internal")["methods"])


def test_internal_standard_gives_everyone_the_crude_rate(results):
    found = sheet(results, "internal/estimates")
    assert found["estimate"].item() == pytest.approx(found["crude"].item())


def test_expected_cases_use_the_band_that_holds_each_cell(results, table):
    cells = table.select("age", "period", "sex", "person_years").rows()
    expected = sum(national_rate(*cell) * years / 1000 for *cell, years in cells)
    assert sheet(results, "smr/estimates")["expected"].sum() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("coarse", "change at period 2004, inside a band"), ("open_band", "C(since_MI)")],
)
def test_an_analysis_that_cannot_be_right_fails_alone(results, name, cause):
    assert cause in summary(results, name)["failure"]


def test_bands_enter_by_centre_or_as_factor(results, table):
    model = rates.fit_poisson(
        table.with_columns(pl.col("age") + 5),
        "ns(age, knots=[55, 70, 85]) + C(period, ref=2005) + sex + metformin_exposed",
        cases="to_Dead",
        per=1000,
    )
    found = sheet(results, "model/coefficients")
    assert found["upper"].to_numpy() == pytest.approx(model.to_frame()["upper"].to_numpy())
    assert "period[2000 to 2005]" in found["term"]
    at = {"age": 60, "sex": "M", "period": 2010, "metformin_exposed": False}
    predicted = sheet(results, "model/predicted_by_age").filter(age=60, sex="M")
    assert predicted["estimate"].item() == pytest.approx(1000 * model.rate(at).item())
    ratio = sheet(results, "model/contrast_older").filter(age=80)["estimate"].item()
    assert ratio == pytest.approx((model.rate(at | {"age": 80}) / model.rate(at)).item())
    assert sheet(results, "model/levels").filter(variable="sex")["cases"].sum() == model.cases


def test_an_aliased_term_has_no_number(results):
    found = sheet(results, "aliased/coefficients").filter(term="I(2 * age)")
    assert found.select("estimate", "note").row(0) == (None, "aliased")
    assert "not begun" in sheet(results, "aliased/levels")["value"]


def test_cox_agrees_with_the_library_on_the_dates(results):
    persons = pl.read_csv(REGISTER / "persons.csv", try_parse_dates=True)
    entry = pl.max_horizontal("diagnosed", pl.date(2000, 1, 1))
    end = pl.min_horizontal("emigrated", "died", pl.date(2019, 12, 31))
    dies = (pl.col("died") == end).fill_null(False)
    lexis = lf.Lexis.from_frame(
        persons.filter(pl.col("diagnosed").is_not_null(), end >= entry),
        entry={"days": (entry - pl.col("born")).dt.total_days()},
        exit={"days": (end - pl.col("born")).dt.total_days() + 1 - dies / 2},
        exit_state=dies.cast(int),
    )
    year = entry.dt.year() + (entry.dt.ordinal_day() - 1) / (365 + entry.dt.is_leap_year())
    model = rates.fit_cox(lexis.with_columns(year=year), "sex + year", scale="days")
    found = sheet(results, "by_age/coefficients")["estimate"].to_numpy()
    # A death on the day of another event happens at two thirds of the day, not at noon.
    assert found == pytest.approx(model.to_frame()["estimate"].to_numpy(), rel=1e-4)
    assert sheet(results, "by_age/fit")["cases"].item() == model.cases


def test_cox_follows_until_the_first_event_and_counts_what_it_leaves_out(results):
    fit, pooled = sheet(results, "first_mi/fit"), sheet(results, "at_risk/estimates")
    assert fit["cases"].item() == pooled["cases"].item()
    assert fit["person_years"].item() == pytest.approx(pooled["person_years"].item())
    assert "outside the breaks" in summary(results, "hazards")["cautions"][0]
    assert set(summary(results, "hazards")["tables"]) == {
        *("coefficients", "tests", "levels", "curves", "fit", "proportional_hazards")
    }


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("type: poisson, table: main, formula: sexx", "Did you mean 'sex'"),
        ("type: poisson, table: main, formula: 'I(open(sex))'", "no function for formulas"),
        ("type: poisson, table: main, formula: sex + age, predict: {a: {age: 1}}", "for sex too"),
        ("type: cox, scale: age, formula: sex, ties: exact", "Exact ties need each risk set"),
        ("type: cox, scale: age, formula: 'te(entry_age, entry_period)'", "no penalised splines"),
        ("type: cox, scale: age, formula: period", "Give its breaks in `split`"),
        ("type: standardised_rates, table: main, standard: europe", "Did you mean 'european_"),
        (
            "type: sir, table: main, match: age, reference_rates: {source: yearly}",
            "Give either `rate`",
        ),
    ],
)
def test_mistakes_are_found_before_a_run(settings, message):
    content = json.loads(json.dumps(study(f"a: {{to: Dead, {settings}}}"), default=str))
    with pytest.raises(lf.LexisflowError, match=message):
        parse_study(content)
