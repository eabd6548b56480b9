"""`type: risk_ratio`."""

from typing import Any

import polars as pl

from lexisflow import ratios
from lexisflow.analyses.inputs import Inputs, require_counts
from lexisflow.analyses.result import AnalysisResult
from lexisflow.analyses.risk_ratio.settings import CENSORED, ONE_SUBJECT, Settings
from lexisflow.analyses.shared.exposure import CASES, SIZE, Compared
from lexisflow.analyses.shared.first_events import (
    CASE,
    COMPETING,
    LATE,
    OUTSIDE,
    SECONDS_PER_YEAR,
    TIME,
    FirstEvents,
    add_up,
    seconds,
    time_to_first_event,
)
from lexisflow.analyses.shared.groups import labelled
from lexisflow.analyses.shared.ratio_comparison import EXPOSED, RatioMeasure, by_cluster, group_sums
from lexisflow.analyses.shared.ratio_result import ratio_result
from lexisflow.analyses.shared.words import counted, joined, left_out
from lexisflow.core.errors import LexisflowError
from lexisflow.ratios.counts import check_counts
from lexisflow.study.fields import years


def _horizon(settings: Settings) -> int:
    return round(years(settings.horizon or "0") * SECONDS_PER_YEAR)


class _RiskRatio(RatioMeasure):
    settings: Settings
    what, size, unit = "risk ratio", "total", "subject"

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
                horizon=_horizon(settings),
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


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    if settings.source is None:
        return _of_cohort(settings, inputs)
    rows = inputs.source(settings.source, settings.sources_read()[settings.source])
    totals = [] if settings.total == ONE_SUBJECT else [settings.total]
    require_counts(rows, settings.source, [settings.cases, *totals])
    counts = {CASES: pl.col(settings.cases), SIZE: pl.col(totals[0]) if totals else pl.lit(1.0)}
    rows = labelled(rows.select(*settings.variables, **counts), settings.variables)
    if (rows[CASES] > rows[SIZE]).any():
        raise LexisflowError(f"'{settings.cases}' exceeds '{settings.total}'. Check the columns.")
    check_counts(rows[CASES].to_numpy(), rows[SIZE].to_numpy(), "total")
    inputs.note_counts(pl.concat([rows[CASES], rows[SIZE] - rows[CASES]]))
    return ratio_result(
        _RiskRatio(settings), rows, Compared.of_rows(rows, settings, _RiskRatio.unit)
    )


def _of_cohort(settings: Settings, inputs: Inputs) -> AnalysisResult:
    assert settings.outcome is not None
    followed = FirstEvents(inputs.register(), settings.outcome, settings.variables, settings.split)
    horizon = _horizon(settings)
    keys = [*settings.variables, OUTSIDE, LATE, TIME, CASE, COMPETING]
    parts = (_within_horizon(rows, settings.variables, horizon) for rows in followed)
    counts = add_up(parts, keys, [SIZE])
    cautions = followed.cautions()
    for flag, when in ((LATE, "during a washout"), (OUTSIDE, "outside the breaks of `split`")):
        cautions += left_out(f"who entered {when}", {"person": counts.filter(flag)[SIZE].sum()})
        counts = counts.filter(~pl.col(flag))
    rows = counts.with_columns((pl.col(SIZE) * pl.col(CASE)).alias(CASES))
    rows = labelled(rows, settings.variables).sort(keys)
    groups = Compared.of_rows(
        rows, settings, _RiskRatio.unit, settings.split.get(settings.exposure, ())
    )
    censored = rows.filter(
        groups.is_among,
        (pl.col(TIME) < horizon) & ~pl.col(CASE) & ~pl.col(COMPETING),
    )[SIZE].sum()
    about = (
        f"The risk is that of a first {settings.outcome} within {settings.horizon} of entry, by "
        f"{settings.exposure} at entry."
    )
    if followed.competing:
        about += f" It competes with {joined(followed.competing)}."
    if censored:
        lost = f"Follow-up ends before the horizon for {counted(censored, 'person')}"
        _require_censoring_allowed(settings, lost)
        cautions.append(f"{lost}. They are taken to have the risk of the others in their group.")
    measure = _RiskRatio(settings, is_censored=bool(censored))
    if settings.strata and CENSORED in measure.methods:
        about += " Aalen-Johansen risks are standardised to the two groups' strata together."
    return ratio_result(measure, rows, groups, about=about, cautions=cautions)


def _within_horizon(rows: pl.DataFrame, variables: list[str], horizon: int) -> pl.DataFrame:
    """A row per person: the groups at entry, and how and when follow-up ends, in seconds."""
    time = seconds(pl.col(TIME))
    return time_to_first_event(rows, [*variables, OUTSIDE], [CASE, COMPETING]).with_columns(
        time.clip(0, horizon),
        pl.col(CASE, COMPETING) & (time <= horizon),
        pl.lit(1, pl.Int64).alias(SIZE),
    )


def _require_censoring_allowed(settings: Settings, lost: str) -> None:
    others = [method for method in settings.methods or () if method != CENSORED]
    if CENSORED not in settings.fitting_methods():
        raise LexisflowError(
            f"{lost}, which the methods for a {settings.design} design cannot allow for. Choose "
            "a shorter horizon, or use a `rate_ratio`."
        )
    if others:
        raise LexisflowError(
            f"{lost}, and {joined(others)} would count them as free of the event. Use "
            f"`methods: [{CENSORED}]`, or a shorter horizon."
        )
