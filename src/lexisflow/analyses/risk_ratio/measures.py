"""How a risk ratio is estimated from counted rows: by each method, or with a design's weights."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from lexisflow import ratios
from lexisflow.analyses.risk_ratio.records import COMPETING, WeightedPieces, horizons_of
from lexisflow.analyses.risk_ratio.settings import CENSORED, Settings
from lexisflow.analyses.shared.exposure import CASES, SIZE
from lexisflow.analyses.shared.persons.follow_up import TIME
from lexisflow.analyses.shared.persons.noon import CASE
from lexisflow.analyses.shared.ratios.ratio_comparison import (
    EXPOSED,
    RatioMeasure,
    by_cluster,
    group_sums,
)
from lexisflow.analyses.shared.ratios.ratio_weighted import WeightedMeasure, groups_of_cells
from lexisflow.analyses.shared.ratios.variance import FEW_CLUSTERS
from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.groups import group_numbers
from lexisflow.core.results import normal_quantile
from lexisflow.ratios.censored import UNKNOWN_RISK, standardised_risks, stratum_risks
from lexisflow.ratios.estimate import ratio_of_risks
from lexisflow.ratios.incidence import GroupRisks, RiskRecords


class RiskMeasure(RatioMeasure):
    settings: Settings
    what, size, unit = "risk ratio", "total", "subject"

    @abstractmethod
    def risks(
        self, rows: pl.DataFrame, times: np.ndarray, *, apart: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """By time, the two groups' Aalen-Johansen risks and their covariance.

        With `apart`, only their variances need be right.
        """

    def cases_in_effect(self, rows: pl.DataFrame, times: np.ndarray) -> np.ndarray:
        """By group and time, how many cases of equal weight there are, or NaN without weights."""
        return np.full((2, len(times)), np.nan)


class RiskRatio(RiskMeasure):
    def __init__(self, settings: Settings, is_censored: bool = False) -> None:
        self.settings = settings
        usual = [CENSORED] if is_censored else list(settings.METHODS[settings.design][:3])
        if not is_censored and CENSORED in settings.fitting_methods():
            usual.append(CENSORED)
        self.methods = settings.methods or usual
        wald = {"crude": "log", "stratified": "mantel_haenszel", "paired": "matched_wald"}
        self.stratum_method, self.wald_method = "score", wald.get(settings.design, self.main_method)
        if self.main_method == CENSORED:
            self.stratum_method = self.wald_method = CENSORED

    def estimate(self, rows: pl.DataFrame, method: str) -> ratios.RatioEstimate:
        settings = self.settings
        columns: dict[str, Any] = {"exposure": EXPOSED, "cases": CASES}
        if method == CENSORED:
            return ratios.censored_risk_ratio(
                rows,
                time=TIME,
                case=CASE,
                competing=COMPETING,
                count=SIZE,
                horizon=horizons_of(settings)[-1],
                exposure=EXPOSED,
                strata=settings.strata,
                level=settings.level,
            )
        if settings.cluster:
            fit = ratios.fit_clusters(
                by_cluster(rows, settings.cluster),
                total=SIZE,
                weighting=method.removeprefix("clustered_"),
                by=EXPOSED if settings.dispersion == "by_group" else None,
                **columns,
            )
            return fit.risk_ratio(level=settings.level)
        options: dict[str, Any] = {"method": method, **self.confidence(method)}
        if settings.pair:
            if (rows[SIZE] != 1).any():
                raise LexisflowError(
                    "A pair has one subject of each group. For larger matched sets, use "
                    f"`strata: [{settings.pair}]` with `methods: [mantel_haenszel]`."
                )
            return ratios.matched_risk_ratio(rows, pair=settings.pair, **columns, **options)
        if self.is_adjusted(method):
            return ratios.risk_ratio(rows, total=SIZE, strata=settings.strata, **columns, **options)
        return ratios.risk_ratio(group_sums(rows), gamma=settings.gamma, **options)

    def risks(
        self, rows: pl.DataFrame, times: np.ndarray, *, apart: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        settings = self.settings
        if settings.pair:
            rows = rows.filter(pl.col(EXPOSED).n_unique().over(settings.pair) == 2)
        firsts, stratum = group_numbers(rows, settings.strata)
        group = 2 * stratum + ~rows[EXPOSED].to_numpy()
        columns = (rows[name].to_numpy() for name in (TIME, CASE, COMPETING, SIZE))
        records = RiskRecords.of_persons(group, *columns)
        fits = map(standardised_risks, stratum_risks(records, max(len(firsts), 1), times))
        risks, independent = map(np.array, zip(*fits, strict=True))
        if not (unit := settings.cluster or settings.pair):
            return risks, independent
        cluster = group_numbers(rows, [unit])[1]
        records = replace(records, cluster=cluster, weight=records.copies, copies=records.weight)
        covariances = GroupRisks([records], 2).covariances(times)
        if min(len(np.unique(cluster[group == each])) for each in (0, 1)) < FEW_CLUSTERS:
            covariances += np.eye(2) * (independent - covariances).clip(0)
        return risks, covariances


class WeightedRiskRatio(RiskMeasure, WeightedMeasure):
    methods, stratum_method, wald_method = (CENSORED,), CENSORED, CENSORED

    def __init__(self, settings: Settings, pieces: WeightedPieces) -> None:
        self.settings, self._pieces = settings, pieces
        self._fits: dict[bytes, GroupRisks] = {}

    def _fit(self, parts: Sequence[pl.DataFrame]) -> GroupRisks:
        group = groups_of_cells(parts, self._pieces.cells)
        if (key := group.tobytes()) not in self._fits:
            # One at a time, since each keeps its own copy of the pieces.
            self._fits = {key: self._pieces.risks(group, 2 * len(parts))}
        return self._fits[key]

    def jointly(self, parts: Sequence[pl.DataFrame]) -> tuple[np.ndarray, np.ndarray]:
        fit, last = self._fit(parts), horizons_of(self.settings)[-1:]
        return fit.at(last)[0], fit.covariances(last)[0]

    def cases_in_effect(self, rows: pl.DataFrame, times: np.ndarray) -> np.ndarray:
        return self._pieces.cases.in_effect(groups_of_cells([rows], self._pieces.cells), 2, times)

    def in_effect(self, rows: pl.DataFrame) -> float:
        return float(self.cases_in_effect(rows, horizons_of(self.settings)[-1:]).min())

    def estimate(self, rows: pl.DataFrame, method: str) -> ratios.RatioEstimate:
        level, (values, covariance) = self.settings.level, self.jointly([rows])
        if np.isnan(values).any():
            raise EstimationError(UNKNOWN_RISK.format("A"))
        groups = ("exposed", "reference")
        interval, risks = ratio_of_risks(values, covariance, normal_quantile(level), groups)
        cases, total = np.reshape(group_sums(rows), (2, 2)).T
        risks = risks.with_columns(cases=cases, total=total)
        return ratios.RatioEstimate(method, *interval, level, risks=risks)

    def risks(
        self, rows: pl.DataFrame, times: np.ndarray, *, apart: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        fit = self._fit([rows])
        spread = np.eye(2) * fit.variances(times)[:, None] if apart else fit.covariances(times)
        return fit.at(times), spread
