"""Findings that could mislead, and what is said or done about each."""

import json
import re

import numpy as np
import polars as pl
import pytest
import yaml
from support.studies import run_here, write_study

from lexisflow.analyses.shared.words import readable, scale_words
from lexisflow.core.workflow import ANALYSIS_SUMMARY
from lexisflow.rates import fit_poisson

STUDY = """
calendar: epi
sources:
  persons: {path: persons.csv, id: id}
  purchases: {path: purchases.csv, id: id, date: date, amount: amount}
  cells: {path: cells.csv}
  pens: {path: pens.csv}
  lone: {path: lone.csv}
cohort: {source: persons, birth: born, entry: entry, exit: exit,
         covariates: [sex, sun_exposed, job]}
events:
  MI: {column: mi}
  Dead: {column: died, absorbing: true}
covariates:
  bmi_since_visit: {number: bmi}
drugs:
  epi: {source: purchases, method: extrapolate, lasts: 1 year}
  fair: {source: purchases, method: extrapolate, lasts: 1 year, first_purchase: lasts}
tables:
  main: {split: {age: {from: 40, to: 100, by: 5}},
         by: [sex, sun_exposed, epi_exposed, fair_exposed]}
  wide: {split: {age: [0, 50, 60, 70, 120], period: [2000, 2004, 2008, 2012]}, by: [sex]}
  gaps: {split: {bmi_since_visit: [10, 25, 40], since_MI: [0, 20]}}
analyses:
  epi: {type: rate_ratio, table: main, to: Dead, exposure: epi_exposed}
  fair: {type: rate_ratio, table: main, to: Dead, exposure: fair_exposed, compare: [false, true],
         strata: sex}
  fair_too: {type: rate_ratio, table: main, to: Dead, exposure: fair_exposed, strata: sex}
  hazards: {type: cox, scale: age, to: Dead, formula: epi_exposed}
  job_plain: &job {type: cox, scale: age, to: Dead, formula: sex + job}
  job_robust: {<<: *job, errors: robust}
  women: &women {type: rate_ratio, table: main, to: Dead, exposure: sex, compare: [F, M]}
  asked: {<<: *women, prevented_fraction: true}
  model: {type: poisson, table: main, to: Dead, formula: age + sun_exposed + fair_exposed}
  wide: {type: poisson, table: wide, to: Dead, formula: age + sex}
  wide_factor: {type: poisson, table: wide, to: Dead, formula: C(age)}
  wide_apc: {type: apc, table: wide, to: Dead, knots: 2, draw_observed: false}
  gaps: {type: poisson, table: gaps, to: Dead, formula: C(bmi_since_visit) + C(since_MI)}
  all_time: {type: rates, table: main, to: MI}
  first: {type: rates, table: main, to: MI, from: Well}
  plain: &plain {type: poisson, source: cells, formula: a + b}
  robust: {<<: *plain, errors: robust}
  scaled: {<<: *plain, errors: overdispersed}
  lone_plain: &lone {type: poisson, source: lone, formula: a + job}
  lone_robust: {<<: *lone, errors: robust}
  pens: {type: rate_ratio, source: pens, exposure: arm, compare: [v, c], cluster: pen}
"""


def persons(count=1500):
    random = np.random.default_rng(1)
    is_man = np.arange(count) % 2 == 1
    died = 2000 + random.exponential(np.where(is_man, 12, 36))
    mi = 2000 + random.exponential(30, count)
    columns = {
        "id": range(count),
        "born": 2000 - random.uniform(44, 72, count),
        "entry": 2000.0,
        "exit": 2012.0,
        "died": np.where(died < 2012, died, np.nan),
        "mi": np.where(mi < np.minimum(died, 2012), mi, np.nan),
        "sex": np.where(is_man, "M", "F"),
        "job": np.where(np.arange(count) == np.abs(died - 2006).argmin(), "rare", "common"),
        "sun_exposed": random.random(count) < 0.5,
        "bmi": np.where(random.random(count) < 0.2, np.nan, random.uniform(18, 35, count)),
    }
    return pl.DataFrame(columns).fill_nan(None)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    study = yaml.safe_load(STUDY)
    study["cohort"]["state"] = "Well"
    rows = [(n, 2001.0 + year, 100) for n in range(0, 1500, 3) for year in (0, 2, 4)]
    cases = np.random.default_rng(2).poisson(20, 201)
    lone = {"a": ["x", "y"] * 100 + ["x"], "job": ["usual"] * 200 + ["rare"], "cases": cases}
    file = write_study(
        tmp_path_factory.mktemp("cautions"),
        study,
        persons=persons(),
        purchases=pl.DataFrame(rows, ["id", "date", "amount"], orient="row"),
        cells="a,b,cases,person_years\nx,u,100,900\nx,v,121,900\ny,u,110,900\ny,v,131,900\n",
        pens="arm,pen,cases,person_years\n"
        + "".join(f"{'vc'[n % 2]},{n},{40 + 20 * (n % 2) + n // 4},100\n" for n in range(8)),
        lone=pl.DataFrame(lone).with_columns(person_years=100),
    )
    return run_here(file, until="analysis") / "analyses"


