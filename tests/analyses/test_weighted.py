"""Weighted results: the library against derivatives by hand, and a study against the library."""

import datetime as dt
import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.studies import published, run_here, write_study

import lexisflow as lf
from lexisflow.analyses.shared.persons import blocks
from lexisflow.cohort import register
from lexisflow.study import parse_study

ENTRY = dt.date(2010, 1, 1)
Z = 1.959963984540054
ARMS = {"exposure": "arm", "compare": ["exposed", "comparator"]}
RATIO = {"type": "rate_ratio", "table": "mi", "to": "MI", "exposure": "arm"}
RISK = {"type": "risk_ratio", "outcome": "MI", "exposure": "arm", "horizon": ["1 year", "3 years"]}
COX = {"type": "cox", "scale": "since_entry", "to": "MI", "formula": "arm"}
STUDY = {
    "sources": {"persons": {"path": "persons.csv", "id": "id"}},
    "cohort": {"source": "persons", "entry": str(ENTRY), "exit": "left"}
    | {"covariates": ["frail", "sex"]},
    "events": {
        "MI": {"column": "mi", "changes_state": False},
        "Dead": {"column": "died", "absorbing": True},
    },
    "design": {
        "exposed": {"where": {"drug": "new"}},
        "comparator": {"where": {"drug": "old"}},
        "follow_up": "intention_to_treat",
        "propensity": "frail",
        "weights": "ate",
    },
    "tables": {"mi": {"outcome": "MI", "split": {"since_entry": [0, 1, 9]}, "by": ["arm", "sex"]}},
    "analyses": {
        "rates": {"type": "rates", "table": "mi", "to": "MI", "by": ["arm"]},
        "ratio": RATIO | {"subgroups": "since_entry"},
        "risk": RISK | {"subgroups": "sex"},
        "hazard": COX,
        "states": {"type": "state_probabilities", "outcome": "MI", "by": "arm", "times": [0, 1, 3]},
    },
}


