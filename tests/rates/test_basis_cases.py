"""Reference cases of splines, codings and projections."""

import numpy as np
import polars as pl
import pytest
from support.rate_cases import as_r, by_column, case, poisson
from support.reference import dataset

from lexisflow import rates

KNOTS = [45, 55, 65, 80]
AGES = {"age": [35, 45, 52.5, 60, 71, 80, 95]}


def test_ns_basis():
    expected, _ = case("ns-basis")
    x = expected.content["inputs"]["x"]
    bases = {
        "plain": rates.ns(x, knots=KNOTS[::-1]),
        "ref": rates.ns(x, knots=KNOTS, ref=60),
        "intercept": rates.ns(x, knots=KNOTS, intercept=True),
    }
    expected.check({name: by_column(basis, "") for name, basis in bases.items()})


def test_ns_basis_df():
    expected, d = case("ns-basis-df")
    spline = rates.natural_spline(d["age"], df=4)
    expected.check(
        {
            "knots": spline.knots[1:-1],
            "boundary": spline.knots[[0, -1]],
            "first.rows": by_column(spline(d["age"][:8]), ""),
            "knots.intercept": rates.natural_spline(d["age"], df=4, intercept=True).knots[1:-1],
        }
    )


def test_ns_df_boundary():
    expected, d = case("ns-df-boundary")
    knots = rates.natural_spline(d["age"], df=3, boundary=[48, 76]).knots
    expected.check({"boundary": knots[[0, -1]], "knots": knots[1:-1]})


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("ns-boundary-knots", "ns(age, knots=[55, 68], boundary=[45, 80])"),
        ("ns-intercept", f"ns(age, knots={KNOTS}, intercept=True) - 1"),
    ],
)
def test_ns_fits(name, formula):
    expected, d = case(name)
    model = poisson(d, formula)
    rate = as_r(rates.predict(model, AGES))
    expected.check({"deviance": model.deviance, "df": model.df_residual, "rate": rate})


def test_ns_df_predict():
    expected, d = case("ns-df-predict")
    model = poisson(d, "ns(age, df=3)")
    exponential = rates.predict(model, AGES, show="exp")
    expected.check({"ci.pred": as_r(rates.predict(model, AGES)), "ci.exp": as_r(exponential)})


def test_ns_detrend():
    expected, d = case("ns-detrend")
    plain, weighted = (
        poisson(d, f"age + ns(age, knots={KNOTS}, detrend={w})") for w in (True, "Y")
    )
    expected.check(
        {
            "columns": [
                rates.ns(d["age"], knots=KNOTS, detrend=w).shape[1] for w in (True, d["Y"])
            ],
            "slope": as_r(rates.estimates(plain, terms=[0, 1])),
            "slope.weighted": as_r(rates.estimates(weighted, terms=[0, 1])),
        }
    )


def test_ns_fixsl():
    expected, d = case("ns-fixsl")
    expected.check(
        {
            end: as_r(rates.predict(poisson(d, f"ns(age, knots={KNOTS}, flat='{end}')"), AGES))
            for end in ("upper", "lower", "both")
        }
    )


def test_ns_ref_testis():
    expected, _ = case("ns-ref-testis")
    d = dataset("testisDK").filter(pl.col("A").is_between(15, 64), pl.col("P") >= 1975)
    formula = "ns(A, knots=[18, 25, 32, 42, 60]) + ns(P, knots=[1977, 1985, 1994], ref=1990)"
    model = poisson(d, formula, per=1e5)
    contrast = rates.ns(range(1970, 2001, 5), knots=[1977, 1985, 1994], ref=1990)
    ratios = rates.estimates(model, terms="P", contrast=contrast, exp=True)
    expected.check({"deviance": model.deviance, "RR": as_r(ratios)})


def test_harm():
    expected, _ = case("harm")
    x, names = expected.content["inputs"]["x"], ["sin1", "cos1", "sin2", "cos2"]
    formula = "harmonic(month, order=1, period=12)"
    model = rates.fit_poisson(dataset("diet"), formula, cases="chd", person_years="y")
    expected.check(
        {
            "basis": dict(zip(names, rates.harmonic(x, order=2, period=12).T, strict=True)),
            "default": dict(zip(names[:2], rates.harmonic(x).T, strict=True)),
            "deviance": model.deviance,
            "rate": as_r(rates.predict(model, {"month": range(1, 13)})),
        }
    )


def test_contrasts():
    case("contrasts")[0].check(
        {
            "cum": by_column(rates.coding_matrix(5, "cumulative"), "", first=2),
            "diff": by_column(rates.coding_matrix(4, "difference"), ""),
            "second": by_column(rates.coding_matrix(6, "second")),
        }
    )


def test_contr_orth():
    coding = rates.coding_matrix(6, "orthogonal")
    case("contr-orth")[0].check(
        {
            "projection": by_column(rates.project(np.eye(6), coding)),
            "off.diagonal": (coding.T @ coding)[np.triu_indices(4, 1)],
        }
    )


def test_detrend_decurve():
    expected, d = case("detrend-decurve")
    t, w, a, b, y = d.select("t", "w", "a", "b", "y").to_numpy().T
    four, three = np.column_stack([a, b, t**2, a - b]), np.column_stack([a, b, a - b])
    expected.check(
        {
            "columns": [rates.detrend(four, t).shape[1], rates.decurve(three, t).shape[1]],
            "detrend": rates.project(y, rates.detrend(four, t))[:, 0],
            "detrend.weighted": rates.project(y, rates.detrend(four, t, weights=w))[:, 0],
            "decurve.weighted": rates.project(y, rates.decurve(three, t, weights=w))[:, 0],
        }
    )


def test_detrend_linear_column():
    expected, d = case("detrend-linear-column")
    t, a, b = d.select("t", "a", "b").to_numpy().T
    expected.check(
        {
            "detrend": rates.detrend(np.column_stack([a, 0.3 * t + 0.7, b]), t).shape[1],
            "decurve": rates.decurve(np.column_stack([a, t**2, b]), t).shape[1],
        }
    )


def test_projection_span():
    expected, d = case("projection-span")
    t, w, a, b, y = d.select("t", "w", "a", "b", "y").to_numpy().T
    line, pair = np.column_stack([np.ones(9), t]), np.column_stack([a, b])
    four = np.column_stack([a, b, a + 2 * b, t])
    solution = rates.span_coefficients(four[:, [0, 1, 3]], 3 * a - 0.5 * t)
    expected.check(
        {
            "on": by_column(rates.project(pair, line)),
            "off.weighted": by_column(rates.project(pair, line, weights=w, orthogonal=True)),
            "thin": by_column(rates.thin_columns(four)),
            "kept": rates.independent_columns(four) + 1,
            "inside": rates.in_span(four, a - t),
            "outside": rates.in_span(four, y),
            "coef": by_column(solution, "A"),
            "same": rates.same_span(four, four[:, 1:]),
            "differs": rates.same_span(four, pair),
        }
    )
