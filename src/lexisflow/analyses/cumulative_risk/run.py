"""`type: cumulative_risk`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.cumulative_risk.counted import CountedRisks
from lexisflow.analyses.cumulative_risk.settings import Given, Settings
from lexisflow.analyses.result import AnalysisResult, Caution, Finding, ResultFigure, ResultSheet
from lexisflow.analyses.shared.curve_figures import curve_figures
from lexisflow.analyses.shared.curve_result import (
    curve_findings,
    curve_release,
    gap_cautions,
)
from lexisflow.analyses.shared.groups import each_group, keyed, require_few_groups, values_of
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.persons.follow_up import (
    Usage,
    add_up,
    cells_of,
    numbers_at_risk,
    of_group,
    steps_at_risk,
    within,
)
from lexisflow.analyses.shared.persons.noon import CASE, risk_rows
from lexisflow.analyses.shared.persons.smooth_rates import (
    FineGrid,
    apart_words,
    draws_sentence,
    sampled_rates,
    spline_words,
)
from lexisflow.analyses.shared.words import (
    by_words,
    group_name,
    joined,
    rounded,
    time_words,
    variable_words,
)
from lexisflow.core.errors import EstimationError, require_known
from lexisflow.core.rate_table import RateColumns, count_column
from lexisflow.multistate import CumulativeRisks
from lexisflow.study import Study
from lexisflow.study.sections.tables import Table

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

#: The one-year bands of the scales in `given`.
_YEARS: dict[str, range] = {"age": range(131), "period": range(1850, 2151)}
_NO_EVENT = "No event"
#: Of a row: the risk that was checked against the counted one, and how far off it is.
_CHECKED, _MISFIT = "lex_checked", "lex_misfit"
_REMEDY = "Use `state_probabilities`, which counts the risks, or raise `max_knots`."


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """A fine table for the models, and the numbers at risk and events by time."""
    split = {settings.scale: FineGrid.of(settings.times).borders().tolist()}
    split |= {name: list(_YEARS[name]) for name in settings.given}
    usage, steps = Usage(follow_up), []
    for found in risk_rows(
        follow_up,
        settings.scale,
        outcome=settings.outcome,
        by=settings.by,
        from_states=_from_states(settings, follow_up.study),
        on_calendar=True,
    ):
        rows = within(found, settings.times)
        usage.of(rows, rows.filter(CASE).select("lex_id", "lex_entered"))
        steps.append(steps_at_risk(rows, settings.by, settings.times))
    cells = follow_up.tally(Table(split=split, by=settings.by, outcome=settings.outcome))
    return {"cells": cells, "steps": pl.concat(steps), **usage.part()}


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    assert inputs.study is not None
    study, parts, grid = inputs.study, inputs.parts, FineGrid.of(settings.times)
    cells = cells_of(add_up(parts.each("cells"))).drop_nulls(settings.scale)
    if cells.is_empty():
        raise EstimationError("Nobody is at risk between the first and last of `times`.")
    occupied = cells["state"].unique().sort().to_list()
    states = _from_states(settings, study) or occupied
    for state in states:
        require_known(state, occupied, "follow-up within `times` in the state")
    cells = cells.filter(pl.col("state").is_in(states))
    entered = RateColumns.of(cells.columns).states
    causes = [x for x in entered if x not in states and cells[count_column(x)].sum()]
    if not causes:
        raise EstimationError(f"Nobody leaves {', '.join(states)} within `times`.")
    require_few_groups(cells, settings.by)
    steps, results = add_up(parts.each("steps")), []
    details = [f"The states at risk are: {joined(list(map(study.names.state, states)))}."]
    earlier = ", or with an outcome before entry" * bool(settings.outcome)
    cautions = Usage.cautions(parts, f"not at risk in these states within `times`{earlier}")
    for key, group in each_group(cells, settings.by):
        model, name = (
            _Model(group, grid, causes, settings),
            group_name(values_of(key), " in the group of {}", study),
        )
        results.append([keyed(key, table) for table in model.tables(of_group(steps, key))])
        for cause, apart in model.apart.items():
            details += apart_words(study.names.outcome([cause]) + name, apart)
        if absent := [cause for cause in causes if not group[count_column(cause)].sum()]:
            text = "Nobody{} has {}, so that risk is given as 0, without limits."
            released = "A risk that rests on too few events is not given."
            cautions.append(Caution(text.format(name, study.names.outcome(absent)), released))
    checked, years = (pl.concat(tables) for tables in zip(*results, strict=True))
    at = joined([f"{study.names.variable(x)} {value:g}" for x, value in settings.given.items()])
    after = f", for a person who begins at {at}," * bool(at)
    told = curve_findings(checked, settings, _NO_EVENT, study, after, are_final=True)
    findings, misfit = _with_misfit(told, checked, settings, study)
    risks = checked.drop(_CHECKED, _MISFIT)
    if settings.given:
        risks = risks.drop("counted")
    first = time_words(settings.scale, settings.times[0], study)
    given = f", at {at}" * bool(at)
    scales = variable_words([settings.scale, *settings.given], study)
    groups = by_words(settings.by, " in each current group of {}", study)
    in_state = pl.when(pl.col("state") == _NO_EVENT).then("at_risk").otherwise("entered")
    counts, most_each = risks.select(in_state).to_series(), Usage.most_each(parts)
    sheets = {"estimates": (risks, "Risk"), "time_in_state": (years, "Years in the state")}
    return AnalysisResult(
        title=f"Cumulative risks{by_words(settings.by, study=study)}",
        details=" ".join(details),
        findings=findings,
        methods=f"The rate of each event was described{groups} by "
        f"{spline_words(settings.max_knots, scales)}. The rates were "
        f"integrated to cumulative risks from {first}{given}, the events competing with each "
        f"other. {draws_sentence(settings)} The model was checked against the counted "
        "(Aalen-Johansen) risks.",
        tables={
            name: ResultSheet(
                rows, None, curve_release(what, rows, settings, counts, (), most_each)
            )
            for name, (rows, what) in sheets.items()
        },
        figures=figures(settings, {"estimates": risks}, study),
        cautions=[*misfit, *cautions, *gap_cautions(risks)],
    )


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """The stacked risks, and the curve of each."""
    return curve_figures(sheets.get("estimates"), settings, _NO_EVENT, study)


def _from_states(settings: Settings, study: Study) -> list[str]:
    """The states at risk, or none for all."""
    assert study.cohort is not None
    return settings.from_states or ([] if settings.outcome else [study.cohort.state])


class _Model:
    """The rates of the causes in one group's cells."""

    def __init__(
        self, cells: pl.DataFrame, grid: FineGrid, causes: Sequence[str], settings: Settings
    ) -> None:
        self._cells, self._grid, self._settings = cells, grid, settings
        self._edges, self._time = cells[settings.scale], cells["person_years"].to_numpy()
        self._events = {cause: cells[count_column(cause)] for cause in causes}
        #: For each cause, how many early bands have rates of their own.
        self.apart = {
            cause: grid.bands_apart(self._edges, own.to_numpy(), self._time, settings.max_knots)
            for cause, own in self._events.items()
        }

    def tables(self, steps: pl.DataFrame) -> list[pl.DataFrame]:
        """The risks, with their check, and the expected years at the reported times."""
        settings, causes = self._settings, list(self._events)
        numbers, states = numbers_at_risk(steps, settings.times), len(causes) + 1
        entered = np.zeros((len(numbers), states), int)
        by_interval = [self._grid.by_interval(self._edges, own) for own in self._events.values()]
        entered[1:, 1:] = np.column_stack(by_interval).cumsum(0)
        marks = {
            "at_risk": np.repeat(numbers, states),
            "entered": entered.ravel(),
            "gap": np.repeat(self._gaps() | (numbers == 0), states),
        }
        has_limits = ~pl.col("gap") & (pl.col("upper") > pl.col("lower"))
        fitted = self._risks(settings.given)
        risks, years = (
            self._reported(table)
            .with_columns(**marks)
            .with_columns(
                pl.when(~pl.col("gap")).then("estimate"),
                pl.when(has_limits).then(pl.col("lower", "upper")),
            )
            for table in (fitted.to_frame(), fitted.time_in_state())
        )
        # The counted risks are those of all ages and years, so the model checked is so too.
        checked = self._reported(self._risks({}).to_frame()) if settings.given else risks
        counted = CountedRisks.of(steps, causes, settings.times)
        misfit = counted.misfit(checked["estimate"].to_numpy().reshape(-1, states))
        columns = {
            "counted": counted.risks.ravel(),
            _CHECKED: checked["estimate"].to_numpy(),
            _MISFIT: misfit.ravel(),
        }
        risks = risks.with_columns(**columns)
        return [risks.with_columns(pl.when(~pl.col("gap")).then(pl.col(*columns))), years]

    def _reported(self, table: pl.DataFrame) -> pl.DataFrame:
        table = table.filter(pl.col("time").is_in(self._settings.times)).drop("median")
        return table.unique(["time", "state"], keep="first", maintain_order=True)

    def _gaps(self) -> np.ndarray:
        """For each reported time, whether the way to it leaves the observed follow-up."""
        times = np.array(self._settings.times)
        is_empty = self._grid.by_interval(self._edges, self._cells["person_years"]) == 0
        is_gap = np.append(False, is_empty)
        for name, value in self._settings.given.items():
            observed = self._cells[name].to_numpy()
            is_gap |= (value < observed.min()) | (value + times - times[0] > observed.max() + 1)
        return np.maximum.accumulate(is_gap)

    def _risks(self, given: Mapping[Given, float]) -> CumulativeRisks:
        settings, grid = self._settings, self._grid
        borders = grid.borders(max(self.apart.values()))
        # Each interval has its own two ends, so that a rate can jump between intervals.
        times, lefts = np.repeat(borders, 2)[1:-1], np.repeat(borders[:-1], 2)
        scales = {settings.scale: (grid.centres[grid.band(self._edges)], times)}
        for name, value in given.items():
            scales[name] = (self._cells[name].to_numpy() + 0.5, value + times - times[0])
        rng, edges = np.random.default_rng(settings.seed), np.append(self._edges, lefts)
        rates = np.stack(
            [
                sampled_rates(
                    scales, own.to_numpy(), self._time, settings, rng, grid.early[:apart], edges
                )
                for own, apart in zip(self._events.values(), self.apart.values(), strict=True)
            ],
            axis=1,
        )
        if any(self.apart.values()):
            # The first day's events come at noon, not at a steady rate. With h events per
            # person-day, the day's risk is h / (1 + h / 2), which this hazard gives.
            first = rates[lefts < grid.early[0]]
            half = first.sum(axis=1, keepdims=True) * (grid.early[0] - times[0]) / 2
            half = half.clip(1e-12, 1 - 1e-12)
            rates[lefts < grid.early[0]] = first * np.arctanh(half) / half
        states = [_NO_EVENT, *self._events]
        return CumulativeRisks.of_rates(settings.scale, states, times, rates, settings.level)


