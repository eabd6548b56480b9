"""A Cox model's first term within subgroups, and the tests that they share one hazard ratio."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import polars as pl

from lexisflow.analyses.cox.fitting import Fitted, support_of, weighted_support_of
from lexisflow.analyses.cox.settings import Settings
from lexisflow.analyses.offer import IN_EFFECT
from lexisflow.analyses.result import Caution, Finding, Release, ResultFigure, ResultSheet, Support
from lexisflow.analyses.shared.exposure import missing_cautions
from lexisflow.analyses.shared.figures import forest
from lexisflow.analyses.shared.groups import in_order, labels
from lexisflow.analyses.shared.models.formula_values import NOT_BEGUN, FormulaValues
from lexisflow.analyses.shared.models.model_result import ModelResult, level_contrasts, per_unit
from lexisflow.analyses.shared.models.model_support import ModelSupport
from lexisflow.analyses.shared.words import (
    MOST_FINDINGS,
    against,
    counted,
    group_name,
    limits_words,
    names_of,
    p_words,
    readable,
    row_finding,
    term_variable,
    term_words,
)
from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.labels import band_labels, some_of
from lexisflow.core.results import ChiSquaredTest
from lexisflow.rates.fitting.cox_data import CoxData
from lexisflow.rates.fitting.newton import solve_positive
from lexisflow.rates.formula.design import Design
from lexisflow.rates.inference.contrasts import estimates
from lexisflow.study import Study

_MOST_VALUES = 50
_MOST_ROWS_DRAWN = 60
_VALUES = ("estimate", "lower", "upper", "std_error")
#: The events in the two groups that a row compares, and those that in effect determine it.
_SUPPORT = ("lex_cases", "lex_reference_cases", "lex_in_effect")


def with_subgroups(rows: pl.DataFrame, names: Sequence[str], values: FormulaValues) -> pl.DataFrame:
    """`rows` with the label of their subgroup on each of the variables `names`."""
    return rows.with_columns(
        labels(values.band_names(rows[x]) if x in values.scales else rows[x]).alias(_column(x))
        for x in names
    )


def _column(variable: str) -> str:
    return f"lex_subgroup_{variable}"


@dataclass(frozen=True)
class _Effect:
    """The first term's ratios: each level of a factor against its reference, or per unit."""

    term: str
    names: list[str]
    words: list[str]
    contrasts: np.ndarray
    #: A mask of a factor's levels that is true at the reference.
    is_reference: np.ndarray | None

    @classmethod
    def of(cls, design: Design, study: Study | None) -> "_Effect":
        name, term = next(iter(design.terms.items()))
        if term.coding is None:
            contrasts = np.eye(len(design.names))[term.columns]
            return cls(name, [name], [per_unit(name, study)], contrasts, None)
        contrasts = level_contrasts(design, name)
        is_reference = np.count_nonzero(contrasts, axis=1) == 0
        reference = term.levels[is_reference.argmax()]
        others = [level for level in term.levels if level != reference]
        words = [f"for {against(term_variable(name), level, reference, study)}" for level in others]
        names = [f"{name}[{level}]" for level in others]
        return cls(name, names, words, contrasts[~is_reference], is_reference)

    def support(self, support: ModelSupport) -> dict[str, np.ndarray]:
        """The counts of _SUPPORT for each ratio."""
        in_effect = support.of_contrasts(self.contrasts)
        if self.is_reference is None:
            own = other = support.of_coefficients()[self.contrasts.argmax(axis=1)]
        else:
            events = support.of_levels(self.term)
            own, other = (
                events[~self.is_reference],
                events[self.is_reference].repeat(len(self.names)),
            )
        return dict(zip(_SUPPORT, (own, other, in_effect), strict=True))


