"""`type: state_probabilities`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.result import AnalysisResult, Caution, ResultFigure, ResultSheet, Support
from lexisflow.analyses.shared.curve_figures import ALL_AT_RISK, curve_figures
from lexisflow.analyses.shared.curve_result import (
    curve_findings,
    curve_release,
    gap_cautions,
)
from lexisflow.analyses.shared.groups import require_few_groups
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.persons.blocks import (
    as_histories,
    blocks_of,
    cluster_blocks,
    on_disk,
)
from lexisflow.analyses.shared.persons.follow_up import (
    COUNT,
    SLACK,
    Usage,
    add_up,
    beside_persons,
    within,
)
from lexisflow.analyses.shared.persons.noon import (
    START,
    STOP,
    begins_run,
    noon_sentence,
    risk_rows,
    ticks,
)
from lexisflow.analyses.shared.persons.weighted import (
    cell_numbers,
    cluster_numbers,
    cluster_words,
    has_risk_sets,
    member_columns,
    member_noun,
    weighting_methods,
)
from lexisflow.analyses.shared.scope import Scope
from lexisflow.analyses.shared.words import by_words, scale_words, time_words
from lexisflow.analyses.state_probabilities.settings import Settings
from lexisflow.analyses.state_probabilities.support import movers_in_effect
from lexisflow.core.errors import EstimationError, require_known
from lexisflow.core.groups import numbered_groups
from lexisflow.core.results import normal_quantile
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.multistate.curves import affected_states
from lexisflow.multistate.jackknife import state_curves
from lexisflow.rates.transitions import Episodes
from lexisflow.study import Study
from lexisflow.study.sections.design import CLUSTER, PERSON, WEIGHT

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_FEW_AT_RISK = 10
_STAYS, _STATES = "stays", ("lex_from", "lex_to")
#: What a release needs: those who leave a state at the very time that is reported, as tied dates
#: make many; the moves into or out of it; and the persons who make their first such move.
_MOVES = ("lex_then", "lex_moves", "lex_first")


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """The stays in states by cluster, which the jackknife needs whole, and counts of them."""
    study, by = follow_up.study, settings.by
    usage, groups = Usage(follow_up), follow_up.at_entry(by)
    columns = [START, STOP, *_STATES, *by]
    stays, kinds, moves = [], [], []
    for found in risk_rows(
        follow_up,
        settings.scale,
        outcome=settings.outcome,
        by=member_columns(study),
        on_calendar=True,
    ):
        rows = within(found, settings.times).select(
            *("lex_id", START, STOP, *member_columns(study)),
            lex_from="state",
            lex_to=pl.coalesce("lex_entered", "state"),
        )
        sets = rows.unique("lex_id").select(PERSON) if has_risk_sets(study) else None
        rows = beside_persons(usage.of(rows, sets), groups)
        kinds.append(add_up([rows.select(*by, *_STATES)]).drop(COUNT))
        moves.append(_count_moves(rows, settings))
        if study.is_weighted:
            stays.append(rows.select(CLUSTER, WEIGHT, *columns, pl.lit(1, pl.Int64).alias(COUNT)))
        else:
            stays.append(add_up([as_histories(rows, columns)], is_sorted=False))
    return {
        _STAYS: pl.concat(stays),
        "kinds": pl.concat(kinds),
        "moves": add_up(moves, _MOVES),
        **usage.part(),
    }


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    assert inputs.study is not None and inputs.study.cohort is not None
    start, kinds = inputs.study.cohort.state, add_up(inputs.parts.each("kinds"))
    if kinds.is_empty():
        raise EstimationError("Nobody is at risk between the first and last of `times`.")
    require_few_groups(kinds, settings.by)
    transient = set(kinds["lex_from"])
    states = sorted(
        transient | set(kinds["lex_to"]),
        key=lambda name: (name != start, name not in transient, len(name), name),
    )
    table, in_effect = _estimates(settings, inputs, kinds, states)
    earlier = ", or with an outcome before entry" * bool(settings.outcome)
    noun = member_noun(inputs.study)
    cautions = Usage.cautions(inputs.parts, f"not at risk within `times`{earlier}", noun)
    at_risk = pl.col("at_risk").sum().over("time", *settings.by)
    table = table.with_columns(at_risk.alias(ALL_AT_RISK))
    if table.filter(at_risk.is_between(1, _FEW_AT_RISK - 1)).height:
        text = (
            "At some times {} persons are at risk. One event then moves a curve far, for all "
            "later times too, and its limits are unreliable."
        )
        cautions.append(Caution(text.format(f"fewer than {_FEW_AT_RISK}"), text.format("not many")))
    names, scope = inputs.study.names, Scope.of_follow_up((), inputs.study)
    origin = "the states of those then at risk"
    if settings.initial:
        origin = f"all in {names.state(settings.initial)}"
    first = time_words(settings.scale, settings.times[0], inputs.study)
    scale = scale_words(settings.scale, inputs.study)
    groups = by_words(settings.by, ", by {} at entry", inputs.study)
    until = f" Follow-up ended at {names.outcome(settings.outcome)}." * bool(settings.outcome)
    is_transient = pl.col("state").cast(pl.String).is_in(sorted(transient))
    leaving, moves, movers = _moves(inputs, table, settings)
    in_state = pl.when(is_transient).then(pl.col("at_risk") - leaving).otherwise("entered")
    counts = table.select(in_state).to_series()
    steps, most_sets = [Support(moves, movers)], Usage.most_each(inputs.parts)
    entrants = table.select(pl.when(~is_transient).then(movers)).to_series()
    release = curve_release("Probability", table, settings, counts, steps, most_sets, entrants)
    # All who are in a state may have begun there, while one person entered it again and again.
    most_entries = {x: most_sets * max(inputs.most_cases_each([x]), 1) for x in transient}
    each = pl.col("state").cast(pl.String).replace_strict(most_entries, default=1)
    behind = {"entered": (pl.col("entered") / each).ceil()}
    release = replace(release, in_effect=in_effect, persons_behind=behind)
    return AnalysisResult(
        title=f"State probabilities{by_words(settings.by, study=inputs.study)}",
        findings=curve_findings(
            table, settings, start, inputs.study, scope.adjusted() * bool(scope.balanced)
        ),
        methods=f"State probabilities were estimated on the scale of {scale} "
        f"by the Aalen-Johansen method with delayed entry{groups}, beginning at {first} with "
        f"{origin}.{until}{noon_sentence(inputs.study.calendar)} Standard errors are by the "
        f"infinitesimal jackknife over {cluster_words(inputs.study)}, and limits are symmetric on "
        "the log scale, but at most 1. Figures join the reported times by straight lines."
        f"{weighting_methods(inputs.study)}",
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


def _estimates(
    settings: Settings, inputs: Inputs, kinds: pl.DataFrame, states: list[str]
) -> tuple[pl.DataFrame, pl.Series]:
    """The probabilities at `times`, and their movers. `kinds` has each group's pairs of states."""
    assert inputs.study is not None
    groups, first = numbered_groups(kinds.select(settings.by), kinds.height)[0], settings.times[0]

    def numbered(rows: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        codes = (rows[x].cast(pl.Enum(states)).to_physical().cast(pl.Int32) for x in _STATES)
        state, after = (code.to_numpy() for code in codes)
        return state, np.where(after == state, -1, after)

    def by_group(rows: pl.DataFrame) -> list[Episodes]:
        cluster, count = cluster_numbers(rows), 1.0 * rows[COUNT].to_numpy()
        times = (rows[name].to_numpy() / TICKS_PER_YEAR for name in (START, STOP))
        weight = rows[WEIGHT].to_numpy() if WEIGHT in rows else np.ones(rows.height)
        begins, ends = times
        records = Episodes(cluster, begins, ends, *numbered(rows), cluster, count, count, weight)
        own = records.by_group(cell_numbers(rows, groups), max(groups.height, 1))
        return [each.between(first, np.inf) for each in own]

    if inputs.study.is_weighted:
        blocks = cluster_blocks(inputs, _STAYS)
    else:
        blocks = blocks_of(inputs, _STAYS, [CLUSTER])
    if settings.initial:
        require_known(settings.initial, states, "state")
    initial = states.index(settings.initial) if settings.initial else None
    affected = affected_states(*numbered(kinds), len(states))
    stored = on_disk(inputs)(map(by_group, blocks))
    curves = state_curves(groups, stored, affected, first, initial)
    z, times = normal_quantile(settings.level), np.array(settings.times, float)
    table = pl.concat(curve.to_frame(states, z, times) for curve in curves)
    return table, pl.Series(movers_in_effect(curves, stored, times))


def _count_moves(rows: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """By group, state and reported time, the _MOVES since the time before."""
    moves = rows.filter(pl.col("lex_from") != pl.col("lex_to"))
    stops, times = moves[STOP].to_numpy(), ticks(settings.times)
    place = times.searchsorted(stops - SLACK)
    then = np.append(times, 0)[place] - stops <= SLACK
    mover = list(dict.fromkeys([PERSON if PERSON in rows else "lex_id", *settings.by, "state"]))
    sides = (
        moves.with_columns(state=state, time=place, lex_then=flag).select(
            *mover, "time", pl.col("lex_then").cast(pl.Int64)
        )
        for state, flag in (("lex_from", then), ("lex_to", False))
    )
    own = add_up(sides, ["lex_then", "lex_moves"])
    is_first = pl.any_horizontal(begins_run(own[name]) for name in mover).cast(pl.Int64)
    counts = add_up([own.select(*mover[1:], "time", *_MOVES[:2], lex_first=is_first)], _MOVES)
    return counts.with_columns(time=np.append(settings.times, np.inf)[counts["time"].to_numpy()])


def _moves(inputs: Inputs, table: pl.DataFrame, settings: Settings) -> list[pl.Series]:
    """For each row of `table`, those who leave then, and the moves and the movers so far."""
    keys, counts = [*settings.by, "state", "time"], add_up(inputs.parts.each("moves"), _MOVES)
    found = table.join(counts, keys, "left", nulls_equal=True, maintain_order="left")
    so_far = pl.col("lex_moves", "lex_first").fill_null(0).cum_sum().over(keys[:-1])
    return found.select(pl.col("lex_then").fill_null(0), so_far).get_columns()
