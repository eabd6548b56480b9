"""Fits against other implementations, and what has no estimate."""

import pickle

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

import lexisflow as lf
from lexisflow import EstimationError, LexisflowError, rates
from lexisflow.rates.fitting.glm import fit_glm

TIGHT = {"rel": 1e-6, "abs": 1e-9}


@pytest.fixture(scope="module")
def cells():
    random, size = np.random.default_rng(3), 300
    x, years = random.uniform(0, 6, size).round(1), random.uniform(5, 50, size)
    return pl.DataFrame(
        {
            "g": random.choice(list("ABC"), size),
            "h": random.choice(list("uv"), size),
            "x": x,
            "site": random.integers(40, size=size),
            "cases": random.poisson(years * np.exp(np.sin(x) - 2)),
            "person_years": years,
        }
    )


@pytest.fixture(scope="module")
def lexis(cells):
    """Whole-number times, so that many entries and events are tied."""
    return lf.Lexis.from_frame(
        cells,
        entry={"t": pl.col("site") % 5},
        duration=(pl.col("person_years") / 8).ceil(),
        exit_state=(pl.col("cases") > 2).cast(int),
    )


def without_cases(cells, where):
    return cells.with_columns(cases=pl.when(where).then(0).otherwise("cases"))


def theirs(cells, formula, **options):
    years = cells["person_years"].to_numpy()
    model = smf.glm(
        f"cases ~ {formula}", cells.to_pandas(), family=families.Poisson(), exposure=years
    )
    return model.fit(tol=1e-12, **options)


@pytest.mark.parametrize("link", ["Logit", "Log", "Identity", "CLogLog", "Probit"])
@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
def test_binomial_links(cells, link):
    design, events = np.vander(cells["x"].to_numpy(), 2), cells["cases"].to_numpy()
    family = families.Binomial(getattr(families.links, link)())
    expected = GLM(np.column_stack([events, 60 - events]), design, family).fit(tol=1e-13)
    found = fit_glm(design, events, 60, family="binomial", link=link.lower())
    assert found.coefficients.values == pytest.approx(expected.params, **TIGHT)
    assert found.coefficients.covariance == pytest.approx(expected.cov_params(), **TIGHT)
    assert found.deviance == pytest.approx(expected.deviance)


def test_binary_separation_has_no_number(cells):
    x = cells["x"].to_numpy()
    design = np.column_stack([np.ones(len(x)), x, x > 5])
    fit = fit_glm(design, (cells["h"] == "u").to_numpy() | (x > 5), 1, family="binomial")
    assert np.isnan(fit.coefficients.combine(np.eye(3))[0]).tolist() == [False, False, True]
    with pytest.raises(EstimationError, match="separate"):
        fit_glm(design, x > 3, 1, family="binomial")


def test_robust_and_overdispersed_errors(cells):
    clustered = {"groups": cells["site"].to_numpy(), "use_correction": False}
    pairs = [
        ({"errors": "robust"}, {"cov_type": "HC0"}),
        ({"errors": "robust", "cluster": "site"}, {"cov_type": "cluster", "cov_kwds": clustered}),
        ({"errors": "overdispersed"}, {"scale": "X2"}),
    ]
    for ours, options in pairs:
        found = rates.estimates(rates.fit_poisson(cells, "g + x", **ours)).std_error
        assert found == pytest.approx(theirs(cells, "g + x", **options).bse.to_numpy(), **TIGHT)


def test_weights_count_as_repeated_rows(cells):
    weighted = rates.fit_poisson(cells, "g", weights=pl.col("site") % 3)
    repeated = rates.fit_poisson(cells[np.repeat(np.arange(300), cells["site"] % 3)], "g")
    for name in ("deviance", "null_deviance", "aic"):
        assert getattr(weighted, name) == pytest.approx(getattr(repeated, name))


def test_a_distant_origin_costs_no_digits(cells):
    near, far = (
        rates.fit_poisson(cells.with_columns(pl.col("x") + shift), "x + I(x ** 2)")
        for shift in (0, 2000)
    )
    assert far.to_frame().row(2)[1:] == pytest.approx(near.to_frame().row(2)[1:], **TIGHT)


def test_statsmodels_numbers_for_infinite_coefficients_are_set_aside(cells):
    fit = theirs(without_cases(cells, pl.col("g") == "A"), "g + x")
    assert rates.differences(fit, terms="g").to_frame()["note"].to_list() == ["no events"] * 3
    assert rates.estimates(fit, terms="x").linear[0] == fit.params["x"]


