"""`type: cox`. It publishes no baseline hazard, whose steps are the times of persons' events."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import polars as pl

from lexisflow.analyses.cox.settings import Settings
from lexisflow.analyses.inputs import Inputs
from lexisflow.analyses.result import AnalysisResult, ResultFigure
from lexisflow.analyses.shared.at_risk import states_at_risk
from lexisflow.analyses.shared.band_middles import far_middles
from lexisflow.analyses.shared.figures import contrast_titles, model_figures
from lexisflow.analyses.shared.follow_up import (
    Usage,
    add_up,
    cells_of,
    histories,
    repeated,
    rows_of,
)
from lexisflow.analyses.shared.formula_values import FormulaValues
from lexisflow.analyses.shared.model_result import ModelResult
from lexisflow.analyses.shared.noon import CASE, OUTSIDE, START, STOP, noon_sentence, risk_rows
from lexisflow.analyses.shared.risk_set_totals import SUMS, risk_set_cautions, totals
from lexisflow.analyses.shared.variance import robust_on_few_events
from lexisflow.analyses.shared.words import joined, scale_words
from lexisflow.cohort.band_sums import band_sums
from lexisflow.core.notes import quietly
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.rates.cox import CoxFit, Errors, fit_cox_to_records
from lexisflow.rates.fitting.model_data import ModelData
from lexisflow.rates.formula.parsing import Formula
from lexisflow.study import Study
from lexisflow.study.sections.tables import Table

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_RATIO = "hazard ratio"
_FIT = ("person_years", "log_likelihood", "null_log_likelihood")


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """The distinct rows at risk with their counts: by person, if the sandwich needs persons."""
    formula, outcome = Formula.parse(settings.formula), settings.outcome(follow_up.study)
    columns, centred = formula.columns, FormulaValues(formula, settings.split).centred
    usage, sums = Usage(follow_up), []

    def at_risk() -> Iterator[pl.DataFrame]:
        for rows in risk_rows(
            follow_up,
            settings.scale,
            outcome=outcome,
            split=settings.split,
            by=[name for name in columns if name not in settings.split],
            from_states=settings.from_states,
            to=settings.to,
        ):
            sums.append(totals(rows))
            inside = rows.filter(~pl.col(OUTSIDE)).select("lex_id", *columns, START, STOP, CASE)
            usage.of(inside, inside.filter(CASE).select("lex_id"))
            yield histories(inside) if settings.errors == "robust" else inside.drop("lex_id")

    return {
        "rows": add_up(at_risk()),
        "totals": add_up(sums, SUMS),
        "bands": band_sums(follow_up, Table(split=settings.split, outcome=outcome), centred),
        "states": follow_up.tally(Table(outcome=outcome)),
        **usage.part(),
    }


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    assert inputs.study is not None
    study, parts, is_robust = inputs.study, inputs.parts, settings.errors == "robust"
    by_state = cells_of(add_up(parts.each("states")))
    _, cautions = states_at_risk(by_state, settings.to, settings.from_states, study)
    values = FormulaValues(Formula.parse(settings.formula), settings.split, study)
    bands = parts.concat("bands")
    cautions += far_middles(bands, values.centred, settings.split, study, settings.from_states)
    # Efron's method counts tied cases one by one, so a count cannot stand in as a weight.
    rows = (rows_of if is_robust else repeated)(add_up(parts.each("rows")))
    events = rows[CASE].cast(pl.Float64).to_numpy()
    time = ((rows[STOP] - rows[START]) / TICKS_PER_YEAR).to_numpy()
    rows = values.of_cells(rows.drop(STOP, CASE).with_columns(pl.col(START) / TICKS_PER_YEAR))

    def fit(errors: Errors) -> CoxFit:
        with quietly():
            return fit_cox_to_records(
                ModelData(rows, events, time),
                settings.formula,
                scale=START,
                ties=settings.ties,
                errors=errors,
                cluster="lex_id" if errors == "robust" else None,
            )

    model, most_each, scale = (
        fit(settings.errors),
        Usage.most_each(parts),
        scale_words(settings.scale),
    )
    variance = "model's variance"
    if is_robust:
        model, raised = robust_on_few_events(model, lambda: fit("model"), most_each)
        cautions += raised
        variance = (
            "sandwich variance over persons, or the model's where an estimate rests on few events "
            "and that is larger"
        )
    report = ModelResult(model, values, _RATIO, settings.level, model.cases, most_each, [scale])
    report.add_contrasts(settings.contrasts)
    at_risk = f" from {joined(settings.from_states, 'or')}" if settings.from_states else ""
    ends = settings.outcome(study)
    first = [name for name in ends if not study.events[name].absorbing]
    until = f" Persons were followed until their first {joined(first, 'or')}." * bool(first)
    earlier = Usage.cautions(parts, "who were never at risk") if first else []
    return report.result(
        "Cox model",
        f"A Cox model of the transitions{at_risk} to {joined(settings.to, 'or')}, with the "
        f"formula {model.formula}, was fitted on the scale of {scale}, with "
        f"delayed entry and {settings.ties.capitalize()}'s method for ties.{until}"
        f"{noon_sentence(study.calendar)} {values.methods()}Limits are Wald's, with the "
        f"{variance}.",
        {"cases": model.cases, **{name: getattr(model, name) for name in _FIT}},
        [*cautions, *risk_set_cautions(add_up(parts.each("totals"), SUMS)), *earlier],
    )


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """The effects, and the curves of `contrasts`."""
    return model_figures(sheets, _RATIO, study, contrast_titles(_RATIO, settings.contrasts, study))
