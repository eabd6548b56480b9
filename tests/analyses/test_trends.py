"""`trend`, `projection` and the tests of `sir`, as one study with good and bad input."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure
from support.studies import run_here, write_study
from support.yearly_rates import AGES, FUTURE, bent_series, drifting_cells, grid, true_rate

from lexisflow import LexisflowError

AGE, PERIOD = pl.col("age"), pl.col("period")
COUNTS = grid(range(40, 90), range(2020, 2041), population=40_000)
CLASSES = pl.when(AGE == 85).then(pl.lit("85+")).otherwise(pl.format("{}\u2013{}", AGE, AGE + 4))
SEXES = pl.DataFrame({"sex": [1, 2, 3]})
#: Each gives 1,000,000 person-years in every future cell.
SAME = {
    "single_years": COUNTS,
    "classes": grid(AGES, range(2020, 2041), population=200_000).with_columns(age=CLASSES),
    "every_fifth_year": grid(AGES, range(2015, 2045, 5), population=200_000),
    "mid_year": COUNTS.filter(PERIOD < 2040).with_columns(PERIOD + 0.5),
    "part_of_one_more": grid(range(40, 90), range(2020, 2044), population=40_000),
}
FAULTY = {
    "no_year": (COUNTS.filter(PERIOD != 2027), "a gap: there is no count for 2027"),
    "no_last_year": (COUNTS.filter(PERIOD != 2039), "a gap: there is no count for 2039"),
    "no_first_years": (COUNTS.filter(PERIOD > 2022), "a gap: there is no count for 2020"),
    "no_age": (COUNTS.filter(AGE != 62), "a gap: there is no count for age 62"),
    "no_age_before_a_label": (
        COUNTS.filter(AGE != 62).with_columns(AGE.cast(pl.String).replace("89", "89+")),
        "a gap: there is no count for age 62",
    ),
    "no_cell": (COUNTS.remove(age=62, period=2031), "no count for age 62 in 2031"),
    "no_oldest": (COUNTS.filter(AGE < 85), "no age class that begins or ends at 90"),
    "too_short": (COUNTS.filter(PERIOD < 2024), "Give counts up to 2025"),
    "header_only": (COUNTS.clear(), "has no rows"),
    "all_past": (COUNTS.with_columns(PERIOD - 30), "no counts after 2020"),
}
CELLS, SERIES = {"source": "cells", "damping": 0}, {"type": "trend", "source": "series"}
PROJECTION = {"type": "projection", **CELLS, "forecast": {"source": "single_years"}}
REFUSED = {
    "two_periods": (SERIES | {"split": {"period": [1980, 2000, 2020]}}, "at least 3 periods"),
    "two_observed": (PROJECTION | {"split": {"period": [2010, 2015, 2020]}}, "3 observed periods"),
    "no_young": (SERIES | {"source": "cells", "standard": "world"}, "fill with split.age"),
    "no_open_band": (
        PROJECTION | {"split": {"age": [*AGES, np.inf]}, "forecast": {"source": "no_oldest"}},
        "no count for age 85 or more",
    ),
    "cut_band": (PROJECTION | {"split": {"age": [42, 47, 52, 57]}}, "42, inside a band"),
    "wide_last": (PROJECTION | {"split": {"age": [60, 65, 70, 75, 90]}}, "last of age is 75 to 90"),
}
OTHERS = {
    "bent": SERIES | {"average_from": 1990},
    "slight": SERIES | {"source": "slight"},
    "pooled": SERIES | {"split": {"period": {"from": 1985, "to": 2025, "by": 8}}},
    "by_site": {"type": "trend", "source": "sites", "by": "site"},
    "by_age": {"type": "trend", "source": "cells", "by": "age", "split": {"age": [40, 60, 90]}},
    "by_sex": PROJECTION | {"source": "sexes", "by": "sex", "forecast": {"source": "two_sexes"}},
    "ratios": {
        "type": "sir",
        "source": "cells",
        "by": "period",
        "match": "age",
        "reference_rates": {"source": "cells", "cases": "cases", "person_years": "person_years"},
    },
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    rng, cells = np.random.default_rng(1), drifting_cells(None, 0.004)
    series = bent_series(rng, {1980: 3, 2000: 0.2}, cases=20_000)
    rare = series.with_columns(cases=pl.when(PERIOD == 1980).then(2).otherwise("cases"))
    sites = {"lung": series, "lip": series.with_columns(cases=0 * pl.col("cases")), "skin": rare}
    forecasts = SAME | {name: counts for name, (counts, _) in FAULTY.items()}
    files = forecasts | {
        "cells": cells,
        "series": series,
        "slight": bent_series(rng, {1980: 2, 2000: 1.2}, cases=300),
        "sites": pl.concat(x.with_columns(site=pl.lit(site)) for site, x in sites.items()),
        "sexes": cells.join(SEXES, how="cross"),
        "two_sexes": COUNTS.join(SEXES[:2], how="cross").remove(sex=2, period=2033),
    }
    analyses = {name: PROJECTION | {"forecast": {"source": name}} for name in forecasts}
    analyses["classes"] |= {"level": 0.9}
    study = {
        "sources": {name: {"path": f"{name}.csv"} for name in files},
        "analyses": analyses | {name: keys for name, (keys, _) in REFUSED.items()} | OTHERS,
        "disclosure": {"min_count": 5},
    }
    folder = tmp_path_factory.mktemp("trends")
    with pytest.MonkeyPatch.context() as patch, suppress(LexisflowError):
        patch.setattr(Figure, "savefig", lambda _, path, **__: Path(path).touch())
        run_here(write_study(folder, study, **files))
    return folder / "results"


def summary(results, name):
    return json.loads((results / "analyses" / name / "analysis.json").read_text(encoding="utf-8"))


def sheet(results, name, table, **options):
    return pl.read_csv(results / "analyses" / name / f"{table}.csv", **options)


@pytest.mark.parametrize("name", SAME)
def test_a_forecast_in_any_layout_gives_the_planted_cases(results, name):
    found = sheet(results, name, "estimates").filter("projected")
    true = grid(AGES, FUTURE).group_by("period").agg(1e6 * true_rate(0.004).sum()).sort("period")
    assert found["period"].to_list() == list(FUTURE)
    assert found["cases"].to_list() == pytest.approx(true[:, 1].to_list(), rel=1e-6)


@pytest.mark.parametrize("name", FAULTY | REFUSED)
def test_bad_input_is_an_error_that_names_the_cause(results, name):
    assert (FAULTY | REFUSED)[name][1] in summary(results, name)["failure"]


def test_a_group_with_a_faulty_forecast_costs_no_other_its_own(results):
    found = sheet(results, "by_sex", "estimates")
    assert found.drop("sex").equals(sheet(results, "single_years", "estimates"))
    cautions = " ".join(summary(results, "by_sex")["main_cautions"])
    assert "sex 2. The forecast in sources.two_sexes has a gap" in cautions
    assert "sex 3. The forecast in sources.two_sexes has no rows" in cautions


def test_a_forecast_says_that_it_has_no_limits_in_the_release_too(results):
    true = grid(AGES, [2035]).select(1000 * true_rate(0.004).mean()).item()
    for root in (results, results / "release"):
        found = summary(root, "classes")
        assert found["findings"][0].startswith("The forecast of the crude rate (source: cells) per")
        assert f"in 2035 to 2039 is {true:.2f}, without limits." in found["findings"][0]
        assert "A forecast has no confidence limits" in found["cautions"][-1] and found["figures"]
        assert found["cautions"][-1].endswith("Setting `level` has no effect.")
        assert "no effect" not in summary(root, "single_years")["cautions"][-1]
        assert "lower" not in sheet(root, "classes", "estimates").columns


def test_a_trend_leads_with_its_latest_segment(results):
    findings = summary(results, "bent")["findings"]
    assert findings[0].startswith(
        "The annual percent change in the crude rate (source: series) from 2000 to 2019"
    )
    assert findings[-1] == "The trend in the crude rate (source: series) changed in 2000."
    assert sheet(results, "bent", "average")["start"].to_list() == [1980, 1990]


def test_only_a_slight_change_of_trend_gets_a_caution(results):
    assert not summary(results, "bent")["cautions"]
    assert "may be chance" in summary(results, "slight")["main_cautions"][0]


def test_a_released_change_near_0_has_no_further_digits(results):
    found = sheet(results / "release", "bent", "segments", infer_schema=False)
    assert found.select("estimate", "lower", "upper").row(1) == ("0.2", "0.1", "0.3")


def test_a_period_of_a_few_cases_names_no_released_row(results):
    for table, column in (("segments", "start"), ("average", "start"), ("line", "period")):
        found = sheet(results / "release", "by_site", table, null_values="hidden")
        assert 1980 in found.filter(site="lung")[column]
        assert 1980 not in found.filter(site="skin")[column]


def test_a_site_without_cases_costs_no_other_its_trend(results):
    assert set(sheet(results, "by_site", "segments")["site"]) == {"lung", "skin"}
    assert "no fit for site lip. There are no cases" in summary(results, "by_site")["cautions"][0]


def test_split_pools_and_says_what_it_leaves_out_or_fills_in_part(results):
    assert sheet(results, "pooled", "fitted")["person_years"].to_list() == [8e6] * 4 + [3e6]
    found = summary(results, "pooled")
    assert "end at 2020, within a period" in found["main_cautions"][0]
    assert "5,000,000 person-years outside the bands of period" in " ".join(found["cautions"])
    assert "for age 60 to 90 from" in summary(results, "by_age")["findings"][1]


def test_sir_tests_its_groups_and_releases_no_test(results):
    found = sheet(results, "ratios", "tests")
    assert found.select("test", "df").rows() == [("homogeneity", 5), ("trend", 1)]
    trend = "The test for a trend with period in the ratio of observed to expected cases"
    trend += " (source: cells) gives p < 0.001."
    assert summary(results, "ratios")["findings"][-1] == trend
    assert "tests" not in summary(results / "release", "ratios")["tables"]
