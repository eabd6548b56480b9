"""Random studies with every type of analysis, in which a few persons have what nobody else has."""

import datetime as dt
import functools
import itertools
import json
import re

import numpy as np
import polars as pl
import pytest
from support.releases import released

from lexisflow.disclosure.analyses import NOT_DRAWN, NOTHING
from lexisflow.disclosure.wording import COUNTS_HIDDEN, FURTHER_MAIN_CAUTION
from lexisflow.report.methods import cohort_methods, table_methods
from lexisflow.study import parse_study
from lexisflow.study.analysis_types import TYPES

PERSONS = 5000
#: Every planted level has this in its name, and the planted number these digits.
SECRET, OUTLIER = "secret", 987654
#: An event of a few persons, one person's recurrent event, and a history of common events.
RARE_EVENT, RELAPSE, RARE_HISTORY = "Transplant", "Relapse", "Stroke-MI"
RARE_CRITERION = "Royalty"

ON_TABLE = {"table": "main", "to": "Dead"}
YEARS = {"from": 0, "to": 8, "by": 2}
PERIODS = {"from": 2000, "to": 2012, "by": 3}
ROBUST = {"scale": "since_entry", "to": "Dead", "errors": "robust"}
AFTER_PURCHASE = {"exposed": {"source": "purchases"}, "windows": [0, 200]}
#: For each type, an analysis that meets the planted levels and states.
ANALYSES = {
    "rates": {**ON_TABLE, "by": "job"},
    "standardised_rates": {**ON_TABLE, "by": "job", "standard": "internal"},
    "sir": {
        **ON_TABLE,
        "by": "job",
        "match": "age",
        "reference_rates": {"source": "national", "rate": "deaths", "per": 1000},
    },
    "rate_ratio": {**ON_TABLE, "exposure": "sex", "compare": ["M", "F"], "subgroups": "job"},
    "poisson": {**ON_TABLE, "formula": "sex + job + state"},
    "apc": {**ON_TABLE, "knots": 3, "by": "job", "draw_observed": False},
    "lee_carter": {**ON_TABLE, "knots": 3, "by": "job", "draw_observed": False},
    "trend": {**ON_TABLE, "by": "job"},
    "projection": {**ON_TABLE, "table": "squares", "by": "job", "forecast": {"source": "future"}},
    "cox": {**ROBUST, "formula": "sex + job + state + bmi"},
    "fine_gray": {"outcome": "MI", "formula": "sex + job"},
    "risk_ratio": {
        "outcome": "Dead",
        "horizon": "5 years",
        "exposure": "job",
        "reference": "clerk",
    },
    "case_control": {"outcome": "Dead", "exposure": "job", "reference": "clerk", "scale": "age"},
    "sccs": {"outcome": "MI", **AFTER_PURCHASE, "split": {"period": PERIODS}},
    "adherence": {"drug": "statin", "horizon": "5 years", "by": "job"},
    "state_probabilities": {"times": YEARS, "by": "job"},
    "net_survival": {
        "death": "Dead",
        "times": YEARS,
        "by": "job",
        "match": "age",
        "reference_rates": {"source": "national", "rate": "deaths", "per": 1000},
    },
    "prevalence": {"disease": "MI", "times": [2004, 2008], "within": [2, 9], "by": "job"},
    "cumulative_risk": {"times": YEARS, "by": "job", "samples": 100},
    "years_of_life_lost": {
        "disease": "MI",
        "death": "Dead",
        "times": [60, 70, 80],
        "by": "job",
        "samples": 100,
    },
}
#: Analyses all of whose estimates rest on a few persons. A rare `later_job` is its first level.
DOOMED = {
    "rare_reference": {"type": "cox", **ROBUST, "formula": "later_job"},
    "one_persons_series": {"type": "sccs", "outcome": RELAPSE, **AFTER_PURCHASE},
    "rare_outcome": {"type": "rates", "table": "main", "to": RARE_EVENT},
}
#: Only under `history: last` can a state be entered again, and each relapse be counted.
RELAPSE_RATES = {"one_persons_events": {"type": "rates", "table": "main", "to": RELAPSE}}


