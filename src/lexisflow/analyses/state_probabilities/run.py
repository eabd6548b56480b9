"""`type: state_probabilities`."""

from typing import TYPE_CHECKING

import polars as pl

from lexisflow.analyses.inputs import Inputs
from lexisflow.analyses.result import AnalysisResult, ResultSheet
from lexisflow.analyses.shared.curve_result import (
    curve_figures,
    curve_findings,
    curve_release,
    gap_cautions,
)
from lexisflow.analyses.shared.follow_up import (
    Usage,
    at_entry,
    timed_rows,
    within,
)
from lexisflow.analyses.shared.groups import (
    require_few_groups,
)
from lexisflow.analyses.shared.words import by_words, scale_words, time_words
from lexisflow.analyses.state_probabilities.settings import Settings
from lexisflow.core.errors import EstimationError
from lexisflow.followup import Lexis
from lexisflow.multistate import aalen_johansen
from lexisflow.study.sections.tables import Table

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_FEW_AT_RISK = 10


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    register, parts, usage = inputs.register(), [], Usage()
    for part in register.follow():
        parts.append(_records(part, settings).with_columns(pl.col("lex_id") + usage.used))
        usage.add(part, parts[-1])
    records = pl.concat(parts)
    parts.clear()
    if records.is_empty():
        raise EstimationError("Nobody is at risk between the first and last of `times`.")
    require_few_groups(records, settings.by)
    assert register.study.cohort is not None
    start = register.study.cohort.state
    lexis = _as_lexis(records, start, settings.scale)
    table = aalen_johansen(
        lexis,
        by=settings.by,
        start=settings.times[0],
        initial=settings.initial,
        level=settings.level,
    ).at(settings.times)
    entered = [state for state in lexis.states if state != start]
    earlier = ", or with an outcome before entry" * bool(settings.outcome)
    cautions = usage.cautions(f"not at risk within `times`{earlier}")
    at_risk = pl.col("at_risk").sum().over("time", *settings.by)
    if table.filter(at_risk.is_between(1, _FEW_AT_RISK - 1)).height:
        cautions.append(
            f"At some times fewer than {_FEW_AT_RISK} persons are at risk. One event then moves a "
            "curve far, for all later times too, and its limits are unreliable."
        )
    origin = (
        f"all in {settings.initial}" if settings.initial else "the states of those then at risk"
    )
    first = time_words(settings.scale, settings.times[0])
    groups = by_words(settings.by, ", by {} at entry")
    is_transient = pl.col("state").cast(pl.String).is_in(lexis.transient)
    in_state = pl.when(is_transient).then("at_risk").otherwise("entered")
    return AnalysisResult(
        title=f"State probabilities{by_words(settings.by)}",
        findings=curve_findings(table, settings, entered),
        methods=f"State probabilities were estimated on the scale of {scale_words(settings.scale)} "
        f"by the Aalen-Johansen method with delayed entry{groups}, beginning at {first} with "
        f"{origin}. Standard errors are by the infinitesimal jackknife over persons, and limits "
        "are symmetric on the log scale. Figures join the reported times by straight lines.",
        tables={
            "estimates": ResultSheet(
                table, release=curve_release("Probability", settings, in_state)
            )
        },
        figures=curve_figures(table, settings, entered),
        cautions=[*cautions, *gap_cautions(table)],
    )


def _records(part: "FollowUp", settings: Settings) -> pl.DataFrame:
    """A record per stay in a state, with persons numbered from 0 and no other trace of them."""
    rows = within(timed_rows(part, Table(outcome=settings.outcome), settings.scale), settings.times)
    if settings.by:
        rows = rows.join(at_entry(part, settings.by), on="lex_id", maintain_order="left")
    content = ["lex_start", "lex_stop", "state", "lex_entered", *settings.by]
    return rows.select(
        *settings.by,
        pl.col("lex_start").alias(settings.scale),
        lex_id=pl.col("lex_id").rle_id(),
        lex_dur=pl.col("lex_stop") - pl.col("lex_start"),
        lex_from="state",
        lex_to=pl.coalesce("lex_entered", "state"),
        lex_content=(pl.struct(content).hash() // 4096).sum().over("lex_id"),
    )


def _as_lexis(records: pl.DataFrame, start: str, scale: str) -> Lexis:
    transient = set(records["lex_from"].unique())
    states = sorted(
        transient | set(records["lex_to"].unique()),
        key=lambda name: (name != start, name not in transient, len(name), name),
    )
    # Ordered by their follow-up alone, persons are summed alike whatever their ids and shards.
    records = records.cast(dict.fromkeys(("lex_from", "lex_to"), pl.Enum(states))).sort(
        "lex_content", "lex_id", scale
    )
    return Lexis(records.drop("lex_content").with_columns(pl.col("lex_id").rle_id()), (scale,))
