"""`type: cumulative_risk`."""

import numpy as np
import polars as pl

from lexisflow.analyses.cumulative_risk.settings import Settings
from lexisflow.analyses.inputs import Inputs
from lexisflow.analyses.result import AnalysisResult, ResultSheet
from lexisflow.analyses.shared.curve_result import (
    curve_figures,
    curve_findings,
    curve_release,
    gap_cautions,
)
from lexisflow.analyses.shared.follow_up import (
    NumbersAtRisk,
    timed_rows,
)
from lexisflow.analyses.shared.groups import (
    each_group,
    keyed,
    require_few_groups,
    values_of,
)
from lexisflow.analyses.shared.smooth_rates import (
    FineGrid,
    cells_of,
    draws_sentence,
    sampled_rates,
    spline_words,
)
from lexisflow.analyses.shared.words import by_words, group_name, joined, time_words
from lexisflow.core.errors import EstimationError, require_known
from lexisflow.core.rate_table import RateColumns, count_column
from lexisflow.multistate import CumulativeRisks
from lexisflow.study.sections.tables import Table

#: The one-year bands of the scales in `given`.
_YEARS: dict[str, range] = {"age": range(131), "period": range(1850, 2151)}
_NO_EVENT = "No event"


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    register, grid = inputs.register(), FineGrid.of(settings.times)
    assert register.study.cohort is not None
    split = {settings.scale: grid.times.tolist()}
    split |= {name: list(_YEARS[name]) for name in settings.given}
    states = settings.from_states or ([] if settings.outcome else [register.study.cohort.state])
    unsplit = Table(by=settings.by, outcome=settings.outcome)
    tallies, at_risk = [], NumbersAtRisk(settings.by, settings.times)
    for part in register.follow():
        tallies.append(part.tally(Table(split=split, by=settings.by, outcome=settings.outcome)))
        rows = timed_rows(part, unsplit, settings.scale)
        at_risk.add(part, rows.filter(pl.col("state").is_in(states)) if states else rows)
    cells = cells_of(tallies).drop_nulls(settings.scale)
    if cells.is_empty():
        raise EstimationError("Nobody is at risk between the first and last of `times`.")
    occupied = cells["state"].unique().sort().to_list()
    states = states or occupied
    for state in states:
        require_known(state, occupied, "follow-up within `times` in the state")
    cells = cells.filter(pl.col("state").is_in(states))
    entered = RateColumns.of(cells.columns).states
    causes = [x for x in entered if x not in states and cells[count_column(x)].sum()]
    if not causes:
        raise EstimationError(f"Nobody leaves {', '.join(states)} within `times`.")
    require_few_groups(cells, settings.by)
    results = []
    cautions = at_risk.usage.cautions("not at risk in these states within `times`")
    for key, group in each_group(cells, settings.by):
        risks = _risks(group, at_risk.of(key), grid, causes, settings)
        results.append([keyed(key, table) for table in risks])
        if absent := [cause for cause in causes if not group[f"to_{cause}"].sum()]:
            cautions.append(
                f"Nobody{group_name(values_of(key), ' with {}')} has {joined(absent, 'or')}, so "
                "that risk is given as 0, without limits."
            )
    risks, years = (pl.concat(tables) for tables in zip(*results, strict=True))
    first = time_words(settings.scale, settings.times[0])
    given = "".join(f", at {name} {value:g}" for name, value in settings.given.items())
    groups = by_words(settings.by, " in each group of {}")
    in_state = pl.when(pl.col("state") == _NO_EVENT).then("at_risk").otherwise("entered")
    most_each = max(inputs.most_cases_each([cause]) for cause in causes)
    return AnalysisResult(
        title=f"Cumulative risks{by_words(settings.by)}",
        details=f"The states at risk are: {joined(states)}.",
        findings=curve_findings(risks, settings, causes),
        methods=f"The rate of each event was described{groups} by "
        f"{spline_words(settings.max_knots, list(split))}. The rates were integrated to cumulative "
        f"risks from {first}{given}, the events competing with each "
        f"other. {draws_sentence(settings)}",
        tables={
            "estimates": ResultSheet(
                risks, release=curve_release("Risk", settings, in_state, most_each)
            ),
            "time_in_state": ResultSheet(
                years, release=curve_release("Years in the state", settings, in_state, most_each)
            ),
        },
        figures=curve_figures(risks, settings, causes),
        cautions=[*cautions, *gap_cautions(risks)],
    )


def _risks(
    cells: pl.DataFrame,
    numbers: np.ndarray,
    grid: FineGrid,
    causes: list[str],
    settings: Settings,
) -> list[pl.DataFrame]:
    """One group's risks and expected years at the reported times, with the `numbers` at risk."""
    edges, elapsed = cells[settings.scale], grid.times - grid.times[0]
    scales = {settings.scale: (grid.centres[grid.band(edges)], grid.times)}
    is_gap = np.append(False, grid.by_interval(edges, cells["person_years"]) == 0)
    for name, value in settings.given.items():
        observed = cells[name].to_numpy() + 0.5
        scales[name] = (observed, value + elapsed)
        is_gap |= (value < observed.min() - 0.5) | (
            value + elapsed[grid.reported] > observed.max() + 0.5
        )
    is_gap = np.maximum.accumulate(is_gap) | (numbers == 0)
    rng, events = np.random.default_rng(settings.seed), [cells[f"to_{cause}"] for cause in causes]
    time = cells["person_years"].to_numpy()
    rates = [sampled_rates(scales, own.to_numpy(), time, settings, rng) for own in events]
    states = [_NO_EVENT, *causes]
    fitted = CumulativeRisks.of_rates(
        settings.scale, states, grid.times, np.stack(rates, axis=1), settings.level
    )
    entered = np.zeros((len(numbers), len(states)), int)
    entered[1:, 1:] = np.column_stack([grid.by_interval(edges, own) for own in events]).cumsum(0)
    marks = {
        "at_risk": np.repeat(numbers, len(states)),
        "entered": entered.ravel(),
        "gap": np.repeat(is_gap, len(states)),
    }
    has_limits = ~pl.col("gap") & (pl.col("upper") > pl.col("lower"))
    return [
        table.filter(pl.col("time").is_in(settings.times))
        .drop("median")
        .with_columns(**marks)
        .with_columns(
            pl.when(~pl.col("gap")).then("estimate"),
            pl.when(has_limits).then(pl.col("lower", "upper")),
        )
        for table in (fitted.to_frame(), fitted.time_in_state())
    ]
