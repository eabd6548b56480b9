import datetime as dt
import json
from collections import Counter

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from support.studies import pending_jobs, plan_of, run_here, write_study

import lexisflow as lf
from lexisflow.analyses.sccs import run
from lexisflow.cohort import register
from lexisflow.cohort.records.partial_dates import MOVED
from lexisflow.pipeline.run_job import run_job
from lexisflow.pipeline.steps import carried
from lexisflow.study import parse_study

START, DAYS = dt.date(2020, 1, 1), 500
WINDOWS, AGES = [-10, 0, 1, 20, 45], [0, 1, 2, 3]
SERIES = {"type": "sccs", "outcome": "Fit", "exposed": {"source": "doses", "codes": "V"}}
SERIES |= {"windows": WINDOWS, "split": {"age": AGES, "period": [2020, 2021, 2022]}}


def date(day):
    return None if day is None else START + dt.timedelta(int(day))


def study(fit=None, **keys):
    dated = {"id": "id", "date": "date"}
    return {
        "sources": {
            "persons": {"path": "persons.csv", "id": "id"},
            "doses": {"path": "doses.csv", "code": "code", **dated},
            "fits": {"path": "fits.csv", **dated},
            "homes": {"path": "homes.csv", "id": "id"},
        },
        "cohort": {
            "source": "persons",
            "birth": "born",
            "entry": "entered",
            "exit": str(date(DAYS - 1)),
            "periods": {"source": "homes", "start": "start", "end": "end"},
        },
        "events": {
            "Fit": {"source": "fits", "recurrent": True, "changes_state": False} | (fit or {}),
            "Dead": {"column": "died", "absorbing": True},
        },
        "analyses": {"series": SERIES | keys},
    }


