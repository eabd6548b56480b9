"""Reference cases: accessors, summaries and other layouts."""

from collections import Counter

import numpy as np
import polars as pl
import pytest
from support.lexis_cases import AGE_AT_ENTRY, begin, by_id, check, followed, in_r, matrix
from support.reference import Case, dataset

from lexisflow import followup
from lexisflow.followup import statistic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DEAD = pl.col("dead")


def ill(lexis):
    return lexis.cut("doA", state="Ill", scale="per", new_scale="tfI", precursors="Well")


def diabetes():
    return followed(
        dataset("DMlate"),
        entry={"per": "dodm", "age": pl.col("dodm") - pl.col("dobth"), "dur": 0},
        exit_state=pl.col("dodth").is_not_null(),
        states=["DM", "Dead"],
        id=None,
    )


def transitions_in_r(lexis, table, total, scale=1):
    """R's table, which has records without an event on the diagonal, and a row of sums."""
    rows = table.to_dicts()
    for row in rows:
        row |= {state: row.get(f"to_{state}", 0) for state in lexis.states}
        row[row["state"]] = row["records"] - row["events"]
    if len(rows) > 1:
        sums = {state: sum(row[state] for row in rows) for state in lexis.states}
        rows.append({**total.row(0, named=True), **sums, "state": "Sum"})
    names = {"Records:": "records", "Events:": "events", "Persons:": "persons", "row": "state"}
    frame = pl.DataFrame(rows).with_columns(
        pl.when(pl.col("records") > 0).then(pl.col("persons", "person_years"))
    )
    return frame.with_columns(**names, **{"Risk time:": pl.col("person_years") / scale})


def rates_in_r(lexis, summary):
    rates = summary.rates.to_dict()
    columns = {x: rates.get(f"to_{x}", [0] * summary.rates.height) for x in lexis.states}
    return {"row": rates["state"], "Total": rates["events"], **columns}


def test_accessors():
    case, lexis = begin("accessors", "txt")
    cut = ill(lexis).split(per=2005).sort()
    paths = cut.paths()
    at_entry, at_exit = cut.status(at="entry", by_id=True), cut.status(by_id=True)
    check(
        case,
        en=cut.entry(scale="age")["age"],
        ex=cut.exit()["per"],
        en_id=matrix(cut.entry(scale=["per", "age"], by_id=True), "lex_id"),
        ex_id=by_id(cut.exit(scale="age", by_id=True), "age"),
        st_in={"levels": at_entry["state"].dtype.categories, "values": by_id(at_entry, "state")},
        st_out={"levels": at_exit["state"].dtype.categories, "values": by_id(at_exit, "state")},
        d=cut.duration()["lex_dur"],
        d_id=by_id(cut.duration(by_id=True), "lex_dur"),
        n=cut.n_persons,
        n_by=dict.fromkeys(cut.states, 0) | dict(cut.count_persons(by="lex_from").rows()),
        tr=cut.transient,
        ab=cut.absorbing,
        pre=cut.preceding("Dead"),
        suc=cut.succeeding("Well"),
        pre2=cut.preceding(["Ill", "Well"]),
        suc2=cut.succeeding("Ill"),
        p={"levels": paths["path"].unique().sort(), "values": by_id(paths, "path")},
    )


def test_exit_by_id_time_since():
    case, lexis = begin("exit_by_id_time_since")
    check(case, res=by_id(ill(lexis).exit(scale="tfI", by_id=True), "tfI"))


def test_paths_gaps():
    case, lexis = begin("paths_gaps", "recur", entry_state=pl.col("from"), exit_state=pl.col("to"))
    check(case, res=in_r(lexis.paths()))


