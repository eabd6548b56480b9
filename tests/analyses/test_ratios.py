"""`rate_ratio` and `risk_ratio` of tabulated sources."""

import json

import polars as pl
import pytest
from support.studies import run_here, write_study

from lexisflow import LexisflowError, ratios
from lexisflow.analyses.risk_ratio.settings import Settings
from lexisflow.core.workflow import ANALYSIS_SUMMARY
from lexisflow.study import parse_study

COUNTS = """dose,site,sex,pen,cases,total
high,10,F,1,2,30
high,9,M,2,4,25
high,11,M,3,0,6
low,10,F,4,6,28
low,9,M,5,9,31
none,10,F,6,12,27
none,9,M,7,11,33
none,11,M,8,0,7
none,12,F,9,3,5
,10,F,10,1,4
ghost,10,F,11,0,0
"""
PAIRS = "pair,treated,cases\n" + "".join(
    f"{pair},{treated},{case}\n"
    for pair, outcomes in enumerate(
        [(1, 1)] * 3 + [(1, 0)] * 2 + [(0, 1)] * 9 + [(0, 0)] * 4 + [(1,)]
    )
    for treated, case in zip(("TRUE", "FALSE"), outcomes, strict=False)
)
RISK = {"type": "risk_ratio", "source": "counts", "exposure": "dose"}
RATE = RISK | {"type": "rate_ratio", "person_years": "total"}
HIGH = {"compare": ["high", "none"]}
ANALYSES = {
    "levels": RISK | {"reference": "none", "strata": "site", "subgroups": "sex", "level": 0.9},
    "exact": RISK | HIGH | {"methods": list(Settings.METHODS["crude"])},
    "rates": RATE
    | HIGH
    | {"strata": "site", "level": 0.9}
    | {"methods": ["support", "exact", "maximum_likelihood"]},
    "pens": RISK | HIGH | {"cluster": "pen", "dispersion": "by_group"},
    "pen_rates": RATE | HIGH | {"cluster": "pen"},
    "pairs": RISK | {"source": "pairs", "exposure": "treated", "pair": "pair", "total": 1},
    "by_pen": RISK | HIGH | {"subgroups": "pen"},
    "unknown": RISK | {"compare": ["hgih", "none"]},
    "unordered": RATE,
    "impossible": RISK | HIGH | {"cases": "total", "total": "cases"},
    "sets": RISK | HIGH | {"pair": "site"},
}
SOURCES = {"counts": {"path": "counts.csv"}, "pairs": {"path": "pairs.csv"}}
HIGH_BY_SITE = [[4, 25, 11, 33], [2, 30, 12, 27]]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    study = {"sources": SOURCES, "analyses": ANALYSES}
    file = write_study(tmp_path_factory.mktemp("ratios"), study, counts=COUNTS, pairs=PAIRS)
    return run_here(file, until="report") / "analyses"


def summary(results, name):
    return json.loads((results / name / ANALYSIS_SUMMARY).read_text())


def sheet(results, name, file="estimates"):
    return pl.read_csv(results / name / f"{file}.csv")


def assert_holds(frame, *estimates):
    assert frame["method"].to_list() == [found.method for found in estimates]
    for row, found in zip(frame.iter_rows(named=True), estimates, strict=True):
        for name, value in found.to_frame().drop("method").row(0, named=True).items():
            assert row[name] == pytest.approx(value)


def test_each_level_is_compared_by_method_stratum_and_subgroup(results):
    methods = ("mantel_haenszel", "gart_nam", "gart_nam_skew_corrected")
    expected = [ratios.risk_ratio(HIGH_BY_SITE, method=method, level=0.9) for method in methods]
    assert sheet(results, "levels")["exposed"].to_list() == ["high"] * 3 + ["low"] * 3
    assert_holds(sheet(results, "levels")[:3], *expected)
    strata = sheet(results, "levels", "strata").filter(exposed="high")
    assert strata.select("site", "cases", "reference_total", "used").rows() == [
        (9, 4, 33, True),
        (10, 2, 27, True),
        (11, 0, 7, False),
        (12, 0, 5, False),
    ]
    assert_holds(strata[:2], *(ratios.risk_ratio(table, level=0.9) for table in HIGH_BY_SITE))
    women = sheet(results, "levels", "subgroups").filter(exposed="high", value="F")[0]
    assert_holds(women, ratios.risk_ratio(HIGH_BY_SITE[1], method=methods[0], level=0.9))
    assert women.select("cases", "total", "strata_left_out").row(0) == (2, 30, 1)
    tests = sheet(results, "levels", "homogeneity")
    assert tests["across"].to_list() == ["strata", "sex"] * 2
    assert tests["p_value"][0] == pytest.approx(expected[0].homogeneity.p_value)
    variance = sum(1 / y - 1 / n for y, n in ((4, 25), (11, 33), (2, 30), (12, 27)))
    assert tests["statistic"][1] == pytest.approx(pl.Series([0.48 / 0.15]).log()[0] ** 2 / variance)
    assert (results / "levels" / "forest.svg").exists()


