"""statsmodels fits the ordinary models, quietly, and step halving the rest to the same answers."""

import numpy as np
import pytest
from statsmodels.genmod.generalized_linear_model import GLM

from lexisflow.rates.fitting import glm
from lexisflow.rates.fitting.links import FAMILY_LINKS

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("family", "link"), [(family, link) for family, links in FAMILY_LINKS.items() for link in links]
)
@pytest.mark.parametrize("unit", [1e-7, 1e9])
def test_both_solvers_agree_in_any_units(monkeypatch, family, link, unit):
    random = np.random.default_rng(1)
    x, trials = random.random(40), random.integers(50, 200, 40)
    events = random.binomial(trials, 0.2 + 0.3 * x)
    size = trials * (1e5 if family == "poisson" else 1)

    def fit_with(owner, name, replacement):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, replacement)
            return glm.fit_glm(np.vander(x, 2) * unit, events, size, family=family, link=link)

    theirs, ours = fit_with(glm, "_damped_newton", None), fit_with(glm, "_MOST_ROWS", 0)
    for name in ("values", "covariance"):
        found, expected = (getattr(fit.coefficients, name) for fit in (theirs, ours))
        np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert theirs.deviance == pytest.approx(ours.deviance)


def test_a_start_from_which_full_steps_leave_the_possible_rates():
    fit = glm.fit_glm(np.ones((2, 1)), [1, 3], 2, link="identity", start=np.array([50.0]))
    assert fit.coefficients.values == pytest.approx([1])
    assert fit.coefficients.covariance[0] == pytest.approx([1 / 4])


def test_rates_that_statsmodels_would_clip():
    design, events = np.array([[1, 0], [1, 1], [1, 20]]), [1000, 10, 0]
    fit = glm.fit_glm(design, events, 1)
    assert fit.coefficients.values == pytest.approx(np.log([1000, 0.01]))
    assert np.diag(fit.coefficients.covariance) == pytest.approx([0.001, 0.101])


def test_statsmodels_sees_no_aliased_column_or_level_without_events(monkeypatch):
    shapes, fit = [], GLM.fit

    def watched(model, *arguments, **options):
        shapes.append(model.exog.shape)
        return fit(model, *arguments, **options)

    monkeypatch.setattr(GLM, "fit", watched)
    glm.fit_glm(np.column_stack([np.ones(3), np.eye(3)]), [4, 2, 0], 1)
    assert shapes == [(2, 2)]