@dataclass
class Subgroups:
    """The model fitted again in each subgroup, with the knots and levels of the whole cohort."""

    settings: Settings
    data: CoxData
    study: Study | None
    most_each: int
    #: The model of everyone, whose outcome, span and adjustment these share.
    whole: ModelResult
    findings: list[str | Finding] = field(default_factory=list)
    tables: dict[str, ResultSheet] = field(default_factory=dict)
    cautions: list[Caution] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._effect = _Effect.of(self.data.design, self.study)
        if not (self.settings.subgroups and self._effect.names):
            return
        sheets, tests = zip(*map(self._across, self.settings.subgroups), strict=True)
        sheet = pl.concat(sheets).fill_nan(None)
        groups = [Support.of_events(sheet[name], self.most_each) for name in _SUPPORT]
        release = Release(
            "Hazard ratio by subgroup",
            ["variable", "value", "term"],
            groups,
            subgroups=["value"],
            counts=["cases"],
            person_years=["person_years"],
            in_effect=sheet.get_column(IN_EFFECT, default=None),
        )
        shown = sheet.drop(*_SUPPORT, IN_EFFECT, strict=False)
        self.tables = {
            "subgroups": ResultSheet(shown, "Hazard ratios by subgroup", release),
            "homogeneity": ResultSheet(
                pl.DataFrame(tests).fill_nan(None), "Tests that subgroups share one hazard ratio"
            ),
        }
        words = dict(zip(self._effect.names, self._effect.words, strict=True))
        for place, row in enumerate(sheet.to_dicts() if len(sheet) <= MOST_FINDINGS else ()):
            group = group_name({row["variable"]: row["value"]}, study=self.study)
            scope, adjusted = (
                self.whole.scope,
                self.whole.adjusted(self._effect.term, row["variable"]),
            )
            subject = (
                f"In the subgroup of {group}, the hazard ratio{scope.outcome} {words[row['term']]}"
                f"{scope.span}{adjusted}"
            )
            limits = [row[name] for name in _VALUES[:3]]
            self.findings.append(
                row_finding(
                    subject,
                    limits,
                    self.settings.level,
                    "subgroups",
                    place,
                    counted(row["cases"], scope.noun),
                    noun=scope.noun,
                )
            )

    def _values(self, variable: str) -> list[str]:
        found = pl.concat(x.frame[_column(variable)].unique() for x in self.data.blocks).unique()
        if len(found) > _MOST_VALUES:
            raise LexisflowError(
                f"{variable} makes {len(found):,} subgroups. Give its breaks in `split`, or merge "
                "its values."
            )
        self.cautions += missing_cautions(found.to_frame(variable), [variable], self.study)
        breaks = self.settings.split.get(variable)
        bands = [x for x in ([NOT_BEGUN, *band_labels(breaks)] if breaks else ()) if x in found]
        return list(dict.fromkeys([*bands, *in_order(found)]))

    def _across(self, variable: str) -> tuple[pl.DataFrame, dict[str, object]]:
        """One variable's rows of `subgroups`, and its row of `homogeneity`."""
        sheets, fits, failed, effect = [], [], [], self._effect
        for value in self._values(variable):
            data = self.data.where(pl.col(_column(variable)) == value)
            found = pl.DataFrame(dict.fromkeys(_VALUES, np.full(len(effect.names), np.nan)))
            try:
                fit = Fitted.of(data, self.settings, self.most_each)
            except EstimationError:
                support = support_of(data)
            else:
                ratios = estimates(
                    fit.model, contrast=effect.contrasts, exp=True, level=fit.model.level
                )
                found, support = (
                    replace(ratios, strict=True).to_frame().select(_VALUES),
                    fit.support,
                )
                fits.append(fit)
                self.cautions += [_in_subgroups(caution) for caution in fit.cautions]
            failed += [] if found["estimate"].fill_nan(None).count() == len(found) else [value]
            total = data.design.patterns.margin(())
            assert total.events is not None and total.time is not None
            place = {"variable": variable, "value": value, "term": effect.names}
            size = {"cases": total.events.sum(), "person_years": total.time.sum()}
            counts = effect.support(support)
            if weighted := weighted_support_of(data, support):
                counts[IN_EFFECT] = np.min(list(effect.support(weighted).values()), axis=0)
            sheets.append(pl.DataFrame(place | found.to_dict() | size | counts))
        if failed:
            names = names_of(self.study)
            levels = some_of([names.level(variable, value) for value in failed])
            text = (
                f"A hazard ratio has no estimate where {names.variable(variable)} is {levels}: a "
                "group has no cases there, or too few. The test of interaction leaves it out."
            )
            self.cautions.append(Caution(text, "Some subgroups give no estimate."))
        test = _homogeneity(fits, effect.contrasts)
        self._report(variable, test.p_value)
        row = {"across": variable, "term": effect.term} | test.to_frame().row(0, named=True)
        return pl.concat(sheets), row

    def _report(self, variable: str, p_value: float) -> None:
        if math.isnan(p_value):
            return
        term, p = term_words(self._effect.term, self.study), p_words(p_value)
        variable = names_of(self.study).variable(variable)
        self.findings.append(
            f"For the hazard{self.whole.scope.outcome}, the test of interaction between {term} and "
            f"{variable} gives {p}."
        )
        if p_value < 1 - self.settings.level:
            text = f"The hazard ratio for {term} differs across {variable}"
            end = ", so one figure may hide that."
            self.cautions.append(Caution(f"{text} ({p}){end}", text + end, is_main=True))