def planted_register(rng, min_count):
    """Persons and relapses. The first `min_count` - 1 persons, or fewer, have each rarity."""

    def few():
        return pl.col("pnr") < rng.integers(1, min_count)

    def after(column, years):
        return pl.col(column) + pl.duration(days=pl.Series((365 * years).astype(int) + 1))

    def times(mean):
        return rng.exponential(mean, PERSONS)

    persons = pl.DataFrame(
        {
            "pnr": range(PERSONS),
            "sex": rng.choice(["F", "M"], PERSONS),
            "job": rng.choice(["clerk", "nurse"], PERSONS),
            "bmi": rng.normal(26, 4, PERSONS).round(1),
            "origin": dt.date(1925, 1, 1),
            "entered": dt.date(2000, 1, 1),
        }
    ).with_columns(born=after("origin", rng.uniform(0, 25, PERSONS)))
    is_planted = pl.col("pnr") < min_count
    persons = persons.with_columns(
        died=pl.when(is_planted)
        .then(after("entered", rng.uniform(4, 9, PERSONS)))
        .otherwise(after("entered", times(10))),
        mi=pl.when(is_planted).then(dt.date(2003, 1, 1)).otherwise(after("entered", times(12))),
    ).with_columns(
        stroke=pl.when(few())
        .then(dt.date(2002, 1, 1))
        .when(~is_planted)
        .then(after("mi", times(8))),
        transplant=pl.when(few()).then(dt.date(int(rng.choice([1999, 2001])), 6, 1)),
        job=pl.when(few()).then(pl.lit(f"{SECRET}_job")).otherwise("job"),
        later_job=pl.when(few()).then(pl.lit(f"a_{SECRET}_job")).otherwise("job"),
        other_job=pl.when(few()).then(pl.lit(f"z_{SECRET}_job")).otherwise("job"),
        bmi=pl.when(pl.col("pnr") == 0).then(OUTLIER).otherwise("bmi"),
        crowned=pl.when(pl.col("pnr") == PERSONS - 1).then(1).otherwise(0),
    )
    days = [dt.date(2000, 2, 1) + dt.timedelta(days=5 * n) for n in range(240)]
    return persons, pl.DataFrame({"pnr": 0, "date": days, "code": "R1"})


def planted_study(min_count, history):
    analyses = {name: {"type": name, **keys} for name, keys in ANALYSES.items()} | DOOMED
    analyses["by_state"] = {"type": "rates", **ON_TABLE, "by": ["job", "state"]}
    return {
        "sources": {
            "persons": {"path": "persons.csv", "id": "pnr"},
            "relapses": {"path": "relapses.csv", "id": "pnr", "date": "date", "code": "code"},
            "purchases": {"path": "purchases.csv", "id": "pnr", "date": "date"},
            "national": {"path": "national.csv"},
            "future": {"path": "future.csv"},
        },
        "cohort": {
            "source": "persons",
            "birth": "born",
            "entry": "entered",
            "exit": "2011-12-31",
            "covariates": ["sex", "job", "later_job", "other_job"],
            "criteria": [{"name": RARE_CRITERION, "exclude": {"where": {"crowned": 1}}}],
        },
        "covariates": {"bmi": {"number": "bmi"}},
        "events": {
            "MI": {"column": "mi"},
            "Stroke": {"column": "stroke"},
            RARE_EVENT: {"column": "transplant"},
            RELAPSE: {
                "source": "relapses",
                "codes": ["R1"],
                "recurrent": True,
                "changes_state": history == "last",
            },
            "Dead": {"column": "died", "absorbing": True},
        },
        "drugs": {"statin": {"source": "purchases", "method": "fixed", "lasts": "1 year"}},
        "tables": {
            "main": {
                "split": {"age": {"from": 50, "to": 90, "by": 5}, "period": PERIODS},
                "by": ["sex", "job"],
            },
            "squares": {
                "split": {"age": {"from": 60, "to": 78, "by": 3}, "period": PERIODS},
                "by": "job",
            },
        },
        "history": history,
        "analyses": analyses | (RELAPSE_RATES if history == "last" else {}),
        "scenarios": {
            "later": {"analyses": {"cox": {"type": "cox", **ROBUST, "formula": "other_job"}}}
        },
        "disclosure": {"min_count": min_count},
    }