@pytest.mark.parametrize(
    ("fit", "level"), [(rates.fit_poisson, "A"), (rates.fit_poisson, "B"), (theirs, "B")]
)
def test_a_level_without_events_spares_the_others(cells, fit, level):
    model = fit(without_cases(cells, pl.col("g") == level), "g + x")
    rest = rates.differences(
        rates.fit_poisson(cells.filter(pl.col("g") != level), "g + x"), terms="g"
    )
    found = rates.differences(model, terms="g").to_frame()
    assert found["note"].drop_nulls().to_list() == ["no events"] * 2
    assert found["upper"].drop_nulls().item() == pytest.approx(
        rest.to_frame()["upper"].item(), 1e-3
    )
    assert rates.predict(model, {"g": level, "x": 1}).to_frame()["estimate"].item() is None


def test_separation_that_no_single_column_shows(cells):
    """Group A is seen without events beside u, and only group A is seen beside v."""
    rows = cells.filter((pl.col("g") == "A") | (pl.col("h") == "u"))
    rows = without_cases(rows, (pl.col("g") == "A") & (pl.col("h") == "u"))
    rate = rates.fit_poisson(rows, "g + h").rate({"g": ["A", "A"], "h": ["u", "v"]})
    seen = rows.filter(h="v")
    expected = [np.nan, seen["cases"].sum() / seen["person_years"].sum()]
    assert rate == pytest.approx(expected, nan_ok=True)


def test_an_empty_cell_gets_no_prediction(cells):
    model = rates.fit_poisson(cells.filter((pl.col("g") != "A") | (pl.col("h") != "u")), "g * h")
    assert np.isnan(model.rate({"g": "A", "h": ["u", "v"]})).tolist() == [True, False]
    assert model.to_frame()["note"][0] == "only if aliased terms are 0"


def test_an_empty_level_is_named_and_is_not_the_reference(cells):
    model = rates.fit_poisson(cells.cast({"g": pl.Enum(list("0ABC"))}), "g")
    assert model.names == ("Intercept", "g[B]", "g[C]")
    assert "No row has these levels of g: 0." in repr(model)
    with pytest.raises(LexisflowError, match="no level '0'"):
        model.rate({"g": "0"})


def test_what_cannot_be_fitted(cells):
    with pytest.raises(EstimationError, match="no events"):
        rates.fit_poisson(without_cases(cells, True), "g")
    for link in ("identity", "sqrt", "inverse"):
        with pytest.raises(EstimationError, match="did not converge"):
            rates.fit_poisson(without_cases(cells, pl.col("g") == "B"), "g", link=link)
    with pytest.raises(LexisflowError, match="events but no person-time"):
        rates.fit_poisson(cells, "g", person_years=0)


def test_smoothness_follows_the_data(cells):
    model = rates.fit_poisson(cells, "h + s(x):h + s(site)")
    # From mgcv's cubic regression splines with REML, which it approximates slightly differently.
    expected = {"s(site)": 4.317, "h[u]:s(x)": 5.768, "h[v]:s(x)": 5.621}
    assert model.smooth_df == pytest.approx(expected, rel=0.01)
    x = np.linspace(0.5, 5.5, 9)
    assert model.rate({"x": x, "h": "u", "site": 20}) == pytest.approx(np.exp(np.sin(x) - 2), 0.25)
    assert pickle.loads(pickle.dumps(model)).rate(cells) == pytest.approx(model.rate(cells))


def test_a_comparison_needs_the_variables_that_it_depends_on(cells):
    model = rates.fit_poisson(cells, "h * x + g")
    with pytest.raises(LexisflowError, match="Through an interaction"):
        rates.compare(model, {"h": "v"}, {"h": "u"})
    with pytest.raises(LexisflowError, match="Did you mean 'g'"):
        rates.compare(model, {"G": "B"}, {"G": "A"})


def test_a_comparison_notices_an_interaction_at_one_value(cells):
    model = rates.fit_poisson(cells, "h * I(site == 4) + g * x")
    with pytest.raises(LexisflowError, match="depends on 'site'"):
        rates.compare(model, {"h": "v"}, {"h": "u"})
    a, b, c, d = ({"h": h, "g": g} for g in "AB" for h in "uv")
    assert rates.compare(model, a, b, relative_to=(c, d)).linear == pytest.approx([0])
    with pytest.raises(LexisflowError, match="depends on 'site'"):
        rates.compare(model, a, b, relative_to=(d, c))


