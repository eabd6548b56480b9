"""The sentences and the release of the analyses that give probabilities on a grid of times."""

from collections.abc import Sequence

import polars as pl

from lexisflow.analyses.result import Caution, Finding, Release, Support
from lexisflow.analyses.shared.curve_figures import ALL_AT_RISK
from lexisflow.analyses.shared.settings.curves import ProbabilityCurves
from lexisflow.analyses.shared.words import (
    MOST_FINDINGS,
    case_noun,
    counted,
    group_name,
    names_of,
    time_words,
    with_limits,
)
from lexisflow.study import Study


def curve_findings(
    table: pl.DataFrame,
    settings: ProbabilityCurves,
    start: str,
    study: Study | None,
    after: str = "",
    *,
    are_final: bool = False,
) -> list[Finding]:
    """Each state but `start`, the commonest first, at each group's last time without a gap.

    `after` ends each subject, and tells of any adjustment. If the states `are_final`, none is left.
    """
    same_time = ["time", *settings.by]
    last = table.with_row_index("lex_row").filter(pl.col("state") != start)
    last = last.filter(~pl.col("gap").any().over(same_time), pl.col("time") > settings.times[0])
    last = last.filter(pl.col("time") == pl.col("time").max().over(settings.by or pl.lit(0)))
    commonest = pl.col("entered").sum().over("state")
    last = last.drop_nulls("lower").sort(-commonest.cast(pl.Int64), "state", "lex_row")
    findings, origin = [], ""
    if settings.times[0] or not names_of(study).is_duration(settings.scale):
        origin = f", from {time_words(settings.scale, settings.times[0], study)}" + "," * (
            not after
        )
    for row in last.head(MOST_FINDINGS).iter_rows(named=True):
        group = group_name({name: row[name] for name in settings.by}, " for {}", study)
        when = time_words(settings.scale, row["time"], study)
        state = _measure(row["state"], settings, study, are_final)
        subject = f"The {state}{group} at {when}{origin}{after}"
        estimate, lower, upper = (100 * row[name] for name in ("estimate", "lower", "upper"))
        told = with_limits(estimate, lower, upper, settings.level, "%")
        noun = case_noun(f" of {names_of(study).outcome([row['state']])}")
        text = f"{subject} is {told}, based on {counted(row['entered'], noun)}."
        place = row["lex_row"]
        findings.append(Finding(text, subject, "estimates", place, percent=True, noun=noun))
    return findings


def _measure(state: str, settings: ProbabilityCurves, study: Study | None, is_final: bool) -> str:
    """A state that is never left has a risk, and one that may be left only a probability."""
    names, event = names_of(study), study.events.get(state) if study else None
    if is_final or state in settings.outcome or (event and event.absorbing):
        risk = f"cumulative risk of {names.outcome([state])}"
        # An outcome ends follow-up, so a death after it is not counted.
        if others := [name for name in settings.outcome if name != state]:
            return f"{risk} without earlier {names.outcome(others)}"
        events = study.events.values() if study and is_final and not settings.outcome else ()
        return risk + " as the next event" * (sum(x.changes_state for x in events) > 1)
    return f"probability of being in the state {names.state(state)}"


def gap_cautions(table: pl.DataFrame) -> list[Caution]:
    """What a reader must know of empty risk sets."""
    cautions = []
    if table["estimate"].has_nulls():
        text = "Where there is no follow-up to estimate from, the cell is empty."
        cautions.append(Caution(text, text))
    if table.drop_nulls("estimate")["gap"].any():
        text = (
            "{} follow a stretch in which a state had nobody at risk, so they miss the "
            "transitions out of it. Begin later, or merge states or groups."
        )
        cautions.append(
            Caution(text.format("Estimates marked as a gap"), text.format("Some estimates"))
        )
    return cautions


def curve_release(
    what: str,
    table: pl.DataFrame,
    settings: ProbabilityCurves,
    in_state: pl.Series,
    steps: Sequence[Support] = (),
    most_each: int = 1,
    entrants: pl.Series | None = None,
) -> Release:
    """A point rests on the persons `in_state`, on those in the other states, and on those at risk.

    The others count because a probability near 1 tells of them. `most_each` is the most times that
    one person is counted. `entrants` are any distinct persons who are known to be in the state.
    A smooth curve has no `steps`.
    """
    same_time, own = ["time", *settings.by], pl.col("lex_own")
    others = own.sum().over(same_time) - own
    rest, at_risk = table.with_columns(lex_own=in_state).select(
        pl.when(others > 0).then(others).otherwise(own), pl.col("at_risk").max().over(same_time)
    )
    support = [Support.of_events(count, most_each) for count in (in_state, rest, at_risk)]
    if entrants is not None:
        support[0] = Support(in_state, pl.max_horizontal(support[0].persons, entrants))
    labels = [*settings.by, "time", "state"]
    counts = [ALL_AT_RISK if ALL_AT_RISK in table else "at_risk", "entered"]
    return Release(what, labels, support, along="time", steps=steps, shares="state", counts=counts)