def every_type(folder, seed, history, estimates):
    rng = np.random.default_rng(seed)
    min_count = int(rng.integers(3, 11))
    persons, relapses = planted_register(rng, min_count)
    days = pl.Series(rng.integers(0, 1800, 8 * PERSONS))
    purchases = pl.select(
        pnr=np.arange(8 * PERSONS) % PERSONS, date=dt.date(2000, 1, 1) + pl.duration(days=days)
    )
    national = pl.DataFrame({"age": range(50, 90, 5), "deaths": 90})
    jobs, dates = ("clerk", "nurse", f"{SECRET}_job"), (2012, 2015, 2018)
    cells = [(*cell, 400) for cell in itertools.product(jobs, range(60, 78, 3), dates)]
    future = pl.DataFrame(cells, ["job", "age", "period", "population"], orient="row")
    study = planted_study(min_count, history)
    study["disclosure"]["estimates"] = estimates
    sources = {"persons": persons, "relapses": relapses, "purchases": purchases}
    return released(folder, study, **sources, national=national, future=future)


def with_design(folder, seed, design, estimates):
    """In the north, 30 are vaccinated on one day, and their only comparator soon dies."""
    rng = np.random.default_rng(seed)
    min_count = int(rng.integers(3, 11))
    persons, number = planted_register(rng, min_count)[0], pl.col("pnr")
    is_north = (number == 0) | number.is_between(100, 129)
    is_treated = pl.Series(rng.random(PERSONS)) < pl.when(sex="F").then(0.3).otherwise(0.45)
    day = pl.when(is_north).then(200).otherwise(pl.Series(rng.integers(0, 400, PERSONS)))
    persons = persons.with_columns(
        region=pl.when(is_north).then(pl.lit("north")).otherwise(pl.lit("south")),
        treated=pl.when(is_north).then(number > 0).otherwise(is_treated).cast(int),
        transplant=pl.when(number.is_in([1, 100])).then(dt.date(2001, 6, 1)),
        vaccinated=dt.date(2000, 1, 1) + pl.duration(days=day),
    )
    study = planted_study(min_count, "last")
    study["cohort"]["covariates"] = ["sex", "job", "region"]
    on_arm = {**ON_TABLE, "exposure": "arm", "subgroups": "job"}
    at_horizons = {"outcome": "Dead", "exposure": "arm", "horizon": ["2 years", "5 years"]}
    study |= {
        "sources": {
            "persons": study["sources"]["persons"],
            "doses": {"path": "doses.csv", "id": "pnr", "date": "vaccinated"},
        },
        "events": {name: study["events"][name] for name in (RARE_EVENT, "Dead")},
        "drugs": {},
        "design": {**design, "follow_up": "intention_to_treat"},
        "tables": {"main": {"split": {"since_entry": [0, 2, 12]}, "by": ["arm", "job", "region"]}},
        "analyses": {
            "rates": {"type": "rates", **ON_TABLE, "by": ["arm", "region"]},
            "rate_ratio": {"type": "rate_ratio", **on_arm},
            "cox": {"type": "cox", **ROBUST, "formula": "arm + job", "subgroups": "region"},
            "risk_ratio": {"type": "risk_ratio", **at_horizons},
            "rare_outcome": {"type": "risk_ratio", **at_horizons, "outcome": RARE_EVENT},
            "state_probabilities": {"type": "state_probabilities", "times": YEARS, "by": "arm"},
        },
        "scenarios": {"att": {"design.weights": "att"}} if "weights" in design else {},
        "disclosure": {"min_count": min_count, "estimates": estimates},
    }
    doses = persons.filter(treated=1).select("pnr", "vaccinated")
    return released(folder, study, persons=persons, doses=doses)


