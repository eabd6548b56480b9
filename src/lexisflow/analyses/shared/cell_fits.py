"""What `apc` and `lee_carter` share: cells, a fit per group, and observed rates."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from lexisflow.analyses.result import Caution, Finding, Release, ResultFigure, ResultSheet, Support
from lexisflow.analyses.shared.at_risk import CASES, PERSON_YEARS
from lexisflow.analyses.shared.bands import study_read
from lexisflow.analyses.shared.groups import each_group, keyed, values_of
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.scope import Scope, outcome_words
from lexisflow.analyses.shared.settings.cells import CellAnalysis
from lexisflow.analyses.shared.words import (
    by_words,
    counted,
    group_name,
    left_out,
    noted,
    poor_fit,
    short_name,
)
from lexisflow.apc import ApcFit, LeeCarterFit, centroids
from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.labels import some_of
from lexisflow.core.notes import quietly
from lexisflow.plots.observed_rates import rate_views
from lexisflow.plots.shared.style import WIDTH
from lexisflow.study import Study

Fit = TypeVar("Fit", ApcFit, LeeCarterFit)
T = TypeVar("T")

#: Ages and dates this close, in years, are the same.
_SAME = 1e-6
_MOST_DRAWN = 12
_FITS_PER_FIGURE = 4
_WIDEST_POOLED_BAND = 5
ALL_CASES = "all_cases"
#: What a release says for the `notes` of a fit.
FIT_NOTES = "The fit left out cells, merged knots, or has effects that the data do not determine."


@dataclass(frozen=True, eq=False)
class Group(Generic[Fit]):
    """The cells with one set of values of `by`, and their fit."""

    #: One row, with the columns of `by`.
    key: pl.DataFrame
    cells: pl.DataFrame
    fit: Fit
    #: Such as "sex F". It is empty without `by`.
    name: str

    def says(self, sentence: str) -> str:
        return f"For {self.name}: {sentence}" if self.name else sentence

    def warns(self, caution: Caution) -> Caution:
        """`caution` as said of this group. A release does not name it: it may be a small one."""
        released = f"For some groups: {caution.released}" if self.name else caution.released
        return replace(caution, text=self.says(caution.text), released=released)


@dataclass(frozen=True)
class Basis:
    """The cases of a fit and, where only a tabulated source's rows tell, the time that it spans."""

    cases: float
    noun: str
    dates: str = ""
    ages: str = ""
    #: The cases in the first or the last period, whichever has fewer.
    at_ends: float | None = None

    def words(self, which: str = "") -> str:
        """As it follows "based on". `which` follows the cases."""
        return f"{counted(self.cases, self.noun)}{which}{self.dates}{self.ages}"

    def released(self, finding: Finding, column: str, which: str = "") -> Finding:
        """`finding` with the same for a release, but for the ages: the oldest may be one person."""
        basis = f"There were {{{column}}} {self.noun}s{which}{self.dates}."
        return replace(finding, noun=self.noun, released_basis=basis, basis_persons=self.at_ends)


