"""Reference cases: drug exposure, and joining short records."""

import numpy as np
import polars as pl
import pytest
from support.lexis_cases import begin, check, table, trial
from support.reference import Case, dataset

from lexisflow import followup

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
R_MEASURES = {"exposed": "ex", "since_first": "tf", "time": "ct", "dose": "cd"}
DOSE = {"method": "dose", "dose_rate": "dpt"}
HALVES, EVERY_THIRD = np.arange(2000, 2020.1, 0.5), range(2000, 2021, 3)


def fixed(lasts):
    return {"method": "fixed", "lasts": lasts}


def with_drugs(lexis, purchases, **options):
    added = lexis.add_drug(purchases, **options)
    return added.rename({f"{x}_{a}": f"{x}.{b}" for x in purchases for a, b in R_MEASURES.items()})


@pytest.mark.parametrize(
    ("name", "persons", "purchases", "breaks", "options"),
    [
        ("before_entry", "fu", {"A": "pa"}, [], DOSE),
        ("boundaries", "qrt", {"A": "qp"}, range(2000, 2011), fixed(1)),
        ("dos", "fu", {"A": "pa"}, [], DOSE),
        ("exit_while_covered", "fu", {"A": "pa"}, HALVES, fixed(2)),
        ("ext", "fu", {"A": "pa"}, [], {}),
        ("ext_grace_split", "fu", {"A": "pa"}, EVERY_THIRD, {"grace": 0.2}),
        ("gaps", "gap", {"A": "gp"}, [], fixed(2.5)),
        ("same_day", "fu", {"A": "pa"}, [], DOSE),
        ("two_fix", "fu", {"A": "pa", "B": "pb"}, EVERY_THIRD, fixed({"A": 0.5555, "B": 0.3333})),
    ],
)
def test_adddrug(name, persons, purchases, breaks, options):
    case, lexis = begin(f"drugs/adddrug_{name}", persons)
    tables = {drug: table(case, key) for drug, key in purchases.items()}
    check(case, res=with_drugs(lexis.split(per=breaks), tables, **options))
    check(case, res=with_drugs(lexis, tables, **options).split(per=breaks))


def test_adddrug_dos_constant():
    case, lexis = begin("drugs/adddrug_dos_constant", "fu")
    purchases = {"A": table(case, "pa").select("lex_id", "per", pills="amount")}
    res = lexis.add_drug(
        purchases, amount="pills", method="dose", dose_rate=210, grace=0.1, names="{measure}_{drug}"
    )
    check(case, res=res.rename({f"{ours}_A": f"{r}_A" for ours, r in R_MEASURES.items()}))


def test_adddrug_fix_age_scale():
    case, lexis = begin("drugs/adddrug_fix_age_scale", "fu")
    purchases = table(case, "pa").join(case.frame("fu"), left_on="lex_id", right_on="id")
    purchases = purchases.select("lex_id", "amount", age=pl.col("per") - pl.col("dob"))
    check(case, res=with_drugs(lexis, {"A": purchases}, scale="age", grace=1, **fixed(0.4444)))


def test_adddrug_numeric_states():
    case, lexis = begin("drugs/adddrug_numeric_states", "fu", exit_state=pl.col("dead"))
    check(case, res=with_drugs(lexis, {"A": table(case, "pa")}))


def test_adddrug_short_scale_name():
    case, lexis = begin(
        "drugs/adddrug_short_scale_name", "fu", entry={"t": "doe"}, exit={"t": "dox"}
    )
    check(case, res=with_drugs(lexis, {"A": table(case, "pa").rename({"per": "t"})}, scale="t"))


def test_adddrug_two_dos_text_ids():
    case, lexis = begin("drugs/adddrug_two_dos_text_ids", "fu")
    ill = lexis.cut(pl.col("doe") + 2.5, state="Ill")
    purchases = {"A": table(case, "pa"), "B": table(case, "pb")}
    check(case, res=with_drugs(ill, purchases, grace={"B": 0.15}, **DOSE))


def test_adddrug_st2clin():
    clinic = followup.decimal_years(dataset("st2clin"))
    purchases = {"A": clinic.select(lex_id="id", per="doV")}
    res = with_drugs(trial(clinic), purchases, amount=100, **fixed(0.6))
    check(Case.named("drugs/adddrug_st2clin"), res=res)


def test_coarse_gaps():
    case, lexis = begin("drugs/coarse_gaps", "gap")
    check(case, res=lexis.split(per=range(2000, 2011)).coarsen(5, joined_below=20))


def finely_split(name):
    case, lexis = begin(f"drugs/{name}")
    breaks = np.add.outer(range(2000, 2014), [0, 0.125, 0.4375]).ravel()
    split = lexis.cut("doA", state="Ill").split(per=breaks)
    chosen = split.filter(pl.col("lex_id").is_in(case.frame("coh")["id"][:5].to_list())).sort()
    return case, chosen.with_columns(row=pl.int_range(1, pl.len() + 1))


def test_coarse_keep():
    case, split = finely_split("coarse_keep")
    check(case, res=split.coarsen(1.5005, joined_below=2.5005, keep=pl.col("row") % 4 == 0))


def test_coarse_limits():
    case, split = finely_split("coarse_limits")
    check(case, a=split.coarsen(0.6005, joined_below=1.2005), b=split.coarsen(0.2005))


def grid_in_r(grid):
    names = {"start": "dof", "duration": "dur", "last_stop": "doff", "since_stop": "tfc"}
    names |= {"since_first": "tfi", "time": "ctim", "dose": "cdos"}
    names |= {"dose_lag_0.5": "lag.0.5", "dose_lag_2": "lag.2.0"}
    return grid.rename(names, strict=False).with_columns(off=~pl.col("exposed"))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("dpt", {}),
        ("lags", {"lags": [0.5, 2]}),
        ("no_dpt", {"dose_rate": None}),
        ("pred_win", {"dose_rate": None, "window": 1.5}),
        ("pred_win_short", {"dose_rate": None, "window": 0.1}),
        ("push_backlog", {"stockpile": 0.5, "discard_leftover": True, "breaks": HALVES[:17]}),
        ("push_max", {"stockpile": 0.1}),
        ("rm_dose", {"stockpile": 0, "discard_leftover": True}),
        ("short_pause", {"breaks": range(2000, 2007)}),
        ("two_spells", {}),
    ],
)
def test_genexp(name, options):
    case = Case.named(f"drugs/genexp_{name}")
    columns = {"date": "dop", "amount": "amt", "entry": "doe", "exit": "dox", "dose_rate": "dpt"}
    options = columns | {"breaks": HALVES[:25]} | options
    grid = followup.exposure_at_breaks(case.frame("buy"), case.frame("fu"), **options)
    check(case, res=grid_in_r(grid))


def test_genexp_names_constant_dpt():
    case, who = Case.named("drugs/genexp_names_constant_dpt"), "p" + pl.col("id").cast(pl.String)
    grid = followup.exposure_at_breaks(
        case.frame("buy").select(who=who, date="dop", pills="amt"),
        case.frame("fu").select(who=who, start="doe", stop="dox"),
        id="who",
        amount="pills",
        dose_rate=400,
        entry="start",
        exit="stop",
        breaks=HALVES[:25],
    )
    check(case, res=grid_in_r(grid).with_columns(id="who"))
