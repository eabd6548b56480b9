"""Ratios of rates, crude or stratified. Given its cases, a stratum is a binomial observation."""

import math

import numpy as np
from scipy.special import xlogy

from lexisflow.core.errors import require_known
from lexisflow.core.frames import Column, Columns, listed_variables
from lexisflow.ratios.counts import Compare, CountData, Counts, read_counts
from lexisflow.ratios.estimate import (
    NO_INFORMATION,
    Interval,
    RatioEstimate,
    homogeneity_test,
    log_interval,
    pooled_interval,
    quotient,
)
from lexisflow.ratios.exact import clopper_pearson
from lexisflow.ratios.solving import in_blocks, invert, level_and_z, signed_root, zero_of

_CRUDE = ("score", "log", "support", "exact")
_STRATIFIED = ("mantel_haenszel", "maximum_likelihood")


def rate_ratio(
    data: CountData,
    *,
    method: str | None = None,
    level: float | None = None,
    exposure: Column | None = None,
    compare: Compare = None,
    cases: Column = "cases",
    person_years: Column = "person_years",
    strata: Columns = (),
    likelihood_ratio: float | None = None,
) -> RatioEstimate:
    """Estimate the rate ratio and the prevented fraction, crude or over strata.

    Parameters
    ----------
    data
        As for `risk_ratio`, with person-time in place of totals. The columns of a 2×2 table are
        cases and person-time.
    method
        For one table: "score" (the default), "log", "support" or "exact". For strata:
        "mantel_haenszel" (the default) or "maximum_likelihood". docs/ratios.md says when to use
        which.
    level, exposure, compare, strata, likelihood_ratio
        As for `risk_ratio`.
    cases, person_years
        The variables of a data frame that hold the number of cases and the person-time, in any one
        unit.

    Returns
    -------
    RatioEstimate
        The ratio and the prevented fraction with their limits and, for strata, a test of
        homogeneity.

    See also
    --------
    `IDRsc` and `IDRlsi` in R's PF.

    Examples
    --------
    26 cases in 204 exposed person-years, and 10 in 205 unexposed:

    >>> from lexisflow import ratios
    >>> found = ratios.rate_ratio((26, 204, 10, 205))
    >>> print(f"{found.ratio:.2f} ({found.lower:.2f} to {found.upper:.2f})")
    2.61 (1.28 to 5.34)
    """
    counts, _ = read_counts(data, "person_years", exposure, compare, (cases, person_years), strata)
    method = method or (
        "mantel_haenszel" if listed_variables(strata) or len(counts) > 1 else "score"
    )
    require_known(method, (*_CRUDE, *_STRATIFIED), "method for a rate ratio named")
    level, z = level_and_z(method, level, likelihood_ratio)
    if method in _STRATIFIED:
        counts.require_both_groups()
        return _stratified(counts, method, level, z)
    y1, t1, y2, t2 = counts.single(f"The method '{method}'")
    # The limits are found for the odds that a case is exposed, and then scaled by person-time.
    if method == "log":
        odds = log_interval(quotient(y1, y2), quotient(y1 + y2, y1 * y2), z)
    elif not y1 + y2:
        odds = NO_INFORMATION
    elif method == "exact":
        exposed, reference = (clopper_pearson(y, y1 + y2, 1 - level) for y in (y1, y2))
        odds = quotient(y1, y2), exposed[0] / reference[1], quotient(exposed[1], reference[0])
    else:
        odds = _score(y1, y2, z) if method == "score" else _support(y1, y2, z)
    ratio, lower, upper = (value * t2 / t1 for value in odds)
    return RatioEstimate(method, ratio, lower, upper, level)


def mantel_haenszel_terms(counts: Counts) -> np.ndarray:
    """By stratum: the numerator, the denominator and the variance of their difference."""
    y1, t1, y2, t2 = counts
    total = np.where(t1 + t2 > 0, t1 + t2, 1)
    return np.array([y1 * t2 / total, y2 * t1 / total, (y1 + y2) * t1 * t2 / total**2])


def _score(y1: float, y2: float, z: float) -> Interval:
    half = z**2 * (y1 + y2) / 2
    larger = y1 * y2 + half + math.sqrt(half * (half + 2 * y1 * y2))
    return quotient(y1, y2), y1**2 / larger, quotient(larger, y2**2)


def _support(y1: float, y2: float, z: float) -> Interval:
    estimate, cases = quotient(y1, y2), y1 + y2

    def statistic(log_odds: np.ndarray) -> np.ndarray:
        exposed = xlogy(y1, y1 / cases * (1 + np.exp(-log_odds)))
        reference = xlogy(y2, y2 / cases * (1 + np.exp(log_odds)))
        return signed_root(2 * (exposed + reference), log_odds, estimate)

    return invert(statistic, z, estimate)


def _stratified(counts: Counts, method: str, level: float, z: float) -> RatioEstimate:
    informative = counts.informative()
    exposed, reference, spread = mantel_haenszel_terms(informative).sum(axis=1)
    interval = pooled_interval(exposed, reference, spread, z)
    y1, t1, y2, t2 = (column[:, None] for column in informative)

    def terms(log_ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each stratum's score for the log ratio, and its variance."""
        odds = np.exp(log_ratio) * t1 / t2
        return (y1 - y2 * odds) / (1 + odds), (y1 + y2) * odds / (1 + odds) ** 2

    def statistic(log_ratio: np.ndarray) -> np.ndarray:
        score, variance = terms(log_ratio)
        return score.sum(axis=0) / np.sqrt(variance.sum(axis=0))

    likeliest, homogeneity = interval[0], None
    if 0 < likeliest < math.inf and len(informative) > 1:
        likeliest = zero_of(statistic, likeliest)
        score, variance = terms(np.log([likeliest]))
        homogeneity = homogeneity_test((score**2 / variance).sum(), len(informative))
    if method == "maximum_likelihood":
        interval = NO_INFORMATION
        if len(informative):
            interval = invert(in_blocks(statistic, len(y1)), z, likeliest, t2.sum() / t1.sum())
    return RatioEstimate(method, *interval, level, homogeneity, len(counts) - len(informative))
