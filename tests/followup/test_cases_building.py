"""Reference cases: building, splitting and reshaping a Lexis."""

import numpy as np
import polars as pl
import pytest
from support.lexis_cases import AGE_AT_ENTRY, WELL_OR_DEAD, begin, check, factor, followed, table
from support.reference import Case, dataset

from lexisflow import Lexis, followup

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DEAD, LENGTH = pl.col("dead"), pl.col("dox") - pl.col("doe")
AGE_AT_EXIT = pl.col("dox") - pl.col("dob")
CAUSE = DEAD * pl.when(pl.col("sex") == "F").then(2).otherwise(10)
PERIOD = {"entry": {"per": "doe"}, "id": None}
THREE_STATES = pl.Enum(["Well", "Ill", "Dead"])


def ill(lexis):
    return lexis.cut("doA", state="Ill", scale="per", new_scale="tfI", precursors="Well")


def test_lexis_entry_exit():
    case, lexis = begin("lexis_entry_exit")
    persons = case.frame("coh")
    mixed = Lexis.from_frame(
        persons,
        entry={"per": "doe", "tfe": 0},
        exit={"per": "dox", "age": AGE_AT_EXIT},
        exit_state=DEAD,
    )
    entry = {"age": AGE_AT_ENTRY, "per": "doe"}
    by_length = followed(persons, entry=entry, exit=None, duration=LENGTH, exit_state=DEAD == 1)
    check(case, L=lexis, mixed=mixed, bydur=by_length)


def test_lexis_exit_duration():
    times = {"entry": None, "exit": {"per": "dox", "age": AGE_AT_EXIT}, "duration": LENGTH}
    case, lexis = begin("lexis_exit_duration", exit_state=DEAD, **times)
    check(case, res=lexis)


def test_lexis_no_entry():
    state = DEAD.replace_strict({0: "Alive", 1: "Dead"})
    case, a = begin("lexis_no_entry", "txt", entry=None, exit={"tfe": LENGTH}, exit_state=state)
    b = Lexis.from_frame(case.frame("txt"), duration={"time": LENGTH}, keep_columns=False)
    assert b.frame.columns == list(b.own_columns)
    check(case, a=a, b=b)


def test_lexis_dropped():
    options = {**PERIOD, "exit_state": DEAD, "drop_negative": True}
    case, a = begin("lexis_dropped", "short", **options)
    b = followed(case.frame("short"), tolerance=0.25, **options)
    check(case, a=a, dropped=a.dropped["id"], b=b)


def test_lexis_states_order():
    states = ["Alive", "Cancer", "Other"]
    case, a = begin("lexis_states_order", exit_state=CAUSE, states=states, **PERIOD)
    b = followed(case.frame("coh"), exit_state=WELL_OR_DEAD, states=["W", "D"], **PERIOD)
    check(case, a=a, b=b)


def test_lexis_status():
    entry, before, after = {"per": "doe"}, pl.col("from"), pl.col("to")
    case, a = begin("lexis_status", "recur", entry=entry, entry_state=before, exit_state=after)
    b = followed(
        case.frame("recur"),
        entry=entry,
        entry_state=(before == "Ill").cast(pl.Float64),
        exit_state=after.cast(THREE_STATES).to_physical(),
        states=["W", "I", "D"],
    )
    check(case, a=a, b=b)


@pytest.mark.parametrize("convert", [followup.decimal_years, lambda dates: dates])
def test_lexis_dates_real(convert):
    entry = {"per": "doe", "age": AGE_AT_ENTRY, "tfe": 0}
    lexis = followed(convert(dataset("diet")), entry=entry, exit_state=pl.col("chd"))
    check(Case.named("followup/lexis_dates_real"), L=lexis, S=lexis.split(age=[30, 50, 60, 70]))


@pytest.mark.parametrize(
    ("name", "persons", "breaks"),
    [
        ("split_gaps", "gap", {"age": np.arange(45, 61, 2.5)}),
        ("split_text_ids", "txt", {"per": range(2000, 2016, 3)}),
        ("split_two_scales", "coh", {"age": range(40, 81, 5), "per": [2008, 2002, 2005]}),
        ("split_tol", "qrt", {"per": [2001.0625, 2004, 2004.0625, 2007.9375], "tolerance": 0.1}),
    ],
)
def test_split(name, persons, breaks):
    case, lexis = begin(name, persons)
    check(case, res=lexis.split(**breaks))


