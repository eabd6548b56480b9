"""The reference cases of PF's functions."""

import math

import numpy as np
import polars as pl
import pytest
from support.reference import Case, dataset

from lexisflow import ratios

SCORE_ROWS = {
    "log method": "log",
    "0.5 method": "log_adjusted",
    "MN method": "miettinen_nurminen",
    "score method": "score",
    "skew corr": "skew_corrected",
}
GART_ROWS = {"starting": "gart_start", "mle": "gart_nam", "skew corr": "gart_nam_skew_corrected"}
CRUDE = {
    "IDRsc": (ratios.rate_ratio, "score"),
    "IDRlsi": (ratios.rate_ratio, "support"),
    "RRlsi": (ratios.risk_ratio, "support"),
    "RRtosst": (ratios.risk_ratio, "exact_tosst"),
    "RRotsst": (ratios.risk_ratio, "exact_otsst"),
}
CLUSTERS = {"cases": "y", "total": "n"}
VACCINE = ("vac", "con")


def named(found, name):
    """An estimate under PF's names, on the scale that `name` says."""
    if name == "PF":
        return {name: found.pf, "LL": found.pf_lower, "UL": found.pf_upper}
    return {name: found.ratio, "LL": found.lower, "UL": found.upper}


def as_rows(estimates, name):
    return {"row": list(estimates)} | pl.DataFrame(
        [named(found, name) for found in estimates.values()]
    ).to_dict(as_series=False)


def for_each_table(case, estimate):
    """`estimate(row, level)` for each row of the case's tables, as PF's columns."""
    rows = []
    for row in case.frame("tables").iter_rows(named=True):
        found = estimate(row, 1 - row.get("alpha", 0.05))
        rows.append(list(named(found, "PF" if row.get("pf") else "RR").values()))
    return dict(zip(("estimate", "LL", "UL"), np.transpose(rows), strict=True))


def counts(row):
    return row["y1"], row["n1"], row["y2"], row["n2"]


def strata_of(case, row):
    return case.frame("strata").filter(set=row["set"]).drop("set").to_numpy()


def each_input(case, function, method):
    """The manual's example as four counts, as a table, and as two frames."""
    is_rate = function is ratios.rate_ratio
    vector = (26, 204, 10, 205) if is_rate else (4, 24, 12, 28)
    matrix = [[26, 204], [10, 205]] if is_rate else [[4, 20], [12, 16]]
    size = "person_years" if is_rate else "total"
    options = {"method": method, "exposure": "group", "compare": ("treated", "control")}
    return {
        "vector": function(vector, method=method),
        "matrix": function(matrix, method=method),
        "formula": function(case.frame("data1"), cases="y", **{size: "n"}, **options),
        "summed": function(case.frame("data2"), cases="sum_y", **{size: "sum_n"}, **options),
    }


@pytest.mark.parametrize(
    "name",
    [
        *(f"IDRsc-{kind}" for kind in ("boundaries", "integers", "trials-and-register")),
        *(f"IDRlsi-{kind}" for kind in ("boundaries", "search-failures", "trials")),
        *(f"RRlsi-{kind}" for kind in ("boundaries", "register", "search-failures", "trials")),
        *(f"RRtosst-{kind}" for kind in ("boundaries", "large", "too-narrow", "trials")),
        *(f"RRotsst-{kind}" for kind in ("boundaries", "large", "too-narrow", "trials")),
    ],
)
def test_crude_tables(name):
    case, (function, method) = Case.named(f"pf/{name}"), CRUDE[name.split("-")[0]]

    def estimate(row, level):
        options = {"level": level} if row.get("use.alpha", True) else {"likelihood_ratio": row["k"]}
        if "gamma" in row:
            options["gamma"] = row["gamma"]
        return function(counts(row), method=method, **options)

    case.check(for_each_table(case, estimate))


@pytest.mark.parametrize("name", CRUDE)
def test_crude_examples(name):
    case = Case.named(f"pf/{name}-manual")
    found = each_input(case, *CRUDE[name])
    scale = "IDR" if name.startswith("IDR") else "PF"
    actual = {form: named(estimate, scale) for form, estimate in found.items()}
    case.check(actual | {"alpha": 1 - found["vector"].level})


@pytest.mark.parametrize("name", ["boundaries", "trials-and-register"])
def test_score_tables(name):
    case = Case.named(f"pf/RRsc-{name}")

    def by(method):
        return lambda row, level: ratios.risk_ratio(counts(row), method=method, level=level)

    case.check({row: for_each_table(case, by(method)) for row, method in SCORE_ROWS.items()})


