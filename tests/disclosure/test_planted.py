"""Random studies with every type of analysis, in which a few persons have what nobody else has."""

import base64
import datetime as dt
import html
import itertools
import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from support.studies import run_here, write_study

from lexisflow.disclosure.analyses import FURTHER_MAIN_CAUTION, NOT_DRAWN, NOTHING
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


@dataclass
class Planted:
    study: dict
    results: Path
    #: All the text in each file of the release, by its path.
    texts: dict

    def summary(self, name, folder="release"):
        return json.loads((self.results / folder / "analyses" / name / "analysis.json").read_text())

    def sheet(self, path):
        rows = pl.read_csv(self.results / "release" / path, null_values="hidden")
        return rows.filter(~pl.all_horizontal(pl.all().is_null()))


@pytest.fixture(scope="module", params=[(1, "sequence"), (2, "last")], ids=lambda x: x[1])
def planted(request, tmp_path_factory):
    seed, history = request.param
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("planted")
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
    study, savefig = planted_study(min_count, history), Figure.savefig

    def save(figure, path, **options):
        """Only the release's SVG is drawn. Its PDF gets the figure's text, which can be read."""
        if "release" in Path(path).parts and path.endswith(".svg"):
            savefig(figure, path, **options)
        else:
            words = [text.get_text() for text in figure.findobj(Text) if "release" in path]
            Path(path).write_text("\n".join(words), encoding="utf-8")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", save)
        file = write_study(
            folder,
            study,
            persons=persons,
            relapses=relapses,
            purchases=purchases,
            national=national,
            future=future,
        )
        results = run_here(file)
    files = (file for file in (results / "release").rglob("*") if file.is_file())
    texts = {file.relative_to(results / "release").as_posix(): text_of(file) for file in files}
    return Planted(study, results, texts)


def text_of(file):
    if file.suffix == ".xlsx":
        book = openpyxl.load_workbook(file)
        return "\n".join(f"{sheet.title} {row}" for sheet in book for row in sheet.values)
    assert file.suffix in (".csv", ".json", ".svg", ".pdf", ".html")
    text = file.read_text(encoding="utf-8")
    if file.suffix == ".html":
        text = html.unescape(text.replace("<wbr>", ""))
        text = re.sub(r"base64,([\w+/=]+)", lambda x: base64.b64decode(x[1]).decode(), text)
    # The coordinates of a drawing could spell any number.
    return re.sub(r''' (d|x|y|transform|id|clip-path|xlink:href)="[^"]*"''', "", text)


def test_every_type_of_analysis_is_in_the_study():
    assert sorted(ANALYSES) == TYPES


def test_the_full_results_hold_what_was_planted(planted):
    page = text_of(planted.results / "report.html")
    state = RARE_HISTORY if planted.study["history"] == "sequence" else f"240 entries to {RELAPSE}"
    assert all(word in page for word in (f"{SECRET}_job", state, f"to_{RARE_EVENT}"))
    assert RARE_CRITERION in (planted.results / "flow.csv").read_text()
    assert [name for name in ANALYSES if planted.summary(name, ".")["failure"]] == []


def test_no_file_holds_a_planted_level_history_or_number(planted):
    words = re.compile(f"{SECRET}|{RARE_HISTORY}|{OUTLIER // 1000},?{OUTLIER % 1000}", re.I)
    assert {
        path: x for path, text in planted.texts.items() if (x := words.findall(path + text))
    } == {}


def test_only_the_copy_of_the_study_names_a_rare_event_or_criterion(planted):
    study, texts = parse_study(planted.study), dict(planted.texts)
    provenance = json.loads(texts["provenance.json"])
    texts["provenance.json"] = str(provenance | {"study": None})
    described = [*cohort_methods(study), *(table_methods(study, name) for name in study.tables)]
    # This warning is given alike for no person and for a few.
    described.append(f"events.{RELAPSE}: Matching rows: none, or of too few persons to show.")
    for words in described:
        assert words in texts["report.html"]
        texts["report.html"] = texts["report.html"].replace(words, "")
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
def test_the_words_are_the_full_reports_without_counts(planted, name):
    summary, full = planted.summary(name), planted.summary(name, ".")
    assert bool(summary["cautions"]) == bool(full["cautions"])
    assert bool(summary["main_cautions"]) == bool(full["main_cautions"])
    assert FURTHER_MAIN_CAUTION not in summary["cautions"]
    assert all(text in planted.texts["report.html"] for text in summary["cautions"])
    assert not re.search(r"\d (case|person|event|death)s?[ ,.]", " ".join(summary["findings"]))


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
