"""`type: risk_ratio`."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import polars as pl

from lexisflow import ratios
from lexisflow.analyses.inputs import Inputs, require_counts
from lexisflow.analyses.result import AnalysisResult, Caution, ResultFigure
from lexisflow.analyses.risk_ratio.settings import CENSORED, ONE_SUBJECT, Settings
from lexisflow.analyses.shared.bands import for_each_band
from lexisflow.analyses.shared.exposure import CASES, NON_CASES, SIZE, Compared
from lexisflow.analyses.shared.first_events import LATE, SECONDS_PER_YEAR, first_events, seconds
from lexisflow.analyses.shared.follow_up import COUNT, TIME, Usage, add_up
from lexisflow.analyses.shared.groups import labelled
from lexisflow.analyses.shared.noon import CASE, OUTSIDE
from lexisflow.analyses.shared.ratio_comparison import EXPOSED, RatioMeasure, by_cluster, group_sums
from lexisflow.analyses.shared.ratio_result import ratio_figures, ratio_result
from lexisflow.analyses.shared.words import counted, joined, left_out
from lexisflow.core.errors import LexisflowError
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.ratios.counts import check_counts
from lexisflow.study import Study
from lexisflow.study.fields import years

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

#: Whether another absorbing event ends a person's follow-up within the horizon.
COMPETING = "lex_competing"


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


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """The persons, counted by their groups at entry and by how and when follow-up ends."""
    assert settings.outcome is not None
    usage, horizon = Usage(follow_up), _horizon(settings)
    entered, time = pl.col("lex_entered"), seconds(pl.col(TIME))
    ends = {
        CASE: entered == settings.outcome,
        COMPETING: entered.is_in(_competing(settings, follow_up.study)),
    }

    def grouped(rows: pl.DataFrame) -> pl.DataFrame:
        bands = [for_each_band(rows[x], at, at[:-1]) for x, at in settings.split.items()]
        beyond = (pl.col(band.name).is_not_null() & pl.lit(band.is_null()) for band in bands)
        is_outside = pl.any_horizontal(pl.lit(False), *beyond)
        return rows.with_columns(*bands, is_outside.alias(OUTSIDE)).select(
            *settings.variables,
            OUTSIDE,
            LATE,
            time.clip(0, horizon),
            **{name: (flag & (time <= horizon)).fill_null(False) for name, flag in ends.items()},
        )

    followed = first_events(follow_up, [settings.outcome], settings.variables)
    return {"persons": add_up(grouped(usage.of(rows)) for rows in followed), **usage.part()}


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


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """The forest plot."""
    breaks = settings.split.get(settings.exposure, ())
    return ratio_figures(settings, sheets, study, _RiskRatio.what, breaks)


def _of_cohort(settings: Settings, inputs: Inputs) -> AnalysisResult:
    assert inputs.study is not None
    horizon, competing = _horizon(settings), _competing(settings, inputs.study)
    keys = [*settings.variables, OUTSIDE, LATE, TIME, CASE, COMPETING]
    counts = add_up(inputs.parts.each("persons")).rename({COUNT: SIZE})
    cautions = Usage.cautions(inputs.parts, f"who had {settings.outcome} before entry")
    for flag, when in ((LATE, "during a washout"), (OUTSIDE, "outside the breaks of `split`")):
        which = f"who entered {when}"
        cautions += left_out(which, {"person": counts.filter(flag)[SIZE].sum()}, which)
        counts = counts.filter(~pl.col(flag))
    is_censored = (pl.col(TIME) < horizon) & ~pl.col(CASE) & ~pl.col(COMPETING)
    rows = counts.with_columns(
        (pl.col(SIZE) * pl.col(CASE)).alias(CASES),
        (pl.col(SIZE) * ~(pl.col(CASE) | is_censored)).alias(NON_CASES),
    )
    rows = labelled(rows, settings.variables).sort(keys)
    groups = Compared.of_rows(
        rows, settings, _RiskRatio.unit, settings.split.get(settings.exposure, ()), inputs.study
    )
    censored = rows.filter(groups.is_among, is_censored)[SIZE].sum()
    about = (
        f"The risk is that of a first {settings.outcome} within {settings.horizon} of entry, by "
        f"{settings.exposure} at entry."
    )
    if inputs.study.calendar == "exact":
        last = math.floor(horizon / SECONDS_PER_YEAR * DAYS_PER_YEAR - 0.5 + 1e-9)
        about += f" The day of entry is day 0, and the events of days 0 to {last:,} count."
    if competing:
        about += f" The event competes with {joined(competing)}."
    if censored:
        lost = "Follow-up ends before the horizon for {}"
        _require_censoring_allowed(settings, lost.format(counted(censored, "person")))
        text = f"{lost}. They are taken to have the risk of the others in their group."
        cautions.append(
            Caution(text.format(counted(censored, "person")), text.format("some persons"))
        )
    measure = _RiskRatio(settings, is_censored=bool(censored))
    if settings.strata and CENSORED in measure.methods:
        about += " Aalen-Johansen risks are standardised to the two groups' strata together."
    return ratio_result(measure, rows, groups, about=about, cautions=cautions)


def _competing(settings: Settings, study: Study) -> list[str]:
    return [x for x, event in study.events.items() if event.absorbing and x != settings.outcome]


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
