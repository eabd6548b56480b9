"""The reference cases of apc.fit_apc, LCa.fit and apc.LCa."""

import polars as pl
import pytest
from support.reference import Case, dataset

from lexisflow import apc

pytestmark = pytest.mark.filterwarnings("ignore::lexisflow.LexisflowWarning")

COLUMNS = {"age": "A", "period": "P", "cases": "D", "person_years": "Y"}
NATURAL = {
    "age": [35, 47, 58, 70],
    "period": [1975, 1990, 2005],
    "cohort": [1905, 1925, 1940, 1955, 1970],
}
CUBIC = {"age": [30, 45, 60, 75], "period": [1970, 1990, 2010], "cohort": [1895, 1925, 1950, 1980]}
UNSORTED = {name: [knots[1], knots[0], *knots[2:]] for name, knots in CUBIC.items()}
LEE_CARTER = {
    "knots": {
        "age": [30, 45, 60, 75],
        "period": [1960, 1975, 1990, 2005],
        "cohort": [1890, 1917, 1943, 1970],
        "period_multiplier": [30, 52, 75],
        "cohort_multiplier": [30, 52, 75],
    },
    "ref_period": 1980,
    "ref_cohort": 1930,
}
LUNG_KNOTS = {"age": 6, "period": 5, "cohort": 5, "period_multiplier": 5, "cohort_multiplier": 5}


def counts(age, period, cohort):
    return {"age": age, "period": period, "cohort": cohort}


def given(parametrisation, basis="natural", knots=5, per=1e5, **options):
    return dict(parametrisation=parametrisation, basis=basis, knots=knots, per=per, **options)


BOTH = {"ref_cohort": 1940, "ref_period": 1987.5}
FITS = {
    "ac-p-factor-triangles": given("AC-P", "factor", ref_cohort=1901.33333333333, constrain=True),
    "ac-p-noref": given("AC-P", knots=NATURAL),
    "ac-p-ns": given("AC-P", ref_cohort=1900),
    "acp-binomial": {"family": "binomial", "knots": NATURAL, "ref_cohort": 1940},
    "acp-bs-knots-vector": given(
        "ACP", "bspline", CUBIC, drift_weights=(pl.col("D") + 1).sqrt(), **BOTH
    ),
    "acp-factor": given("ACP", "factor", ref_cohort=1910),
    "acp-ns-default": {},
    "acp-ns-refc-d": given("ACP", knots=counts(6, 4, 7), drift_weights="cases", ref_cohort=1900),
    "ad-c-p-ns": given("Ad-C-P", ref_cohort=1900),
    "ad-p-c-bs": given("Ad-P-C", "bspline", CUBIC, ref_period=1987.5),
    "adcp-ns-knots-scalar": given("AdCP", knots=NATURAL, drift_weights=0.001, **BOTH),
    "adpc-bs": given("AdPC", "bspline", counts(6, 4, 5)),
    "adpc-factor": given("AdPC", "factor", drift_weights="cases"),
    "ap-c-factor": given("AP-C", "factor", ref_period=1965),
    "apc-ls": given("APC", "linear", counts(4, 3, 4), drift_weights="cases", ref_period=1987.5),
    "apc-ns-noref-naive": given("APC", drift_weights="equal"),
    "apc-ns-refp-r": given("APC", knots=6, drift_weights="rate", level=0.9, ref_period=1970),
    "factor-decimal-grid": given("APC", "factor", ref_period=1990.8),
    "ls-unsorted-knots": {"basis": "linear", "knots": UNSORTED, "ref_cohort": 1940},
    "sequential-alpha-ref": given("Ad-P-C", knots=NATURAL, level=0.9, **BOTH),
    "vectors-numeric-weights": {"knots": NATURAL, "drift_weights": 0.002, "ref_cohort": 1940},
}
LEE_CARTER_FITS = {
    "lca-aca-lung": {"model": "ACa", "knots": LUNG_KNOTS},
    "lca-apa-lung": {"model": "APa", "knots": LUNG_KNOTS},
    "lca-both-generated": {"model": "APaCa", **LEE_CARTER},
    "lca-cohort-product": {"model": "APCa", **LEE_CARTER},
    "lca-period-product": {"model": "APaC", **LEE_CARTER},
}


