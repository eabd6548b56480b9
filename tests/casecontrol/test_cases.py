"""The reference cases of Epi's clogistic, effx, effx.match and ROC."""

import polars as pl
import pytest
from support.reference import Case, dataset

from lexisflow import casecontrol


def with_r_names(fit):
    names = [name.replace("[", "").replace("]", "") for name in fit.names]
    return {
        "coef": dict(zip(names, fit.coefficients.values, strict=True)),
        "var": {f"V{i + 1}": row for i, row in enumerate(fit.coefficients.covariance)},
        "loglik": [fit.null_log_likelihood, fit.log_likelihood],
        "n": fit.informative.sum(),
    }


def without_names(fit):
    return {"coef": fit.coefficients.values, "var": fit.coefficients.covariance.ravel()}


def test_conditional_logistic_with_missing_values():
    fit = casecontrol.fit_conditional_logistic(
        dataset("bdendo"), "cest + gall + ob", case="d", sets="set"
    )
    Case.named("classical/clogistic-bdendo").check(with_r_names(fit))


def test_conditional_logistic_with_a_logical_outcome():
    columns = {"case": pl.col("case") == 1, "sets": "set"}
    fit = casecontrol.fit_conditional_logistic(dataset("S.typh"), "plant7 + fruit", **columns)
    Case.named("classical/clogistic-logical").check(without_names(fit))


@pytest.mark.parametrize(
    ("name", "formula", "shown"),
    [("n-m", "x + g", with_r_names), ("offset", "x + offset(o)", without_names)],
)
def test_conditional_logistic_with_several_cases_a_set(name, formula, shown):
    case = Case.named(f"classical/clogistic-{name}")
    case.check(
        shown(casecontrol.fit_conditional_logistic(case.frame("d"), formula, case="y", sets="s"))
    )


def check_effects(case, found):
    names = dict(
        zip(("estimate", "lower", "upper"), case.content["expect"]["effects"], strict=True)
    )
    case.check(
        {
            "effects": found.to_frame().rename(names),
            "test": {"df": found.test.df, "p": found.test.p_value},
        }
    )


def effects_data(case):
    if "data" not in case.content:
        return case.frame("d")
    if "diet" in case.content["data"]:
        return dataset("diet").with_columns(tall=pl.col("height") > 173)
    older = (pl.col("matage") > 30).cast(int) + (pl.col("matage") > 35).cast(int)
    return dataset("births").with_columns(pl.col("sex").cast(str), agegrp=older.cast(str))


FAILURE = {"response": "chd", "kind": "failure", "person_years": "y", "exposure": "energy.grp"}
DIFFERENCE = FAILURE | {"measure": "rate_difference"}
EFFECTS = {
    "binary-rr-weights": {"response": "y", "kind": "binary", "measure": "risk_ratio"}
    | {"exposure": "g", "adjust": "sex", "weights": "n"},
    "binary-strata-control": {"response": "lowbw", "kind": "binary", "exposure": "agegrp"}
    | {"strata": "sex", "adjust": "preterm"},
    "count": {"response": "D", "kind": "count", "exposure": "g", "adjust": "age"},
    "failure-control": FAILURE | {"adjust": ["job", "tall"]},
    "failure-rd-strata": DIFFERENCE | {"strata": "job"},
    "failure-rd": DIFFERENCE | {"exposure": "job"},
    "failure-strata": FAILURE | {"strata": "job"},
    "metric-control": {"response": "bweight", "exposure": "agegrp", "adjust": ["sex", "gestwks"]}
    | {"reference": "1", "level": 0.9},
    "metric-strata": {"response": "bweight", "exposure": "gestwks", "strata": "sex"},
}
MATCHED = {
    "control": {"exposure": "gall", "adjust": ["est", "hyp"], "level": 0.9},
    "plain": {"exposure": "cest"},
    "strata": {"exposure": "est", "strata": "age3"},
}


@pytest.mark.parametrize("name", EFFECTS)
def test_effects(name):
    case = Case.named(f"classical/effx-{name}")
    check_effects(case, casecontrol.effects(effects_data(case), **EFFECTS[name]))


@pytest.mark.parametrize("name", MATCHED)
def test_matched_effects(name):
    found = casecontrol.matched_effects(dataset("bdendo"), case="d", sets="set", **MATCHED[name])
    check_effects(Case.named(f"classical/effxmatch-{name}"), found)


def check_roc(case, found):
    names = {"sensitivity": "sens", "specificity": "spec", "ppv": "pvp", "npv": "pvn"}
    case.check({"res": found.to_frame().rename(names), "AUC": found.auc})


def test_roc_of_a_test_with_ties():
    case = Case.named("classical/roc-ties")
    check_roc(case, casecontrol.roc(case.frame("d"), test="x", case="y"))


def test_roc_of_a_model():
    found = casecontrol.roc(dataset("births"), formula="hyp + preterm + sex", case="lowbw")
    check_roc(Case.named("classical/roc-formula"), found)
