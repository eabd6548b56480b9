"""Cox and Fine-Gray models that are fitted a block at a time, against the library on all rows."""

import datetime as dt
import json

import numpy as np
import polars as pl
import pytest
from support.studies import published, run_here, write_study

import lexisflow as lf
from lexisflow.analyses.shared.persons import blocks
from lexisflow.cohort import register
from lexisflow.study import parse_study

COX = {"type": "cox", "scale": "since_entry", "to": "Dead"}
RICH = "drug + ns(bmi, df=3) + job + strata(sex)"
ANALYSES = {
    "plain": COX | {"formula": RICH},
    "robust": COX | {"formula": "drug + sex", "errors": "robust", "subgroups": ["sex", "job"]},
    "by_period": COX
    | {"formula": "drug", "subgroups": "period", "split": {"period": [2010, 2012, 2016]}},
    "curved": COX | {"formula": "poly(bmi, 2) + bs(log(bmi), df=3, degree=1)"},
    "crossing": COX | {"formula": "operated + sex"},
    "risk": {"type": "fine_gray", "outcome": "MI", "formula": "drug + bmi", "censoring_by": "sex"},
}
ENTRY = dt.date(2010, 1, 1)


@pytest.fixture(scope="module")
def persons():
    """The drug halves women's mortality. Nobody dies as a pilot, and a few have no bmi."""
    rng, size = np.random.default_rng(4), 2000
    drug, male, operated = rng.random((3, size)) < 0.5
    years = 5 * (rng.exponential(size=size) * np.where(drug & ~male, 2, 1))
    months = {"died": 12 * years, "mi": rng.exponential(90, size), "left": rng.uniform(6, 70, size)}
    rows = pl.DataFrame(
        {
            "drug": np.where(drug, "yes", "no"),
            "sex": np.where(male, "M", "F"),
            "operated": np.where((years < 1) & (rng.random(size) < 0.6) | operated, "yes", "no"),
            "job": rng.choice(["clerk", "nurse"], size),
            "bmi": rng.normal(26, 4, size).round(1),
            **{name: np.ceil(x).astype(int) * 30 + i for i, (name, x) in enumerate(months.items())},
        }
    )
    place = pl.int_range(pl.len())
    is_pilot = (place < 30) & (pl.col("died") > pl.col("left"))
    return rows.with_columns(
        bmi=pl.when(place % 100 > 0).then("bmi"),
        job=pl.when(is_pilot).then(pl.lit("pilot")).otherwise("job"),
    )


def study_of(analyses):
    return {
        "sources": {"persons": {"path": "persons.csv"}},
        "cohort": {"source": "persons", "entry": str(ENTRY), "exit": "left"}
        | {"covariates": ["drug", "sex", "job", "operated"]},
        "covariates": {"bmi": {"number": "bmi"}},
        "events": {
            "MI": {"column": "mi", "changes_state": False},
            "Dead": {"column": "died", "absorbing": True},
        },
        "analyses": analyses,
    }


def run(folder, persons, rows_per_part, shards):
    dated = persons.with_columns(
        (ENTRY + pl.duration(days=x)).alias(x) for x in ("died", "mi", "left")
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "ROWS_PER_BLOCK", 450)
        patch.setattr(register, "_ROWS_PER_PART", rows_per_part)
        file = write_study(folder, study_of(ANALYSES), persons=dated)
        return run_here(file, shards=shards, until="analysis") / "analyses"


@pytest.fixture(scope="module")
def results(persons, tmp_path_factory):
    return run(tmp_path_factory.mktemp("blocks"), persons, 600, 2)


def sheet(results, name):
    return pl.read_csv(results / f"{name}.csv")


def summary(results, name):
    return json.loads((results / name / "analysis.json").read_text())


def lexis_of(persons, *ends):
    days = pl.min_horizontal(pl.col("left") + 1, *(pl.col(name) + 0.5 for name in ends))
    state = pl.coalesce(
        *(pl.when(pl.col(x) + 0.5 == days).then(pl.lit(x)) for x in ends), pl.lit("well")
    )
    return lf.Lexis.from_frame(
        persons, entry={"t": 0}, exit={"t": days / 365.25}, entry_state="well", exit_state=state
    )


def assert_same(found, expected, columns=("estimate", "lower", "upper")):
    for name in columns:
        np.testing.assert_allclose(found[name].to_numpy(), expected[name].to_numpy(), rtol=1e-7)