def test_summary_tmat():
    case, lexis = begin("summary_tmat")
    cut = ill(lexis)
    rated, full, plain = cut.summary(per=100), cut.summary(all_states=True), lexis.summary()
    by_sex, events = cut.summary(by="sex"), matrix(cut.transition_matrix(), "lex_from")
    check(
        case,
        trans=transitions_in_r(cut, rated.table, rated.totals, 100),
        rates=rates_in_r(cut, rated),
        full=transitions_in_r(cut, full.table, full.totals),
        men=transitions_in_r(cut, by_sex.table.filter(sex="M"), by_sex.totals.filter(sex="M")),
        plain=transitions_in_r(lexis, plain.to_frame(), plain.totals),
        tm=events,
        tmY=matrix(cut.transition_matrix(person_years=True), "lex_from"),
        tmL=events.with_columns(pl.exclude("row").is_not_null()),
    )


def test_tmat_numeric_states():
    state = pl.col("sex").replace_strict({"F": 1, "M": 2})
    case, lexis = begin("tmat_numeric_states", exit_state=state)
    check(case, res=matrix(lexis.transition_matrix(), "lex_from"))


def test_cut_dm():
    res = diabetes().cut("doins", state="Drug", new_scale="tfDrug", split_states=True)
    summary = res.summary(per=1000)
    check(
        Case.named("followup/cut_dm"),
        res=res,
        trans=transitions_in_r(res, summary.table, summary.totals, 1000),
        rates=rates_in_r(res, summary),
        tm=matrix(res.transition_matrix(person_years=True), "lex_from"),
        n=dict(res.count_persons(by="sex").rows()),
        p=Counter(res.paths()["path"]),
    )


def test_mcut_dm():
    untied = diabetes().filter((pl.col("dooad") != pl.col("doins")).fill_null(True), sex="F")
    scales = {"OAD": "tfOAD", "Ins": "tfIns"}
    res = untied.mcut({"OAD": "dooad", "Ins": "doins"}, history="set", new_scales=scales)
    check(Case.named("followup/mcut_dm"), res=res)


def test_lexis_occup():
    lexis = followed(
        dataset("occup"),
        entry={"per": "DoE", "age": "AoE"},
        exit={"per": "DoX"},
        entry_state="W",
        exit_state=pl.col("Xst").cast(pl.String),
        id=None,
    )
    split = lexis.split(age=range(0, 101, 10))
    summary = split.summary()
    tab = transitions_in_r(split, summary.table, summary.totals)
    check(Case.named("followup/lexis_occup"), L=lexis, S=split, tab=tab)


def test_stack_msdata():
    case, lexis = begin("stack_msdata")
    stacked = in_r(ill(lexis).stack()).rename({"lex_transition": "lex.Tr", "lex_fail": "lex.Fail"})
    check(
        case,
        st=stacked,
        ms=ill(lexis).to_mstate(scale="age").with_columns(pl.col("from", "to").cast(str)),
    )


def test_stack_dm():
    stacked = diabetes().cut("dooad", state="Drug").stack()
    contents = {"n": statistic.count(), "D": pl.sum("lex_fail"), "Y": pl.sum("lex_dur")}
    rows = followup.stat_table(stacked, "lex_transition", contents).rows()
    res = {"row": list(contents)} | {name: values for name, *values in rows}
    check(Case.named("followup/stack_dm"), res=res)


def test_msm_gaps():
    case, lexis = begin("msm_gaps", "gap")
    check(case, res=in_r(lexis.cut("doA", state="Ill").to_msm()))


def numbered(observations):
    return in_r(observations).with_columns(pl.col("state").cast(pl.String).cast(pl.Int64))


def test_msm_one_scale():
    case, lexis = begin("msm_one_scale", "gap", entry={"per": "doe"}, exit_state=DEAD)
    check(case, res=numbered(lexis.to_msm()))


def test_msm_split():
    times = {"entry": {"age": AGE_AT_ENTRY, "tfe": 0}, "duration": pl.col("dox") - pl.col("doe")}
    case, lexis = begin("msm_split", exit=None, exit_state=DEAD, **times)
    check(case, res=numbered(lexis.split(tfe=np.arange(0, 10, 0.7)).to_msm()))
