"""The sheets, figures and sentences that Poisson, Cox and Fine-Gray models share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from lexisflow.analyses.result import AnalysisResult, Release, ResultFigure, ResultSheet, Support
from lexisflow.analyses.shared.figures import MOST_PANELS, group_figures, panel_grid
from lexisflow.analyses.shared.formula_values import FormulaValues
from lexisflow.analyses.shared.groups import values_of
from lexisflow.analyses.shared.model_support import ModelSupport
from lexisflow.analyses.shared.settings.formula import Contrast
from lexisflow.analyses.shared.words import (
    MOST_FINDINGS,
    against,
    cases_in,
    counted,
    finding,
    group_name,
    readable,
)
from lexisflow.core.errors import EstimationError
from lexisflow.plots.style import literal, new_figure
from lexisflow.rates.formula.design import Design
from lexisflow.rates.formula.encoding import Factor, label, labels
from lexisflow.rates.formula.splines import quantiles
from lexisflow.rates.inference.contrasts import Estimates, estimates, wald_test
from lexisflow.rates.inference.predictions import compare
from lexisflow.rates.model import Model

#: A factor with more levels than this that are numbers is likely a measurement.
_MOST_NUMERIC_LEVELS = 20


@dataclass
class ModelResult:
    """The findings, sheets, figures and cautions of a fitted model. `ratio` names its ratios."""

    model: Model
    formula_values: FormulaValues
    ratio: str
    level: float
    cases: float
    #: The most cases that one person has.
    most_each: int = 1
    findings: list[str] = field(default_factory=list)
    tables: dict[str, ResultSheet] = field(default_factory=dict)
    figures: dict[str, ResultFigure] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.cautions += self.model.notes
        found = estimates(self.model, exp=self._is_ratio, level=self.level).to_frame()
        if found["estimate"].null_count() == found.height:
            raise EstimationError(" ".join(["No coefficient has an estimate.", *self.model.notes]))
        shown = "exponentiated" if self._is_ratio else f"on the {self.model.link} scale"
        release = self._release(
            "Exponentiated coefficient", ["term"], self._support.of_coefficients()
        )
        self.tables["coefficients"] = ResultSheet(found, f"Coefficients, {shown}", release)
        self._add_tests()
        self._add_effects()

    @property
    def _is_ratio(self) -> bool:
        return self.model.link == "log"

    @property
    def _design(self) -> Design:
        assert isinstance(self.model.predictors, Design)
        return self.model.predictors

    @property
    def _support(self) -> ModelSupport:
        return ModelSupport(self._design)

    def _release(
        self,
        what: str,
        labels: Sequence[str],
        events: np.ndarray,
        totals_by: Sequence[Sequence[str]] = ((),),
    ) -> Release | None:
        """Under other links than the log, one event may move an estimate by its first digit."""
        support = Support.of_events(pl.Series(events), self.most_each)
        return Release(what, labels, [support], totals_by) if self._is_ratio else None

    def result(
        self,
        title: str,
        methods: str,
        fit: Mapping[str, float],
        cautions: Sequence[str] = (),
        details: str = "",
    ) -> AnalysisResult:
        """All that has been added. `fit` has the size of the data, and any measures of fit."""
        size = [cases_in(self.cases, fit["person_years"])] if "person_years" in fit else []
        return AnalysisResult(
            title=title,
            findings=[*size, *self.findings],
            methods=methods,
            tables={**self.tables, "fit": ResultSheet(pl.DataFrame([fit]), "The data and the fit")},
            figures=self.figures,
            details=f"{details} {_knot_sentences(self.model)}".strip(),
            cautions=[*cautions, *self.cautions],
        )

    def add_grid(
        self, name: str, found: Estimates, what: str, against: pl.DataFrame | None = None
    ) -> None:
        """A sheet and a figure of predictions, or of ratios `against` other rows."""
        frame, events, reference = found.to_frame(), self._support.at(found.labels), None
        if against is not None:
            events, reference = np.minimum(events, self._support.at(against)), float(self._is_ratio)
        release = self._release(what, found.labels.columns, events)
        self.tables[name] = ResultSheet(frame, what if frame.height <= 20 else None, release)
        if missing := frame["estimate"].null_count():
            self.cautions.append(f"The data do not determine {counted(missing, 'row')} of {name}.")
        places = frame[:, : found.labels.width]
        varying = [column.name for column in places if column.n_unique() > 1]
        fixed = places.drop(varying)
        for key, picture in group_figures(
            name, frame, varying, {}, what, reference=reference
        ).items():
            at = f" At {group_name(values_of(fixed))}." if fixed.width else ""
            self.figures[key] = ResultFigure(picture.figure, picture.caption + at)

    def add_contrasts(self, curves: Mapping[str, Contrast]) -> None:
        """The curves of `contrasts`."""
        observed = self._design.observed
        for name, curve in curves.items():
            rows = self.formula_values.of_grid(curve.at, observed)
            changed = self.formula_values.of_grid(
                {x: [v] for x, v in curve.reference.items()}, observed
            )
            reference = rows.with_columns(pl.lit(column).first() for column in changed)
            found = compare(self.model, rows, reference, level=self.level)
            what = f"{self.ratio.capitalize()} against {group_name(values_of(changed))}"
            self.add_grid(f"contrast_{name}", found, what, reference)

    def _add_tests(self) -> None:
        """A test of each term that is in no interaction. Those of smooths would be too liberal."""
        parts = {name: {x.part for x in coded} for name, coded in self._design.encoded.items()}
        rows = []
        for name, own in parts.items():
            columns = self._design.terms[name].columns
            columns = columns[~self.model.coefficients.aliased[columns]].tolist()
            is_smooth = any(part.function == "s" for part in own)
            if columns and not is_smooth and not any(own < other for other in parts.values()):
                try:
                    test = wald_test(self.model, terms=columns).to_frame()
                    rows.append({"term": name, **test.row(0, named=True)})
                except EstimationError:
                    rows.append({"term": name, "statistic": None, "df": None, "p_value": None})
        if rows:
            self.tables["tests"] = ResultSheet(pl.DataFrame(rows), "Wald tests of the terms")

    def _add_effects(self) -> None:
        """Each variable's effect against a reference, unless it depends on other variables."""
        design, levels, curves = self._design, {}, {}
        for name, term in design.terms.items():
            sharing = self._sharing(name)
            if term.coding is not None:
                levels[name] = self._levels(name, has_own_effect=len(sharing) == 1)
            elif all(len(x.variables) == 1 and x.coding is None for x in sharing) and sharing:
                (variable,) = term.variables
                if (
                    variable in design.formula.numbers
                    or design.observed[variable].dtype.is_numeric()
                ):
                    curves[variable] = self._curve(variable)
        if levels:
            caption = f"Cases, person-years and {self.ratio}s by level"
            events = np.concatenate([_against_reference(rows) for rows in levels.values()])
            totals = [self._design.terms[name].variables for name in levels]
            release = self._release(self.ratio.capitalize(), ["variable", "value"], events, totals)
            self.tables = {
                "levels": ResultSheet(pl.concat(levels.values()), caption, release),
                **self.tables,
            }
        if curves:
            self.tables["curves"] = ResultSheet(pl.concat(curves.values()))
        self._add_findings(levels)
        drawn = [
            item
            for item in (curves | levels).items()
            if item[1]["lower"].count() > (item[0] in curves)
        ]
        self._draw(dict(drawn[:MOST_PANELS]))

    def _sharing(self, name: str) -> list[Any]:
        """The terms that have a variable in common with this one."""
        terms = self._design.terms
        return [x for x in terms.values() if set(x.variables) & set(terms[name].variables)]

    def _levels(self, name: str, *, has_own_effect: bool) -> pl.DataFrame:
        design, (factor,) = self._design, self._design.encoded[name]
        assert isinstance(factor, Factor)
        if pl.Series(factor.levels).cast(float, strict=False).count() > _MOST_NUMERIC_LEVELS:
            self.cautions.append(
                f"{name} is a factor with {len(factor.levels):,} levels. If it should be a number, "
                f"write number({name})."
            )
        code = labels(factor.part, design.observed).cast(pl.Enum(factor.levels)).to_physical()
        cases, time = (np.bincount(code, x) for x in (design.rows.events, design.rows.time))
        rows = factor.coding @ np.eye(len(self.model.names))[design.terms[name].columns]
        reference = int((~rows.any(axis=1)).argmax())
        found = estimates(
            self.model, contrast=rows - rows[reference], exp=self._is_ratio, level=self.level
        )
        is_reference = pl.int_range(pl.len()) == reference
        return (
            replace(found, strict=True)
            .to_frame()
            .select(
                pl.lit(name).alias("variable"),
                pl.Series("value", factor.levels),
                pl.Series("cases", cases),
                pl.Series("person_years", time),
                pl.when(has_own_effect).then("estimate"),
                pl.when(~is_reference & has_own_effect).then(pl.col("lower", "upper")),
            )
        )

    def _curve(self, variable: str) -> pl.DataFrame:
        """The effect at round values short of anyone's extreme, against the cases' median."""
        rows = self._design.rows
        values = rows.frame[variable].cast(pl.Float64, strict=False).to_numpy()
        low, high = quantiles(values, [0.01, 0.99], rows.counts)
        low, high = (low, high) if high > low else quantiles(values, [0, 1])
        step = 10.0 ** math.floor(math.log10((high - low or 1) / 20))
        points = np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step
        points = points.round(12) if len(points) else np.array([low])
        assert rows.events is not None
        median = quantiles(
            values, 0.5, rows.events if rows.events[~np.isnan(values)].any() else None
        )
        reference = points[np.abs(points - median).argmin()]
        found = compare(self.model, {variable: points}, {variable: reference}, level=self.level)
        place = pl.DataFrame({"variable": variable, "value": points, "reference": reference})
        return place.hstack(found.to_frame().select("estimate", "lower", "upper"))

    def _add_findings(self, levels: Mapping[str, pl.DataFrame]) -> None:
        sentences = []
        for name, rows in sorted(levels.items(), key=lambda item: item[1].height):
            reference = rows.filter(pl.col("lower").is_null() & pl.col("estimate").is_not_null())
            for _, value, _, _, *values in rows.drop_nulls().rows() if rows.height <= 4 else ():
                subject = f"The {self.ratio} for {against(name, value, reference['value'][0])}"
                sentences.append(finding(subject, values, self.level))
        unique = replace(estimates(self.model, exp=self._is_ratio, level=self.level), strict=True)
        for term, *values in unique.to_frame()[:, :4].drop_nulls().rows():
            if term in self._design.terms and len(self._sharing(term)) == 1:
                subject = f"The {self.ratio} per unit of {term}"
                sentences.append(finding(subject, values, self.level))
        self.findings += sentences[:MOST_FINDINGS]

    def _draw(self, effects: Mapping[str, pl.DataFrame]) -> None:
        from lexisflow.plots.curves import level_points, shaded_curves

        if not effects:
            return
        down, across = panel_grid(len(effects))
        figure = new_figure(1.5 + 2.7 * max(across, 1.5), 3.2 * down)
        for index, (name, rows) in enumerate(effects.items()):
            axes = figure.add_subplot(down, across, index + 1)
            variable, is_curve = name, "reference" in rows
            if not is_curve:
                words = [readable(name, value) for value in rows["value"]]
                rows = rows.with_columns(value=pl.Series([value for _, value in words]))
                variable = words[0][0]
            draw = shaded_curves if is_curve else level_points
            draw(rows, axes, x="value", log=self._is_ratio, reference=float(self._is_ratio))
            ylabel = "" if index % across else self.ratio.capitalize()
            axes.set(xlabel=literal(variable), ylabel=ylabel)
        caption = f"Adjusted {self.ratio}s against a reference value, with limits."
        self.figures["effects"] = ResultFigure(figure, caption)


def _against_reference(levels: pl.DataFrame) -> np.ndarray:
    """Each level's cases, or the reference's if those are fewer."""
    reference = levels.filter(pl.col("lower").is_null() & (pl.col("estimate") == 1))["cases"]
    return np.minimum(levels["cases"].to_numpy(), reference.to_numpy().min(initial=np.inf))


def _knot_sentences(model: Model) -> str:
    """Where a model's knots are. They are some persons' values, and so are rounded."""
    sentences = []
    for name, knots in model.knots.items():
        digits = max(0, 1 - math.floor(math.log10(np.ptp(knots))))
        if not name.startswith("s("):
            places = ", ".join(map(label, knots.round(digits).tolist()))
            sentences.append(f"The term {name} has knots at {places}.")
    return " ".join(sentences)
