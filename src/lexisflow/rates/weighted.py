"""Weighted rates by group, with a sandwich variance."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.frames import Column, Columns, Table, as_frame, beside, require_free
from lexisflow.core.groups import missing_group_notes, numbered_groups
from lexisflow.core.labels import rate_unit
from lexisflow.core.notes import announce
from lexisflow.core.options import require_per
from lexisflow.core.results import ResultTable, normal_quantile
from lexisflow.rates.sandwich import ClusterSums, clusters_of, weights_of
from lexisflow.rates.tabulated import CASES, PERSON_YEARS, counted

WEIGHTED_COLUMNS = ("weighted_cases", "weighted_person_years")


@dataclass(frozen=True)
class WeightedRows:
    """A block of whole clusters, with weighted cases and person-years. Numbers are from 0."""

    group: np.ndarray
    cluster: np.ndarray
    cases: np.ndarray
    person_years: np.ndarray


@dataclass(frozen=True)
class WeightedRates:
    """The groups' weighted sums. Each variance is a further pass over the blocks."""

    blocks: Iterable[WeightedRows]
    cases: np.ndarray
    person_years: np.ndarray

    @classmethod
    def of(cls, blocks: Iterable[WeightedRows], groups: int) -> "WeightedRates":
        sums = np.zeros((2, groups))
        for rows in blocks:
            sums += [np.bincount(rows.group, x, groups) for x in (rows.cases, rows.person_years)]
        return cls(blocks, *sums)

    @property
    def rates(self) -> np.ndarray:
        return self.cases / np.where(self.person_years > 0, self.person_years, np.nan)

    def covariance(self) -> np.ndarray:
        """That of the rates, for a few groups."""
        found = np.zeros((len(self.cases),) * 2)
        for sums, influence in self._influences():
            found += sums.covariance(influence).toarray()
        return found

    def columns(self, per: float, level: float) -> dict[str, np.ndarray]:
        """The weighted sums, and the rates with limits that are symmetric on the log scale."""
        variance, rates = np.zeros(len(self.cases)), self.rates
        for sums, influence in self._influences():
            variance += sums.variances(influence)
        error = np.where(np.isnan(rates), np.nan, np.sqrt(variance))
        # A group of one cluster has no variance but rounding error, and so no limits.
        has_limits = (rates > 0) & (error > 1e-9 * rates)
        spread = np.exp(normal_quantile(level) * error / np.where(has_limits, rates, np.nan))
        return dict(zip(WEIGHTED_COLUMNS, (self.cases, self.person_years), strict=True)) | {
            "estimate": per * rates,
            "lower": per * rates / spread,
            "upper": per * rates * spread,
            "std_error": per * error,
        }

    def _influences(self) -> Iterator[tuple[ClusterSums, np.ndarray]]:
        rates, time = np.nan_to_num(self.rates), np.where(self.person_years, self.person_years, 1)
        for rows in self.blocks:
            influence = (rows.cases - rates[rows.group] * rows.person_years) / time[rows.group]
            yield ClusterSums.of(rows.cluster, rows.group, len(rates)), influence


def weighted_rows(
    frame: pl.DataFrame,
    group: np.ndarray,
    values: Sequence[np.ndarray],
    weights: Column | None,
    cluster: Column | None,
) -> WeightedRows:
    """A user's table as one block. `values` are its cases and its person-years."""
    weight = weights_of(frame, weights)
    return WeightedRows(group, clusters_of(frame, cluster), *(weight * x for x in values))


def weighted_rates(
    data: Table,
    *,
    weights: Column,
    by: Columns = (),
    cases: Column = CASES,
    person_years: Column = PERSON_YEARS,
    cluster: Column | None = None,
    per: float = 1.0,
    level: float = 0.95,
) -> ResultTable:
    """Divide the weighted cases by the weighted person-years in each group.

    The variance is a sandwich over clusters, with the weights taken as known and no small-sample
    factor. Limits are symmetric on the log scale, and do not exist without cases.

    Parameters
    ----------
    data
        A table with a row per person or per piece of follow-up, such as the `frame` of a Lexis.
        Cells that pool many persons would give wrong limits.
    weights
        Each row's weight, such as an inverse probability of treatment. It may change from one of a
        person's rows to the next.
    by, cases, person_years, per, level
        As for `crude_rates`.
    cluster
        The variable that names what is independent, such as a person or a matched set. By default
        it is `lex_id` if the table has it, and else each row is a cluster.

    Returns
    -------
    ResultTable
        A row per group: `cases`, `person_years`, `weighted_cases`, `weighted_person_years`,
        `estimate`, `lower`, `upper` and `std_error`.

    See also
    --------
    survey::svyratio : The same in R, but for a factor n / (n - 1) in the variance.

    Examples
    --------
    >>> from lexisflow import rates
    >>> persons = {"cases": [1, 0, 1], "person_years": [2, 4, 2], "weight": [3, 1, 1]}
    >>> found = rates.weighted_rates(persons, weights="weight", per=1000).to_frame()
    >>> found.select("weighted_cases", "weighted_person_years", "estimate").row(0)
    (4.0, 12.0, 333.3333333333333)
    """
    require_per(per)
    frame = as_frame(data)
    rows, names = counted(frame, by, (), cases, person_years)
    require_free(names, WEIGHTED_COLUMNS)
    groups, group = numbered_groups(rows.select(names), rows.height)
    values = {name: rows[name].to_numpy() for name in (CASES, PERSON_YEARS)}
    block = weighted_rows(frame, group, list(values.values()), weights, cluster)
    fit = WeightedRates.of([block], max(groups.height, 1))
    sums = {name: np.bincount(group, x) for name, x in values.items()}
    notes = announce(missing_group_notes(rows.select(names)))
    table = beside(groups, **sums, **fit.columns(per, level))
    return ResultTable(rate_unit(per, "Weighted rates"), table, level, notes)
