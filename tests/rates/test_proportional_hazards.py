"""The test of proportional hazards, against R's survival and a planted truth."""

import numpy as np
import polars as pl
import pytest

import lexisflow as lf


def lexis_of(rows):
    return lf.Lexis.from_frame(
        rows, entry={"t": "start"}, exit={"t": "end"}, exit_state=pl.col("dead")
    )


def patients():
    """With ties, late entry, weights and clusters. R reads the same rows for the values below."""
    i = pl.col("i")
    return pl.DataFrame({"i": range(120)}).with_columns(
        start=i % 4,
        end=i % 4 + 1 + i * 7 % 11,
        dead=(i % 5 < 3).cast(int),
        x=i * 13 % 17 / 4,
        g=(i * i // 7 % 3).cast(str),
        s=i // 3 % 2,
        w=0.5 + i * 5 % 7 / 3,
        c=i * 11 % 41,
    )


# cox.zph(coxph(Surv(start, end, dead) ~ x + factor(g) + strata(s), weights = w, ties = ties))
@pytest.mark.parametrize(
    ("ties", "expected"),
    [
        ("efron", [0.353017837, 10.1868742, 10.7185262]),
        ("breslow", [0.485249533, 7.60029062, 8.23930758]),
    ],
)
def test_statistics_are_those_of_cox_zph(ties, expected):
    fit = lf.rates.fit_cox(
        lexis_of(patients()), "x + g + strata(s)", scale="t", ties=ties, weights="w"
    )
    found = fit.proportional_hazards().to_frame()
    assert found.columns == ["term", "statistic", "df", "p_value"]
    assert found["term", "df"].rows() == [("x", 1), ("g", 2), ("GLOBAL", 3)]
    assert found["statistic"].to_list() == pytest.approx(expected, rel=1e-6)


def robust_test(rows, formula="x", **options):
    fit = lf.rates.fit_cox(lexis_of(rows), formula, scale="t", errors="robust", **options)
    return fit.proportional_hazards().to_frame()


def test_only_the_plain_statistic_takes_weights_for_counts():
    once, tenfold = (
        robust_test(patients(), weights=times * pl.col("w"), cluster="c") for times in (1, 10)
    )
    assert tenfold["statistic"][0] == pytest.approx(10 * once["statistic"][0])
    assert tenfold["robust_statistic"][0] == pytest.approx(once["robust_statistic"][0])


def test_the_robust_test_keeps_its_level_under_weights_and_finds_crossing_hazards():
    rng, x = np.random.default_rng(1), np.arange(400) % 2

    def p_values(shape):
        end = rng.exponential(size=400) ** (1 / np.where(x, shape, 1))
        rows = pl.DataFrame({"start": 0, "end": end.clip(max=1.5), "dead": 1 * (end < 1.5)})
        rows = rows.with_columns(x=x, w=rng.uniform(1, 8, 400))
        return robust_test(rows, weights="w")["p_value", "robust_p_value"].row(0)

    plain, robust = (np.array([p_values(1) for _ in range(60)]) < 0.05).mean(axis=0)
    assert robust <= 0.12 < 0.25 < plain
    assert p_values(2)[1] < 0.001


def test_what_the_data_cannot_test_has_no_statistic():
    at_once = robust_test(patients().with_columns(start=0, end=2 - pl.col("dead")))
    assert at_once.row(0) == ("x", None, 0, None, None, None)
    with pytest.warns(lf.LexisflowWarning, match="Aliased"):
        found = robust_test(patients(), "x + I(2 * x)")
    assert found["term", "df"].rows() == [("x", 1), ("GLOBAL", 1)]
