"""The sheets, figures and sentences that Poisson and Cox models share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError
from lexisflow.pipeline.analyses._covariates import Covariates
from lexisflow.pipeline.analyses._estimates_by_group import group_figures, group_name
from lexisflow.pipeline.analyses._outcome import Picture, Release, Sheet, with_limits
from lexisflow.rates.contrasts import Estimates, estimates, wald_test
from lexisflow.rates.design import Design
from lexisflow.rates.encoding import Factor, labels
from lexisflow.rates.model import Model
from lexisflow.rates.predictions import compare
from lexisflow.rates.splines import quantiles
from lexisflow.study.analyses._formula import RatioCurve

_MOST_SENTENCES, _MOST_PANELS = 8, 12


@dataclass
class ModelReport:
    """The findings, sheets, figures and cautions of a fitted model. `ratio` names its ratios."""

    model: Model
    covariates: Covariates
    ratio: str
    level: float
    cases: float
    findings: list[str] = field(default_factory=list)
    tables: dict[str, Sheet] = field(default_factory=dict)
    figures: dict[str, Picture] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.cautions += self.model.notes
        found = estimates(self.model, exp=self._is_ratio, level=self.level).to_frame()
        if found["estimate"].null_count() == found.height:
            raise EstimationError(" ".join(["No coefficient has an estimate.", *self.model.notes]))
        shown = "exponentiated" if self._is_ratio else f"on the {self.model.link} scale"
        release = self._release("Exponentiated coefficient", ["term"])
        self.tables["coefficients"] = Sheet(found, f"Coefficients, {shown}", release)
        self._add_tests()
        self._add_effects()

    @property
    def _is_ratio(self) -> bool:
        return self.model.link == "log"

    @property
    def _design(self) -> Design:
        assert isinstance(self.model.predictors, Design)
        return self.model.predictors

    def _release(
        self, what: str, labels: Sequence[str], totals_by: Sequence[Sequence[str]] = ()
    ) -> Release | None:
        """Only under the log link do limits tell how few events an estimate rests on."""
        events: list[str | float] = ["cases"] if totals_by else [self.cases]
        return Release(what, labels, events, totals_by or [[]]) if self._is_ratio else None

    def add_grid(self, name: str, found: Estimates, what: str, reference: float | None) -> None:
        """A sheet and a figure of predictions or ratios."""
        frame = found.to_frame()
        release = self._release(what, found.labels.columns)
        self.tables[name] = Sheet(frame, what if frame.height <= 20 else None, release)
        if missing := frame["estimate"].null_count():
            self.cautions.append(f"The data do not determine {missing:,} rows of {name}.csv.")
        places = frame[:, : found.labels.width]
        varying = [column.name for column in places if column.n_unique() > 1]
        fixed = places.drop(varying)
        for key, picture in group_figures(
            name, frame, varying, {}, what, reference=reference
        ).items():
            at = f" At {group_name(fixed.columns, fixed.row(0))}." if fixed.width else ""
            self.figures[key] = Picture(picture.figure, picture.caption + at)

    def add_comparisons(self, curves: Mapping[str, RatioCurve]) -> None:
        """The curves of `compare`."""
        observed = self._design.observed
        for name, curve in curves.items():
            rows = self.covariates.of_grid(curve.at, observed)
            changed = self.covariates.of_grid(
                {x: [v] for x, v in curve.reference.items()}, observed
            )
            reference = rows.with_columns(pl.lit(column).first() for column in changed)
            found = compare(self.model, rows, reference, level=self.level)
            what = (
                f"{self.ratio.capitalize()} against {group_name(changed.columns, changed.row(0))}"
            )
            self.add_grid(f"compare_{name}", found, what, float(self._is_ratio))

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
                    rows.append(
                        {
                            "term": name,
                            **wald_test(self.model, terms=columns).to_frame().row(0, named=True),
                        }
                    )
                except EstimationError:
                    rows.append({"term": name, "statistic": None, "df": None, "p_value": None})
        if rows:
            self.tables["tests"] = Sheet(pl.DataFrame(rows), "Wald tests of the terms")

    def _add_effects(self) -> None:
        """Each variable's effect against a reference, unless it depends on other variables."""
        design, levels, curves = self._design, {}, {}
        for name, term in design.terms.items():
            sharing = [x for x in design.terms.values() if set(x.variables) & set(term.variables)]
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
            totals = [self._design.terms[name].variables for name in levels]
            release = self._release(self.ratio.capitalize(), ["term", "level"], totals)
            self.tables = {
                "levels": Sheet(pl.concat(levels.values()), caption, release),
                **self.tables,
            }
        if curves:
            self.tables["curves"] = Sheet(pl.concat(curves.values()))
        self._add_findings(levels)
        drawn = [
            item
            for item in (curves | levels).items()
            if item[1]["lower"].count() > (item[0] in curves)
        ]
        self._draw(dict(drawn[:_MOST_PANELS]))

    def _levels(self, name: str, *, has_own_effect: bool) -> pl.DataFrame:
        design, (factor,) = self._design, self._design.encoded[name]
        assert isinstance(factor, Factor)
        if (
            len(factor.levels) > 20
            and pl.Series(factor.levels).cast(float, strict=False).count() > 20
        ):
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
                pl.lit(name).alias("term"),
                pl.Series("level", factor.levels),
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
            for _, level, _, _, *values in rows.drop_nulls().rows() if rows.height <= 4 else ():
                sentences.append(
                    f"The {self.ratio} of {name} {level} against {reference['level'][0]} is "
                    f"{with_limits(values[0], values[1], values[2], self.level)}."
                )
        unique = replace(estimates(self.model, exp=self._is_ratio, level=self.level), strict=True)
        for term, *values in unique.to_frame()[:, :4].drop_nulls().rows():
            info = self._design.terms.get(term)
            sharing = [
                x
                for x in self._design.terms.values()
                if info and set(x.variables) & set(info.variables)
            ]
            if len(sharing) == 1:
                shown = with_limits(values[0], values[1], values[2], self.level)
                sentences.append(f"The {self.ratio} per unit of {term} is {shown}.")
        self.findings += sentences[:_MOST_SENTENCES]

    def _draw(self, effects: Mapping[str, pl.DataFrame]) -> None:
        from lexisflow.plots.curves import level_points, shaded_curves
        from lexisflow.plots.style import literal, new_figure

        if not effects:
            return
        across = 2 if len(effects) == 4 else min(len(effects), 3)
        down = math.ceil(len(effects) / across)
        figure = new_figure(1.5 + 2.7 * max(across, 1.5), 3.2 * down)
        for index, (name, rows) in enumerate(effects.items()):
            axes = figure.add_subplot(down, across, index + 1)
            draw, x = (shaded_curves, "value") if "value" in rows else (level_points, "level")
            draw(rows, axes, x=x, log=self._is_ratio, reference=float(self._is_ratio))
            axes.set(xlabel=literal(name), ylabel="" if index % across else self.ratio.capitalize())
        caption = f"Adjusted {self.ratio}s against a reference value, with limits."
        self.figures["effects"] = Picture(figure, caption)