@pytest.fixture(scope="module")
def lives():
    """Doses overlap and lie outside follow-up, which has a gap and may end on the day of a fit."""
    rng, lives = np.random.default_rng(1), []
    for _ in range(120):
        fits = sorted(set(rng.integers(-20, DAYS + 20, rng.integers(0, 6)).tolist()))
        doses = rng.integers(-60, DAYS + 30, rng.integers(0, 7)).tolist()
        fits += [day for day in doses[: rng.integers(0, 3) // 2] if day not in fits]
        died = [None, None, int(rng.integers(60, DAYS)), max([60, *fits])][rng.integers(4)]
        born, entered, away = (
            -int(rng.integers(1, 900)),
            int(rng.integers(50)),
            rng.integers(90, 300),
        )
        lives.append((born, entered, died, int(away), fits, doses))
    return lives


def files(lives):
    persons = [(i, *map(date, life[:3])) for i, life in enumerate(lives)]
    homes = [(i, date(0), date(x[3] - 1)) for i, x in enumerate(lives)]
    homes += [(i, date(x[3] + 30), None) for i, x in enumerate(lives)]
    fits = [(i, date(day)) for i, x in enumerate(lives) for day in x[4]]
    doses = [(i, date(day), "V") for i, x in enumerate(lives) for day in x[5]]
    doses += [(i, date(100), "other") for i in range(len(lives))]
    columns = {
        "persons": (persons, ["id", "born", "entered", "died"]),
        "homes": (homes, ["id", "start", "end"]),
        "fits": (fits, ["id", "date"]),
        "doses": (doses, ["id", "date", "code"]),
    }
    return {
        name: pl.DataFrame(*x, orient="row", infer_schema_length=None)
        for name, x in columns.items()
    }


def day_by_day(lives, recurrent):
    """The days and cases by person, window, age and year."""
    days, cases = Counter(), Counter()
    for person, (born, entered, died, away, fits, doses) in enumerate(lives):
        fits, born = fits if recurrent else sorted(fits)[:1], date(born)
        for day in range(entered, min(DAYS, DAYS if died is None else died + 1)):
            today = date(day)
            age = today.year - born.year - ((today.month, today.day) < (born.month, born.day))
            if away <= day < away + 30 or age >= AGES[-1]:
                continue
            since = min((day - x for x in doses if day - x >= WINDOWS[0]), default=WINDOWS[-1])
            window = max(edge for edge in WINDOWS if edge <= since)
            cell = person, "baseline" if window == WINDOWS[-1] else str(window), age, today.year
            days[cell] += 1 if day != died else 2 / 3 if day in fits else 1 / 2
            cases[cell] += day in fits
    rows = [(*cell, days[cell], cases[cell]) for cell in days]
    frame = pl.DataFrame(
        rows,
        ["id", "window", "age", "year", "days", "cases"],
        orient="row",
        infer_schema_length=None,
    )
    return frame.filter(pl.sum("cases").over("id") > 0)


@pytest.mark.parametrize("recurrent", [True, False])
def test_it_agrees_with_a_count_of_days_and_a_poisson_model_with_persons(
    tmp_path, lives, recurrent
):
    fit = {"recurrent": recurrent}
    results = run_here(write_study(tmp_path, study(fit), **files(lives)), until="analysis")
    found = pl.read_csv(results / "analyses" / "series" / "estimates.csv")
    cells, names = day_by_day(lives, recurrent), list(map(str, WINDOWS[:-1]))
    sums = found.select("window").join(
        cells.group_by("window").sum(), "window", maintain_order="left"
    )
    assert found["window"].to_list() == ["baseline", *names]
    assert found["cases"].to_list() == sums["cases"].to_list()
    assert found["person_years"].to_numpy() * 365.25 == pytest.approx(sums["days"].to_numpy())
    design = np.column_stack(
        [
            *(cells["window"] == name for name in names),
            cells.select("age", "year").to_dummies(drop_first=True),
            cells["id"].to_dummies(),
        ]
    ).astype(float)
    glm = sm.GLM(
        cells["cases"].to_numpy(), design, sm.families.Poisson(), exposure=cells["days"].to_numpy()
    ).fit(tol=1e-12)
    logs = np.column_stack([glm.params, glm.conf_int()])[: len(names)]
    logs[sums["cases"].to_numpy()[1:] == 0] = np.nan
    ratios = found[1:, ["ratio", "lower", "upper"]].to_numpy()
    assert ratios == pytest.approx(np.exp(logs), rel=1e-6, nan_ok=True)
    size = pl.read_csv(results / "analyses" / "series" / "fit.csv").row(0)
    assert size[:2] == (cells["id"].n_unique(), cells["cases"].sum())


def test_shards_and_the_order_of_rows_change_no_byte(tmp_path, lives, monkeypatch):
    def sheets(name, shards, frames):
        file = write_study(tmp_path / name, study(), **frames)
        folder = run_here(file, shards=shards, until="analysis") / "analyses" / "series"
        return {x.name: x.read_bytes() for x in folder.iterdir() if x.suffix in (".csv", ".json")}

    whole = sheets("whole", 1, files(lives))
    monkeypatch.setattr(run, "_MOST_ROWS", 40)
    assert sheets("parts", 4, {name: x.reverse() for name, x in files(lives).items()}) == whole
    assert len(whole) == 5


def test_follow_up_makes_the_part_that_following_again_would(tmp_path, lives, monkeypatch):
    frames, content = files(lives), study()
    # The cohort has rows of its own in the source, and some doses have only the month of a death.
    content["events"]["Other"] = {"source": "doses", "codes": "other", "changes_state": False}
    deaths = frames["persons"].drop_nulls("died")
    months = deaths.select("id", date=pl.col("died").cast(pl.String).str.head(7), code=pl.lit("V"))
    frames["doses"] = pl.concat([frames["doses"].cast({"date": pl.String}), months])

    def made(name, before=None):
        if before:
            run_here(write_study(tmp_path / name, before, **frames), until="tables")
        file = write_study(tmp_path / name, content, **{} if before else frames)
        work = run_here(file, until="analysis") / "work"
        kept = [*work.glob("analysis/*/counts.json"), *work.parent.glob("analyses/series/*.csv")]
        counts = json.loads(kept[0].read_text())["quality"]
        own = {what: n for (key, what, *_), n in counts if key == "analyses.series.exposed"}
        return (work / "part").exists(), own, {x.name: x.read_bytes() for x in kept[1:]}

    monkeypatch.setattr(register, "_ROWS_PER_PART", 3 * len(lives))
    is_again, *expected = made("later", {**content, "analyses": {}})
    assert is_again and len(expected[1]) == 4
    assert expected[0][MOVED] == (deaths["died"].cast(pl.Date).dt.day() < 15).sum() > 0
    assert made("at once") == (False, *expected)
    # Records that would crowd the memory of the job's groups are followed in groups of their own.
    monkeypatch.setattr(carried, "_MOST_CROWDING", 0)
    assert made("crowded") == (False, *expected)


@pytest.mark.parametrize("source", ["fits", "doses", "persons"])
def test_records_reach_their_own_persons_whatever_other_rows_are_read(tmp_path, lives, source):
    """Ids sort otherwise once any is text, and a row may be bad for the analysis alone."""
    frames, content = files(lives), study()
    if source == "persons":
        content = study(exposed={"source": "persons"})
        content["sources"]["persons"] |= {"date": "dosed", "bad_rows": "set_aside"}
        doses = frames["doses"].group_by("id").agg(dosed=pl.min("date").cast(pl.String))
        persons = frames["persons"].join(doses, "id", how="left").sort("id")
        frames["persons"], odd = (
            persons.with_columns(persons["dosed"].clone().scatter(0, first))
            for first in (None, "unknown")
        )
    else:
        rows = frames[source].cast({"id": pl.String})
        odd = pl.concat([rows, rows.with_columns(id=pl.lit("stranger"))])

    def estimates(name, frames):
        results = run_here(write_study(tmp_path / name, content, **frames), until="analysis")
        return (results / "analyses" / "series" / "estimates.csv").read_text()

    assert estimates("odd", frames | {source: odd}) == estimates("plain", frames)


@pytest.mark.parametrize("is_faulty", [False, True])
def test_follow_up_reads_a_parts_file_if_need_be_and_outlives_its_fault(tmp_path, lives, is_faulty):
    frames = files(lives)
    if is_faulty:
        frames["doses"] = frames["doses"].drop("date")
    graph = plan_of(write_study(tmp_path, study(), **frames))
    (job,), (part,) = graph.of_step("follow_up"), graph.of_step("part")
    run_job(graph.layout, job.folder, graph.jobs.__getitem__)
    assert graph.layout.folder(part.carried_to).exists() != is_faulty
    assert graph.maker(part.folder) is (part if is_faulty else job)


def test_only_the_analysis_depends_on_its_records_and_the_report_counts_them(tmp_path, lives):
    content = study(exposed={"source": "doses", "codes": ["V", "W"]})
    content["analyses"]["deaths"] = {"type": "state_probabilities", "times": [0, 1]}
    file = write_study(tmp_path, content, **files(lives))
    results = run_here(file)
    quality = pl.read_csv(results / "quality.csv").filter(what="matching rows")
    assert quality.filter(key="analyses.series.exposed")["count"].item() == sum(
        len(life[5]) for life in lives
    )
    warning = "analyses.series.exposed: No record of the cohort matches the code W"
    assert warning in (results / "report.html").read_text(encoding="utf-8")
    assert "doses" in [
        x["source"] for x in json.loads((results / "provenance.json").read_text())["inputs"]
    ]
    files(lives)["doses"].head(50).write_csv(tmp_path / "doses.csv")
    again = {name for name in pending_jobs(file) if "doses" not in name}
    assert again == {"part_of_analysis_series", "analysis_series", "report", "finish"}


def simulated(seed=1, persons=3000, ratio=3.0, before=1.0, fatal=0.0, repeats=0.0):
    """Cases are commoner in the second year, when most doses are given."""
    rng, day = np.random.default_rng(seed), np.arange(731)
    dose = (730 * rng.random(persons) ** 0.4).astype(int)
    since = day - dose[:, None]
    rate = 0.0007 * rng.gamma(2, 0.5, (persons, 1)) * np.where(day < 366, 1, 2.5)
    rate *= np.select(
        [(since >= 1) & (since < 43), (since >= -28) & (since < 0)], [ratio, before], 1
    )
    person, when = np.nonzero(rng.random(rate.shape) < rate)
    last, kills = np.full(persons, 730), rng.random(len(when)) < fatal
    np.minimum.at(last, person[kills], when[kills] + 5)
    again = rng.random(len(when)) < repeats
    person, when = np.append(person, person[again]), np.append(when, when[again] + 3)
    ids = np.arange(persons)
    lexis = lf.Lexis.from_frame(
        {"id": ids, "exit": list(map(date, last)), "dead": last < 730},
        id="id",
        entry={"per": START},
        exit={"per": "exit"},
        entry_state=False,
        exit_state=pl.col("dead"),
        calendar="exact",
    )
    outcome = pl.DataFrame({"lex_id": person, "per": list(map(date, when))})
    return lexis, {
        "outcome": outcome.filter(when <= last[person]),
        "exposed": {"lex_id": ids, "per": list(map(date, dose))},
        "windows": [1, 43],
        "split": {"per": [2020, 2021, 2022]},
    }


def test_a_planted_relative_incidence_is_recovered_once_time_is_adjusted_for():
    lexis, options = simulated()
    fit = lf.comparisons.fit_sccs(lexis, **options)
    lower, upper = fit.windows["lower", "upper"].row(1)
    assert lower < 3 < upper < 1.4 * lower and fit.notes == ()
    assert fit.bands["lower"][0] < 1 / 2.5 < fit.bands["upper"][0]
    assert lf.comparisons.fit_sccs(lexis, **options | {"split": None}).windows["lower"][1] > 3


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        ({"fatal": 0.15}, "More cases than expected came in the 30 days before a death"),
        ({"before": 0.3}, "Fewer cases than expected came in the 28 days before exposure"),
        ({"before": 2.0}, "If it leads to exposure, the relative incidences are too low"),
        ({"repeats": 0.2}, "within 30 days of the person's previous case"),
    ],
)
def test_a_note_says_which_assumption_the_data_speak_against(flaw, words):
    lexis, options = simulated(**flaw)
    (note,) = lf.comparisons.fit_sccs(lexis, **options).notes
    assert words in note


