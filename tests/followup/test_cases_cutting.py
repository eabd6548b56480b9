"""Reference cases: cutting at events and visits."""

import polars as pl
import pytest
from support.lexis_cases import begin, check, followed, in_r, table, trial
from support.reference import Case, dataset

from lexisflow import followup

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DEAD, YEARS = pl.col("dead"), range(2000, 2011)
A_AND_B, TF = {"A": "doA", "B": "doB"}, {"A": "tfA", "B": "tfB"}
RECURRENT = {
    f"{end}_state": pl.col(name).cast(pl.Enum(["Well", "Ill", "Dead"]))
    for end, name in (("entry", "from"), ("exit", "to"))
}


def events(case, column):
    return case.frame("qrt").select(lex_id="id", per=column, state=pl.lit("Ill"))


def on_age(rows, persons):
    births = persons.select(lex_id="id", dob="dob")
    joined = rows.join(births, "lex_id", maintain_order="left")
    return joined.with_columns(age=pl.col("per") - pl.col("dob")).drop("per", "dob")


@pytest.mark.parametrize(
    ("name", "persons", "new_scale"),
    [("cut_vector", "coh", False), ("cut_gaps", "gap", False), ("cut_boundaries", "qrt", "tfI")],
)
def test_cut_at_a_column(name, persons, new_scale):
    case, lexis = begin(name, persons)
    check(case, res=lexis.cut("doA", state="Ill", new_scale=new_scale))


def test_cut_vector_on_break():
    case, lexis = begin("cut_vector_on_break", "qrt")
    check(case, res=lexis.split(per=YEARS).cut("doB", state="Ill", new_scale="tfI"))


def test_cut_frame():
    case, lexis = begin("cut_frame")
    one = table(case, "one")
    check(case, a=lexis.cut(one), b=lexis.split(age=range(40, 81, 5)).cut(one, precursors="Well"))


def test_cut_frame_at_entry():
    case, lexis = begin("cut_frame_at_entry", "qrt")
    check(case, res=lexis.cut(events(case, "doA"), new_scale="tfI"))


def test_cut_frame_on_break():
    case, lexis = begin("cut_frame_on_break", "qrt")
    check(case, res=lexis.split(per=YEARS).cut(events(case, "doB"), new_scale="tfI"))


def test_cut_frame_split_states():
    case, lexis = begin("cut_frame_split_states", "qrt")
    res = lexis.cut(events(case, "doB")[2:], new_scale=True, split_states=True)
    check(case, res=res.rename({"since_Ill": "tfIll"}))


def test_cut_numeric_precursor():
    cause = DEAD * pl.when(pl.col("sex") == "F").then(1).otherwise(4)
    case, lexis = begin("cut_numeric_precursor", exit_state=cause)
    check(
        case,
        a=lexis.cut("doA", state=3),
        b=lexis.cut("doA", state=3, precursors=[0, 4]),
        p=lexis.cut("doB", state=2, progressive=True),
    )


def test_cut_progressive_ordered():
    alive = pl.col("sex").replace_strict({"F": "Mild", "M": "None"})
    case, lexis = begin(
        "cut_progressive_ordered",
        entry={"per": "doe"},
        exit_state=pl.when(DEAD == 1).then(pl.lit("Dead")).otherwise(alive),
        states=["None", "Mild", "Severe", "Dead"],
    )
    check(case, res=lexis.cut("doA", state="Severe", progressive=True))


def test_cut_scale_split_states():
    case, lexis = begin("cut_scale_split_states")
    at = pl.col("doA") - pl.col("dob")
    a = lexis.cut(
        at, state="Ill", scale="age", new_scale="tfIll", split_states=True, precursors="Well"
    )
    b = lexis.cut(2004.5, state="Late", new_scale="since", precursors=["Well", "Dead"])
    check(case, a=a, b=b, zero=a.fill_scales())


def test_cut_split_states_known_level():
    case, lexis = begin("cut_split_states_known_level", states=["Well", "Ill", "Dead"])
    check(case, res=lexis.cut("doB", state="Ill", split_states=True))


def test_cut_twice_text_ids():
    case, lexis = begin("cut_twice_text_ids", "txt")
    ill = lexis.cut("doA", state="Ill", new_scale="tfI", precursors="Well")
    check(case, res=ill.cut("doB", state="Worse", new_scale="tfW", precursors=["Well", "Ill"]))


def test_cut_thoro():
    lexis = followed(
        dataset("thoro").filter(contrast=1),
        entry={"per": "injecdat", "age": pl.col("injecdat") - pl.col("birthdat")},
        exit={"per": "exitdat"},
        exit_state=pl.col("exitstat") == 1,
        states=["Well", "Dead"],
    )
    check(Case.named("followup/cut_thoro"), res=lexis.cut("liverdat", state="Liver"))


def test_count_vector():
    case, lexis = begin("count_vector", exit_state=DEAD)
    a = lexis.count("doA")
    b = a.count("doB")
    check(case, a=a, b=b, d=b.count(pl.col("doC") - pl.col("dob"), scale="age"))


def test_count_frame():
    case, lexis = begin("count_frame", exit_state=DEAD)
    check(case, res=lexis.count(table(case, "one")))


def test_count_on_break():
    case, lexis = begin("count_on_break", "qrt", exit_state=DEAD)
    check(case, res=lexis.split(per=YEARS).count("doB"))


