import numpy as np
import polars as pl
import pytest
from support.multistate import STATES, lexis_of, unnamed, wide
from support.reference import Case, dataset

import lexisflow as lf
from lexisflow import multistate as ms
from lexisflow.followup import decimal_years

TIMES = [1, 2.5, 4, 6, 8]


def case(name):
    return Case.named(f"multistate/{name}")


def summary(fit, times):
    table = fit.at(times)
    columns = {"pstate": "estimate", "std.err": "std_error", "lower": "lower", "upper": "upper"}
    first = table.filter(state=fit.states[0])
    found = {name: unnamed(wide(table, column)) for name, column in columns.items()}
    groups = {"group": "g=" + first["g"]} if fit.by else {}
    return {"states": fit.states, "time": first["time"], **found, **groups}


def diabetes(**cut):
    persons = dataset("DMlate").head(1500)
    persons = persons.filter(
        pl.col("dox") > pl.col("dodm"), (pl.col("doins") > pl.col("dodm")).fill_null(True)
    )
    lexis = lf.Lexis.from_frame(
        persons,
        entry={"per": "dodm", "age": pl.col("dodm") - pl.col("dobth"), "dur": 0},
        exit={"per": "dox"},
        entry_state="DM",
        exit_state=pl.when(pl.col("dodth").is_null()).then(pl.lit("DM")).otherwise(pl.lit("Dead")),
    )
    return lexis.cut("doins", state="Ins", scale="per", **cut)


def test_aaj_basic():
    own = case("aaj-basic")
    own.check(summary(ms.aalen_johansen(lexis_of(own.frame("d"))), TIMES))


def test_aaj_delayed_entry_split():
    own = case("aaj-delayed-entry-split")
    own.check(summary(ms.aalen_johansen(lexis_of(own.frame("d")).split(t=[2, 5])), TIMES))


def test_aaj_groups():
    own = case("aaj-groups")
    own.check(summary(ms.aalen_johansen(lexis_of(own.frame("d")), by="g"), [2.5, 4, 6]))


def test_aaj_dm():
    fit = ms.aalen_johansen(diabetes(split_states=True), scale="dur")
    case("aaj-dm").check(summary(fit, [1.1, 2.6, 4.1, 6.1, 8.1]))


@pytest.mark.parametrize(
    ("name", "window", "time"),
    [("etm-basic", {}, 5), ("etm-delayed-from-s", {"start": 2.1, "end": 7.1}, 7.1)],
)
def test_etm(name, window, time):
    own = case(name)
    fit = ms.transition_probabilities(lexis_of(own.frame("d")), **window)
    matrix = {"row": fit.states, **dict(zip(fit.states, fit.matrix(time).T, strict=True))}
    own.check({"est": matrix, "se": fit.at(time).filter(from_state="Well")["std_error"]})
    own.check({"est": matrix, "se": np.sqrt(fit.covariance(time)[0, :, 0].diagonal())})


def test_crr_generated():
    own = case("crr-generated")
    lexis = lexis_of(own.frame("d").filter(pl.col("from") == "Well"))
    fit = ms.fit_fine_gray(lexis, "g + x", to="Ill")
    ratios = unnamed(fit.to_frame().select("estimate", "lower", "upper").to_numpy())
    own.check({"HR": ratios, "loglik": fit.log_likelihood})


def test_crr_thoro():
    days = (pl.min_horizontal("liverdat", "exitdat") - pl.col("injecdat")).dt.total_days()
    persons = (
        dataset("thoro").filter(contrast=1).with_columns(y=days / 365.25, woman=pl.col("sex") == 2)
    )
    end = (
        pl.when(hepcc=1)
        .then(pl.lit("Cancer"))
        .when((pl.col("exitstat") == 1) | (pl.col("liver") == 1))
        .then(pl.lit("Other"))
        .otherwise(pl.lit("Alive"))
    )
    lexis = lf.Lexis.from_frame(
        persons.filter(pl.col("y") > 0), exit={"t": "y"}, entry_state="Alive", exit_state=end
    )
    fit = ms.fit_fine_gray(lexis, "volume + woman", to="Cancer")
    se = np.sqrt(fit.coefficients.covariance.diagonal())
    case("crr-thoro").check(
        {"coef": fit.coefficients.values, "se": se, "loglik": fit.log_likelihood}
    )