def _with_misfit(
    findings: list[Finding], risks: pl.DataFrame, settings: Settings, study: Study
) -> tuple[list[Finding], list[Caution]]:
    """The findings, with the counted risk where the model misses a curve most, and a caution."""
    curve = [*settings.by, "state"]
    missed = risks.filter(pl.col(_MISFIT) > 0).sort(
        pl.col("state") == _NO_EVENT, -pl.col(_MISFIT), maintain_order=True
    )
    if missed.is_empty():
        return findings, []
    pooled = by_words(list(settings.given), "with no regard to {}, ", study)

    def sentence(rows: pl.DataFrame) -> str:
        row = rows.row(0, named=True)
        group = group_name({name: row[name] for name in settings.by}, " for {}", study)
        counted, modelled = (rounded(100 * row[name]) for name in ("counted", _CHECKED))
        return (
            f"The model does not follow the data: {pooled}the counted risk of "
            f"{study.names.outcome([row['state']])}{group} at "
            f"{time_words(settings.scale, row['time'], study)} is {counted}%, and the "
            f"modelled one {modelled}%."
        )

    def told(finding: Finding) -> Finding:
        assert finding.row is not None
        rows = of_group(missed, risks[finding.row].select(curve))
        return replace(finding, text=f"{finding} {sentence(rows)}") if rows.height else finding

    released = f"Some modelled risks lie far from the counted ones. {_REMEDY}"
    caution = Caution(f"{sentence(missed)} {_REMEDY}", released, is_main=True)
    return [told(finding) for finding in findings], [caution]
