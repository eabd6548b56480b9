"""The sheets, figures and sentences that Poisson, Cox and Fine-Gray models share."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from lexisflow.analyses.result import (
    AnalysisResult,
    Caution,
    Finding,
    Release,
    ResultSheet,
    Support,
)
from lexisflow.analyses.shared.figures import contrast_title, model_figures
from lexisflow.analyses.shared.models.formula_values import FormulaValues
from lexisflow.analyses.shared.models.model_support import ModelSupport
from lexisflow.analyses.shared.scope import Scope
from lexisflow.analyses.shared.settings.formula import Contrast
from lexisflow.analyses.shared.words import (
    MOST_FINDINGS,
    against,
    cases_against,
    cases_in,
    counted,
    names_of,
    row_finding,
    term_variable,
    term_words,
    variable_words,
)
from lexisflow.core.errors import EstimationError
from lexisflow.core.labels import label
from lexisflow.rates.formula.design import Design, TermInfo
from lexisflow.rates.formula.encoding import Factor, labels
from lexisflow.rates.formula.splines import quantiles
from lexisflow.rates.inference.contrasts import Estimates, estimates, wald_test
from lexisflow.rates.inference.predictions import compare
from lexisflow.rates.model import Model, undetermined_notes
from lexisflow.study import Study
from lexisflow.study.formula_words import arguments_in_words

#: A factor with more levels than this that are numbers is likely a measurement.
_MOST_NUMERIC_LEVELS = 20
_MOST_LEVELS_TOLD = 4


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
    #: What its ratios are adjusted for besides the formula's variables: a Cox model's time scale.
    also_adjusted: Sequence[str] = ()
    #: Counts the events for a release, if some of the fit's are one event in several matched sets.
    distinct: ModelSupport | None = None
    scope: Scope = field(default_factory=Scope)
    #: Counts them in effect, if they have weights.
    weighted: ModelSupport | None = None
    findings: list[Finding] = field(default_factory=list)
    tables: dict[str, ResultSheet] = field(default_factory=dict)
    cautions: list[str | Caution] = field(default_factory=list)
    #: What each sheet of predictions or contrasts holds.
    _grids: dict[str, str] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self._add_notes()
        found = estimates(self.model, exp=self._is_ratio, level=self.level).to_frame()
        if found["estimate"].null_count() == found.height:
            raise EstimationError(" ".join(["No coefficient has an estimate.", *self.model.notes]))
        shown = "exponentiated" if self._is_ratio else f"on the {self.model.link} scale"
        release = self._release(
            "Coefficients, exponentiated", ["term"], ModelSupport.of_coefficients
        )
        release = release and replace(release, quoted={"all_cases": self.cases})
        self.tables["coefficients"] = ResultSheet(found, f"Coefficients, {shown}", release)
        self._add_tests()
        self._add_effects()

    def _add_notes(self) -> None:
        """The fit's notes, which a release words by where they come from."""
        undetermined = undetermined_notes(self.model.names, self.model.coefficients)
        released = dict.fromkeys(undetermined, "Some coefficients have no estimate.")
        released |= dict.fromkeys(self._design.notes(), "Some levels of a factor do not occur.")
        other = "The fit left out rows with missing values, or has another note in the full report."
        self.cautions += [Caution(note, released.get(note, other)) for note in self.model.notes]

    @property
    def _is_ratio(self) -> bool:
        return self.model.link == "log"

    @property
    def _design(self) -> Design:
        assert isinstance(self.model.predictors, Design)
        return self.model.predictors

    @property
    def _support(self) -> ModelSupport:
        return self.distinct or ModelSupport(self._design)

    def _release(
        self,
        what: str,
        labels: Sequence[str],
        events: Callable[[ModelSupport], np.ndarray],
        totals_by: Sequence[Sequence[str]] = ((),),
    ) -> Release | None:
        """Under other links than the log, one event may move an estimate by its first digit."""
        if not self._is_ratio:
            return None
        support = Support.of_events(pl.Series(events(self._support)), self.most_each)
        in_effect = pl.Series(events(self.weighted)) if self.weighted else None
        return Release(what, labels, [support], totals_by, in_effect=in_effect)

    def result(
        self,
        title: str,
        methods: str,
        fit: Mapping[str, float],
        cautions: Sequence[str | Caution] = (),
        details: str = "",
    ) -> AnalysisResult:
        """All that has been added. `fit` has the size of the data, and any measures of fit."""
        size = []
        if "person_years" in fit:
            basis = cases_in(self.cases, fit["person_years"], self.scope.noun)
            size = [f"In all, the model of the rate{self.scope.outcome} is based on {basis}."]
        frames = {name: sheet.frame for name, sheet in self.tables.items()}
        study = self.formula_values.study
        return AnalysisResult(
            title=title,
            findings=[*self.findings, *size],
            methods=methods,
            tables={**self.tables, "fit": ResultSheet(pl.DataFrame([fit]), "The data and the fit")},
            figures=model_figures(
                frames,
                self.ratio,
                study,
                self._grids,
                level=self.level,
                is_ratio=self._is_ratio,
                outcome=self.scope.outcome,
            ),
            details=f"{details} {self._knot_sentences()}".strip(),
            cautions=[*cautions, *self.cautions],
        )

    def add_grid(
        self, name: str, found: Estimates, what: str, against: pl.DataFrame | None = None
    ) -> None:
        """A sheet and a figure of predictions, or of ratios `against` other rows."""
        frame, sides = found.to_frame(), [found.labels, *([] if against is None else [against])]
        release = self._release(
            what, found.labels.columns, lambda x: np.min(list(map(x.at, sides)), axis=0)
        )
        self.tables[name] = ResultSheet(frame, what if frame.height <= 20 else None, release)
        self._grids[name] = what
        for rows in sides:
            self.cautions += [Caution(text, text) for text in self._design.extrapolated(rows)]
        if missing := frame["estimate"].null_count():
            text = f"The data do not determine {counted(missing, 'row')} of {name}."
            self.cautions.append(Caution(text, f"The data do not determine some rows of {name}."))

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
            what = contrast_title(self.ratio, curve, self.formula_values.study)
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
            contrasts = np.vstack([level_contrasts(design, name) for name in levels])

            def events(support: ModelSupport) -> np.ndarray:
                own = [_against_reference(x, support.of_levels(name)) for name, x in levels.items()]
                return np.minimum(np.concatenate(own), support.of_contrasts(contrasts))

            totals = [self._design.terms[name].variables for name in levels]
            release = self._release(self.ratio.capitalize(), ["variable", "value"], events, totals)
            release = release and replace(release, counts=["cases"], person_years=["person_years"])
            self.tables = {
                "levels": ResultSheet(pl.concat(levels.values()), caption, release),
                **self.tables,
            }
        if curves:
            self.tables["curves"] = ResultSheet(pl.concat(curves.values()))
        self._add_findings(levels)

    def _sharing(self, name: str) -> list[TermInfo]:
        """The terms that have a variable in common with this one."""
        terms = self._design.terms
        return [x for x in terms.values() if set(x.variables) & set(terms[name].variables)]

    def _levels(self, name: str, *, has_own_effect: bool) -> pl.DataFrame:
        design, (factor,) = self._design, self._design.encoded[name]
        assert isinstance(factor, Factor)
        if pl.Series(factor.levels).cast(float, strict=False).count() > _MOST_NUMERIC_LEVELS:
            advice = f"levels. If it should be a number, write number({name})."
            text = f"{name} is a factor with {len(factor.levels):,} {advice}"
            self.cautions.append(Caution(text, f"{name} is a factor with many {advice}"))
        rows = design.patterns.margin(factor.part.variables)
        code = labels(factor.part, rows.frame).cast(pl.Enum(factor.levels)).to_physical()
        cases, time = (np.bincount(code, x) for x in (rows.events, rows.time))
        contrasts = level_contrasts(design, name)
        found = estimates(self.model, contrast=contrasts, exp=self._is_ratio, level=self.level)
        is_reference = pl.int_range(pl.len()) == int((~contrasts.any(axis=1)).argmax())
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
        rows = self._design.patterns.margin([variable])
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
        """Ratios by level, the factor with fewest levels first, and then those per unit."""
        found, study = [], self.formula_values.study
        what, span, noun = self.ratio + self.scope.outcome, self.scope.span, self.scope.noun
        sheet = self.tables["levels"].frame.with_row_index() if levels else pl.DataFrame()
        for name in sorted(levels, key=lambda name: levels[name].height):
            rows = sheet.filter(variable=name)
            reference = rows.filter(pl.col("lower").is_null() & pl.col("estimate").is_not_null())
            for row in rows.drop_nulls().rows(named=True) if len(rows) <= _MOST_LEVELS_TOLD else ():
                other = reference.row(0, named=True)
                compared = against(term_variable(name), row["value"], other["value"], study)
                subject = f"The {what} for {compared}{span}{self.adjusted(name)}"
                values = [row["estimate"], row["lower"], row["upper"]]
                basis = cases_against(row["cases"], other["cases"], noun)
                told = row_finding(subject, values, self.level, "levels", row["index"], basis)
                found.append(replace(told, reference_row=other["index"], noun=noun))
        unique = replace(estimates(self.model, exp=self._is_ratio, level=self.level), strict=True)
        for row, term, *values in unique.to_frame()[:, :4].with_row_index().drop_nulls().rows():
            if term in self._design.terms and len(self._sharing(term)) == 1:
                per = per_unit(term, study)
                subject = f"The {what} {per}{span}{self.adjusted(term)}"
                basis = counted(self.cases, noun)
                told = row_finding(subject, values, self.level, "coefficients", row, basis)
                found.append(replace(told, released_basis=f"There were {{all_cases}} {noun}s."))
        self.findings += found[:MOST_FINDINGS]

    def adjusted(self, term: str, within: str = "") -> str:
        """Such as ", adjusted for age and sex,", for all but the term and what it is `within`."""
        formula, own = self._design.formula, self._design.terms[term].variables
        names = [name for part in (*formula.parts, *formula.strata) for name in part.variables]
        others = variable_words(
            (x for x in names if x not in (*own, within)), self.formula_values.study
        )
        return self.scope.adjusted(list(dict.fromkeys([*others, *self.also_adjusted])))

    def _knot_sentences(self) -> str:
        """Where the knots are. They are some persons' values, and so are rounded."""
        smooths = {part.short_text for part in self._design.formula.parts if part.function == "s"}
        sentences = []
        for name, knots in self.model.knots.items():
            if name not in smooths:
                digits = max(0, 1 - math.floor(math.log10(np.ptp(knots))))
                places = ", ".join(map(label, knots.round(digits).tolist()))
                sentences.append(f"The spline in {self._spline_words(name)} has knots at {places}.")
        return " ".join(sentences)

    def _spline_words(self, name: str) -> str:
        """What the spline of this name is a function of."""
        parts = (x for x in self._design.formula.parts if name in (x.short_text, x.text))
        names = names_of(self.formula_values.study)
        return next((arguments_in_words(part, names) for part in parts), name)


def per_unit(term: str, study: Study | None) -> str:
    """Such as "per year of age"."""
    unit = "year" if names_of(study).is_in_years(term_variable(term)) else "unit"
    return f"per {unit} of {term_words(term, study)}"


def level_contrasts(design: Design, name: str) -> np.ndarray:
    """The weights on the coefficients that set a factor's levels against the reference."""
    term = design.terms[name]
    assert term.coding is not None
    rows = term.coding @ np.eye(len(design.names))[term.columns]
    return np.asarray(rows - rows[(~rows.any(axis=1)).argmax()])


def _against_reference(levels: pl.DataFrame, cases: np.ndarray) -> np.ndarray:
    """Each level's `cases`, or the reference's if those are fewer."""
    is_reference = (levels["lower"].is_null() & (levels["estimate"] == 1)).fill_null(False)
    return np.minimum(cases, cases[is_reference.to_numpy()].min(initial=np.inf))