WEIGHTS = {
    "exposed": {"where": {"treated": 1}},
    "comparator": {"where": {"treated": 0}},
    "propensity": "sex + entry_age",
    "weights": "ate",
}
RISK_SETS = {
    "exposed": {"source": "doses"},
    "comparator": "not_yet_exposed",
    "match": {"comparators": 2, "exact": "region"},
}
STUDIES = {
    "sequence": (every_type, 1, "sequence", "strict"),
    "last": (every_type, 2, "last", "plain"),
    "weights": (with_design, 3, WEIGHTS, "strict"),
    "risk sets": (with_design, 4, RISK_SETS, "plain"),
}


@pytest.fixture(scope="module")
def release_of(tmp_path_factory):
    @functools.cache
    def release(name):
        make, *settings = STUDIES[name]
        return make(tmp_path_factory.mktemp("planted"), *settings)

    return release


@pytest.fixture(params=["sequence", "last"])
def planted(request, release_of):
    return release_of(request.param)


@pytest.fixture(params=["weights", "risk sets"])
def designed(request, release_of):
    return release_of(request.param)


@pytest.fixture(params=STUDIES)
def either(request, release_of):
    return release_of(request.param)


def test_every_type_of_analysis_is_in_the_study():
    assert sorted(ANALYSES) == TYPES


def test_the_full_results_hold_what_was_planted(planted):
    cells = pl.read_csv(planted.results / "tables/main.csv", infer_schema_length=None)
    assert f"{SECRET}_job" in cells["job"] and RARE_EVENT in "".join(cells["state"])
    if planted.study["history"] == "sequence":
        assert RARE_HISTORY in "".join(cells["state"])
    else:
        assert pl.read_csv(planted.results / "transitions.csv")[f"to_{RELAPSE}"].sum() == 240
    assert RARE_CRITERION in (planted.results / "flow.csv").read_text()
    assert [name for name in ANALYSES if planted.summary(name, ".")["failure"]] == []


def test_no_file_holds_a_planted_level_history_or_number(either):
    words = re.compile(f"{SECRET}|{RARE_HISTORY}|{OUTLIER // 1000},?{OUTLIER % 1000}", re.I)
    assert {
        path: x for path, text in either.texts.items() if (x := words.findall(path + text))
    } == {}


def test_no_sheet_has_a_small_count_or_a_weight(either):
    counts = pl.selectors.matches(
        "(^|_)(cases|deaths|events|persons|total|at_risk|kept|lost|count|trimmed|unmatched)$|^to_"
        "|^entered$|^deaths_with"
    )
    least, checked = either.study["disclosure"]["min_count"], 0
    for path in (path for path in either.texts if path.endswith(".csv")):
        rows = either.sheet(path)
        assert not [name for name in rows.columns if re.search("weight|effective", name)], path
        for column in rows.select(counts.cast(float)):
            assert not column.is_between(0, least, closed="none").any(), (path, column.name)
            checked += column.count()
    assert checked > 50


def test_the_checklist_has_every_file(either):
    assert either.sheet("checklist.csv")["file"].to_list() == sorted(either.texts)


def test_each_page_leads_with_the_same_estimate(either):
    for name in either.study["analyses"]:
        summary, full = either.summary(name), either.summary(name, ".")
        if main := summary.get("main_estimate"):
            assert summary["findings"][0].startswith(main["subject"])
            assert full["main_estimate"] | {"row": main["row"]} == main
            path = f"analyses/{name}/{main['sheet']}.csv"
            own, theirs = (
                pl.read_csv(either.results / x / path, infer_schema=False) for x in ("release", ".")
            )
            column = "ratio" if "ratio" in own.columns else "estimate"
            text, true = own[column][main["row"]], theirs[column][full["main_estimate"]["row"]]
            decimals = len(text.partition(".")[2])
            last_digit = 10.0**-decimals if decimals else 10 ** max(len(text) - 2, 0)
            assert abs(float(text) - float(true)) <= last_digit / 2, name


