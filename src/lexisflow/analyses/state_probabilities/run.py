"""`type: state_probabilities`."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.inputs import Inputs
from lexisflow.analyses.result import AnalysisResult, Caution, ResultFigure, ResultSheet, Support
from lexisflow.analyses.shared.curve_result import (
    curve_figures,
    curve_findings,
    curve_release,
    gap_cautions,
)
from lexisflow.analyses.shared.follow_up import SLACK, Usage, add_up, histories, rows_of, within
from lexisflow.analyses.shared.groups import require_few_groups
from lexisflow.analyses.shared.noon import START, STOP, noon_sentence, risk_rows, ticks
from lexisflow.analyses.shared.words import by_words, joined, scale_words, time_words
from lexisflow.analyses.state_probabilities.settings import Settings
from lexisflow.core.errors import EstimationError
from lexisflow.core.notes import quietly
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.followup import Lexis
from lexisflow.multistate import aalen_johansen
from lexisflow.study import Study

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_FEW_AT_RISK = 10


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """The distinct histories of stays in states, counted. The jackknife needs whole persons."""
    usage, groups = Usage(follow_up), follow_up.at_entry(settings.by)

    def persons() -> Iterator[pl.DataFrame]:
        for found in risk_rows(
            follow_up, settings.scale, outcome=settings.outcome, on_calendar=True
        ):
            rows = usage.of(within(found, settings.times))
            rows = rows.select(
                "lex_id", START, STOP, lex_from="state", lex_to=pl.coalesce("lex_entered", "state")
            )
            yield histories(rows.join(groups, on="lex_id", maintain_order="left"))

    return {"persons": add_up(persons()), **usage.part()}


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    assert inputs.study is not None and inputs.study.cohort is not None
    start, records = inputs.study.cohort.state, rows_of(add_up(inputs.parts.each("persons")))
    if records.is_empty():
        raise EstimationError("Nobody is at risk between the first and last of `times`.")
    require_few_groups(records, settings.by)
    lexis = _as_lexis(records, start, settings.scale)
    with quietly():
        table = aalen_johansen(
            lexis,
            by=settings.by,
            start=settings.times[0],
            initial=settings.initial,
            level=settings.level,
        ).at(settings.times)
    earlier = ", or with an outcome before entry" * bool(settings.outcome)
    cautions = Usage.cautions(inputs.parts, f"not at risk within `times`{earlier}")
    at_risk = pl.col("at_risk").sum().over("time", *settings.by)
    if table.filter(at_risk.is_between(1, _FEW_AT_RISK - 1)).height:
        text = (
            "At some times {} persons are at risk. One event then moves a curve far, for all "
            "later times too, and its limits are unreliable."
        )
        cautions.append(Caution(text.format(f"fewer than {_FEW_AT_RISK}"), text.format("not many")))
    origin = (
        f"all in {settings.initial}" if settings.initial else "the states of those then at risk"
    )
    first = time_words(settings.scale, settings.times[0], inputs.study)
    scale = scale_words(settings.scale, inputs.study)
    groups = by_words(settings.by, ", by {} at entry")
    until = f" Follow-up ended at {joined(settings.outcome, 'or')}." * bool(settings.outcome)
    is_transient = pl.col("state").cast(pl.String).is_in(lexis.transient)
    leaving, moves, movers = _moves(records, table, settings)
    in_state = pl.when(is_transient).then(pl.col("at_risk") - leaving).otherwise("entered")
    counts = table.select(in_state).to_series()
    release = curve_release("Probability", table, settings, counts, [Support(moves, movers)])
    return AnalysisResult(
        title=f"State probabilities{by_words(settings.by)}",
        findings=curve_findings(table, settings, start, inputs.study),
        methods=f"State probabilities were estimated on the scale of {scale} "
        f"by the Aalen-Johansen method with delayed entry{groups}, beginning at {first} with "
        f"{origin}.{until}{noon_sentence(inputs.study.calendar)} Standard errors are by the "
        "infinitesimal jackknife over persons, and limits are symmetric on the log scale, but at "
        "most 1. Figures join the reported times by straight lines.",
        tables={"estimates": ResultSheet(table, release=release)},
        figures=figures(settings, {"estimates": table}, inputs.study),
        cautions=[*cautions, *gap_cautions(table)],
    )


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """The stacked probabilities, and the curve of each state that is entered."""
    assert study is not None and study.cohort is not None
    return curve_figures(sheets.get("estimates"), settings, study.cohort.state, study)


def _moves(records: pl.DataFrame, table: pl.DataFrame, settings: Settings) -> list[pl.Series]:
    """For each row of `table`, three counts that a release needs.

    They are those who leave the state at that very time, as tied dates make many, the moves into
    or out of it so far, and the persons who made them.
    """
    moves = records.filter(pl.col("lex_from") != pl.col("lex_to"))
    stops, times = moves[STOP].to_numpy(), ticks(settings.times)
    place = times.searchsorted(stops - SLACK)
    moves = moves.with_columns(
        time=np.append(settings.times, np.inf)[place],
        lex_then=np.append(times, 0)[place] - stops <= SLACK,
    )
    keys = [*settings.by, "state", "time"]
    sides = [
        moves.with_columns(state="lex_from"),
        moves.with_columns(state="lex_to", lex_then=False),
    ]
    counts = (
        pl.concat(sides)
        .sort("time")
        .with_columns(lex_first=pl.struct("lex_id", "state").is_first_distinct())
        .group_by(keys)
        .agg(pl.sum("lex_then"), pl.len().alias("lex_moves"), pl.sum("lex_first"))
    )
    found = table.join(counts, keys, "left", nulls_equal=True, maintain_order="left")
    so_far = pl.col("lex_moves", "lex_first").fill_null(0).cum_sum().over(keys[:-1])
    return found.select(pl.col("lex_then").fill_null(0), so_far).cast(pl.Int64).get_columns()


def _as_lexis(records: pl.DataFrame, start: str, scale: str) -> Lexis:
    transient = set(records["lex_from"].unique())
    states = sorted(
        transient | set(records["lex_to"].unique()),
        key=lambda name: (name != start, name not in transient, len(name), name),
    )
    records = records.with_columns(
        pl.col("lex_from", "lex_to").cast(pl.Enum(states)),
        (pl.col(START) / TICKS_PER_YEAR).alias(scale),
        lex_dur=(pl.col(STOP) - pl.col(START)) / TICKS_PER_YEAR,
    )
    return Lexis(records.drop(START, STOP), (scale,))
