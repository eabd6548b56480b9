"""Reference cases of Poisson and Cox models, and of rates from tables."""

import numpy as np
import polars as pl
from support.rate_cases import as_r, by_column, case, diabetes, illness_death, poisson
from support.reference import dataset

import lexisflow as lf
from lexisflow import rates


def ratios(model, rows=None, **options):
    return as_r(rates.estimates(model, exp=True, **options), rows)


def test_poisreg_log():
    expected, d = case("poisreg-log")
    model = poisson(d, "age + g + sex")
    expected.check(
        {
            "coef": as_r(rates.estimates(model)),
            "RR": ratios(model, level=0.9),
            "deviance": model.deviance,
            "null.deviance": model.null_deviance,
            "df": model.df_residual,
            "AIC": model.aic,
        }
    )


def test_poisreg_identity_sqrt():
    expected, _ = case("poisreg-identity-sqrt")
    columns = {"cases": "chd", "person_years": "y", "per": 1000}
    models = {
        link: rates.fit_poisson(dataset("diet"), "energy.grp + job", link=link, **columns)
        for link in ("identity", "sqrt")
    }
    found = {link: as_r(rates.estimates(model)) for link, model in models.items()}
    expected.check({**found, "deviance": [model.deviance for model in models.values()]})


def test_glmlexis_from_to():
    expected, d = case("glmlexis-from-to")
    lexis = illness_death(d)
    models = {
        "default": rates.fit_poisson(lexis, "~ g + x"),
        "well.ill": rates.fit_poisson(lexis, "g + x", from_states="Well", to="Ill"),
        "from.well": rates.fit_poisson(lexis, "x", from_states="Well"),
        "to.dead.scaled": rates.fit_poisson(lexis, "lex_from + x", to="Dead", per=100),
    }
    found = {name: ratios(model) for name, model in models.items()}
    expected.check({**found, "deviance": [model.deviance for model in models.values()]})


def test_glmlexis_paired_link():
    expected, d = case("glmlexis-paired-link")
    lexis, states = illness_death(d), {"from_states": ["Well", "Ill"], "to": ["Ill", "Dead"]}
    additive = rates.fit_poisson(lexis, "lex_from + g", link="identity", per=100)
    expected.check(
        {
            "paired": ratios(rates.fit_poisson(lexis, "lex_from + g", paired=True, **states)),
            "unpaired": ratios(rates.fit_poisson(lexis, "lex_from + g", **states)),
            "identity": as_r(rates.estimates(additive)),
        }
    )


def test_glmlexis_dm_spline():
    lexis = diabetes().mcut({"Ins": "doins"}, scale="per").split(age=range(0, 111, 2))
    model = rates.fit_poisson(lexis, "ns(age, knots=[50, 68, 78, 90]) + sex + lex_from", per=1000)
    rows = {"age": range(40, 91, 10), "sex": "F", "lex_from": "DM"}
    case("glmlexis-dm-spline")[0].check(
        {
            "deviance": model.deviance,
            "RR": ratios(model, matching=["sex", "Ins"]),
            "rate": as_r(rates.predict(model, rows)),
        }
    )


def test_gamlexis_dm():
    model = rates.fit_poisson(diabetes().split(age=range(0, 111, 2)), "s(age) + sex", per=1000)
    rate = rates.predict(model, {"age": range(60, 86, 5), "sex": "M"}).to_frame()["estimate"]
    case("gamlexis-dm")[0].check({"rate": rate, "RR": ratios(model, terms="sex")["estimate"]})


def test_coxphlexis_ties():
    expected, d = case("coxphlexis-ties")
    lexis = illness_death(d)
    efron, breslow = (
        rates.fit_cox(lexis, "g + x", scale="t", from_states="Well", to="Ill", ties=ties)
        for ties in ("efron", "breslow")
    )
    death = rates.fit_cox(lexis, "x + I(lex_from == 'Ill')", scale="t")
    expected.check(
        {
            "efron": as_r(rates.estimates(efron)),
            "loglik": [efron.null_log_likelihood, efron.log_likelihood],
            "breslow": as_r(rates.estimates(breslow)),
            "loglik.breslow": [breslow.null_log_likelihood, breslow.log_likelihood],
            "death": ratios(death, {"I(lex_from == 'Ill')[true]": 'I(lex.Cst == "Ill")TRUE'}),
        }
    )