def test_mcut_and_split():
    case, lexis = begin("mcut_and_split")
    after = lexis.split(age=range(40, 81, 5)).mcut(A_AND_B, new_scales=TF)
    check(case, after=after, before=lexis.mcut(A_AND_B, new_scales=TF).split(age=range(40, 81, 5)))


def test_mcut_hyphen_names():
    case, lexis = begin("mcut_hyphen_names")
    named = {"T2-DM": "doA", "CVD": "doB"}
    check(case, u=lexis.mcut(named, history="set"), l=lexis.mcut(named, history="last"))


def test_mcut_on_break():
    case, lexis = begin("mcut_on_break", "qrt")
    check(case, res=lexis.split(per=YEARS).mcut(A_AND_B))


def test_mcut_scales_false():
    case, lexis = begin("mcut_scales_false")
    check(case, res=lexis.mcut(A_AND_B, new_scales=False))


def test_mcut_sequence():
    case, lexis = begin("mcut_sequence")
    scales = {name: f"t{name}" for name in "ABC"}
    check(case, res=lexis.mcut(A_AND_B | {"C": "doC"}, scale="per", new_scales=scales))


def test_mcut_unordered_last():
    case, lexis = begin("mcut_unordered_last", "txt")
    unordered = lexis.mcut({"Z": "doA", "B": "doB", "K": "doC"}, history="set")
    check(case, u=unordered, l=lexis.mcut(["doA", "doB"], history="last"))


def test_mcut_brca():
    lexis = followed(
        dataset("BrCa").filter(pl.col("grade") == "3"),
        entry={"tfd": 0, "age": "age", "per": "year"},
        exit={"tfd": "tox"},
        exit_state=pl.col("xst"),
        id="pid",
    )
    res = lexis.mcut({"Rec": "tor", "Met": "tom"}, new_scales={"Rec": "tfR", "Met": "tfM"})
    check(Case.named("followup/mcut_brca"), res=res)


def test_rcut_basic():
    case, lexis = begin("rcut_basic")
    res = lexis.rcut(table(case, "ev"))
    check(case, res=res, p=in_r(res.paths()))


def test_rcut_on_break():
    case, lexis = begin("rcut_on_break", "qrt")
    ill = events(case, "doB")[:7]
    well = ill.with_columns(pl.col("per") + 0.625, state=pl.lit("Well"))
    check(case, res=lexis.split(per=YEARS).rcut(pl.concat([ill, well], how="vertical_relaxed")))


def test_rcut_split_text_ids():
    case, lexis = begin("rcut_split_text_ids", "txt")
    cuts = on_age(table(case, "ev"), case.frame("txt"))
    split = lexis.split(per=range(2000, 2016, 4))
    check(case, res=split.rcut(cuts, scale="age", precursors=["Well", "Dead"]))


def test_rcut_st2alb():
    lexis = trial(followup.decimal_years(dataset("st2clin")))
    cuts = dataset("st2alb").select(lex_id="id", per="doTr", state="state")
    check(Case.named("followup/rcut_st2alb"), res=lexis.rcut(cuts))


def test_xcut_basic():
    case, lexis = begin("xcut_basic")
    ill = lexis.cut("doA", state="Ill")
    by_age = ill.xcut(60, state="Old", scale="age", separator="_")
    check(case, res=ill.xcut(table(case, "one")), byage=by_age)


def test_xcut_gaps():
    case, lexis = begin("xcut_gaps", "recur", **RECURRENT)
    check(case, res=lexis.xcut({"lex_id": range(1, 6), "per": 2006.125, "state": "X"}))


def with_visits(lexis, visits):
    added = lexis.add_covariates(visits, new_scale="tfc")
    return added.with_columns(exnam="ex" + pl.col("visit").cast(pl.String))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("addcov_basic", {}),
        ("addcov_column_names", {}),
        ("addcov_numeric_states", {"exit_state": DEAD}),
    ],
)
def test_addcov(name, options):
    case, lexis = begin(name, **options)
    visits = table(case, "clin").with_columns(hyper=(pl.col("bp") > 140).cast(pl.Int8))
    check(case, res=with_visits(lexis, visits))


def test_addcov_gaps():
    case, lexis = begin("addcov_gaps", "recur", **RECURRENT)
    visits = {"lex_id": range(1, 6), "per": 2006.125, "bp": range(121, 126)}
    check(case, res=with_visits(lexis, visits))


def test_addcov_on_break():
    case, lexis = begin("addcov_on_break", "qrt")
    visits = {"lex_id": range(1, 8), "per": case.frame("qrt")["doB"][:7], "bp": range(121, 128)}
    check(case, res=with_visits(lexis.split(per=YEARS), visits))


def test_addcov_split_named():
    case, lexis = begin("addcov_split_named", "txt")
    wave = "w" + pl.int_range(1, pl.len() + 1).cast(pl.String)
    visits = on_age(table(case, "clin").with_columns(wave=wave), case.frame("txt"))
    split = lexis.cut("doA", state="Ill").split(per=range(2000, 2016, 4))
    check(case, res=split.add_covariates(visits, scale="age", visit="wave", new_scale="tfv"))


def test_addcov_st2clin():
    clinic = followup.decimal_years(dataset("st2clin"))
    visits = clinic.select("a1c", "chol", lex_id="id", per="doV")
    check(Case.named("followup/addcov_st2clin"), res=with_visits(trial(clinic), visits))