def test_score_example():
    case = Case.named("pf/RRsc-manual")
    found = {row: each_input(case, ratios.risk_ratio, m) for row, m in SCORE_ROWS.items()}
    forms = found["log method"]
    case.check({form: as_rows({r: found[r][form] for r in found}, "PF") for form in forms})


def stratified_by(case, method):
    return lambda row, level: ratios.risk_ratio(strata_of(case, row), method=method, level=level)


@pytest.mark.parametrize("name", ["empty-and-integers", "strata"])
def test_mantel_haenszel_tables(name):
    case = Case.named(f"pf/RRmh-{name}")
    case.check(for_each_table(case, stratified_by(case, "mantel_haenszel")))


def homogeneity(found):
    test = found.homogeneity
    values = (test.statistic, test.df, test.p_value) if test else (None, None, None)
    return dict(zip(("stat", "df", "p"), values, strict=True))


@pytest.mark.parametrize("name", ["boundaries", "register", "search-failures", "strata"])
def test_gart_nam_tables(name):
    case = Case.named(f"pf/RRstr-{name}")
    actual = {row: for_each_table(case, stratified_by(case, m)) for row, m in GART_ROWS.items()}
    tables = case.frame("tables").iter_rows(named=True)
    tests = [homogeneity(stratified_by(case, "gart_nam")(row, 0.95)) for row in tables]
    case.check(actual | {"hom": pl.DataFrame(tests)})


def gart_example(method):
    table = dataset("Table6")
    matrix = [table.filter(tx=tx).sort("clus").select("y", "n").to_numpy() for tx in "ab"]
    options = {"exposure": "tx", "compare": ("a", "b"), "strata": "clus", **CLUSTERS}
    return {
        "formula": ratios.risk_ratio(table, method=method, **options),
        "matrix": ratios.risk_ratio(np.hstack(matrix), method=method),
    }


def test_stratified_examples():
    Case.named("pf/RRmh-manual").check({k: named(e, "RR") for k, e in gart_example(None).items()})
    found = {row: gart_example(method) for row, method in GART_ROWS.items()}
    actual = {form: as_rows({r: found[r][form] for r in found}, "RR") for form in found["mle"]}
    Case.named("pf/RRstr-manual").check(actual | {"hom": homogeneity(found["mle"]["formula"])})


@pytest.mark.parametrize(("name", "df"), [("tables", None), ("normal-with-df", 5)])
def test_matched_tables(name, df):
    case = Case.named(f"pf/RRmpWald-{name}")

    def estimate(row, level):
        pairs = [[row["both"], row["vac_only"]], [row["con_only"], row["neither"]]]
        options = {"level": level, "df": df if row.get("tdist") else math.inf}
        return ratios.matched_risk_ratio(pairs, method="matched_wald", **options)

    case.check(for_each_table(case, estimate))


def test_matched_example():
    def wald(pairs, **options):
        return ratios.matched_risk_ratio(pairs, method="matched_wald", **options)

    data, columns = dataset("New"), {"pair": "cage", "exposure": "tx"}
    usual = columns | {"cases": "pos", "compare": VACCINE}
    turned = columns | {"cases": pl.col("pos") == 0, "compare": VACCINE[::-1]}
    Case.named("pf/RRmpWald-manual").check(
        {
            "formula": named(wald(data, **usual), "PF"),
            "vector": named(wald([[7, 2], [13, 4]]), "PF"),
            "freq": ratios.pair_table(data, **usual).ravel("F"),
            "reversed": named(wald(data, **turned), "RR"),
            "df10": named(wald(data, df=10, **usual), "PF"),
        }
    )


def fit(data, weighting, exposure="tx", **options):
    return ratios.fit_clusters(data, exposure=exposure, weighting=weighting, **CLUSTERS, **options)


def vaccine_pf(data, weighting):
    return named(fit(data, weighting).risk_ratio(compare=VACCINE), "PF")


def mu(found):
    """The risks as PF lists them, the reference first."""
    risks = found.risks.reverse().rename({"estimate": "mu.hat", "lower": "LL", "upper": "UL"})
    return risks.with_columns(row="tx" + pl.col("group"))