def test_coxphlexis_dm_age():
    lexis = diabetes().mcut({"Ins": "doins"}, scale="per")
    death = rates.fit_cox(lexis, "sex + I(lex_from == 'Ins') + I(dodm - 2000)", scale="age")
    insulin = rates.fit_cox(lexis, "sex + I(dodm - dobth)", scale="dur", from_states="DM", to="Ins")
    case("coxphlexis-dm-age")[0].check(
        {
            "HR": ratios(death, {"I(lex_from == 'Ins')[true]": 'I(lex.Cst == "Ins")TRUE'}),
            "loglik": [death.null_log_likelihood, death.log_likelihood],
            "insulin": ratios(insulin),
        }
    )


def test_poisson_ci():
    expected, d = case("poisson-ci")

    def exact(level):
        found = rates.crude_rates(d, by="x", cases="x", person_years="pt", level=level)
        return found.to_frame().rename({"estimate": "rate"})

    expected.check({"level95": exact(0.95), "level99": exact(0.99)})


def test_rate_standardised():
    d = dataset("M.dk").filter(pl.col("P") == 2000)
    columns = {"cases": "D", "person_years": "Y", "limits": "log"}

    def both(standard, by):
        adjusted = rates.standardised_rates(d, standard, age="A", by=by, **columns).to_frame()
        crude = rates.crude_rates(d, by=by, **columns).to_frame()
        found = {name: adjusted[name].cast(int) for name in by}
        for name, frame in (("rate.adj", adjusted), ("rate", crude)):
            found |= {name: frame["estimate"], f"SE.{name}": frame["std_error"]}
            found |= {f"{name}.lo": frame["lower"], f"{name}.hi": frame["upper"]}
        return found | {"D": adjusted["cases"], "Y": adjusted["person_years"]}

    found = {"world": both("world", ["sex"]), "other": both("european_1976", [])}
    case("rate-standardised")[0].check(found)


def test_nordic_standard():
    assert (
        rates.standard_population("nordic")["weight"].to_list()
        == dataset("stdpop18")["nordic"].to_list()
    )


def test_sir_nickel():
    nickel, reference = dataset("nickel"), dataset("ewrates")
    lexis = lf.Lexis.from_frame(
        nickel,
        entry={"year": pl.col("agein") + pl.col("dob"), "age": "agein"},
        exit={"age": "ageout"},
        exit_state=pl.col("icd").is_in([162, 163]).cast(int),
    )
    split = {"age": [*range(10, 81, 5), np.inf], "year": [*range(1931, 1977, 5), np.inf]}
    table = lexis.tabulate(split=split, by=["exposure"])
    table = table.with_columns(exposed=(pl.col("exposure") > 0).cast(int))
    names = {"cases": "observed", "person_years": "pyrs", "estimate": "sir"}
    names |= {"lower": "sir.lo", "upper": "sir.hi"}
    options = {"on": ["age", "year"], "rate": "lung", "reference_per": 1e6, "by": "exposed"}
    case("sir-nickel")[0].check(
        {
            name: rates.sir(table, reference, cases="to_1", limits=kind, **options).frame.rename(
                names
            )
            for name, kind in (("profile", "profile"), ("wald", "log"), ("exact", "exact"))
        }
    )


def test_sir_wald_level():
    expected, d = case("sir-wald-level")
    found = rates.sir(
        d.with_columns(band=(pl.col("age") >= 60).cast(int)),
        {"band": [0, 1], "rate": [0.01, 0.03]},
        on="band",
        by="sex",
        cases="D",
        person_years="Y",
        limits="log",
        level=0.9,
    )
    expected.check({"sir": by_column(found.frame.select("estimate", "lower", "upper").to_numpy())})