@pytest.fixture(scope="module")
def pieces():
    """Two pieces a person, with ties, a change of weight, and clusters that span the arms."""
    rng, size = np.random.default_rng(1), 24
    cut, fate = rng.integers(1, 3, size), rng.choice(["MI", "Dead", "Well"], size)
    persons = pl.DataFrame(
        {"id": range(size), "arm": ARMS["compare"] * (size // 2), "set": np.arange(size) // 4}
    )
    first = persons.with_columns(start=0 * cut, stop=cut, fate=pl.lit("Well"))
    second = persons.with_columns(start=cut, stop=cut + rng.integers(1, 5, size), fate=fate)
    return pl.concat([first, second]).with_columns(weight=rng.uniform(0.5, 3, 2 * size))


def jackknife(pieces, estimate):
    """The standard errors from the derivatives of `estimate` by each set's weight."""

    def moved(cluster, by):
        return estimate(
            pieces.with_columns(pl.col("weight") * (1 + by * (pl.col("set") == cluster)))
        )

    slopes = [(moved(x, 1e-5) - moved(x, -1e-5)) / 2e-5 for x in pieces["set"].unique()]
    return np.sqrt(np.square(slopes).sum(axis=0))


def risks(rows, horizons, **options):
    ends = {"case": pl.col("fate") == "MI", "competing": pl.col("fate") == "Dead"}
    options = {"time": "stop", "horizons": horizons, "weights": "weight", **ends, **options}
    return lf.ratios.risks_at_horizons(rows, **ARMS, **options).to_frame()


def test_the_variance_of_a_risk_difference_is_the_jackknife_over_clusters(pieces):
    def table(rows):
        return risks(rows, [3, 4], start="start", cluster="set")

    found = table(pieces)
    expected = jackknife(pieces, lambda rows: table(rows)["difference"].to_numpy())
    assert (found["difference_upper"] - found["difference"]).to_numpy() == pytest.approx(
        Z * expected
    )


def test_the_variance_of_a_weighted_rate_ratio_is_the_jackknife_over_clusters(pieces):
    def ratio(rows):
        counts = {"cases": pl.col("fate") == "MI", "person_years": pl.col("stop") - pl.col("start")}
        return lf.ratios.weighted_rate_ratio(
            rows, **ARMS, **counts, weights="weight", cluster="set"
        )

    found, error = ratio(pieces), jackknife(pieces, lambda rows: np.log(ratio(rows).ratio))
    assert np.log(found.upper / found.ratio) == pytest.approx(Z * error)


def test_the_variance_of_weighted_state_probabilities_is_the_jackknife_over_clusters(pieces):
    def table(rows):
        lexis = lf.Lexis.from_frame(
            rows,
            entry={"t": "start"},
            exit={"t": "stop"},
            entry_state="Well",
            exit_state=pl.col("fate"),
        )
        fit = lf.multistate.aalen_johansen(lexis, start=0, weights="weight", cluster="set")
        return fit.at([3, 4])

    expected = jackknife(pieces, lambda rows: table(rows)["estimate"].to_numpy())
    assert table(pieces)["std_error"].to_numpy() == pytest.approx(expected)


def test_counted_rows_give_the_ratio_of_as_many_persons(pieces):
    rows = pieces.filter(pl.col("start") > 0)
    ends = {"time": "stop", "case": pl.col("fate") == "MI", "competing": pl.col("fate") == "Dead"}
    single = lf.ratios.censored_risk_ratio(rows, **ARMS, **ends, horizon=4, count="set")
    each = rows[np.repeat(np.arange(rows.height), rows["set"])]
    found = risks(each, 4, weights=None)["ratio", "lower", "upper"].row(0)
    assert found == pytest.approx((single.ratio, single.lower, single.upper))


def test_a_risk_is_unknown_once_its_group_is_no_longer_followed():
    rows = pl.DataFrame(
        {"arm": ARMS["compare"] * 2, "stop": [1, 1, 2, 5], "fate": ["MI", "MI", "Well", "Well"]}
    )
    found = risks(rows.with_columns(weight=1), [2, 3])
    assert found["risk", "reference_risk", "ratio"].rows() == [(0.5, 0.5, 1), (None, 0.5, None)]


@pytest.fixture(scope="module")
def persons():
    """The frail get the new drug more often, and have thrice the rate. The drug does nothing."""
    rng, size = np.random.default_rng(2), 1500
    frail = rng.random(size) < 0.5
    days = {
        "mi": 3 * rng.exponential(np.where(frail, 400, 1200)).astype(int),
        "died": 3 * rng.exponential(2000, size).astype(int) + 1,
        "left": 3 * rng.integers(100, 700, size) + 2,
    }
    return pl.DataFrame(
        {
            "id": range(1, size + 1),
            "frail": np.where(frail, "yes", "no"),
            "sex": rng.choice(["F", "M"], size),
            "drug": np.where(rng.random(size) < np.where(frail, 0.8, 0.2), "new", "old"),
            **days,
        }
    )


def run(folder, persons, rows_per_part, shards):
    dates = ((ENTRY + pl.duration(days=x)).alias(x) for x in ("mi", "died", "left"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "ROWS_PER_BLOCK", 700)
        patch.setattr(register, "_ROWS_PER_PART", rows_per_part)
        file = write_study(folder, STUDY, persons=persons.with_columns(dates))
        return run_here(file, shards=shards, until="analysis") / "analyses"


@pytest.fixture(scope="module")
def results(persons, tmp_path_factory):
    return run(tmp_path_factory.mktemp("weighted"), persons, 800, 2)


@pytest.fixture(scope="module")
def followed(persons):
    """A row per person. With one factor, the score is the share treated in its level."""
    is_new, end = pl.col("drug") == "new", pl.min_horizontal("mi", "died", "left")
    fate = pl.when(end == pl.col("mi")).then(pl.lit("MI"))
    fate = fate.when(end == pl.col("died")).then(pl.lit("Dead")).otherwise(pl.lit("Well"))
    return persons.with_columns(
        arm=pl.when(is_new).then(pl.lit("exposed")).otherwise(pl.lit("comparator")),
        weight=pl.len().over("frail") / pl.len().over("frail", "drug"),
        stop=(end + 0.5 + 0.5 * (fate == "Well")) / 365.25,
        fate=fate,
    )


def sheet(results, name):
    return pl.read_csv(results / f"{name}.csv")


def test_a_study_gives_the_weighted_rates_of_the_library(results, followed):
    options = {"cases": pl.col("fate") == "MI", "person_years": "stop", "weights": "weight"}
    expected = lf.rates.weighted_rates(followed, by="arm", per=1000, **options).to_frame()
    assert_frame_equal(sheet(results, "rates/estimates"), expected, check_dtypes=False)
    ratio = lf.ratios.weighted_rate_ratio(followed, **ARMS, **options)
    found = sheet(results, "ratio/estimates")["ratio", "lower", "upper"].row(0)
    assert found == pytest.approx((ratio.ratio, ratio.lower, ratio.upper))


def test_a_study_gives_the_weighted_risks_of_the_library(results, followed):
    expected = risks(followed, [1, 3])
    assert_frame_equal(
        sheet(results, "risk/horizons")[expected.columns], expected, check_dtypes=False
    )
    states = sheet(results, "states/estimates").filter(
        pl.col("time") > 0, arm="exposed", state="MI"
    )
    assert states["estimate"].to_numpy() == pytest.approx(expected["risk"].to_numpy())
    at_entry = sheet(results, "risk/at_risk").filter(time=0)
    assert dict(at_entry["group", "estimate"].rows()) == dict(followed["arm"].value_counts().rows())


def test_weights_remove_the_planted_confounding(results):
    for name in ("ratio/estimates", "risk/estimates", "hazard/coefficients"):
        lower, upper = sheet(results, name)["lower", "upper"].row(0)
        assert lower < 1 < upper
        summary = json.loads((results / name).with_name("analysis.json").read_text("utf-8"))
        assert "The E-value is" in " ".join(summary["findings"])
    rates = sheet(results, "rates/estimates")
    comparator, exposed = rates["cases"] / rates["person_years"]
    assert exposed / comparator > 1.5


def test_weighted_results_do_not_depend_on_shards(results, persons, tmp_path):
    assert published(run(tmp_path, persons.reverse(), 10_000, 1)) == published(results)


@pytest.mark.parametrize(
    ("analysis", "remedy"),
    [
        (COX | {"errors": "model"}, "Remove `errors`"),
        (RATIO | {"strata": "sex"}, "Remove `strata`"),
        (RATIO | {"methods": "score"}, "Remove `methods`"),
        (RISK | {"cluster": "sex"}, "Remove `cluster`"),
        (RISK | {"pair": "sex"}, "Remove `pair`"),
        (RISK | {"horizon": ["2 years", "1 year"]}, "from the shortest to the longest"),
        ({"type": "fine_gray", "outcome": "MI", "formula": "arm"}, "would ignore the design"),
    ],
)
def test_what_would_ignore_the_weights_is_refused(analysis, remedy):
    with pytest.raises(lf.LexisflowError, match=remedy):
        parse_study(STUDY | {"analyses": {"effect": analysis}})
