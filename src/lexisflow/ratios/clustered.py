"""Ratios from clusters, such as pens or households, whose members are alike."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.fits import Fit
from lexisflow.core.frames import Column, Scalar, Table, as_frame, beside, evaluate, numbers
from lexisflow.core.labels import label
from lexisflow.core.results import critical_value
from lexisflow.ratios.counts import (
    Compare,
    Size,
    check_counts,
    compared,
    group_labels,
    numbered,
    two_groups,
    warn_of_missing_groups,
)
from lexisflow.ratios.estimate import (
    RatioEstimate,
    log_interval,
    quotient,
    ratio_of_risks,
    t_df,
)

_WEIGHTINGS = ("phi", "tau", "rao_scott")
_LARGEST_TAU = 1e6
_NO_SPREAD = 1e-20


@dataclass(frozen=True)
class _Fit:
    """Each group's risk, their covariance, each cluster's fitted risk, and the residual df."""

    risks: np.ndarray
    covariance: np.ndarray
    fitted: np.ndarray
    df: int


#: Fits a model to clusters with the given weights.
_Fitter = Callable[[np.ndarray], _Fit]


@dataclass(frozen=True, repr=False, eq=False)
class ClusterFit(Fit):
    """Each group's risk, from a logistic model of clusters, as `fit_clusters` returns it.

    Attributes
    ----------
    groups
        The values of the exposure, sorted.
    risks, covariance
        The risk in each group, and the covariance matrix of these risks.
    df_residual
        The number of clusters minus the number of parameters.
    weighting
        As given to `fit_clusters`.
    dispersion
        The weighting's parameter (φ, τ or the design effect) for each value of `by`, or else under
        the key None. NaN where all or none are cases.
    weights
        Each cluster's weight.
    """

    groups: tuple[Scalar, ...]
    risks: np.ndarray
    covariance: np.ndarray
    df_residual: int
    weighting: str | None
    dispersion: Mapping[Scalar | None, float]
    weights: np.ndarray

    @property
    def title(self) -> str:
        found = ", ".join(f"{value:.4g}" for value in self.dispersion.values())
        return "Risks by group" + (f"; {self.weighting} = {found}" if self.weighting else "")

    def to_frame(self) -> pl.DataFrame:
        """The risk in each group.

        Returns
        -------
        polars.DataFrame
            `group`, `estimate` and `std_error`.
        """
        errors = np.sqrt(np.diag(self.covariance))
        return pl.DataFrame({"group": self.groups, "estimate": self.risks, "std_error": errors})

    def predict(
        self, data: Table, *, exposure: Column = "group", level: float = 0.95
    ) -> pl.DataFrame:
        """Give each row the risk of its group, with t limits found on the scale of log odds.

        With a formula, it is the risk with each factor at its reference and each number at 0.

        Parameters
        ----------
        data
            A table with a row for each risk wanted.
        exposure
            The variable that holds each row's group.
        level
            The confidence level of the limits, between 0 and 1.

        Returns
        -------
        polars.DataFrame
            The rows of `data`, with the risk as `estimate`, `lower` and `upper`.
        """
        frame, known = as_frame(data), [label(group) for group in self.groups]
        given = [x if x is None else label(x) for x in evaluate(frame, exposure, "exposure")]
        for name in dict.fromkeys(x for x in given if x is not None):
            require_known(name, known, "group")
        rows = [-1 if name is None else known.index(name) for name in given]
        errors = np.sqrt(np.diag(self.covariance))
        risk, error = (np.append(x, np.nan)[rows] for x in (self.risks, errors))
        reach = critical_value(level, df=self.df_residual) if self.df_residual else math.nan
        with np.errstate(all="ignore"):
            lower, upper = expit(logit(risk) + np.outer([-reach, reach], error / risk / (1 - risk)))
        return beside(frame, estimate=risk, lower=lower, upper=upper)

    def risk_ratio(
        self, *, compare: Compare = None, level: float = 0.95, df: float | None = None
    ) -> RatioEstimate:
        """Estimate the risk ratio of two of the groups, with limits by the delta method.

        Parameters
        ----------
        compare
            The two groups, as (exposed, reference). It need not be given if they are true and
            false, or 1 and 0.
        level
            The confidence level of the limits, between 0 and 1.
        df
            The degrees of freedom of the t distribution: by default `df_residual`. `math.inf` gives
            normal limits.

        Returns
        -------
        RatioEstimate
            The ratio and the prevented fraction, with the two groups' `risks`.

        See also
        --------
        `RRor` in R's PF.
        """
        places = list(compared(list(self.groups), compare))
        if df is None and self.df_residual < 1:
            raise EstimationError("With one cluster a group, t has no df. Set df=math.inf.")
        df = self.df_residual if df is None else t_df(df)
        interval, risks = ratio_of_risks(
            self.risks[places],
            self.covariance[np.ix_(places, places)],
            critical_value(level, df=df),
            [self.groups[place] for place in places],
        )
        method = f"clustered_{self.weighting}" if self.weighting else "logistic"
        return RatioEstimate(method, *interval, level, df=df, risks=risks)


def fit_clusters(
    data: Table,
    *,
    exposure: Column,
    cases: Column = "cases",
    total: Column = "total",
    weighting: str | None = "tau",
    by: Column | None = None,
    formula: str | None = None,
) -> ClusterFit:
    """Estimate each group's risk from clusters, such as households, whose members are alike.

    Parameters
    ----------
    data
        A table with a row per cluster.
    exposure
        The variable that holds each cluster's group. A missing value is an error.
    cases, total
        The variables that hold each cluster's number of cases, and of all subjects.
    weighting
        How to allow for more than binomial spread between clusters: "tau" by a correlation within
        clusters (Williams), "phi" by a constant factor (Wedderburn), "rao_scott" by the design
        effect, or None for not at all.
    by
        A variable within whose values the spread is estimated separately, around each value's own
        risk. Missing values form a group of their own, with a warning.
    formula
        Covariates to adjust for, such as "age + sex". The risks are then those at the first level
        of each factor, and at 0 of each number.

    Returns
    -------
    ClusterFit
        The risks and the dispersion. Its `risk_ratio` compares two groups.

    See also
    --------
    `phiWt`, `tauWt`, `rsbWt` and `rsb` in R's PF.

    Examples
    --------
    >>> from lexisflow import ratios
    >>> pens = {"vaccinated": [1, 1, 1, 0, 0, 0], "cases": [1, 5, 0, 9, 3, 6]}
    >>> found = ratios.fit_clusters(pens, exposure="vaccinated", total=10).risk_ratio()
    >>> round(found.ratio, 2), found.df
    (0.33, 4)
    """
    frame = as_frame(data)
    y, n = _clusters(frame, cases, total, "total")
    everyone = np.ones(len(y), np.bool_)
    group, groups = numbered(frame, [group_labels(frame, exposure)], everyone)
    fitter = _adjusted(y, n, group, frame, formula) if formula else _group_means(y, n, group)
    weights, dispersion = np.ones(len(y)), {}
    if weighting is not None:
        require_known(weighting, _WEIGHTINGS, "weighting named")
        warn_of_missing_groups(frame, by)
        subset, keys = numbered(frame, by, everyone)
        for index, key in enumerate(keys.to_series() if keys.width else [None]):
            rows = subset == index
            own = fitter if by is None else _group_means(y[rows], n[rows], 0 * group[rows])
            dispersion[key], weights[rows] = _dispersion(weighting, y[rows], n[rows], own)
    fit = fitter(weights)
    labels = tuple(groups.to_series())
    return ClusterFit(labels, fit.risks, fit.covariance, fit.df, weighting, dispersion, weights)


def risk_ratio_of_logits(
    logits: ArrayLike, covariance: ArrayLike, *, level: float = 0.95, df: float | None = None
) -> RatioEstimate:
    """Estimate a risk ratio from the log odds that any model gives the two groups.

    Parameters
    ----------
    logits
        The log odds of the exposed and of the reference group. These are the groups' own log odds,
        not an intercept and a log odds ratio.
    covariance
        Their 2×2 covariance matrix.
    level
        The confidence level of the limits, between 0 and 1.
    df
        The degrees of freedom for t limits. By default the limits are normal.

    Returns
    -------
    RatioEstimate
        The ratio and the prevented fraction, with the two groups' `risks`.

    See also
    --------
    `RRor` in R's PF, when it is given `beta.hat`.
    """
    values, matrix = np.asarray(logits, dtype=float), np.asarray(covariance, dtype=float)
    if values.shape != (2,) or matrix.shape != (2, 2) or not np.isfinite([values, *matrix]).all():
        raise LexisflowError("Give two finite log odds, and their 2×2 covariance matrix.")
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] < -1e-12:
        raise LexisflowError("That is no covariance matrix: it must be symmetric and positive.")
    multiplier, groups = critical_value(level, df=df), ("exposed", "reference")
    interval, risks = ratio_of_risks(*_as_risks(values, matrix), multiplier, groups)
    return RatioEstimate("logistic", *interval, level, df=t_df(df), risks=risks)


def clustered_rate_ratio(
    data: Table,
    *,
    exposure: Column,
    compare: Compare = None,
    cases: Column = "cases",
    person_years: Column = "person_years",
    method: str = "clustered_rao_scott",
    level: float = 0.95,
) -> RatioEstimate:
    """Estimate a rate ratio from clusters, such as households, whose members are alike.

    Parameters
    ----------
    data
        A table with a row per cluster.
    exposure, compare
        As for `risk_ratio`.
    cases, person_years
        The variables that hold each cluster's number of cases and its person-time.
    method
        "clustered_rao_scott" takes each group's variance from the spread of its clusters.
        "clustered_phi" multiplies the Poisson variance by Pearson's statistic over its degrees of
        freedom.
    level
        The confidence level of the limits, between 0 and 1.

    Returns
    -------
    RatioEstimate
        The ratio and the prevented fraction, with t limits on the number of clusters minus 2
        degrees of freedom.

    See also
    --------
    R's Epi and PF have no function for this. `fit_clusters` does the same for risks.
    """
    require_known(method, ("clustered_rao_scott", "clustered_phi"), "method for clusters named")
    frame = as_frame(data)
    y, t = _clusters(frame, cases, person_years, "person_years")
    groups = [(y[rows], t[rows]) for rows in two_groups(frame, exposure, compare)]
    df = sum(len(y) for y, _ in groups) - 2
    _require_clusters(df + 1 if method == "clustered_phi" else min(len(y) for y, _ in groups))
    rates = [y.sum() / t.sum() for y, t in groups]
    variance = math.nan
    if all(rates):
        squares = [((y - t * r) ** 2, t * r) for (y, t), r in zip(groups, rates, strict=True)]
        if method == "clustered_phi":
            phi = sum((square / mean).sum() for square, mean in squares) / df
            variance = phi * sum(1 / mean.sum() for _, mean in squares)
        else:
            variance = sum(s.sum() / (1 - 1 / len(s)) / mean.sum() ** 2 for s, mean in squares)
        _require_spread(variance)
    interval = log_interval(quotient(rates[0], rates[1]), variance, critical_value(level, df=df))
    return RatioEstimate(method, *interval, level, df=df)


def _clusters(
    frame: pl.DataFrame, cases: Column, sizes: Column, size: Size
) -> tuple[np.ndarray, np.ndarray]:
    y, n = numbers(frame, cases, "cases"), numbers(frame, sizes, size)
    check_counts(y, n, size)
    if not len(n) or not n.all():
        raise LexisflowError(f"Every cluster needs {size} above 0. Remove the empty ones.")
    return y, n


def _require_clusters(count: int) -> None:
    if count < 2:
        raise EstimationError("There are too few clusters to tell how much they vary.")


def _require_spread(spread: float) -> None:
    if spread < _NO_SPREAD:
        raise EstimationError("The clusters do not vary at all, so their spread gives no limits.")


def _as_risks(logits: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    slope = expit(logits) * expit(-logits)
    return expit(logits), covariance * np.outer(slope, slope)


def _group_means(y: np.ndarray, n: np.ndarray, group: np.ndarray) -> _Fitter:
    """The model without covariates, whose closed form also holds for risks of 0 and 1."""

    def fit(weights: np.ndarray) -> _Fit:
        size = np.bincount(group, weights * n)
        risks = np.bincount(group, weights * y) / size
        return _Fit(risks, np.diag(risks * (1 - risks) / size), risks[group], len(y) - len(size))

    return fit


def _adjusted(
    y: np.ndarray, n: np.ndarray, group: np.ndarray, frame: pl.DataFrame, formula: str
) -> _Fitter:
    from lexisflow.rates.fitting.glm import fit_glm
    from lexisflow.rates.formula.design import Design
    from lexisflow.rates.formula.parsing import Formula

    groups = group.max() + 1
    parsed = Formula.parse(formula)
    parsed.refuse("s", "strata", "offset")
    covariates = Design.learn(parsed, frame, intercept=False).matrix(frame)
    design = np.hstack([np.eye(groups)[group], covariates])

    def fit(weights: np.ndarray) -> _Fit:
        found = fit_glm(design, weights * y, weights * n, family="binomial")
        logits, _ = found.coefficients.combine(np.eye(design.shape[1])[:groups])
        if np.isnan(logits).any():
            raise EstimationError("The covariates leave a group's risk undetermined. Use fewer.")
        risks = _as_risks(logits, found.coefficients.covariance[:groups, :groups])
        return _Fit(*risks, found.fitted / (weights * n), found.df_residual)

    return fit


def _dispersion(
    weighting: str, y: np.ndarray, n: np.ndarray, fitter: _Fitter
) -> tuple[float, np.ndarray]:
    """The parameter of a weighting, and the clusters' weights."""
    ones, risk = np.ones(len(y)), y.sum() / n.sum()
    df = fitter(ones).df
    _require_clusters(df + 1)
    if risk in (0, 1):
        return math.nan, ones

    def pearson(weights: np.ndarray) -> float:
        fitted = fitter(weights).fitted
        variance = n * fitted * (1 - fitted)
        varies = variance > 0
        return float((weights * (y - n * fitted) ** 2)[varies] @ (1 / variance[varies]))

    if weighting == "tau":
        tau = _williams(lambda tau: pearson(1 / (1 + tau * (n - 1))) - df) if n.max() > 1 else 0.0
        return tau, 1 / (1 + tau * (n - 1))
    if weighting == "phi":
        inflation = pearson(ones) / df
    else:
        squares = ((y - n * risk) ** 2).sum() / (1 - 1 / len(y))
        inflation = float(squares / (risk * (1 - risk) * n.sum()))
    _require_spread(inflation)
    return inflation, ones / inflation


def _williams(excess: Callable[[float], float]) -> float:
    """The correlation at which Pearson's statistic has no excess over its df."""
    from scipy.optimize import brentq

    if excess(0) <= 0:
        return 0.0
    high = 1.0
    while excess(high) > 0:
        high *= 10
        if high > _LARGEST_TAU:
            raise EstimationError("No correlation explains the clusters' spread. Use 'phi'.")
    return float(brentq(excess, 0, high, xtol=1e-20, rtol=1e-12, maxiter=500))
