"""`type: rate_ratio`."""

from collections.abc import Mapping
from functools import partial

import polars as pl

from lexisflow import ratios
from lexisflow.analyses import inputs as _inputs
from lexisflow.analyses.rate_ratio.settings import Settings
from lexisflow.analyses.result import AnalysisResult, ResultFigure
from lexisflow.analyses.shared.bands import table_scales
from lexisflow.analyses.shared.exposure import CASES, SIZE, Compared
from lexisflow.analyses.shared.groups import labelled
from lexisflow.analyses.shared.ratio_comparison import EXPOSED, RatioMeasure, by_cluster, group_sums
from lexisflow.analyses.shared.ratio_result import ratio_figures, ratio_result
from lexisflow.analyses.shared.words import counted
from lexisflow.core.errors import LexisflowError
from lexisflow.core.groups import pooled
from lexisflow.ratios.counts import check_counts
from lexisflow.study import Study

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


def reduce(settings: Settings, inputs: _inputs.Inputs) -> AnalysisResult:
    rows = inputs.rates(settings).rename({_inputs.CASES: CASES, _inputs.PERSON_YEARS: SIZE})
    check_counts(rows[CASES].to_numpy(), rows[SIZE].to_numpy(), "person_years")
    # Cases without person-time of their own may have some in the cell that they are pooled into.
    cells = pooled(labelled(rows, settings.variables), settings.variables, [CASES, SIZE])
    if lost := cells.filter(pl.col(SIZE) == 0)[CASES].sum():
        raise LexisflowError(
            f"There is no person-time for {counted(lost, 'case')}. Check the counts."
        )
    measure = _RateRatio(settings, inputs.most_cases_each(settings.to))
    breaks = inputs.scales().get(settings.exposure, ())
    groups = Compared.of_rows(cells, settings, measure.unit, breaks, inputs.study)
    return ratio_result(measure, cells, groups)


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    breaks = table_scales(settings, study).get(settings.exposure, ())
    return ratio_figures(settings, sheets, study, _RateRatio.what, breaks)
