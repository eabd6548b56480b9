"""Reference cases of contrasts and predictions, on lexisflow's fits and on statsmodels'."""

import numpy as np
import polars as pl
import pytest
import statsmodels.formula
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Binomial, Poisson
from support.rate_cases import as_r, by_column, case, diabetes, poisson
from support.reference import dataset

from lexisflow import LexisflowWarning, rates
from lexisflow.rates import ns  # noqa: F401 (formulas use it)

AGES = [35, 45, 52.5, 60, 71, 80, 95]
SPLINE = "ns(age, knots=[45, 55, 65, 80])"


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)
    return request.param


def glm(data, formula, family, **options):
    return smf.glm(formula, data.to_pandas(), family=family, **options).fit(tol=1e-13)


@pytest.fixture(params=["lexisflow", "patsy", "formulaic"])
def fit(request, monkeypatch):
    """A function that fits a Poisson model to D and Y, with each library."""
    if request.param == "lexisflow":
        return poisson
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)
    return lambda d, formula: glm(d, f"D ~ {formula}", Poisson(), exposure=d["Y"].to_numpy())


def as_test(found):
    return {"Chisq": found.statistic, "d.f.": found.df, "P": found.p_value}


def test_cilin_subset_matrix():
    expected, d = case("cilin-subset-matrix")
    model, matrix = poisson(d, "age + g * sex"), [[1, -1, 0], [0.5, 0.5, -1], [0, 2, 1]]
    by_number = rates.estimates(model, terms=[2, 3, 4], exp=True)
    combined = rates.estimates(model, terms="g", contrast=matrix, exp=True)
    expected.check(
        {
            "by.name": as_r(rates.estimates(model, matching=["sex", "age"])),
            "by.number": as_r(by_number) | {"Estimate": by_number.linear},
            "intersection": as_r(rates.estimates(model, matching_all=["g", "sex"], level=0.9)),
            "matrix": as_r(combined),
            "vcov": {"coef": combined.linear, "vcov": by_column(combined.covariance)},
        }
    )


def test_cilin_lm(engine):
    model = smf.ols("bweight ~ gestwks + hyp + C(sex)", dataset("births").to_pandas()).fit()
    terms, names = ["Intercept", "gestwks", "hyp", "sex"], {"C(sex)[T.2]": "factor(sex)2"}
    t = rates.critical_value(0.9, df=12)
    case("cilin-lm")[0].check(
        {
            "normal": as_r(rates.estimates(model, terms=terms), names),
            "t": as_r(rates.estimates(model, terms=terms, df=12, level=0.9), names),
            "ci.mat": {"Estimate": [1, 0], "5.0%": [1, -t], "95.0%": [1, t]},
        }
    )


def test_cilin_diffs(engine):
    model = glm(dataset("lep"), "d ~ school + bcg + age", Binomial())
    numbered = as_r(rates.differences(model, terms=[1, 2, 3], exp=True))
    numbered["row"] = [name.replace("school", "") for name in numbered["row"]]
    found = {"factor": as_r(rates.differences(model, terms="school")), "numbered": numbered}
    case("cilin-diffs")[0].check(found)


def test_cilin_diffs_aliased(fit):
    expected, d = case("cilin-diffs-aliased")
    expected.check({"diffs": as_r(rates.differences(fit(d, "x + I(2 * x) + g + sex"), terms="g"))})


def test_cilin_sum_contrasts(fit):
    expected, d = case("cilin-sum-contrasts")
    model = fit(d, "C(g, coding='sum') + x" if fit is poisson else "C(g, Sum) + x")
    linear = rates.predict(model, {"g": list("ABCD"), "x": 0}, show="link")
    expected.check({"frame": as_r(linear), "diffs": as_r(rates.differences(model, terms="g"))})


def test_cilin_frame_text(fit):
    expected, d = case("cilin-frame-text")
    expected.check({"rate": as_r(rates.predict(fit(d, "sex + x"), {"sex": "M", "x": [0, 1]}))})