def cells_of(case):
    if inputs := case.content.get("inputs"):
        return case.frame(*inputs)
    (name,) = case.content["data"]
    data = dataset(name)
    if name == "testisDK":
        return data.filter(pl.col("A").is_between(15, 60), pl.col("A") % 3 + pl.col("P") % 3 == 0)
    age, period = {"lungDK": ("Ax", "Px"), "blcaIT": ("age", "period")}[name]
    return data.select("D", "Y", A=age, P=period)


def as_expected(frame, expected):
    """`frame` under R's names for its columns, which come in the same order."""
    return dict(zip(expected, frame.get_columns(), strict=True))


def anova(fit):
    models = fit.deviance[[0, 1, 2, 3, 4, 1]]
    return {
        "AIC": models["aic"],
        "Mod. df.": models["df"],
        "Mod. dev.": models["deviance"],
        "Test df.": [None, *fit.tests["df"]],
        "Test dev.": [None, *fit.tests["deviance"]],
        "Pr(>Chi)": [None, *fit.tests["p_value"]],
    }


@pytest.mark.parametrize("name", FITS)
def test_age_period_cohort(name):
    case = Case.named(f"apc/{name}")
    expected = case.content["expect"]
    fit = apc.fit_apc(cells_of(case), **COLUMNS, **FITS[name])
    actual = {
        "Anova": anova(fit),
        "Knots": dict(zip(("Age", "Per", "Coh"), fit.knots.values(), strict=False)),
        "Ref": {"Per": fit.references.get("period"), "Coh": fit.references.get("cohort")},
        "cohorts": fit.cohort["cohort"],
        "df": anova(fit)["Mod. df."],
        "deviance": anova(fit)["Mod. dev."],
    }
    for key, frame in {"Age": fit.age, "Per": fit.period, "Coh": fit.cohort}.items():
        if key in expected:
            actual[key] = as_expected(frame, expected[key])
    if drift := expected.get("Drift"):
        labels = drift.pop("row", ["A-d"])
        assert [label == "A-d" for label in labels] == (fit.drift["model"] == "Age-drift").to_list()
        actual["Drift"] = as_expected(fit.drift.drop("model"), drift)
    case.check(actual)


@pytest.mark.parametrize("name", LEE_CARTER_FITS)
def test_lee_carter(name):
    case, options = Case.named(f"apc/{name}"), LEE_CARTER_FITS[name]
    cells = cells_of(case)
    fit = apc.fit_lee_carter(cells, **COLUMNS, **options)
    knots = dict(fit.knots)
    if "knots" in case.content["expect"]:
        # R also lists the knots of terms that the model lacks.
        other = {"model": "APa" if fit.model == "ACa" else "ACa"}
        knots = dict(apc.fit_lee_carter(cells, **COLUMNS, **options | other).knots) | knots
    short = dict(zip(LUNG_KNOTS, ("a.kn", "p.kn", "c.kn", "pi.kn", "ci.kn"), strict=True))
    case.check(
        {
            "deviance": fit.deviance,
            "df": fit.df_residual,
            "rate": fit.predict(cells, age="A", period="P")["estimate"],
            "knots": {short[term]: values for term, values in knots.items()},
        }
    )


def test_lee_carter_limits():
    case = Case.named("apc/lca-reference-limits")
    fit = apc.fit_lee_carter(cells_of(case), **COLUMNS, **LEE_CARTER, ref_age=45, level=0.9)
    names = {"ax": "age", "pi": "period_multiplier", "kp": "period"}
    case.check(
        {r: as_expected(fit.effects[n][:, 1:], ["V1", "V2", "V3"]) for r, n in names.items()}
    )


def check_comparison(case, **options):
    models = apc.compare_models(cells_of(case), **COLUMNS, **LEE_CARTER, **options).to_frame()
    case.check({"models": models.rename({"model": "row", "deviance": "dev"})})


def test_model_comparison_from_one_start():
    check_comparison(Case.named("apc/apc-lca"), starts=1)


def test_model_comparison_finds_the_higher_maximum():
    # The case's 18667.8 for ACa is a lower maximum. R's glm gives this deviance when it is handed
    # the multiplier that is 1.941484, 1.640356 and -0.780626 at the knots.
    case = Case.named("apc/apc-lca")
    case.content["expect"]["models"]["dev"][5] = 17457.8685189
    check_comparison(case)
