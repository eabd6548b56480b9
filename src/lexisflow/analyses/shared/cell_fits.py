"""What `apc` and `lee_carter` share: cells, a fit per group, and observed rates."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from lexisflow.analyses.inputs import CASES, PERSON_YEARS, Inputs
from lexisflow.analyses.result import Release, ResultFigure, ResultSheet, Support
from lexisflow.analyses.shared.groups import each_group, keyed, values_of
from lexisflow.analyses.shared.settings.cells import CellAnalysis
from lexisflow.analyses.shared.words import by_words, counted, group_name, left_out, poor_fit
from lexisflow.apc import ApcFit, LeeCarterFit, centroids
from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.labels import some_of
from lexisflow.core.notes import quietly
from lexisflow.plots.observed_rates import rate_views

Fit = TypeVar("Fit", ApcFit, LeeCarterFit)

_MOST_DRAWN = 12
_FITS_PER_FIGURE = 4
_WIDEST_POOLED_BAND = 5


@dataclass(frozen=True, eq=False)
class Group(Generic[Fit]):
    """The cells with one set of values of `by`, and their fit."""

    #: One row, with the columns of `by`.
    key: pl.DataFrame
    cells: pl.DataFrame
    fit: Fit

    @property
    def name(self) -> str:
        return group_name(values_of(self.key))

    def says(self, sentence: str) -> str:
        return f"For {self.name}: {sentence}" if self.name else sentence


@dataclass(frozen=True, eq=False)
class Fits(Generic[Fit]):
    """The groups that gave a fit, and why each other one did not."""

    settings: CellAnalysis
    groups: list[Group[Fit]]
    failures: list[tuple[pl.DataFrame, str]]
    #: The most cases that one person has.
    most_each: int

    @classmethod
    def of(
        cls, settings: CellAnalysis, inputs: Inputs, fit: Callable[..., Fit], **options: Any
    ) -> "Fits[Fit]":
        """Call `fit` on each group's cells. It is an error if none gives a fit."""
        cells, by = _cells(settings, inputs), settings.by
        if cells.is_empty():
            raise EstimationError("There are no cells with person-years.")
        groups, failures = [], []
        for key, part in each_group(cells, by):
            try:
                groups.append(Group(key, part, fitted(fit, settings, part, **options)))
            except LexisflowError as error:
                failures.append((key, str(error)))
        if not groups:
            key, reason = failures[0]
            raise EstimationError(
                f"No group has a fit. {group_name(values_of(key))}: {reason}" if by else reason
            )
        return cls(settings, groups, failures, inputs.most_cases_each(settings.to))

    def sheet(
        self, frame_of: Callable[[Group[Fit]], pl.DataFrame], caption: str | None = None
    ) -> ResultSheet:
        """A frame from each group, after its values of `by`."""
        frames = (keyed(group.key, frame_of(group)) for group in self.groups)
        return ResultSheet(pl.concat(frames, how="vertical_relaxed"), caption)

    def released(
        self,
        frame_of: Callable[[Group[Fit]], pl.DataFrame],
        what: str,
        along: str | None = None,
    ) -> ResultSheet:
        """Like `sheet`, for smooth estimates that disclosure control may release."""
        by: list[str] = self.settings.by
        cases = pl.concat(
            self._cases_around(group, frame_of(group), along) for group in self.groups
        )
        totals = [group.cells[CASES].sum() for group in self.groups for _ in frame_of(group).rows()]
        support = Support(pl.Series(totals, dtype=pl.Float64), (cases / self.most_each).ceil())
        release = Release(what, [*by, along] if along else by, [support], [by], along=along)
        return replace(self.sheet(frame_of), release=release)

    def _cases_around(self, group: Group[Fit], rows: pl.DataFrame, scale: str | None) -> pl.Series:
        """For each point of a curve, the cases on the side of it that has fewer."""
        cases = group.cells[CASES].to_numpy().astype(float)
        if scale is None:
            return pl.Series(np.full(rows.height, cases.sum()))
        age, period = (group.cells[x].to_numpy() for x in (self.settings.age, self.settings.period))
        values = {"age": age, "period": period, "cohort": period - age}[scale]
        sides = [
            min(cases[values <= point + 1e-6].sum(), cases[values >= point - 1e-6].sum())
            for point in rows[scale]
        ]
        return pl.Series(sides, dtype=pl.Float64)

    def common_sheets(self) -> dict[str, ResultSheet]:
        """Fitted and predicted rates, knots, and the groups without a fit."""
        sheets = {"fitted": self.sheet(self._fitted_rates)}
        if self.groups[0].fit.knots:
            sheets["knots"] = self.sheet(_knots)
        if self.settings.predict_periods:
            sheets["predicted"] = self.sheet(self._predicted_rates)
        if self.failures:
            failed = pl.concat(key.with_columns(failure=pl.lit(why)) for key, why in self.failures)
            sheets["failed"] = ResultSheet(failed, "Groups that gave no fit")
        return sheets

    def findings(self, sentences_of: Callable[[Fit], list[str]]) -> list[str]:
        """Which groups gave no fit, and then what each other one found."""
        failed = [f"({group_name(values_of(key))})" for key, _ in self.failures]
        share = f"{len(failed):,} of {len(failed) + len(self.groups):,} groups"
        missing = [f"There is no fit for {share}: {some_of(failed)}."] if failed else []
        return missing + [
            group.says(sentence) for group in self.groups for sentence in sentences_of(group.fit)
        ]

    def cautions(self, deviance_of: Callable[[Fit], tuple[int, float]]) -> list[str]:
        """What the fits left out, and which fit badly by their degrees of freedom and deviance."""
        cautions = [
            f"There is no fit for {group_name(values_of(key))}. {reason}"
            for key, reason in self.failures
        ]
        for group in self.groups:
            cautions += map(group.says, group.fit.notes)
            df, deviance = deviance_of(group.fit)
            cautions += map(group.says, poor_fit(deviance, df, "Try more knots."))
        if len(self.groups) > _MOST_DRAWN:
            cautions.append(f"Figures show the first {_MOST_DRAWN} groups; the tables have all.")
        return cautions

    def overlays(self) -> Iterator[tuple[str, Mapping[str, Fit]]]:
        """As many fits, by name, as one figure can show, with the suffix of that figure's file."""
        drawn = self.groups[:_MOST_DRAWN]
        for number, start in enumerate(range(0, len(drawn), _FITS_PER_FIGURE), 1):
            shown = drawn[start : start + _FITS_PER_FIGURE]
            yield f"_{number}" * (number > 1), {group.name: group.fit for group in shown}

    def singles(self) -> Iterator[tuple[str, Group[Fit]]]:
        """Each group that is drawn, with the suffix of its figure's file."""
        for number, group in enumerate(self.groups[:_MOST_DRAWN], 1):
            yield f"_{number}" * bool(self.settings.by), group

    def observed_rates(self) -> dict[str, ResultFigure]:
        """The four classical views of each group, if they are wanted."""
        pictures, settings = {}, self.settings
        for suffix, group in self.singles() if settings.draw_observed else ():
            years = np.ptp(group.cells[settings.period].to_numpy())
            width = float(np.clip((years + 1) // 3, 1, _WIDEST_POOLED_BAND))
            # Working out a layout would take longer than drawing.
            figure = Figure(figsize=(9.5, 6.5))
            figure.subplots_adjust(0.09, 0.08, 0.9, 0.98, wspace=0.58, hspace=0.22)
            columns: dict[str, Any] = {"age": settings.age, "period": settings.period}
            axes = rate_views(
                group.cells, figure.subplots(2, 2), **columns, per=settings.per, width=width
            )
            for panel in axes:
                panel.set_ylabel(group.fit.unit)
            caption = f"Observed rates, in bands of at least {counted(width, 'year')}"
            pictures[f"observed_rates{suffix}"] = ResultFigure(figure, group.says(caption))
        return pictures

    def _times(self, group: Group[Fit]) -> pl.DataFrame:
        times = group.cells.select(age=self.settings.age, period=self.settings.period)
        return times.unique().sort("age", "period")

    def _fitted_rates(self, group: Group[Fit]) -> pl.DataFrame:
        return group.fit.predict(self._times(group))

    def _predicted_rates(self, group: Group[Fit]) -> pl.DataFrame:
        ages = self._times(group).select("age").unique()
        grid = ages.join(pl.DataFrame({"period": self.settings.predict_periods}), how="cross")
        return group.fit.predict(grid.sort("period", "age"))


def fitted(
    fit: Callable[..., Any], settings: CellAnalysis, cells: pl.DataFrame, **more: Any
) -> Any:
    """`fit` with the settings that all models take. Its warnings become cautions instead."""
    shared = settings.model_dump(
        include={"age", "period", "ref_period", "ref_cohort", "per", "level"}
    )
    with quietly():
        return fit(cells, **shared, **more)


def cells_sentence(settings: CellAnalysis) -> str:
    """For the methods: where cells were taken to lie, and which were fitted apart."""
    if settings.triangles or (settings.population and settings.population.triangles):
        where = "Each Lexis triangle was taken at its centroid."
    else:
        where = "Each cell was taken at its mean age and period."
    if settings.population:
        where += " Person-years were worked out from counts of the population."
    return where + by_words(settings.by, " A model was fitted for each group of {}.")


def _cells(settings: CellAnalysis, inputs: Inputs) -> pl.DataFrame:
    rows = inputs.rates(settings)
    cells = rows.filter((pl.col(CASES) > 0) | (pl.col(PERSON_YEARS) > 0))
    inputs.cautions.extend(left_out("with no person-years", {"row": rows.height - cells.height}))
    if settings.table is None:
        return cells
    scales = {"age": settings.age, "period": settings.period}
    scales |= {"cohort": "cohort"} if settings.splits_by_cohort else {}
    return centroids(cells, {name: inputs.scales()[name] for name in scales.values()}, **scales)


def _knots(group: Group[Any]) -> pl.DataFrame:
    rows = [(effect, knot) for effect, knots in group.fit.knots.items() for knot in knots]
    return pl.DataFrame(rows, ["effect", "knot"], orient="row")
