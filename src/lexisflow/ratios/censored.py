"""The ratio of two groups' risks within a horizon, when some are lost before it."""

import math

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Column, Columns, Table, as_frame, numbers, require_counts
from lexisflow.core.results import normal_quantile
from lexisflow.ratios.counts import Compare, numbered, two_groups, with_stratum
from lexisflow.ratios.estimate import RatioEstimate, homogeneity_of_logs, ratio_of_risks
from lexisflow.ratios.incidence import GroupRisks, RiskRecords

UNKNOWN_RISK = (
    "{} group is empty or has nobody who is followed to the horizon, so its risk is unknown. "
    "Choose a shorter horizon."
)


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
    persons = numbers(frame, count, "count")
    require_counts(persons, "count", whole=True)
    ends, groups = endings(frame, time, case, competing), two_groups(frame, exposure, compare)
    kept = with_stratum(frame, strata, (groups[0] | groups[1]) & (persons > 0))
    stratum, keys = numbered(frame, strata, kept)
    columns = (values[kept] for values in (*ends, persons))
    records = RiskRecords.of_persons(2 * stratum + groups[1][kept], *columns)
    (fits,) = stratum_risks(records, max(keys.height, 1), np.array([horizon]))
    usable = fits[~np.isnan(fits).any(axis=(1, 2))]
    if not len(usable):
        raise EstimationError(
            UNKNOWN_RISK.format("In every stratum, a" if keys.height > 1 else "A")
        )
    risk, variance, cases, total = usable.transpose(2, 0, 1)
    interval, risks = ratio_of_risks(*standardised_risks(fits), z, ("exposed", "reference"))
    risks = risks.with_columns(cases=cases.sum(axis=0), total=total.sum(axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        test = homogeneity_of_logs(
            np.log(risk[:, 0] / risk[:, 1]), (variance / risk**2).sum(axis=1)
        )
    return RatioEstimate(
        "aalen_johansen", *interval, level, test, len(fits) - len(usable), risks=risks
    )


def endings(
    frame: pl.DataFrame, time: Column, case: Column, competing: Column
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """When each row's follow-up ends, and 1 if it does in a case, or in a competing event."""
    times = numbers(frame, time, "time")
    is_case, is_other = numbers(frame, case, "case"), numbers(frame, competing, "competing")
    if not (times >= 0).all():
        raise LexisflowError("Some times are missing or negative. Correct or remove them.")
    if not np.isin([is_case, is_other, is_case + is_other], (0, 1)).all():
        raise LexisflowError("case and competing must be true or false, and not both true.")
    return times, is_case, is_other


def stratum_risks(records: RiskRecords, strata: int, horizons: np.ndarray) -> np.ndarray:
    """By horizon, stratum and group: the risk (NaN if unknown), its variance, cases and persons.

    The groups of `records` are the exposed and then the reference of each stratum in turn.
    """
    fit, size = GroupRisks([records], 2 * strata), 2 * strata
    ended = (records.is_case & (records.stop <= horizon) for horizon in horizons)
    cases = [np.bincount(records.group, records.copies * x, size) for x in ended]
    persons = [np.bincount(records.group, records.copies, size)] * len(horizons)
    columns = (fit.at(horizons), fit.variances(horizons), np.array(cases), np.array(persons))
    return np.stack(columns, axis=-1).reshape(len(horizons), strata, 2, 4)


def standardised_risks(fits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two risks and their covariance, over one horizon's `stratum_risks` that have both."""
    risk, variance, _, total = fits[~np.isnan(fits).any(axis=(1, 2))].transpose(2, 0, 1)
    if not len(risk):
        return np.full(2, np.nan), np.zeros((2, 2))
    weight = total.sum(axis=1) / total.sum()
    return total.sum(axis=1) @ risk / total.sum(), np.diag(weight**2 @ variance)