def from_logits(data, **options):
    sums = data.group_by("tx").agg(pl.sum("y", "n")).sort("tx", descending=True)
    y, well = sums["y"].to_numpy(), (sums["n"] - sums["y"]).to_numpy()
    return ratios.risk_ratio_of_logits(np.log(y / well), np.diag(1 / y + 1 / well), **options)


def test_logistic_examples():
    bird, birdm, case = dataset("bird"), dataset("birdm"), Case.named("pf/RRor-mu-and-groups")
    fits = {"tau1": (bird, "tau"), "phi1": (bird, "phi"), "phi2": (birdm, "phi")}
    fits["rsb2"] = (birdm, "rao_scott")
    found = {name: fit(*given).risk_ratio(compare=VACCINE) for name, given in fits.items()}
    Case.named("pf/RRor-manual").check(
        {name: named(e, "PF") for name, e in found.items()} | {"degf": found["phi2"].df}
    )
    three = fit(case.frame("g3"), None)
    case.check(
        {f"mu_{name}": mu(estimate) for name, estimate in found.items()}
        | {
            "mu_reversed": mu(fit(birdm, None).risk_ratio(compare=VACCINE[::-1], df=math.inf)),
            "three_groups": named(
                three.risk_ratio(compare=(three.groups[2], three.groups[0])), "PF"
            ),
            "no_degf": named(from_logits(birdm), "PF"),
        }
    )


def test_logistic_options():
    case = Case.named("pf/RRor-options")
    plain = fit(case.frame("d"), None)
    found = {
        "plain": plain.risk_ratio(compare=VACCINE),
        "normal": plain.risk_ratio(compare=VACCINE, df=math.inf),
        "alpha10": plain.risk_ratio(compare=VACCINE, level=0.9, df=7),
        "parts": from_logits(case.frame("d"), df=9),
        "quasi": fit(case.frame("d"), "phi").risk_ratio(compare=VACCINE),
        "register": fit(case.frame("huge"), None).risk_ratio(compare=VACCINE, df=math.inf),
    }
    actual = {name: named(estimate, "RR") for name, estimate in found.items()}
    case.check(actual | {"reversed": named(plain.risk_ratio(compare=VACCINE[::-1]), "PF")})


@pytest.mark.parametrize(
    ("name", "weighting", "parameter"),
    [("phiWt", "phi", "phi"), ("tauWt", "tau", "tau"), ("rsbWt", "rao_scott", "d")],
)
def test_weights_pooled_and_by_group(name, weighting, parameter):
    case, actual = Case.named(f"pf/{name}-subsets"), {}
    for label, data, exposure, compare in (
        ("herds", case.frame("herds"), "tx", VACCINE),
        ("rat", dataset("rat"), "group", ("treated", "control")),
    ):
        for kind, by in (("pooled", None), ("by_group", exposure)):
            found = fit(data, weighting, exposure, by=by)
            actual |= {
                f"{label}_{kind}_{parameter}": found.dispersion if by else found.dispersion[None],
                f"{label}_{kind}_weights": found.weights,
                f"{label}_{kind}_RR": named(found.risk_ratio(compare=compare), "RR"),
            }
    case.check(actual)


def test_design_effects():
    case, rat = Case.named("pf/rsb-manual"), dataset("rat")
    vectors = {"exposure": rat["group"], "cases": rat["y"], "total": rat["n"], "by": rat["group"]}
    case.check(
        {
            "vectors": ratios.fit_clusters(rat, weighting="rao_scott", **vectors).dispersion,
            "formula": fit(rat, "rao_scott", "group", by="group").dispersion,
            "pooled": fit(rat, "rao_scott", "group").dispersion[None],
            "weights": fit(case.frame("g3"), "rao_scott", by="tx").weights,
            "register": fit(case.frame("huge"), "rao_scott", by="tx").dispersion,
        }
    )


def test_tau_is_converged():
    case, birdm = Case.named("pf/tauWt-converged"), dataset("birdm")
    case.check(
        {
            "tau2": fit(birdm, "tau").dispersion[None],
            "estimate2": vaccine_pf(birdm, "tau"),
            "mu2": mu(fit(birdm, "tau").risk_ratio(compare=VACCINE)),
            "tau_underdispersed": fit(case.frame("tight"), "tau").dispersion[None],
            "column_w_tau": vaccine_pf(case.frame("wcol"), "tau"),
            "column_w_phi": vaccine_pf(case.frame("wcol"), "phi"),
            "column_w_rsb": vaccine_pf(case.frame("wcol"), "rao_scott"),
        }
    )