def test_split_time_since():
    case, lexis = begin("split_time_since")
    check(case, res=ill(lexis).split(tfI=[0, 1, 3]))


def test_split_on_boundaries():
    case, lexis = begin("split_on_boundaries", "qrt", exit_state=DEAD)
    res = lexis.split(per=[2001, 2004, 2006, 2008])
    labels = {"int": "index", "left": "left", "mid": "middle", "right": "right"}
    bands = {key: res.time_band("per", label=label) for key, label in labels.items()}
    # R writes the same bands as (left,right].
    written = {
        key: [f"({x[1:-1].replace(' ', '').replace('inf', 'Inf')}]" for x in values]
        for key, values in factor(res.time_band("per", label="interval")).items()
    }
    check(case, res=res, fac=written, **bands)


def test_split_repeated_break():
    case, lexis = begin("split_repeated_break", "qrt")
    res = lexis.split(per=[2002, 2004]).split(per=[2004, 2006])
    check(case, res=res, int=res.time_band("per", label="index"))


def test_timeband_decimal_breaks():
    case = Case.named("followup/timeband_decimal_breaks")
    lexis = Lexis.from_frame(case.frame("tenths"), entry={"time": "t0"}, exit={"time": "t1"})
    split = lexis.split(time=np.arange(31) * 0.1)
    check(case, S=split, int=split.time_band(label="index"), left=split.time_band())


def test_timeband_missing_scale():
    case, lexis = begin("timeband_missing_scale")
    split = ill(lexis).split(tfI=[0, 1, 3]).sort()
    check(case, S=split, left=split.time_band("tfI"))


def test_merge_by():
    case, lexis = begin("merge_by")
    extra = {"sex": ["F", "M"], "dead": [1, 0], "score": [7, 9]}
    check(case, res=lexis.join(extra, on="sex", suffix="_y"))


def test_rbind_merge():
    case, lexis = begin("rbind_merge")
    both = Lexis.concat([ill(lexis).filter(sex="F"), lexis.filter(sex="M").split(per=2005)])
    ids = case.frame("coh")["id"].to_list()
    scores = {"who": ids[:1] + ids[2:], "score": range(1, len(ids))}
    check(
        case,
        both=both,
        zero=both.fill_scales(all_scales=True),
        m=lexis.join(scores, id="who", how="inner"),
        k=lexis.join({"sex": ["F", "M"], "score": [7, 9]}),
    )


def test_relevel_lexis():
    case, lexis = begin("relevel_lexis")
    cut = lexis.cut("doA", state="Ill", split_states=True)
    check(
        case,
        a=cut.relevel(["Dead", "Ill"]),
        b=cut.relevel({"Gone": ["Dead", "Dead(Ill)"]}, first=False),
        f=cut.filter(pl.col("lex_to") != "Dead").drop_unused_states(),
        g=followed(case.frame("coh"), exit_state=CAUSE, **PERIOD).drop_unused_states(),
    )


def test_relevel_no_ref():
    case, lexis = begin("relevel_no_ref")
    check(case, res=ill(lexis).filter(pl.col("lex_to") != "Dead").relevel())


def test_rm_tr():
    case, lexis = begin("rm_tr")
    cut = lexis.rcut(table(case, "ev")).split(per=range(2000, 2016, 5))
    two = lexis.cut("doB", state="Ill").remove_transition("Well", "Ill")
    check(case, res=cut.remove_transition("Well", "Low"), two=two)


def test_rm_tr_gaps():
    before, after = (pl.col(name).cast(THREE_STATES) for name in ("from", "to"))
    case, lexis = begin("rm_tr_gaps", "recur", entry_state=before, exit_state=after)
    moved = lexis.cut(2004.25, state="Moved", precursors=["Well", "Ill"])
    check(case, res=moved.remove_transition("Well", "Ill"))