def test_a_window_before_exposure_takes_a_dip_out_of_the_baseline():
    lexis, options = simulated(before=0.3)
    fit = lf.comparisons.fit_sccs(lexis, **options | {"windows": [-28, 0, 1, 43]})
    assert fit.windows["lower"][1] < 0.3 < fit.windows["upper"][1]
    assert [note for note in fit.notes if "day 0" not in note] == [fit.notes[0]]
    assert fit.notes[0].startswith("The incidence dips before exposure, on days −28 to −1.")


def small(cases, windows, **options):
    """Each person has a dose on day 100 of 366, and one case."""
    ids = list(range(len(cases)))
    times = {"entry": {"per": START}, "exit": {"per": date(365)}, "calendar": "exact"}
    return lf.comparisons.fit_sccs(
        lf.Lexis.from_frame({"id": ids}, id="id", **times),
        outcome={"lex_id": ids, "per": list(map(date, cases))},
        exposed={"lex_id": ids, "per": date(100)},
        windows=windows,
        **options,
    )


def test_an_extreme_ratio_is_found_and_a_window_without_cases_has_none():
    fit = small([100] * 99 + [300], [0, 1, 11])
    assert fit.windows["ratio"].to_list() == [1, pytest.approx(99 * 355), None]
    assert "no relative incidence for days 1 to 10, since no case came then" in fit.notes[-1]