def test_cicrisk_dm():
    split = diabetes().split(dur=range(21))
    models = {
        to: lf.rates.fit_poisson(split, "dur + sex", from_states="DM", to=to)
        for to in ("Ins", "Dead")
    }
    man = pl.DataFrame({"dur": np.arange(21) / 2, "sex": "M"})
    fit = ms.cumulative_risks(models, man, survival="Surv", samples=10_000, seed=1)
    stacked = fit.stacked(order=["Ins", "Dead"]).with_columns(
        pl.col("state").replace("Dead", "Ins+Dead")
    )
    tables = {"Crisk": fit.to_frame(), "Srisk": stacked, "Stime": fit.time_in_state()}
    for middle in ("median", "estimate"):
        names = {"state": "row", middle: "50%", "lower": "2.5%", "upper": "97.5%"}
        case("cicrisk-dm").check(
            {
                f"{name}.{time}": table.filter(time=time).rename(names)
                for name, table in tables.items()
                for time in (5, 10)
            }
        )


def two_causes(own, formula, link):
    models = {
        cause: lf.rates.fit_poisson(
            own.frame("d"), formula, cases=cause, person_years="Y", link=how
        )
        for cause, how in (("a", link), ("b", "log"))
    }
    return ms.cumulative_risks(
        models, {"t": np.arange(41) / 4}, survival="Surv", samples=200, seed=1
    )


def by_state(table, times):
    return table.filter(pl.col("time").is_in(times)).pivot("state", index="time", values="estimate")


def test_cicrisk_identity_link():
    own = case("cicrisk-identity-link")
    own.check({"Crisk": by_state(two_causes(own, "1", "identity").to_frame(), [2.0, 5.0, 10.0])})


def test_cicrisk_precise():
    own, times = case("cicrisk-precise"), [0.0, 2.0, 5.0, 10.0]
    fit = two_causes(own, "t", "log")
    risks = by_state(fit.to_frame(), times)
    stacked = by_state(fit.stacked(), times).rename({"a": "b+a"})
    years = by_state(fit.time_in_state(), times)
    own.check({"time": risks["time"], "Crisk": risks, "Srisk": stacked, "Stime": years})


def simulated_counts(own, **grid):
    lexis = lexis_of(own.frame("d"))

    def model(a, b):
        return lf.rates.fit_poisson(lexis, "1", from_states=a, to=b)

    transitions = {
        "Well": {"Ill": model("Well", "Ill"), "Dead": model("Well", "Dead")},
        "Ill": {"Dead": model("Ill", "Dead")},
    }
    first = lexis.filter(pl.int_range(pl.len()) == 0)
    cohort = ms.simulate(transitions, first, absorbing="Dead", copies=10_000, seed=1, **grid)
    return ms.state_counts(cohort, TIMES)


def test_simlexis_constant():
    own = case("simlexis-constant")
    counts = simulated_counts(own, duration=10, intervals=20)
    own.check({"proportion": dict(zip(STATES, counts.counts.T / 10_000, strict=True))})


def test_simlexis_uneven_points():
    own = case("simlexis-uneven-points")
    stacked = simulated_counts(own, times=[0, 0.5, 1, 2, 5, 10]).stacked(
        order=["Dead", "Well", "Ill"]
    )
    own.check({"cumulative": stacked.pivot("state", index="time", values="estimate")})


def curves(result):
    table = result.to_frame().pivot("given_age", index="age", values="survival")
    return table.rename(lambda name: name if name == "age" else f"A{float(name):g}")