def test_a_rate_does_not_turn_back_under_the_square_root_link():
    rows = {"x": [0, 1], "cases": [1, 4], "person_years": [1, 1]}
    model = rates.fit_poisson(rows, "x", link="sqrt")
    assert model.rate({"x": [-3, 2]}) == pytest.approx([0, 9])
    with pytest.raises(EstimationError, match="impossible rates"):
        rates.survival(model, {"x": [-3, -2]})


def test_a_term_that_forgets_its_data_gives_no_prediction(cells):
    with pytest.raises(LexisflowError, match="worked out anew"):
        rates.predict(theirs(cells, "I(x - x.mean())"), {"x": [1, 2]})


def test_samples_follow_the_estimates(cells):
    model = rates.fit_poisson(cells, "x", per=1000)
    found = rates.cumulative_rate(model, {"x": [0.5, 1.5, 2.5]})
    limits = np.quantile(found.sample(20_000, seed=1), [0.025, 0.975], axis=1)
    assert pytest.approx(found.to_frame().select("lower", "upper").to_numpy(), 0.01) == limits.T


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_with_strata_and_entry_at_event_times(lexis, ties):
    rows = lexis.frame
    expected = PHReg(
        (rows["t"] + rows["lex_dur"]).to_numpy(),
        rows.select("x", "site").to_numpy(),
        status=(rows["lex_to"] == "1").to_numpy(),
        entry=rows["t"].to_numpy() + 0.5,
        strata=rows["g"].to_numpy(),
        ties=ties,
    ).fit()
    model = rates.fit_cox(lexis, "x + site + strata(g)", scale="t", ties=ties)
    assert model.coefficients.values == pytest.approx(expected.params, **TIGHT)
    assert rates.estimates(model).std_error == pytest.approx(expected.bse, **TIGHT)


def test_robust_cox_errors_are_the_influence_of_persons_however_they_are_split(lexis):
    few = lexis.filter(pl.col("lex_id") <= 40)

    def coefficient(person, step):
        weights = 1 + step * (pl.col("lex_id") == person)
        return rates.fit_cox(few, "x", scale="t", weights=weights).coefficients.values[0]

    influence = [(coefficient(i, 1e-4) - coefficient(i, -1e-4)) / 2e-4 for i in range(1, 41)]
    model = rates.fit_cox(few.split(t=np.arange(0, 12, 0.5)), "x", scale="t", errors="robust")
    # Efron's mean weight of tied events moves with the weights, which the sandwich ignores.
    assert rates.estimates(model).std_error[0] == pytest.approx(np.linalg.norm(influence), 0.01)


def test_the_baseline_without_covariates_is_nelson_aalen(lexis):
    baseline = rates.fit_cox(lexis, "1", scale="t", ties="breslow").baseline
    start, end = lexis.frame["t"], lexis.frame["t"] + lexis.frame["lex_dur"]
    dies = lexis.frame["lex_to"] == "1"
    steps = [((end == t) & dies).sum() / ((start < t) & (t <= end)).sum() for t in baseline["time"]]
    assert baseline["cumulative_hazard"].to_numpy() == pytest.approx(np.cumsum(steps))


def test_cox_reports_what_has_no_estimate(lexis):
    marked = lexis.with_columns(safe=(pl.col("lex_to") == "0") & (pl.col("x") > 3))
    found = rates.fit_cox(marked, "x + safe + h + strata(h)", scale="t").to_frame()
    assert found["note"].to_list() == [None, "no events", "aliased"]
    rest = rates.fit_cox(marked.filter(~pl.col("safe")), "x + strata(h)", scale="t").to_frame()
    assert found["upper"].to_list() == [pytest.approx(rest["upper"][0]), None, None]
    with pytest.raises(EstimationError, match="did not converge"):
        rates.fit_cox(lexis, "I(t + lex_dur < 4.5)", scale="t")


def test_plots_draw_the_estimates(cells):
    effects = rates.term_effects(rates.fit_poisson(cells, "ns(x, knots=4) + g"), points=20)
    curve, levels = lf.plots.term_plot(effects, Figure().subplots(1, 2))
    expected = effects.effects["ns(x)"].to_frame()["estimate"].to_numpy()
    assert curve.lines[0].get_ydata() == pytest.approx(expected)
    assert [text.get_text() for text in levels.get_xticklabels()] == list("ABC")
    assert curve.get_ylim() == levels.get_ylim()