def test_the_last_window_may_have_no_end():
    assert small([50, 200, 300], [0, np.inf]).windows["ratio"][1] == pytest.approx(2 * 100 / 266)


@pytest.mark.parametrize(
    ("cases", "options", "message"),
    [
        ([100, 101], {}, "No window has a relative incidence"),
        ([10, 200], {}, "No window has a relative incidence"),
        # The window is a band of calendar time.
        ([10, 101], {"split": {"per": 2020 + np.array([0, 100, 110, 366]) / 366}}, "No window"),
        ([400], {}, "Nobody has the outcome"),
        ([10], {"windows": [300, 310]}, "Nobody with the outcome is followed in any window"),
        ([10, None], {}, "1 rows of outcome have no date"),
    ],
)
def test_data_that_determine_no_ratio_are_refused(cases, options, message):
    with pytest.raises(lf.LexisflowError, match=message):
        small(cases, **{"windows": [0, 10]} | options)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outcome": "Dead"}, "'Dead' ends follow-up"),
        ({"outcome": "Fits"}, "Did you mean 'Fit'"),
        ({"exposed": {}}, "Name their `source`"),
        ({"exposed": {"source": "dose"}}, "analyses.series.exposed: There is no source 'dose'"),
        ({"exposed": {"source": "homes"}}, "needs `date` in sources.homes"),
        ({"exposed": {"drug": "statin"}}, "There is no drug 'statin'"),
        ({"exposed": {"event": "Fit"}}, "its own exposure"),
        ({"windows": [42]}, "two breaks or more"),
        ({"windows": [15, 1]}, "Breaks must increase"),
        ({"windows": [0, 0.5]}, "whole days"),
        ({"windows": ["-.inf", 0]}, "whole days"),
        ({"split": {"since_entry": [0, 1]}}, "takes `age` and `period`"),
        ({"split": {"age": {"from": 0, "to": 99, "by": 0.1}}}, "too many windows and bands"),
    ],
)
def test_settings_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(lf.LexisflowError, match=message):
        parse_study(study(**keys))


def test_it_needs_the_exact_calendar():
    with pytest.raises(lf.LexisflowError, match="Set `calendar: exact`"):
        parse_study(study() | {"calendar": "epi"})


def test_a_study_without_cases_says_so(tmp_path, lives):
    frames = files(lives)
    frames["fits"] = frames["fits"].with_columns(date=date(-5))
    results = run_here(write_study(tmp_path, study(), **frames), until="analysis")
    summary = json.loads((results / "analyses" / "series" / "analysis.json").read_text())
    assert summary["failure"].startswith("Nobody has the outcome during follow-up.")