def test_cautions_say_what_was_left_out(results):
    cautions = " ".join(summary(results, "levels")["cautions"])
    assert "Left out: 1 case and 4 subjects where dose is missing." in cautions
    assert "no subjects where dose is ghost" in cautions
    assert "2 of 4 strata lack a group or a case" in cautions
    assert "(site: 11, 12)" in cautions
    assert "no estimate for dose high against none where pen is 1, 2, 3, 6, 7, 8, 9." in " ".join(
        summary(results, "by_pen")["cautions"]
    )
    assert "15 cases and 59 person-years" in " ".join(summary(results, "rates")["cautions"])


def test_support_is_one_eighth_unless_a_level_is_given(results):
    table = (6, 61, 26, 72)
    methods = ANALYSES["exact"]["methods"]
    assert_holds(sheet(results, "exact"), *(ratios.risk_ratio(table, method=m) for m in methods))
    common = ratios.rate_ratio(HIGH_BY_SITE, method="maximum_likelihood", level=0.9)
    crude = [ratios.rate_ratio(table, method=method, level=0.9) for method in ("support", "exact")]
    assert_holds(sheet(results, "rates"), *crude, common)
    assert sheet(results, "rates")["adjusted"].to_list() == [False, False, True]
    assert (
        f"adjusted for site, is {common.ratio:#.3g} (90% CI"
        in summary(results, "rates")["findings"][0]
    )


def test_clusters_are_the_librarys(results):
    pens = pl.read_csv(COUNTS.encode()).filter(pl.col("dose").is_in(HIGH["compare"]))
    fits = [
        ratios.fit_clusters(pens, exposure="dose", weighting=weighting, by="dose")
        for weighting in ("tau", "phi", "rao_scott")
    ]
    assert_holds(sheet(results, "pens"), *(fit.risk_ratio(**HIGH) for fit in fits))
    rates = ratios.clustered_rate_ratio(pens, exposure="dose", person_years="total", **HIGH)
    assert_holds(sheet(results, "pen_rates")[0], rates)


def test_a_broken_pair_is_left_out_and_counted(results):
    methods = ("matched_score", "matched_wald")
    expected = (ratios.matched_risk_ratio([[3, 2], [9, 4]], method=method) for method in methods)
    assert_holds(sheet(results, "pairs"), *expected)
    assert "Left out: 1 pair with only one group" in summary(results, "pairs")["cautions"][0]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("unknown", "Did you mean 'high'?"),
        ("unordered", "Say which groups"),
        ("impossible", "'total' exceeds 'cases'"),
        ("sets", "A pair has one subject of each group"),
    ],
)
def test_data_that_do_not_fit_fail_that_analysis(results, name, message):
    assert message in summary(results, name)["failure"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (RISK | {"methods": "exact_tost"}, "Did you mean 'exact_tosst'"),
        (RISK | {"methods": "gart_nam"}, "for this crude design"),
        (RISK | {"methods": "score", "cluster": "pen"}, "Choose from: clustered_tau"),
        (RISK | {"methods": "aalen_johansen"}, "no method 'aalen_johansen'"),
        (RATE | {"strata": "site", "pair": "pen"}, "only one of"),
        (RATE | {"strata": "dose"}, "'dose' is named twice"),
        (RATE | HIGH | {"reference": "none"}, "either `compare` or `reference`"),
        (RISK | {"horizon": "1 year"}, "belong to an `outcome`"),
        ({"type": "risk_ratio", "exposure": "dose", "outcome": "MI"}, "horizon: 5 years"),
    ],
)
def test_settings_that_do_not_fit_are_refused_before_the_run(settings, message):
    with pytest.raises(LexisflowError, match=message):
        parse_study({"sources": SOURCES, "analyses": {"a": settings}})