def test_only_the_copy_of_the_study_names_a_rare_event_or_criterion(planted):
    study, texts = parse_study(planted.study), dict(planted.texts)
    provenance = json.loads(texts["provenance.json"])
    texts["provenance.json"] = str(provenance | {"study": None})
    described = [*cohort_methods(study), *(table_methods(study, name) for name in study.tables)]
    # This warning is given alike for no person and for a few.
    described.append(f"events.{RELAPSE}: Matching rows: none, or of too few persons to show.")
    for words in described:
        for report in ("report.html", "report.docx"):
            assert words in texts[report]
            texts[report] = texts[report].replace(words, "")
    words = re.compile(f".{{0,40}}(?:{RARE_EVENT}|{RELAPSE}|{RARE_CRITERION}).{{0,40}}")
    assert {path: x for path, text in texts.items() if (x := words.findall(path + text))} == {}


def test_nothing_rests_on_one_persons_number_or_events(planted):
    assert planted.sheet("baseline.csv").filter(variable="bmi")["mean"].to_list() == [None]
    assert "bmi" not in planted.sheet("analyses/cox/coefficients.csv")["term"]
    assert planted.summary("one_persons_series", ".")["failure"] is None
    assert "sources.relapses" not in planted.texts["quality.csv"]
    for name in planted.study["analyses"].keys() & (DOOMED | RELAPSE_RATES):
        assert planted.summary(name)["failure"] == NOTHING
        assert [x for x in planted.texts if f"/{name}/" in x] == [f"analyses/{name}/analysis.json"]


@pytest.mark.parametrize("name", ANALYSES)
def test_ordinary_estimates_are_released_and_drawn(planted, name):
    summary = planted.summary(name)
    sheets = [planted.sheet(f"analyses/{name}/{sheet}.csv") for sheet in summary["tables"]]
    assert any(sheet["estimate" if name == "projection" else "lower"].count() for sheet in sheets)
    # The smaller common job may be withheld, since with a total it would give the rare one.
    texts = (planted.texts[f"analyses/{name}/{sheet}.csv"] for sheet in summary["tables"])
    assert re.search("baseline" if name == "sccs" else "clerk|nurse", "".join(texts))
    assert summary["figures"]
    assert NOT_DRAWN not in summary["cautions"]


@pytest.mark.parametrize("name", ANALYSES)
def test_the_words_are_the_full_reports_with_released_counts_alone(planted, name):
    summary, full = planted.summary(name), planted.summary(name, ".")
    assert bool(summary["cautions"]) == bool(full["cautions"])
    assert bool(summary["main_cautions"]) == bool(full["main_cautions"])
    assert FURTHER_MAIN_CAUTION not in summary["cautions"]
    page = re.sub("</?code>", "`", planted.texts["report.html"])
    assert all(text in page for text in summary["cautions"])
    sheets = "".join(planted.texts[f"analyses/{name}/{sheet}.csv"] for sheet in summary["tables"])
    told = re.findall(r"([\d,]+) (?:case|person|event|death)s?[ ,.]", " ".join(summary["findings"]))
    assert {count.replace(",", "") for count in told} <= set(re.split("[,\n]", sheets))


@pytest.mark.parametrize("name", ANALYSES)
def test_each_finding_gives_its_cases_and_those_of_no_table_are_rounded(planted, name):
    summary, step = planted.summary(name), 2 * planted.study["disclosure"]["min_count"]
    for finding in summary["findings"] if summary["main_estimate"] else ():
        # The smaller common job's cases are hidden, since with a total they give the rare one's.
        told = re.search(r"(here were|based on) (about )?[\d,]+ (case|death|person)", finding)
        assert told or COUNTS_HIDDEN in finding
    quoted = pl.selectors.matches("^(all_cases|observed_cases|deaths_with.*)$").cast(int)
    for sheet in summary["tables"]:
        for column in planted.sheet(f"analyses/{name}/{sheet}.csv").select(quoted):
            assert not (column % step).sum(), (sheet, column.name)