@dataclass(frozen=True, eq=False)
class Fits(Generic[Fit]):
    """The groups that gave a fit, and why each other one did not."""

    settings: CellAnalysis
    groups: list[Group[Fit]]
    failures: list[tuple[pl.DataFrame, str]]
    #: The most cases that one person has.
    most_each: int
    study: Study | None
    scope: Scope

    @classmethod
    def of(
        cls, settings: CellAnalysis, inputs: Inputs, fit: Callable[..., Fit], **options: object
    ) -> "Fits[Fit]":
        """Call `fit` on each group's cells. It is an error if none gives a fit."""
        cells, by = _cells(settings, inputs), settings.by
        if cells.is_empty():
            raise EstimationError("There are no cells with person-years.")
        groups, failures = [], []
        for key, part in each_group(cells, by):
            try:
                name = group_name(values_of(key), study=inputs.labelled)
                groups.append(Group(key, part, fitted(fit, settings, part, **options), name))
            except LexisflowError as error:
                failures.append((key, str(error)))
        if not groups:
            key, reason = failures[0]
            raise EstimationError(
                f"No group has a fit. {group_name(values_of(key))}: {reason}" if by else reason
            )
        study, most_each = inputs.labelled, inputs.most_cases_each(settings.to)
        scope = Scope.of_rates(settings, study, scales=inputs.scales())
        return cls(settings, groups, failures, most_each, study, scope)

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
        curve: str | None = None,
        *,
        quotes_cases: bool = False,
    ) -> ResultSheet:
        """Like `sheet`, for smooth estimates that disclosure control may release.

        Those `along` a scale have the knots of the effect `curve`, by default that scale's.
        If a finding `quotes_cases`, each released row has those of its group, as ALL_CASES.
        """
        by: list[str] = self.settings.by
        near, totals = list[float](), list[float]()
        for group in self.groups:
            rows, total = frame_of(group), float(group.cells[CASES].sum())
            totals += [total] * rows.height
            if along:
                near += self._cases_near(
                    group, rows[along], group.fit.knots.get(curve or along, ())
                )
        counts = (pl.Series(x, dtype=pl.Float64) for x in (totals, near or totals))
        supports = [Support.of_events(cases, self.most_each) for cases in counts]
        release = Release(
            what, [*by, along] if along else by, supports, [by], along=along, steps=()
        )
        if quotes_cases:
            release = replace(release, quoted={ALL_CASES: pl.Series(totals)})
        return replace(self.sheet(frame_of), release=release)

    def _cases_near(
        self, group: Group[Fit], points: pl.Series, knots: Sequence[float]
    ) -> list[float]:
        """For each point, the fewest cases on a side of it, or between the knots around it.

        With a knot at each value, a curve is as good as the cells themselves.
        """
        cases = group.cells[CASES].to_numpy()
        age, period = (group.cells[x].to_numpy() for x in (self.settings.age, self.settings.period))
        values = {"age": age, "period": period, "cohort": period - age}[points.name]
        edges, found = np.array([-np.inf, *knots, np.inf]), []
        for point in points:
            low, high = point - _SAME, point + _SAME
            before, after = edges[edges < low].max(), edges[edges > high].min()
            is_near = (values > before + _SAME) & (values < after - _SAME)
            parts = (values <= high, values >= low, is_near)
            found.append(float(min(cases[part].sum() for part in parts)))
        return found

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

    def findings(
        self,
        findings_of: Callable[[Fit, str, Basis], Sequence[str | Finding]],
        sheets: Mapping[str, ResultSheet],
    ) -> list[str | Finding]:
        """Which groups gave no fit, and then what each other one found.

        `findings_of` takes a fit, the words for its outcome, group and span that follow "rate", and
        what it is based on. It counts a sheet's rows from the first of its own group.
        """
        failed = [group_name(values_of(key), "({})", self.study) for key, _ in self.failures]
        share = f"{len(failed):,} of {len(failed) + len(self.groups):,} groups"
        found, scope = list[str | Finding](), self.scope
        if failed:
            found.append(f"There is no fit for {share}: {some_of(failed)}.")
        for group in self.groups:
            is_own = [pl.col(name).eq_missing(x) for name, x in values_of(group.key).items()]
            whose = f"{scope.outcome}{f' for {group.name}' * bool(group.name)}{scope.span}"
            for item in findings_of(group.fit, whose, self._basis(group)):
                if isinstance(item, str):
                    found.append(item)
                    continue
                rows = sheets[item.sheet].frame.with_row_index("lex_row").filter(True, *is_own)
                row = None if item.row is None else rows["lex_row"][item.row]
                found.append(replace(item, row=row))
        return found

    def _basis(self, group: Group[Fit]) -> Basis:
        settings, cells = self.settings, group.cells
        whole = Basis(float(cells[CASES].sum()), self.scope.noun)
        if settings.table or settings.population:
            return whole
        (youngest, oldest), (first, last) = (
            np.sort(cells[name])[[0, -1]] for name in (settings.age, settings.period)
        )
        ends = (cells.filter(pl.col(settings.period) == x)[CASES].sum() for x in (first, last))
        return replace(
            whole,
            dates=f" at mean dates from {first:.5g} to {last:.5g}",
            ages=f" and mean ages from {youngest:.3g} to {oldest:.3g}",
            at_ends=float(min(ends)),
        )

    def cautions(self, deviance_of: Callable[[Fit], tuple[int, float]]) -> list[Caution]:
        """What the fits left out, and which fit badly by their degrees of freedom and deviance."""
        failed = (
            f"There is no fit for {group_name(values_of(key), study=self.study)}. {reason}"
            for key, reason in self.failures
        )
        cautions = noted(failed, "There is no fit for some groups.")
        for group in self.groups:
            df, deviance = deviance_of(group.fit)
            cautions += map(group.warns, noted(group.fit.notes, FIT_NOTES))
            cautions += map(group.warns, poor_fit(deviance, df, "Try more knots."))
        if len(self.groups) > _MOST_DRAWN:
            text = f"Figures show the first {_MOST_DRAWN} groups; the tables have all."
            cautions.append(Caution(text, "Figures show only the first groups."))
        return cautions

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
            figure = Figure(figsize=(WIDTH, 6.6))
            figure.subplots_adjust(0.135, 0.075, 0.975, 0.905, wspace=0.26, hspace=0.56)
            options = settings.model_dump(include={"age", "period", "per"})
            axes = rate_views(group.cells, figure.subplots(2, 2), width=width, **options)
            for place, panel in enumerate(axes):
                panel.set_ylabel("" if place % 2 else group.fit.unit)
            caption = (
                f"Observed rates{outcome_words(settings, self.study)}, in bands of at least "
                f"{counted(width, 'year')}."
            )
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


