"""The ratio of two groups' risks within a horizon, when some are lost before it."""

import math

import numpy as np

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Column, Columns, Table, as_frame, numbers, require_counts
from lexisflow.core.results import normal_quantile
from lexisflow.ratios.counts import Compare, numbered, two_groups, with_stratum
from lexisflow.ratios.estimate import RatioEstimate, homogeneity_of_logs, ratio_of_risks


def censored_risk_ratio(
    data: Table,
    *,
    time: Column,
    case: Column,
    horizon: float,
    exposure: Column,
    compare: Compare = None,
    competing: Column = False,
    count: Column = 1,
    strata: Columns = (),
    level: float = 0.95,
) -> RatioEstimate:
    """Estimate the ratio of two groups' risks by a given time, when some are lost before it.

    Each risk is the Aalen-Johansen cumulative incidence, and the ratio has Wald limits on the log
    scale. Censoring must be unrelated to risk within each group and stratum.

    Parameters
    ----------
    data
        A table with a row per person, or per `count` persons who are alike.
    time
        The variable that holds the length of follow-up. Everyone starts at 0.
    case
        The variable that is true, or 1, if follow-up ended in the event of interest.
    horizon
        The time by which the risks are taken, in the unit of `time`. An event at the horizon
        counts.
    exposure, compare
        As for `risk_ratio`.
    competing
        The variable that is true if follow-up ended in an event that rules out becoming a case,
        such as death. A person with neither event is censored.
    count
        The variable that holds the number of persons in each row.
    strata
        One or more variables by which both risks are standardised to the two groups together. Rows
        that lack a value are left out, with a warning.
        Strata in which a group is empty, or is not followed to the
        horizon, are left out and counted.
    level
        The confidence level of the limits, between 0 and 1.

    Returns
    -------
    RatioEstimate
        The ratio and the prevented fraction, with the two groups' `risks`.

    See also
    --------
    R's Epi and PF have no function for this.

    Examples
    --------
    >>> from lexisflow import ratios
    >>> persons = {
    ...     "treated": [True, True, True, False, False],
    ...     "years": [1, 2, 5, 1, 5],
    ...     "ill": [False, True, False, True, False],
    ...     "n": [20, 8, 72, 20, 80],
    ... }
    >>> found = ratios.censored_risk_ratio(
    ...     persons, time="years", case="ill", horizon=5, exposure="treated", count="n"
    ... )
    >>> found.risks["estimate"].round(2).to_list(), round(found.ratio, 2)
    ([0.1, 0.2], 0.5)
    """
    frame, z = as_frame(data), normal_quantile(level)
    if not 0 < horizon < math.inf:
        raise LexisflowError(f"horizon must be a time above 0, not {horizon}.")
    times, persons = numbers(frame, time, "time"), numbers(frame, count, "count")
    is_case, is_other = numbers(frame, case, "case"), numbers(frame, competing, "competing")
    require_counts(persons, "count", whole=True)
    if not (times >= 0).all():
        raise LexisflowError("Some times are missing or negative. Correct or remove them.")
    if not np.isin([is_case, is_other, is_case + is_other], (0, 1)).all():
        raise LexisflowError("case and competing must be true or false, and not both true.")
    groups = two_groups(frame, exposure, compare)
    kept = with_stratum(frame, strata, (groups[0] | groups[1]) & (persons > 0))
    stratum, keys = numbered(frame, strata, kept)
    rows = np.array([times, persons, persons * is_case, persons * is_other])[:, kept]
    cell, cells = 2 * stratum + groups[1][kept], 2 * max(keys.height, 1)
    parts = np.split(rows[:, np.argsort(cell)], np.bincount(cell, minlength=cells).cumsum()[:-1], 1)
    fits = np.array([_incidence(part, horizon) for part in parts]).reshape(-1, 2, 4)
    usable = fits[~np.isnan(fits).any(axis=(1, 2))]
    if not len(usable):
        raise EstimationError(
            f"{'In every stratum, a' if keys.height > 1 else 'A'} group is empty or has nobody "
            "who is followed to the horizon, so its risk is unknown. Choose a shorter horizon."
        )
    risk, variance, cases, total = usable.transpose(2, 0, 1)
    weight = total.sum(axis=1) / total.sum()
    covariance = np.diag(weight**2 @ variance)
    standardised = total.sum(axis=1) @ risk / total.sum()
    interval, risks = ratio_of_risks(standardised, covariance, z, ("exposed", "reference"))
    risks = risks.with_columns(cases=cases.sum(axis=0), total=total.sum(axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        test = homogeneity_of_logs(
            np.log(risk[:, 0] / risk[:, 1]), (variance / risk**2).sum(axis=1)
        )
    return RatioEstimate(
        "aalen_johansen", *interval, level, test, len(fits) - len(usable), risks=risks
    )


def _incidence(rows: np.ndarray, horizon: float) -> tuple[float, float, float, float]:
    """The risk (NaN if unknown), its Greenwood-type variance, the cases and the persons."""
    from lexisflow.kernels import product_integral

    times, moment = np.unique(rows[0], return_inverse=True)
    leaving, cases, others = (np.bincount(moment, values) for values in rows[1:])
    if not len(times) or (times[-1] < horizon and leaving[-1] > cases[-1] + others[-1]):
        return math.nan, math.nan, 0, 0
    # From the state 0, free of both, to 1 for cases and to 2 for the others.
    moving = np.column_stack([cases, others])[times <= horizon]
    step, way = np.nonzero(moving)
    count = moving[step, way].astype(np.int64)
    at_risk = leaving[::-1].cumsum()[::-1][step].astype(np.int64)
    bounds = np.append(np.flatnonzero(np.diff(step, prepend=-1)), len(step))
    moves = (bounds, 0 * way, way + 1, count / at_risk)
    chances = product_integral.probabilities(np.eye(3)[0], moves)
    variance = product_integral.greenwood(chances, moves, count, at_risk)[1][1, 1]
    free, risk, competed = chances[-1]
    if not free + competed:
        # Rounding would leave the sum of the steps just short of 1, and so give it limits.
        risk, variance = 1.0, 0.0
    return min(risk, 1.0), max(variance, 0.0), moving[:, 0].sum(), leaving.sum()