def test_cilin_frames(fit):
    expected, d = case("cilin-frames")
    model = fit(d, f"{SPLINE} * sex + g + x")
    men, women = (pl.DataFrame({"age": AGES, "sex": sex}, strict=False) for sex in "MF")
    expected.check(
        {
            "one": as_r(rates.predict(model, men.with_columns(g=pl.lit("C"), x=0.5))),
            "two": as_r(rates.compare(model, men, women)),
            "one.row.reference": as_r(rates.compare(model, men, men[3], level=0.9)),
            "four": as_r(rates.compare(model, men, women, relative_to=(men[3], women[3]))),
        }
    )


def test_cilin_frames_dmepi():
    d = dataset("DMepi").filter(pl.col("A") >= 40, pl.col("P") >= 2010, pl.col("Y.DM") > 0)
    formula = "ns(A, knots=[50, 65, 78, 92]) * sex + I(P - 2010)"
    model = rates.fit_poisson(d, formula, cases="D.DM", person_years="Y.DM")
    men, women = ({"A": range(45, 96, 10), "sex": sex, "P": 2012} for sex in "MF")
    case("cilin-frames-dmepi")[0].check(
        {
            "men.vs.women": as_r(rates.compare(model, men, women)),
            "wald": as_test(rates.wald_test(model, matching=":")),
        }
    )


def test_wald(fit):
    expected, d = case("wald")
    model = fit(d, "age + g + sex")
    expected.check(
        {
            "zero": as_test(rates.wald_test(model, matching="^g")),
            "H0": as_test(rates.wald_test(model, null=[0.2, 0.4, 0.6], terms="g")),
            "equal": as_test(rates.wald_test(model, terms="g", contrast=[[1, -1, 0], [0, 1, -1]])),
        }
    )


def test_cipred_binomial(engine):
    model = glm(dataset("births"), "lowbw ~ gestwks + hyp", Binomial())
    rows = {"gestwks": [32, 36, 40], "hyp": 1}
    case("cipred-binomial")[0].check(
        {
            "risk": as_r(rates.predict(model, rows)),
            "odds": as_r(rates.predict(model, rows, show="exp")),
            "link": as_r(rates.predict(model, rows, show="link", level=0.9)),
        }
    )


def test_cipred_lm_alpha(engine):
    model = smf.ols("bweight ~ gestwks", dataset("births").to_pandas()).fit()
    mean = rates.predict(model, {"gestwks": [32, 36, 40]}, level=0.9)
    case("cipred-lm-alpha")[0].check({"mean": as_r(mean)})


def test_cipred_offset():
    expected, d = case("cipred-offset")
    model = rates.fit_poisson(d, "age + sex + offset(log(Y))", cases="D", person_years=1)
    rows = {"age": AGES, "sex": "M", "Y": 1000}
    without = rates.predict(model, rows, offset=0)
    expected.check({"ci.pred": as_r(rates.predict(model, rows)), "ci.exp": as_r(without)})


def saved(model, data):
    values = dict(zip(model.names, model.coefficients.values, strict=True))
    return rates.from_coefficients(model.formula, values, model.coefficients.covariance, data=data)


def test_cieta():
    expected, d = case("cieta")
    a, b, c, e = ({"age": age, "x": x} for age in (AGES, 60) for x in (1, 0))
    model = saved(poisson(d, "age * x"), a)
    two, four = (
        rates.compare(model, a, b, level=0.9),
        rates.compare(model, a, b, relative_to=(c, e)),
    )
    expected.check({"two": as_r(two), "four": as_r(four)})


def test_cieta_one_frame():
    with pytest.warns(LexisflowWarning, match="4 rows with 1 events .* a covariate is missing"):
        fitted = rates.fit_poisson(
            dataset("diet"), "energy + weight", cases="chd", person_years="y"
        )
    rows = {"energy": [20, 27, 35], "weight": 70}
    case("cieta-one-frame")[0].check({"eta": as_r(rates.predict(saved(fitted, rows), rows, df=40))})