def test_no_rare_state_is_what_the_other_probabilities_leave(planted):
    rows = planted.sheet("analyses/state_probabilities/estimates.csv")
    assert rows.group_by("job", "time").agg(pl.sum("estimate"))["estimate"].max() < 0.9


def test_ordinary_tables_and_scenarios_are_released(planted):
    stroke = "MI-Stroke" if planted.study["history"] == "sequence" else "Stroke"
    assert set(planted.sheet("transitions.csv")["state"]) == {"Alive", "MI", stroke}
    assert "for sex M against F" in planted.summary("rate_ratio")["findings"][0]
    assert planted.sheet("tables/main.csv")["to_Dead"].sum() > PERSONS / 4
    terms = planted.sheet("scenarios/later/analyses/cox/coefficients.csv")["term"]
    assert terms.to_list() == ["other_job[nurse]"]


def test_a_design_releases_its_sheets_and_figures(designed):
    has_scores = "propensity" in designed.study["design"]
    sheets = ["flow", "arms", "balance", *["scores"] * has_scores]
    figures = ["balance", *["overlap"] * has_scores]
    assert {path for path in designed.texts if "design/" in path} == {
        "design/design.json",
        *(f"design/{name}.csv" for name in sheets),
        *(f"design/{name}.{kind}" for name in figures for kind in ("svg", "pdf")),
    }
    assert f"{SECRET}_job" in (designed.results / "design/balance.csv").read_text()
    assert "nurse" in designed.texts["design/balance.svg"]
    assert designed.summary("rare_outcome", ".")["failure"] is None
    assert designed.summary("rare_outcome")["failure"] == NOTHING
    for sheet in ("horizons", "differences", "curves", "at_risk"):
        assert designed.sheet(f"analyses/risk_ratio/{sheet}.csv").height, sheet
    differences = designed.texts["analyses/risk_ratio/differences.csv"]
    assert not re.search(r"\.\d{5}", differences)
    assert {"risks", "forest"} <= designed.summary("risk_ratio")["figures"].keys()
    for name in designed.study["analyses"].keys() - {"rare_outcome"}:
        summary = designed.summary(name)
        assert summary["main_estimate"] or name == "rates", name
        assert summary["figures"] and NOT_DRAWN not in summary["cautions"], name


def test_table_one_is_true_and_shows_no_one_persons_value(designed):
    rows = designed.sheet("design/balance.csv")
    full = rows.select("term").join(
        pl.read_csv(designed.results / "design/balance.csv"), "term", maintain_order="left"
    )
    assert (
        rows.filter(term="bmi").select("^(comparator_(mean|sd|adj)|smd).*$").row(0) == (None,) * 5
    )
    for term in ("sex[M]", "entry_age"):
        own, true = (x.filter(term=term).drop("term").row(0) for x in (rows, full))
        assert own == pytest.approx(true, rel=0.05, abs=0.05)


def test_one_comparator_in_thirty_sets_is_one_person(release_of):
    designed, north = release_of("risk sets"), {"arm": "comparator", "region": "north"}
    full = pl.read_csv(designed.results / "tables/main.csv")
    assert full.filter(**north)["to_Dead"].sum() >= 25
    assert designed.sheet("tables/main.csv").filter(**north)["person_years"].count() == 0
    rates = designed.sheet("analyses/rates/estimates.csv")
    assert rates.filter(**north).is_empty() and rates.filter(region="south").height == 2
    assert "north" not in designed.texts["analyses/cox/subgroups.csv"]
    assert "a person counts once for each set" in designed.summary("cox")["methods"]
    row = designed.sheet("design/balance.csv").filter(term="region[north]")
    assert row["exposed_persons"][0] >= 20
    assert row.select("^(comparator|smd).*$").row(0) == (None,) * 6
