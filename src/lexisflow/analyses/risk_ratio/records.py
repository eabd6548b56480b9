"""How persons' follow-up to the horizon goes into the parts, and comes out for a fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.risk_ratio.settings import Settings
from lexisflow.analyses.shared.bands import for_each_band
from lexisflow.analyses.shared.in_effect import WeightedCases
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.persons.blocks import cluster_blocks, on_disk
from lexisflow.analyses.shared.persons.first_events import (
    LAST,
    LATE,
    SECONDS_PER_YEAR,
    seconds,
    until_first_event,
)
from lexisflow.analyses.shared.persons.follow_up import COUNT, TIME, Usage, add_up
from lexisflow.analyses.shared.persons.noon import CASE, OUTSIDE, START, STOP
from lexisflow.analyses.shared.persons.weighted import (
    cell_numbers,
    cluster_numbers,
    counted_once,
    member_columns,
)
from lexisflow.ratios.incidence import GroupRisks, RiskRecords
from lexisflow.study import Study
from lexisflow.study.fields import years
from lexisflow.study.sections.design import CLUSTER, WEIGHT

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

#: Whether another absorbing event ends a person's follow-up within the horizon.
COMPETING = "lex_competing"
#: Whether a release counts a row's persons, who may be in other risk sets too.
ONCE = "lex_once"
PERSONS, _PIECES = "persons", "pieces"


def horizons_of(settings: Settings) -> np.ndarray:
    """The horizons in whole seconds, as TIME is."""
    return np.array([round(years(x) * SECONDS_PER_YEAR) for x in settings.horizon or ()])


def competing_events(settings: Settings, study: Study) -> list[str]:
    return [x for x, event in study.events.items() if event.absorbing and x != settings.outcome]


def follow_to_horizon(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """The persons, counted by their groups at entry and by how and when follow-up ends.

    A weighted study also has each piece of follow-up with one weight.
    """
    assert settings.outcome is not None
    study, usage, horizon = follow_up.study, Usage(follow_up), int(horizons_of(settings)[-1])
    entered, time, variables = pl.col("lex_entered"), seconds(pl.col(STOP)), settings.variables
    ends = {
        CASE: entered == settings.outcome,
        COMPETING: entered.is_in(competing_events(settings, study)),
    }
    persons, pieces = [], []
    for rows in until_first_event(follow_up, [settings.outcome], variables, member_columns(study)):
        bands = [for_each_band(rows[x], at, at[:-1]) for x, at in settings.split.items()]
        beyond = (pl.col(band.name).is_not_null() & pl.lit(band.is_null()) for band in bands)
        rows = rows.with_columns(
            *bands,
            pl.any_horizontal(pl.lit(False), *beyond).alias(OUTSIDE),
            time.clip(0, horizon).alias(TIME),
            **{name: (flag & (time <= horizon)).fill_null(False) for name, flag in ends.items()},
        )
        once = counted_once(study, [settings.exposure]).alias(ONCE)
        last = usage.of(rows.filter(LAST)).with_columns(once)
        persons.append(add_up([last.select(*variables, OUTSIDE, LATE, TIME, *ends, ONCE)]))
        if study.is_weighted:
            rows = rows.with_columns(seconds(pl.col(START)))
            is_used = ~pl.col(OUTSIDE) & ~pl.col(LATE) & (pl.col(START) < pl.col(TIME))
            pieces.append(
                rows.filter(is_used).select(CLUSTER, START, TIME, *ends, WEIGHT, *variables)
            )
    part = {PERSONS: add_up(persons), **usage.part()}
    if pieces:
        part[_PIECES] = pl.concat(pieces).with_columns(pl.lit(1, pl.Int64).alias(COUNT))
    return part


class WeightedPieces:
    """The parts' pieces in blocks, by their places in `cells`: the values of the variables."""

    def __init__(self, inputs: Inputs, cells: pl.DataFrame) -> None:
        def block(rows: pl.DataFrame) -> RiskRecords:
            start, stop, *others = (rows[x].to_numpy() for x in (START, TIME, CASE, COMPETING))
            is_case, is_competing = others
            return RiskRecords(
                cell_numbers(rows, cells),
                cluster_numbers(rows),
                start,
                stop,
                is_case,
                is_competing,
                rows[WEIGHT].to_numpy(),
                np.ones(rows.height),
            )

        self.cells, self._store = cells.height, on_disk(inputs)
        self._blocks: Sequence[RiskRecords] = self._store(
            map(block, cluster_blocks(inputs, _PIECES))
        )
        cases = (records.where(records.is_case) for records in self._blocks)
        self.cases = WeightedCases([(x.group, x.cluster, x.weight, x.stop) for x in cases])

    def risks(self, group: np.ndarray, groups: int) -> GroupRisks:
        """The risks in groups of cells. A cell whose `group` is -1 is in none."""

        def blocks() -> Iterator[RiskRecords]:
            for records in self._blocks:
                own = group[records.group]
                yield replace(records, group=own).where(own >= 0)

        return GroupRisks(self._store(blocks()), groups)
