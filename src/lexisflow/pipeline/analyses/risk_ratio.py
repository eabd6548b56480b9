"""`type: risk_ratio`."""

from typing import Any

import polars as pl

from lexisflow import ratios
from lexisflow.core.errors import LexisflowError
from lexisflow.pipeline.analyses._comparison import EXPOSED, Measure, by_cluster, group_sums
from lexisflow.pipeline.analyses._groups import CASES, SIZE, Groups, labelled
from lexisflow.pipeline.analyses._inputs import Inputs, require_counts
from lexisflow.pipeline.analyses._outcome import Outcome
from lexisflow.pipeline.analyses._persons import (
    CASE,
    COMPETING,
    OUTSIDE,
    SECONDS_PER_YEAR,
    Followed,
    add_up,
    seconds,
)
from lexisflow.pipeline.analyses._ratio_outcome import ratio_outcome
from lexisflow.ratios.counts import check_counts
from lexisflow.study.analyses.risk_ratio import CENSORED, ONE_SUBJECT, Settings
from lexisflow.study.fields import years

#: When follow-up ends, and whether a washout kept a person from being at risk at entry.
_TIME, _LATE = "lex_time", "lex_late"
#: Pieces of follow-up that are farther apart than this, in seconds, have a gap between them.
_GAP = 2


def _horizon(settings: Settings) -> int:
    return round(years(settings.horizon or "0") * SECONDS_PER_YEAR)


class _RiskRatio(Measure):
    settings: Settings
    what, size, unit = "risk ratio", "total", "subject(s)"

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
                time=_TIME,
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


def run(settings: Settings, inputs: Inputs) -> Outcome:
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
    return ratio_outcome(
        _RiskRatio(settings), rows, Groups.of_rows(rows, settings, _RiskRatio.unit)
    )


def _of_cohort(settings: Settings, inputs: Inputs) -> Outcome:
    assert settings.event is not None
    followed = Followed(inputs.register(), settings.event, settings.variables, settings.split)
    horizon = _horizon(settings)
    keys = [*settings.variables, OUTSIDE, _LATE, _TIME, CASE, COMPETING]
    counts = add_up((_fates(rows, settings.variables, horizon) for rows in followed), keys, [SIZE])
    cautions = followed.cautions()
    for flag, why in ((_LATE, "entered during a washout"), (OUTSIDE, "entered outside `split`")):
        if persons := counts.filter(flag)[SIZE].sum():
            cautions.append(f"{persons:,} person(s) {why}, and were left out.")
        counts = counts.filter(~pl.col(flag))
    rows = counts.with_columns((pl.col(SIZE) * pl.col(CASE)).alias(CASES))
    rows = labelled(rows, settings.variables).sort(keys)
    groups = Groups.of_rows(
        rows, settings, _RiskRatio.unit, settings.split.get(settings.exposure, ())
    )
    censored = rows.filter(
        pl.col(settings.exposure).cast(pl.String).is_in([*groups.exposed, groups.reference]),
        (pl.col(_TIME) < horizon) & ~pl.col(CASE) & ~pl.col(COMPETING),
    )[SIZE].sum()
    about = (
        f"The risk is that of a first {settings.event} within {settings.horizon} of entry, by "
        f"{settings.exposure} at entry."
    )
    if followed.competing:
        about += f" It competes with {', '.join(followed.competing)}."
    if censored:
        lost = f"{censored:,} person(s) were censored before the horizon"
        _require_censoring_allowed(settings, lost)
        cautions.append(f"{lost}. They are assumed to have the risk of the others in their group.")
    measure = _RiskRatio(settings, is_censored=bool(censored))
    if settings.strata and CENSORED in measure.methods:
        about += " Aalen-Johansen risks are standardised to the two groups' strata together."
    return ratio_outcome(measure, rows, groups, about=about, cautions=cautions)


def _fates(rows: pl.DataFrame, variables: list[str], horizon: int) -> pl.DataFrame:
    """A row per person: the groups at entry, and how and when follow-up ends within `horizon`.

    What happens in a gap in follow-up is unknown, so the first gap censors.
    """
    start, end = pl.col("lex_start"), pl.col("lex_start") + pl.col("lex_dur")
    is_first = (pl.col("lex_id") != pl.col("lex_id").shift()).fill_null(True)
    spell = (is_first | (seconds(start - end.shift()) > _GAP)).cum_sum()
    spells = rows.with_columns(lex_first=is_first, lex_spell=spell)
    is_late = (seconds(start - pl.col("lex_entry")) > _GAP).alias(_LATE)
    firsts = spells.filter("lex_first").select(
        *variables, OUTSIDE, is_late, "lex_spell", "lex_entry"
    )
    lasts = spells.filter(pl.col("lex_spell").is_last_distinct())
    ends = lasts.select("lex_spell", CASE, COMPETING, lex_to=end)
    time = seconds(pl.col("lex_to") - pl.col("lex_entry"))
    return firsts.join(ends, on="lex_spell").with_columns(
        time.clip(0, horizon).alias(_TIME),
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
            f"{lost}, and {', '.join(others)} would count them as free of the event. Use "
            f"`methods: [{CENSORED}]`, or a shorter horizon."
        )
