"""Formulas are data, and give the columns that their notation promises."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest

from lexisflow import LexisflowError, LexisflowWarning, rates
from lexisflow.rates.formula.design import Design
from lexisflow.rates.formula.parsing import Formula

ROWS = pl.DataFrame(
    {
        "g": list("ABCABC"),
        "h": list("uuuvvv"),
        "x": [1.0, 2, 3, 4, 5, 7],
        "dose": ["10", "2", "2", "10", "1", "1"],
        "odd name)": [0, 1, 0, 1, 1, 0],
    }
)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("g * x", "Intercept g[B] g[C] x g[B]:x g[C]:x"),
        ("x:h + h", "Intercept h[v] x:h[u] x:h[v]"),
        ("h / x", "Intercept h[v] h[u]:x h[v]:x"),
        ("h + x %in% h", "Intercept h[v] h[u]:x h[v]:x"),
        ("x %in% h", "Intercept x:h[u] x:h[v]"),
        ("~ -1 + log (x) + `h` + h - log(x) + 1", "Intercept h[v]"),
        ("0 + h + g", "h[u] h[v] g[B] g[C]"),
        ("(h + x + g)^2 - g:x - h:g", "Intercept h[v] x g[B] g[C] h[v]:x"),
        ("C(g, ref='B') + dose", "Intercept g[A] g[C] dose[2] dose[10]"),
        ("C(g, coding='sum') - 1", "g[A] g[B] g[C]"),
        ("number(dose) + offset(x)", "Intercept dose"),
        ("harmonic(x, period=12) - 1", "harmonic(x)[sin1] harmonic(x)[cos1]"),
    ],
)
def test_columns(formula, names):
    assert Design.learn(formula, ROWS).names == tuple(names.split())


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(dose / 2 + x ^ 2 - 1e-1)", [5.9, 4.9, 9.9, 20.9, 25.4, 49.4]),
        ("I(2 < dose or g == 'B')", [1, 1, 0, 1, 1, 0]),
        ("I(g not in ['A', 'B'] and not 1 < x <= 3)", [0, 0, 0, 0, 0, 1]),
        ("max(x - 3, 0)", [0, 0, 0, 1, 2, 4]),
        ("I(x * (h == 'v'))", [0, 0, 0, 4, 5, 7]),
        ("I(g in ['[4, 5)', '`', 'A'])", [1, 0, 0, 1, 0, 0]),
        ("`odd name)`", [0, 1, 0, 1, 1, 0]),
        ("C(x, breaks=[0, 4, inf])", [0, 0, 0, 1, 1, 1]),
    ],
)
def test_arithmetic(term, column):
    assert Design.learn(term, ROWS).matrix(ROWS)[:, 1] == pytest.approx(column)


@pytest.mark.parametrize(
    "formula",
    [
        "I(print('x'))",
        "np.log(x)",
        "I(x[0])",
        "I((x).real)",
        "I(lambda: 1)",
        "I([y for y in x])",
        "I(f'{x}')",
        "ns(x, knots=range(3))",
        "ns(x, **x)",
        "{x + 1}",
        "x; x",
        "x ** 2",
        "(x - y)^2",
        "(x + y)^2^2",
        "(x + y)^0",
        "(a + b + c + d + e + f + g + h + i + j)^9",
        "x * (y - 1)",
        "x:2",
        "x:-y",
        "x | y",
        "x y",
        "x{}",
        "`x`y",
        "`x`0",
        ".",
        "'x'",
        "ns(x, df=2, df=3)",
        "cases ~ x",
        "log(x",
        "",
        "(" * 2000 + "x" + ")" * 2000,
        "*".join("abcdefghijklmnop"),
    ],
)
def test_anything_else_is_refused(formula):
    with pytest.raises(LexisflowError):
        Formula.parse(formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("log(x - 1)", "infinite or undefined"),
        ("ns(g, df=2)", "not numbers"),
        ("ns(x)", "either knots or df"),
        ("ns(x, knots=['a', 'b'])", "wrong kind"),
        ("C(g, ref='Z')", "No row has the reference"),
        ("I(x == 'a')", "mixes text"),
        ("dos", "Did you mean 'dose'"),
    ],
)
def test_errors_name_the_cause(formula, message):
    with pytest.raises(LexisflowError, match=message):
        Design.learn(formula, ROWS).matrix(ROWS)


def test_knots_come_from_the_rows_and_events_before_pooling():
    random = np.random.default_rng(1)
    x, cases = random.geometric(0.1, 500), random.poisson(1, 500)
    data = {"x": x, "cases": cases, "person_years": np.ones(500)}
    by_rows = rates.fit_poisson(data, "ns(x, df=3)").knots["ns(x)"]
    assert by_rows == pytest.approx(np.quantile(x, [0, 1 / 3, 2 / 3, 1]))
    by_events = rates.fit_poisson(data, "ns(x, knots=4)").knots["ns(x)"]
    assert by_events == pytest.approx(np.quantile(np.repeat(x, cases), np.arange(1, 8, 2) / 8))


def test_the_settings_load_no_data_library_until_there_is_a_formula():
    code = "import sys, lexisflow.analyses.poisson.settings; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_an_undefined_number_is_neither_large_nor_small():
    data = {"dose": [0, 1, 4, 4], "days": [0, 1, 1, 1], "cases": [9, 1, 2, 2], "person_years": 1}
    with pytest.warns(LexisflowWarning, match="1 rows with 9 events"):
        model = rates.fit_poisson(pl.DataFrame(data), "I(dose / days > 2)")
    assert model.to_frame()["estimate"].to_list() == pytest.approx([1, 2])
    guarded = rates.fit_poisson(pl.DataFrame(data), "I(days > 0 and dose / days > 2)")
    assert guarded.to_frame()["estimate"].to_list() == pytest.approx([5, 0.4])
    for function in ("min", "max"):
        with pytest.raises(LexisflowError, match="undefined"):
            rates.fit_poisson(pl.DataFrame(data), f"{function}(dose / days, 2)")
