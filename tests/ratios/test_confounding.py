import math

import pytest

import lexisflow as lf
from lexisflow.analyses import Finding
from lexisflow.analyses.shared.ratios.e_value import with_e_value
from lexisflow.ratios import e_value


def test_a_confounder_as_strong_as_the_e_value_has_the_ratio_as_its_bias_factor():
    estimate, limit = e_value(0.5, lower=0.4, upper=0.8).frame.row(0)
    assert estimate**2 / (2 * estimate - 1) == pytest.approx(1 / 0.5)
    assert limit**2 / (2 * limit - 1) == pytest.approx(1 / 0.8)


def test_limits_that_include_one_need_no_confounder():
    assert e_value(2, lower=0.9, upper=4).frame.row(0) == (pytest.approx(2 + math.sqrt(2)), 1)
    assert e_value(2).frame["limit"].item() is None


def test_a_hazard_ratio_of_a_common_outcome_is_first_made_a_risk_ratio():
    risk_ratio = (1 - 0.5**2) / (1 - 0.5**0.5)
    assert e_value(4, common_hazard=True).frame.equals(e_value(risk_ratio).frame)


@pytest.mark.parametrize("values", [(0,), (math.nan,), (2, 3, 4), (2, -1, 4)])
def test_impossible_ratios_are_refused(values):
    with pytest.raises(lf.LexisflowError):
        e_value(values[0], **dict(zip(("lower", "upper"), values[1:], strict=False)))


def test_a_finding_gains_a_sentence_only_if_it_has_limits():
    finding = Finding("It is 0.5.", "It", "estimates", 0)
    assert with_e_value(finding, (0.5, 0.4, 0.8)).text == (
        "It is 0.5. The E-value is 3.41, and 1.81 for the limit nearer 1."
    )
    assert with_e_value(finding, (0.0, None, None)).text == "It is 0.5."