@pytest.mark.filterwarnings("ignore::lexisflow.LexisflowWarning")
@pytest.mark.parametrize("name", ["plain", "robust", "curved"])
def test_cox_in_blocks_is_cox_on_all_rows(results, persons, name):
    formula, errors = ANALYSES[name]["formula"], ANALYSES[name].get("errors", "model")
    fit = lf.rates.fit_cox(lexis_of(persons, "died"), formula, scale="t", errors=errors)
    assert_same(sheet(results, f"{name}/coefficients"), fit.to_frame())
    tests = fit.proportional_hazards().to_frame()
    assert_same(sheet(results, f"{name}/proportional_hazards"), tests, tests.columns[1:])
    assert set(fit.notes) <= set(summary(results, name)["cautions"])
    assert len(fit.notes) == {"plain": 2, "robust": 0, "curved": 1}[name]


@pytest.mark.filterwarnings("ignore::lexisflow.LexisflowWarning")
def test_fine_gray_in_blocks_is_fine_gray_on_all_persons(results, persons):
    lexis = lexis_of(persons, "mi", "died")
    fit = lf.multistate.fit_fine_gray(lexis, "drug + bmi", to="mi", censoring_by="sex")
    assert_same(sheet(results, "risk/coefficients"), fit.to_frame())
    assert sheet(results, "risk/fit").row(0) == tuple(fit.outcomes.values())


def test_no_byte_depends_on_parts_or_the_order_of_persons(results, persons, tmp_path):
    assert published(run(tmp_path, persons.reverse(), 10_000, 1)) == published(results)


@pytest.mark.filterwarnings("ignore::lexisflow.LexisflowWarning")
def test_subgroups_are_the_model_within_each_and_find_the_planted_interaction(results, persons):
    rows = sheet(results, "robust/subgroups")
    assert rows["value"].to_list() == ["F", "M", "clerk", "nurse", "pilot"]
    lexis = lexis_of(persons, "died")
    women, men = (
        lf.rates.fit_cox(
            lexis.filter(pl.col("sex") == x), "drug", scale="t", errors="robust"
        ).to_frame()
        for x in "FM"
    )
    assert_same(rows[:2], pl.concat([women, men]))
    assert rows["lower"][0] < 0.5 < rows["upper"][0] < rows["lower"][1] < 1 < rows["upper"][1]
    assert rows["cases", "estimate"].row(-1) == (0, None)
    gap = np.log(women["estimate"][0] / men["estimate"][0])
    tests = sheet(results, "robust/homogeneity")
    assert tests["statistic"][0] == pytest.approx(gap**2 / (rows["std_error"][:2] ** 2).sum())
    assert tests["across", "df"].rows() == [("sex", 1), ("job", 1)]
    about = summary(results, "robust")
    assert [x for x in about["main_cautions"] if "differs across" in x] == [
        "The hazard ratio for drug differs across sex (p < 0.001), so one figure may hide that."
    ]
    assert "In the subgroup of sex F, the hazard ratio of death for drug yes against no" in str(
        about["findings"]
    )
    assert "forest" in about["figures"]


def test_the_bands_of_a_scale_are_subgroups(results):
    rows = sheet(results, "by_period/subgroups")
    assert rows["value"].to_list() == ["2010 to 2012", "2012 to 2016"]
    assert rows["cases"].sum() == sheet(results, "by_period/fit")["cases"].item()


def test_hazards_that_are_not_proportional_get_a_main_caution(results):
    (caution,) = summary(results, "crossing")["main_cautions"]
    assert caution.startswith("Hazards are not proportional for operated (p < 0.001):")
    assert summary(results, "by_period")["main_cautions"] == []


@pytest.mark.parametrize(
    ("formula", "subgroups", "message"),
    [
        ("ns(bmi, df=3) + drug", "sex", "is a curve"),
        ("drug * job", "sex", "other terms depend on"),
        ("sex + drug", "sex", "Put the exposure first"),
        ("drug", "period", "Give its breaks in `split`"),
    ],
)
def test_subgroups_need_a_first_term_with_a_ratio_of_its_own(formula, subgroups, message):
    with pytest.raises(lf.LexisflowError, match=message):
        parse_study(study_of({"model": COX | {"formula": formula, "subgroups": subgroups}}))
