"""Nearest-neighbour matching on the propensity score."""

import numpy as np
import polars as pl

from lexisflow.comparisons.arms import MOST_COMPARATORS, is_exposed, require_both_arms, strata_of
from lexisflow.comparisons.propensity import scores_of
from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Column, Columns, Table, as_frame, require_free
from lexisflow.core.options import Seed, whole_number

#: The scores nearest to 0 and 1 whose logits are finite.
_ENDS = (np.finfo(np.float64).tiny, np.nextafter(1, 0))


def match_on_score(
    data: Table,
    *,
    exposed: Column,
    score: Column,
    comparators: int = 1,
    caliper: float | None = None,
    exact: Columns = (),
    seed: Seed = None,
) -> pl.DataFrame:
    """Give each exposed person the comparators with the nearest scores, without replacement.

    In each of `comparators` rounds the exposed, by falling score, take the free comparator who is
    nearest on the logit of the score. Sets with at least one comparator stay.

    Parameters
    ----------
    data
        A row per person.
    exposed
        True for the exposed and false for comparators, or a study's column `arm`.
    score
        The propensity score. A row without one is not matched.
    comparators
        The most comparators in a set, up to 100.
    caliper
        The greatest distance, in standard deviations of all logits. By default there is none.
    exact
        What the members of a set must share. A missing value is a level of its own.
    seed
        A number or a NumPy generator. With the order of the rows, it settles tied scores.
        Without one, they are settled afresh each time.

    Returns
    -------
    polars.DataFrame
        `data` with `set`, numbered from 1, and `weight`: 1 for the exposed, and 1/m for each of a
        set's m comparators. Both are null for those who are not matched.

    See also
    --------
    MatchIt::matchit : With `link = "linear.logit"` and `m.order = "largest"`, the same method in R.

    Examples
    --------
    >>> persons = {"treated": [1, 1, 0, 0, 0], "score": [0.6, 0.3, 0.1, 0.35, 0.5]}
    >>> match_on_score(persons, exposed="treated", score="score")["set"].to_list()
    [1, 2, None, 2, 1]
    """
    frame = as_frame(data)
    require_free(["set", "weight"], frame.columns)
    whole_number(comparators, "comparators", 1, MOST_COMPARATORS)
    if caliper is not None and not caliper > 0:
        raise LexisflowError("caliper must be above 0. Leave it out for no limit.")
    arm, scores = is_exposed(frame, exposed), scores_of(frame, score)
    require_both_arms(arm[~np.isnan(scores)], "among those with a score", "Check `exposed`.")
    sets = sets_by_score(arm, scores, strata_of(frame, exact), int(comparators), caliper, seed)
    return frame.with_columns(
        pl.Series("set", sets).replace(0, None),
        pl.Series("weight", set_weights(arm, sets), nan_to_null=True),
    )


def sets_by_score(
    exposed: np.ndarray,
    scores: np.ndarray,
    stratum: np.ndarray,
    comparators: int,
    caliper: float | None,
    seed: Seed,
) -> np.ndarray:
    """Each person's set, or 0. A score of NaN or a negative stratum leaves a person unmatched."""
    from lexisflow.kernels.matching import nearest_neighbours

    logit = scores.clip(*_ENDS)
    logit = np.log(logit / (1 - logit))
    reach = np.inf if caliper is None else caliper * np.nanstd(logit, ddof=1)
    # The sorts below are stable, so ties keep this order.
    rows = np.random.default_rng(seed).permutation(
        np.flatnonzero(~np.isnan(logit) & (stratum >= 0))
    )
    takers, offered = rows[exposed[rows]], rows[~exposed[rows]]
    takers = takers[stable_order(-logit[takers])]
    offered = offered[stable_order(stratum[offered], logit[offered])]
    if not (len(takers) and len(offered)):
        raise EstimationError("All of an arm are outside the breaks of `match.split`. Widen them.")
    bounds = np.searchsorted(stratum[offered], np.arange(stratum.max() + 2))
    strata = stratum[takers].astype(np.int64)
    taker = nearest_neighbours(logit[takers], strata, logit[offered], bounds, comparators, reach)
    offered, taker = offered[taker >= 0], taker[taker >= 0]
    if not len(taker):
        raise EstimationError(
            "No exposed person has a comparator in reach, so the arms do not overlap. Widen the "
            "`caliper`, or match exactly on less."
        )
    is_matched = np.bincount(taker, minlength=len(takers)) > 0
    number, sets = np.cumsum(is_matched), np.zeros(len(scores), np.int64)
    sets[takers[is_matched]], sets[offered] = number[is_matched], number[taker]
    return sets


def set_weights(exposed: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """1 for the exposed, 1/m for each of a set's m comparators, and NaN in the set 0."""
    shares = 1 / np.bincount(sets[~exposed], minlength=1).clip(1)
    return np.where(sets == 0, np.nan, np.where(exposed, 1.0, shares[sets]))


def stable_order(*keys: np.ndarray) -> np.ndarray:
    """The order of rows by `keys`, with ties as they stand. It is several times NumPy's speed."""
    frame = pl.DataFrame({str(place): key for place, key in enumerate(keys)})
    return frame.select(pl.arg_sort_by(frame.columns, maintain_order=True)).to_series().to_numpy()
