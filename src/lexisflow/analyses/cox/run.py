"""`type: cox`. It publishes no baseline hazard, whose steps are the times of persons' events."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import polars as pl

from lexisflow.analyses.cox.fitting import Fitted, weighted_support_of
from lexisflow.analyses.cox.records import ROWS, as_steps, model_data, row_blocks
from lexisflow.analyses.cox.settings import Settings
from lexisflow.analyses.cox.subgroups import Subgroups, subgroup_figures, with_subgroups
from lexisflow.analyses.result import AnalysisResult, Caution, Finding, ResultFigure, ResultSheet
from lexisflow.analyses.shared.at_risk import states_at_risk
from lexisflow.analyses.shared.band_middles import far_middles
from lexisflow.analyses.shared.figures import contrast_titles, model_figures
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.models.formula_values import FormulaValues
from lexisflow.analyses.shared.models.model_result import ModelResult
from lexisflow.analyses.shared.persons.blocks import CLUSTER, as_histories, on_disk
from lexisflow.analyses.shared.persons.follow_up import COUNT, Usage, add_up, cells_of
from lexisflow.analyses.shared.persons.noon import (
    CASE,
    OUTSIDE,
    START,
    STOP,
    noon_sentence,
    risk_rows,
)
from lexisflow.analyses.shared.persons.risk_set_totals import SUMS, risk_set_cautions, totals
from lexisflow.analyses.shared.persons.weighted import (
    DISTINCT,
    counted_once,
    has_risk_sets,
    member_columns,
    member_noun,
    weighting_methods,
)
from lexisflow.analyses.shared.ratios.e_value import COMMON, E_VALUE_METHODS, with_e_value
from lexisflow.analyses.shared.scope import Scope
from lexisflow.analyses.shared.words import (
    by_words,
    joined,
    names_of,
    p_words,
    scale_words,
    term_words,
)
from lexisflow.cohort.band_sums import band_sums
from lexisflow.rates.fitting.cox_data import CoxData
from lexisflow.rates.formula.parsing import Formula
from lexisflow.study import Study
from lexisflow.study.formula_words import terms_sentence
from lexisflow.study.sections.design import ARM, WEIGHT
from lexisflow.study.sections.tables import Table

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_RATIO = "hazard ratio"
_FIT = ("person_years", "log_likelihood", "null_log_likelihood")


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """The rows at risk, counted: their starts and ends apart, unless a sandwich needs clusters."""
    formula, outcome = Formula.parse(settings.formula), settings.outcome(follow_up.study)
    columns, centred = settings.variables, FormulaValues(formula, settings.split).centred
    study, usage, sums = follow_up.study, Usage(follow_up), []

    def at_risk() -> Iterator[pl.DataFrame]:
        for rows in risk_rows(
            follow_up,
            settings.scale,
            outcome=outcome,
            split=settings.split,
            by=[*(name for name in columns if name not in settings.split), *member_columns(study)],
            from_states=settings.from_states,
            to=settings.to,
        ):
            sums.append(totals(rows))
            inside = rows.filter(~pl.col(OUTSIDE))
            usage.of(inside, inside.filter(CASE).select("lex_id"))
            inside = inside.filter(pl.col(CASE) | (pl.col(STOP) > pl.col(START)))
            if study.is_weighted:
                distinct = (pl.col(CASE) & counted_once(study)).alias(DISTINCT)
                more = [distinct] * has_risk_sets(study)
                yield inside.select(CLUSTER, START, STOP, CASE, WEIGHT, *columns, *more)
            elif settings.errors == "robust":
                yield as_histories(inside, [START, STOP, CASE, *columns])
            else:
                yield as_steps(inside, columns)

    if study.is_weighted:
        # No two clusters are alike, so there is nothing to add up.
        counted = pl.concat(at_risk()).with_columns(pl.lit(1, pl.Int64).alias(COUNT))
    elif settings.errors == "robust":
        counted = add_up(at_risk(), is_sorted=False)
    else:
        counted = pl.concat(at_risk())
    return {
        ROWS: counted,
        "totals": add_up(sums, SUMS),
        "bands": band_sums(follow_up, Table(split=settings.split, outcome=outcome), centred),
        "states": follow_up.tally(Table(outcome=outcome)),
        **usage.part(),
    }


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    assert inputs.study is not None
    study, parts = inputs.study, inputs.parts
    is_robust = settings.errors == "robust" or study.is_weighted
    by_state = cells_of(add_up(parts.each("states")))
    _, cautions = states_at_risk(by_state, settings.to, settings.from_states, study)
    values = FormulaValues(Formula.parse(settings.formula), settings.split, study)
    bands = parts.concat("bands")
    cautions += far_middles(bands, values.centred, settings.split, study, settings.from_states)
    blocks = (
        model_data(values.of_cells(with_subgroups(rows, settings.subgroups, values)))
        for rows in row_blocks(inputs, settings.variables, is_robust)
    )
    cluster, most_each = CLUSTER if is_robust else None, Usage.most_each(parts)
    data = CoxData.of(blocks, values.formula, scale=START, cluster=cluster, store=on_disk(inputs))
    fit = Fitted.of(data, settings, most_each)
    model, scale = fit.model, scale_words(settings.scale, study)
    scope = Scope.of_follow_up(settings.to, study, settings.from_states, (), settings.split)
    # Nobody calls a model on the time since entry "adjusted" for that.
    also = [scale] * (settings.scale != "since_entry")
    support = (fit.support, scope, weighted_support_of(data, fit.support))
    report = ModelResult(
        model, values, _RATIO, settings.level, model.cases, most_each, also, *support
    )
    report.add_contrasts(settings.contrasts)
    tests, subgroups = (
        model.proportional_hazards().frame,
        Subgroups(settings, data, study, most_each, report),
    )
    report.tables["proportional_hazards"] = ResultSheet(tests, "Tests of proportional hazards")
    report.tables |= subgroups.tables
    cautions += [*fit.cautions, *_not_proportional(tests, settings.level, scale, study)]
    cautions += risk_set_cautions(add_up(parts.each("totals"), SUMS))
    if _first_events(settings, study):
        cautions += Usage.cautions(parts, "who were never at risk", member_noun(study))
    result = report.result(
        f"Cox model{scope.outcome}",
        _methods(settings, study, values),
        {"cases": model.cases, **{name: getattr(model, name) for name in _FIT}},
        [*cautions, *dict.fromkeys(subgroups.cautions)],
    )
    sheets = {name: sheet.frame for name, sheet in result.tables.items()}
    is_common = model.cases > COMMON * Usage.used(parts)
    findings = [_with_e_value(each, sheets, study, is_common) for each in result.findings]
    return replace(
        result,
        findings=[*findings, *subgroups.findings],
        figures={
            **result.figures,
            **subgroup_figures(sheets, study, scope.outcome, settings.level),
        },
    )


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """The effects, the curves of `contrasts`, and the forest plot of `subgroups`."""
    titles = contrast_titles(_RATIO, settings.contrasts, study)
    outcome = f" of {names_of(study).outcome(settings.to)}"
    effects = model_figures(sheets, _RATIO, study, titles, level=settings.level, outcome=outcome)
    return effects | subgroup_figures(sheets, study, outcome, settings.level)


def _with_e_value(
    finding: str | Finding, sheets: Mapping[str, pl.DataFrame], study: Study, is_common: bool
) -> str | Finding:
    """A finding, with its E-value if it compares the arms of a design."""
    if not (study.design and isinstance(finding, Finding) and finding.sheet == "levels"):
        return finding
    assert finding.row is not None
    variable, *values = sheets["levels"]["variable", "estimate", "lower", "upper"].row(finding.row)
    return with_e_value(finding, values, common_hazard=is_common) if variable == ARM else finding


def _not_proportional(tests: pl.DataFrame, level: float, scale: str, study: Study) -> list[Caution]:
    """A caution if the global test rejects, or a term's does after Bonferroni's correction."""
    p_value = "robust_p_value" if "robust_p_value" in tests else "p_value"
    *terms, (_, overall) = tests.select("term", pl.col(p_value).fill_null(1)).rows()
    failing = {
        f"for {term_words(term, study)}": p for term, p in terms if p * len(terms) < 1 - level
    }
    if not failing and overall < 1 - level:
        failing = {"for the terms together": overall}
    if not failing:
        return []
    text = (
        "Hazards are not proportional {}: the hazard ratio changes with {}, and the one given is "
        "an average over the follow-up. Compare risks at fixed times instead, or put a variable "
        "that you only adjust for in strata()."
    )
    with_p = [f"{which} ({p_words(p)})" for which, p in failing.items()]
    full, released = (text.format(joined(terms), scale) for terms in (with_p, list(failing)))
    return [Caution(full, released, is_main=True)]


def _first_events(settings: Settings, study: Study) -> list[str]:
    """The events that end follow-up here, though they are not absorbing."""
    return [name for name in settings.outcome(study) if not study.events[name].absorbing]


def _methods(settings: Settings, study: Study, values: FormulaValues) -> str:
    variance, robustly = "model's variance", ""
    if study.is_weighted:
        variance, robustly = "sandwich variance", ", with a sandwich variance"
    elif settings.errors == "robust":
        robustly = ", with a sandwich variance"
        variance = (
            "sandwich variance over persons, or the model's where an estimate rests on few events "
            "and that is larger"
        )
    names = study.names
    states = joined([names.state(state) for state in settings.from_states or ()], "or")
    at_risk = f" in the state {states}" if states else ""
    first = _first_events(settings, study)
    until = f" Persons were followed until their first {names.outcome(first)}." * bool(first)
    subgroups = (
        f" The model was fitted again within each subgroup"
        f"{by_words(settings.subgroups, ' of {}', study)}, and the log hazard ratios of its first "
        "term were compared by Wald's test."
    ) * bool(settings.subgroups)
    e_value = (
        f" {E_VALUE_METHODS} If more than {COMMON:.0%} of the persons have the outcome, the hazard "
        "ratio is first converted to a risk ratio."
    ) * bool(study.design and ARM in values.formula.columns)
    return (
        f"A Cox model of {names.outcome(settings.to)}{at_risk} was fitted, with "
        f"{scale_words(settings.scale, study)} as the time scale, delayed entry, and "
        f"{settings.ties.capitalize()}'s method for ties. "
        f"{terms_sentence(values.formula, names)}{until}"
        f"{noon_sentence(study.calendar)} {values.methods()}Limits are Wald's, with the "
        f"{variance}. Proportional hazards were tested by the score test of each term times one "
        f"minus the Kaplan-Meier curve{robustly}.{subgroups}{weighting_methods(study)}{e_value}"
    )