def years(result):
    table = result.to_frame().rename({"well": "Well", "diseased": "Dis", "lost": "YLL"})
    return table.with_columns(row=pl.Series([f"A{age:g}" for age in table["age"]]))


def life_table(*rates, **options):
    return (
        ms.life_table(*rates, **options).to_frame().rename({"survival": "surv", "remaining": "erl"})
    )


FROM_50 = {"width": 2, "first_age": 50}


def test_surv1_decimal_ages():
    own = case("surv1-decimal-ages")
    fit = ms.survival_curves(own.content["inputs"]["mu"], width=0.1, ages=[0.3, 0.7])
    own.check({"surv1": curves(fit)})


def test_surv1_erl1():
    own = case("surv1-erl1")
    mortality = own.frame("d")["muW"]
    fit = ms.survival_curves(mortality, ages=[60, 75], **FROM_50)
    own.check({"surv1": curves(fit), "erl1": life_table(mortality, **FROM_50)})


def test_surv2():
    own = case("surv2")
    well, ill, onset = own.frame("d").select("muW", "muD", "lam")
    fit = ms.survival_curves(well, diseased=ill, incidence=onset, ages=[60, 75], **FROM_50)
    own.check({"surv2": curves(fit)})


def test_erl_immune():
    own = case("erl-immune")
    well, ill = own.frame("d").select("muW", "muD")
    table = years(ms.years_of_life_lost(well, diseased=ill, ages=[60, 75], **FROM_50))
    own.check({"erl": table, "ignoring.lam": dict(table.select("row", "YLL").rows())})


def test_erl_no_ages():
    own = case("erl-no-ages")
    well, ill, onset = own.frame("d").select("muW", "muD", "lam")
    own.check({"erl": years(ms.years_of_life_lost(well, diseased=ill, incidence=onset, **FROM_50))})


def test_erl_zero_rates():
    own = case("erl-zero-rates")
    well, ill = own.frame("d").select("muW", "muD")
    own.check({"erl": years(ms.years_of_life_lost(well, diseased=ill, ages=2))})


def test_erl1_population():
    women = dataset("M.dk").filter(sex=2, P=2010).sort("A")
    case("erl1-population").check({"erl1": life_table(women["D"] / women["Y"]).gather_every(10)})


def test_yll_dmepi():
    men = dataset("DMepi").filter(pl.col("A") >= 40, sex="M", P=2012).sort("A")
    fit = ms.years_of_life_lost(
        men["D.nD"] / men["Y.nD"],
        diseased=men["D.DM"] / men["Y.DM"],
        incidence=men["X"] / men["Y.nD"],
        first_age=40,
        ages=[50, 65, 80],
    )
    case("yll-dmepi").check({"erl": years(fit)})


def hiv(**options):
    times = {"first_well": "entry", "last_well": "well", "first_ill": "ill"}
    men = decimal_years(dataset("hivDK"))
    return ms.fit_interval_censored(men, "pyr + us", breaks=[1980, 1985, 1990], **times, **options)


def test_icens_aer_hiv():
    case("icens-aer-hiv").check(hiv(effects="additive", per=100).to_frame())


def test_icens_mrr_hiv():
    table = hiv().to_frame().select("coefficient", "std_error")
    case("icens-mrr-hiv").check({"coef": unnamed(table.to_numpy())})


def test_icens_dmconv():
    last, first = (
        (pl.col(name) - pl.col("doe")).dt.total_days() / 365.25 for name in ("dlw", "dfi")
    )
    times = {"first_well": 0, "last_well": last, "first_ill": first, "breaks": [0, 2, 7]}
    fits = {
        name: ms.fit_interval_censored(dataset("DMconv"), "gtol + grp", effects=effects, **times)
        for name, effects in (("MRR", "multiplicative"), ("AER", "additive"))
    }
    case("icens-dmconv").check({name: fit.coefficients for name, fit in fits.items()})