def summary(results, name):
    found = json.loads((results / name / ANALYSIS_SUMMARY).read_text())
    assert found["failure"] is None
    return found


def main_cautions(results, name):
    return " ".join(summary(results, name)["main_cautions"])


def errors(results, name):
    return pl.read_csv(results / name / "coefficients.csv")["std_error"].to_numpy()


def test_a_sandwich_over_few_cells_never_narrows_the_limits(results):
    assert errors(results, "robust") == pytest.approx(errors(results, "plain"))
    assert "too few cells" in main_cautions(results, "robust")
    found = summary(results, "robust")
    assert "or the Poisson variance where" in found["methods"]
    assert "The Poisson variance was used" in found["details"]


def test_only_the_level_that_one_cell_has_loses_its_sandwich(results):
    rows = pl.read_csv(results.parents[1] / "lone.csv")
    sandwich = fit_poisson(rows, "a + job", errors="robust").to_frame()["std_error"]
    found, plain = errors(results, "lone_robust"), errors(results, "lone_plain")
    assert sandwich[2] < plain[2] / 3 and found[2] >= plain[2] * (1 - 1e-9)
    assert found[1] == pytest.approx(sandwich[1]) and found[1] != pytest.approx(plain[1])


def test_a_job_that_one_person_holds_keeps_the_limits_of_the_cox_model(results):
    (sex, job), (plain_sex, plain_job) = errors(results, "job_robust"), errors(results, "job_plain")
    assert job == pytest.approx(plain_job) and sex != pytest.approx(plain_sex)
    assert "too few persons with an event" in main_cautions(results, "job_robust")


def test_a_dispersion_below_1_is_not_used(results):
    assert errors(results, "scaled") == pytest.approx(errors(results, "plain"))
    assert "so the Poisson variance was used" in summary(results, "scaled")["details"]


def test_few_clusters_that_are_alike_get_the_limits_of_independent_cases(results):
    factor = np.exp(1.959964 * np.sqrt(1 / 162 + 1 / 242))
    for ratio, lower, upper in pl.read_csv(results / "pens" / "estimates.csv")[:, 1:4].rows():
        assert (lower, upper) == pytest.approx((ratio / factor, ratio * factor))
    assert "few clusters" in main_cautions(results, "pens")


@pytest.mark.parametrize(
    ("name", "warned"), [("epi", True), ("hazards", True), ("fair", False), ("women", False)]
)
def test_whatever_uses_an_extrapolated_drug_names_the_remedy(results, name, warned):
    assert ("`first_purchase: lasts` under drugs.epi" in main_cautions(results, name)) == warned


@pytest.mark.parametrize("name", ["wide", "wide_apc"])
def test_a_band_whose_middle_is_far_from_its_time_gets_a_main_caution(results, name):
    found = re.findall(
        r"(\d+ to \d+) enters as (\d+), .*? near (\d+)", main_cautions(results, name)
    )
    assert [band[:2] for band in found] == [("0 to 50", "25"), ("70 to 120", "95")]
    ages = persons().select(
        pl.col("entry") - pl.col("born"), pl.col("died").fill_null(2012) - pl.col("born")
    )
    for (*_, mean), band in zip(found, [(0, 50), (70, 120)], strict=True):
        start, end = ages.to_numpy().clip(*band).T
        assert float(mean) == round(np.average((start + end) / 2, weights=end - start))


@pytest.mark.parametrize("name", ["model", "wide_factor"])
def test_ordinary_bands_and_factors_get_no_caution_on_their_middles(results, name):
    assert "middle" not in " ".join(summary(results, name)["cautions"])


def test_the_methods_name_the_denominator(results):
    assert "all states, including the time after MI." in summary(results, "all_time")["methods"]
    assert "not rates of a first event" in main_cautions(results, "all_time")
    assert "the person-years are those in Well." in summary(results, "first")["methods"]
    assert summary(results, "women")["methods"].endswith("are those in all states.")


def test_a_prevented_fraction_is_stated_for_drugs_and_on_request(results):
    def says(name):
        found = summary(results, name)
        return ["prevented" in text for text in (found["findings"][0], found["methods"])]

    assert pl.read_csv(results / "women" / "estimates.csv")["pf"].item() > 0.5
    assert says("women") == [False, False]
    assert says("asked") == [True, True]
    assert [True, True] in (says("fair"), says("fair_too"))


def test_a_finding_says_what_it_is_adjusted_for(results):
    assert [text.split(" is ")[0] for text in summary(results, "model")["findings"][:-1]] == [
        f"The rate ratio of death {compared} during follow-up at ages 40 to 99, adjusted for {of},"
        for compared, of in [
            ("for sun_exposed yes against no", "age and fair"),
            ("for exposure to fair against no exposure", "age and sun_exposed"),
            ("per year of age", "sun_exposed and fair"),
        ]
    ]


def test_nothing_is_read_from_the_spelling_of_a_name(results):
    levels = pl.read_csv(results / "gaps" / "levels.csv").filter(value="not begun")
    assert levels["variable"].to_list() == ["since_MI"]
    assert readable("sun_exposed", True) == ("sun_exposed", "yes")
    assert scale_words("since_visit") == "since_visit"