def _in_subgroups(caution: Caution) -> Caution:
    released = caution.released and f"In subgroups: {caution.released}"
    return Caution(f"In subgroups: {caution.text}", released)


def _homogeneity(fits: Sequence[Fitted], contrasts: np.ndarray) -> ChiSquaredTest:
    """Wald's test that each of the `contrasts` is the same in all fits that determine it."""
    size, untested = len(contrasts), ChiSquaredTest("", math.nan, 0)
    values = np.ravel([fit.model.coefficients.combine(contrasts)[0] for fit in fits])
    unit, known = np.eye(len(values)), np.flatnonzero(~np.isnan(values))
    pairs = [pair for each in range(size) for pair in pairwise(known[known % size == each])]
    if not pairs:
        return untested
    differences = np.array([unit[a] - unit[b] for a, b in pairs])
    covariance = _shared_covariance(fits, contrasts)
    for index, fit in enumerate(fits):
        own = slice(index * size, (index + 1) * size)
        covariance[own, own] = contrasts @ fit.model.coefficients.covariance @ contrasts.T
    gaps = differences @ np.nan_to_num(values)
    try:
        statistic = gaps @ solve_positive(differences @ covariance @ differences.T, gaps)
    except np.linalg.LinAlgError:
        return untested
    return ChiSquaredTest("", float(statistic), len(pairs))


def _shared_covariance(fits: Sequence[Fitted], contrasts: np.ndarray) -> np.ndarray:
    """The sandwich of all fits' `contrasts`, since a cluster may be in several subgroups."""
    total = np.zeros((len(fits) * len(contrasts),) * 2)
    if fits[0].model.errors == "robust":
        breads = [fit.plain.coefficients.covariance @ contrasts.T for fit in fits]
        for scores in zip(*(fit.plain.sums.cluster_scores() for fit in fits), strict=True):
            most = max(map(len, scores))
            own = (block @ bread for block, bread in zip(scores, breads, strict=True))
            influence = np.hstack([np.pad(x, ((0, most - len(x)), (0, 0))) for x in own])
            total += influence.T @ influence
    return total


def subgroup_figures(
    sheets: Mapping[str, pl.DataFrame], study: Study | None, outcome: str, level: float
) -> dict[str, ResultFigure]:
    """The forest plot of the ratios in everyone, and then by subgroup."""
    if (rows := sheets.get("subgroups")) is None or rows.height > _MOST_ROWS_DRAWN:
        return {}
    sections, terms = {}, rows["term"].unique(maintain_order=True)
    for term in terms:
        title = _coefficient_words(term, sheets, study)
        own, prefix = rows.filter(term=term), f"{title}: " * (len(terms) > 1)
        whole = sheets.get("coefficients", own.clear()).filter(term=term)
        sections[title] = whole.with_columns(label=pl.lit("Everyone"), is_main=True)
        for (variable,), part in own.partition_by("variable", as_dict=True).items():
            words = [readable(variable, value, study) for value in part["value"]]
            label = pl.Series([value for _, value in words])
            sections[f"{prefix}by {words[0][0]}"] = part.with_columns(label=label)
    renamed = {name: part.rename({"estimate": "ratio"}) for name, part in sections.items()}
    caption = f"Hazard ratios{outcome} by subgroup, with {limits_words(level)}."
    return {"forest": forest(renamed, f"Hazard ratio{outcome}", caption, level)}


def _coefficient_words(name: str, sheets: Mapping[str, pl.DataFrame], study: Study | None) -> str:
    """A coefficient by its level and the reference, which are looked up in the sheet `levels`."""
    for rows in sheets["levels"].partition_by("variable") if "levels" in sheets else ():
        term, reference = rows["variable"][0], rows.filter(pl.col("lower").is_null(), estimate=1)
        for level in rows["value"] if reference.height else ():
            if name == f"{term}[{level}]":
                return against(term_variable(term), level, reference["value"][0], study)
    return names_of(study).variable(name)