def test_ciratio():
    expected, d = case("ciratio")
    r1, r2, s1, s2 = d.select("r1", "r2", "s1", "s2").to_numpy().T
    first = np.column_stack([r1, r1 / np.exp(2 * s1), r1 * np.exp(2 * s1)])
    limits = rates.ratio_of_rates(first, {"lower": 0.7 * r2, "upper": 1.6 * r2})
    logs = rates.ratio_of_rates(np.log(r1), np.log(r2), std_errors=(s1, s2), log=True)
    expected.check(
        {
            "limits": by_column(limits.to_frame().to_numpy()),
            "log.rates": as_r(logs),
            "rates": as_r(rates.ratio_of_rates(r1, r2, std_errors=(s1, s2), level=0.9)),
        }
    )


def test_cicum(fit):
    expected, d = case("cicum")
    model, rows = fit(d, f"{SPLINE} + sex"), {"age": np.arange(42.5, 83, 5), "sex": "M"}
    additive, matrix = poisson(d, "sex", link="identity"), [[1, 0], [1, 0], [1, 1], [1, 1]]
    expected.check(
        {
            "plain": as_r(rates.cumulative_rate(model, rows, width=5)),
            "log.limits": as_r(rates.cumulative_rate(model, rows, limits="log", level=0.9)),
            "identity": as_r(rates.cumulative_rate(additive, matrix, width=[1, 2, 0.5, 4])),
        }
    )


def test_cicum_one_row(fit):
    expected, d = case("cicum-one-row")
    expected.check({"cum": as_r(rates.cumulative_rate(fit(d, "age"), {"age": 62.5}, width=5))})


@pytest.mark.parametrize("per", [1, 1000])
def test_cisurv_dm(per):
    lexis = diabetes().split(dur=range(21))
    model = rates.fit_poisson(lexis, "ns(dur, knots=[0, 2, 9]) + sex", per=per)
    survival = rates.survival(model, {"dur": np.arange(10) + 0.5, "sex": "F"}, width=1)
    case("cisurv-dm")[0].check({"survival": as_r(survival)})


def test_float(engine):
    def as_list(found):
        levels, estimates, variances = found.to_frame().select("level", "estimate", "variance")
        return {
            "coef": dict(zip(levels, estimates, strict=True)),
            "var": dict(zip(levels, variances, strict=True)),
            "limits": found.accuracy,
        }

    expected, d = case("float")
    leprosy = glm(dataset("lep"), "d ~ bcg + school + house", Binomial())
    expected.check(
        {
            "lep": as_list(rates.floating_variances(leprosy, factor="school")),
            "generated": as_list(rates.floating_variances(poisson(d, "g + age"))),
        }
    )


def check_trend(name, model):
    found = rates.floating_trend(model).to_frame()
    case(name)[0].check({"coef": found["estimate"], "variance": found["variance"]})


def test_ftrend_glm(engine):
    check_trend("ftrend-glm", glm(dataset("diet"), "chd ~ job + height - 1", Binomial()))


def test_ftrend_lm(engine):
    age = pl.col("matage")
    births = dataset("births").with_columns(g=(age > 30).cast(int) + (age > 35).cast(int))
    check_trend("ftrend-lm", smf.ols("bweight ~ C(g) + gestwks - 1", births.to_pandas()).fit())


def test_termplot(fit):
    expected, d = case("termplot")
    found = rates.term_effects(fit(d, f"{SPLINE} + x"), terms=["age", "x"], level=0.9).to_frame()
    expected.check(
        {
            term: by_column(rows.select("value", "estimate", "lower", "upper").to_numpy())
            for (term,), rows in found.group_by("term")
        }
    )
