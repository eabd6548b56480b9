"""`type: rate_ratio`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow import ratios
from lexisflow.analyses.rate_ratio.settings import Settings
from lexisflow.analyses.result import AnalysisResult, ResultFigure
from lexisflow.analyses.shared import inputs as _inputs
from lexisflow.analyses.shared.bands import table_scales
from lexisflow.analyses.shared.exposure import CASES, SIZE, Compared
from lexisflow.analyses.shared.groups import labelled
from lexisflow.analyses.shared.persons.weighted import CELL, DISTINCT, weighting_methods
from lexisflow.analyses.shared.persons.weighted_table import WeightedTable, table_part
from lexisflow.analyses.shared.ratios.ratio_comparison import (
    EXPOSED,
    RatioMeasure,
    by_cluster,
    group_sums,
)
from lexisflow.analyses.shared.ratios.ratio_result import ratio_figures, ratio_result
from lexisflow.analyses.shared.ratios.ratio_weighted import WeightedMeasure, groups_of_cells
from lexisflow.analyses.shared.scope import Scope, outcome_words
from lexisflow.analyses.shared.words import counted
from lexisflow.core.errors import LexisflowError
from lexisflow.core.groups import pooled
from lexisflow.core.results import normal_quantile
from lexisflow.ratios.counts import check_counts
from lexisflow.ratios.estimate import delta_ratio
from lexisflow.ratios.weighted import SANDWICH
from lexisflow.study import Study

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_DEFAULTS = {
    "crude": ["score"],
    "stratified": ["score", "mantel_haenszel"],
    "clustered": ["clustered_rao_scott", "clustered_phi"],
    "paired": ["mantel_haenszel"],
}


class _RateRatio(RatioMeasure):
    what, size, unit, stratum_method = "rate ratio", "person_years", "person-year", "score"

    def __init__(self, settings: Settings, most_each: int) -> None:
        self.settings, self.most_each = settings, most_each
        self.methods = settings.methods or _DEFAULTS[settings.design]
        wald = {"crude": "log", "clustered": self.main_method}
        self.wald_method = wald.get(settings.design, "mantel_haenszel")

    def estimate(self, rows: pl.DataFrame, method: str) -> ratios.RatioEstimate:
        level, adjusted_for = self.settings.level, self.settings.adjusted_for
        if not self.is_adjusted(method):
            if k := self.confidence(method).get("likelihood_ratio"):
                return ratios.rate_ratio(group_sums(rows), method=method, likelihood_ratio=k)
            return ratios.rate_ratio(group_sums(rows), method=method, level=level)
        if cluster := self.settings.cluster:
            estimate, rows = ratios.clustered_rate_ratio, by_cluster(rows, cluster)
        else:
            estimate = partial(ratios.rate_ratio, strata=adjusted_for)
        return estimate(
            rows, exposure=EXPOSED, cases=CASES, person_years=SIZE, method=method, level=level
        )


class _WeightedRateRatio(WeightedMeasure):
    what, size, unit = _RateRatio.what, _RateRatio.size, _RateRatio.unit
    methods, stratum_method, wald_method = (SANDWICH,), SANDWICH, SANDWICH

    def __init__(self, settings: Settings, table: WeightedTable) -> None:
        self.settings, self.most_each, self._table = settings, table.most_each, table

    def jointly(self, parts: Sequence[pl.DataFrame]) -> tuple[np.ndarray, np.ndarray]:
        fit = self._table.rates(groups_of_cells(parts, len(self._table.distinct)), 2 * len(parts))
        return fit.rates, fit.covariance()

    def in_effect(self, rows: pl.DataFrame) -> float:
        group = groups_of_cells([rows], len(self._table.distinct))
        return float(self._table.cases.in_effect(group, 2).min())

    def estimate(self, rows: pl.DataFrame, method: str) -> ratios.RatioEstimate:
        level = self.settings.level
        interval = delta_ratio(*self.jointly([rows]), normal_quantile(level))
        return ratios.RatioEstimate(method, *interval, level)


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """Under a design's `weights` or `match`, each person's weighted share of the table."""
    return table_part(settings, follow_up, [settings.exposure])


def reduce(settings: Settings, inputs: _inputs.Inputs) -> AnalysisResult:
    rows = inputs.rates(settings).rename({_inputs.CASES: CASES, _inputs.PERSON_YEARS: SIZE})
    check_counts(rows[CASES].to_numpy(), rows[SIZE].to_numpy(), "person_years")
    # Cases without person-time of their own may have some in the cell that they are pooled into.
    cells = pooled(labelled(rows, settings.variables), settings.variables, [CASES, SIZE])
    if lost := cells.filter(pl.col(SIZE) == 0)[CASES].sum():
        raise LexisflowError(
            f"There is no person-time for {counted(lost, 'case')}. Check the counts."
        )
    breaks = inputs.scales().get(settings.exposure, ())
    groups = Compared.of_rows(cells, settings, _RateRatio.unit, breaks, inputs.labelled)
    scope = Scope.of_rates(settings, inputs.labelled, [settings.exposure], scales=inputs.scales())
    if not (settings.table and inputs.study and inputs.study.is_weighted):
        measure = _RateRatio(settings, inputs.most_cases_each(settings.to))
        return ratio_result(measure, cells, groups, scope)
    table = WeightedTable(inputs, rows.select(settings.variables), rows.height)
    cells = labelled(rows, settings.variables).with_row_index(CELL)
    cells = cells.with_columns(pl.Series(DISTINCT, table.distinct))
    result = ratio_result(_WeightedRateRatio(settings, table), cells, groups, scope)
    return replace(result, methods=result.methods + weighting_methods(inputs.study))


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    breaks = table_scales(settings, study).get(settings.exposure, ())
    return ratio_figures(
        settings, sheets, study, _RateRatio.what + outcome_words(settings, study), breaks
    )