def overlays(
    settings: CellAnalysis, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> Iterator[tuple[str, dict[str, dict[str, pl.DataFrame]]]]:
    """The suffix of each figure's file, and its groups by name, each with its rows of `sheets`."""
    by, study = settings.by, study_read(settings, study)
    if not any(frame.height for frame in sheets.values()):
        return
    keys = pl.concat(frame.select(by) for frame in sheets.values())
    groups = []
    for key, _ in list(each_group(keys, by))[:_MOST_DRAWN]:
        is_own = [pl.col(name).eq_missing(value) for name, value in values_of(key).items()]
        own = {name: frame.filter(True, *is_own).drop(by) for name, frame in sheets.items()}
        groups.append((short_name(values_of(key), study), own))
    for number, start in enumerate(range(0, len(groups), _FITS_PER_FIGURE), 1):
        yield f"_{number}" * (number > 1), dict(groups[start : start + _FITS_PER_FIGURE])


def fitted(fit: Callable[..., T], settings: CellAnalysis, cells: pl.DataFrame, **more: object) -> T:
    """`fit` with the settings that all models take. Its warnings become cautions instead."""
    shared = settings.model_dump(
        include={"age", "period", "ref_period", "ref_cohort", "per", "level"}
    )
    with quietly():
        return fit(cells, **shared, **more)


def cells_sentence(settings: CellAnalysis, study: Study | None) -> str:
    """For the methods: where cells were taken to lie, and which were fitted apart."""
    if settings.triangles or (settings.population and settings.population.triangles):
        where = "Each Lexis triangle was taken at its centroid."
    elif settings.table or settings.population:
        where = "Each cell was taken at the middle of its bands of age and period."
    else:
        where = "Each row was taken at the age and period that the source gives."
    return where + by_words(settings.by, " A model was fitted for each group of {}.", study)


def _cells(settings: CellAnalysis, inputs: Inputs) -> pl.DataFrame:
    rows = inputs.rates(settings)
    cells = rows.filter((pl.col(CASES) > 0) | (pl.col(PERSON_YEARS) > 0))
    which = "with no person-years"
    inputs.cautions.extend(left_out(which, {"row": rows.height - cells.height}, which))
    if settings.population and math.isinf(inputs.scales()["age"][-1]):
        raise LexisflowError(
            "The population's open age class has no middle. Leave it out with population.split."
        )
    if settings.table or settings.population:
        inputs.check_middles([settings.age, settings.period], settings.from_states)
    if settings.table is None:
        return cells
    inputs.check_entry_day(settings)
    scales = {"age": settings.age, "period": settings.period}
    scales |= {"cohort": "cohort"} if settings.splits_by_cohort else {}
    return centroids(cells, {name: inputs.scales()[name] for name in scales.values()}, **scales)


def _knots(group: Group[Fit]) -> pl.DataFrame:
    rows = [(effect, knot) for effect, knots in group.fit.knots.items() for knot in knots]
    return pl.DataFrame(rows, ["effect", "knot"], orient="row")
