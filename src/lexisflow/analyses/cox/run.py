"""`type: cox`. It publishes no baseline hazard, whose steps are the times of persons' events."""

import numpy as np
import polars as pl

from lexisflow.analyses.cox.settings import Settings
from lexisflow.analyses.inputs import Inputs
from lexisflow.analyses.result import AnalysisResult
from lexisflow.analyses.shared.at_risk import states_at_risk
from lexisflow.analyses.shared.follow_up import since_origin
from lexisflow.analyses.shared.formula_values import FormulaValues
from lexisflow.analyses.shared.model_result import ModelResult
from lexisflow.analyses.shared.words import joined, left_out, scale_words
from lexisflow.cohort.calendar import StudyCalendar
from lexisflow.cohort.follow_up import FollowUp
from lexisflow.cohort.register import Register
from lexisflow.cohort.states import StateSpans
from lexisflow.core.notes import quietly
from lexisflow.rates.cox import fit_cox_to_records
from lexisflow.rates.fitting.model_data import ModelData
from lexisflow.rates.formula.parsing import Formula
from lexisflow.study.sections.tables import Table

_FIT = ("person_years", "log_likelihood", "null_log_likelihood")


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    values = FormulaValues(Formula.parse(settings.formula), settings.split)
    rows, cautions = _at_risk(settings, inputs.register(), values)
    events, time = rows["lex_event"].cast(pl.Float64).to_numpy(), rows["lex_dur"].to_numpy()
    with quietly():
        model = fit_cox_to_records(
            ModelData(rows, events, time),
            settings.formula,
            scale="lex_time",
            ties=settings.ties,
            errors=settings.errors,
            cluster="lex_person" if settings.errors == "robust" else None,
        )
    most_each = int(np.bincount(rows["lex_person"], events).max())
    report = ModelResult(model, values, "hazard ratio", settings.level, model.cases, most_each)
    report.add_contrasts(settings.contrasts)
    at_risk = f" from {joined(settings.from_states, 'or')}" if settings.from_states else ""
    variance = (
        "sandwich variance over persons" if settings.errors == "robust" else "model's variance"
    )
    return report.result(
        "Cox model",
        f"A Cox model of the transitions{at_risk} to {joined(settings.to, 'or')}, with the "
        f"formula {model.formula}, was fitted on the scale of {scale_words(settings.scale)}, with "
        f"delayed entry and {settings.ties.capitalize()}'s method for ties. "
        f"{values.methods()}Limits are Wald's, with the {variance}.",
        {"cases": model.cases, **{name: getattr(model, name) for name in _FIT}},
        cautions,
    )


def _at_risk(
    settings: Settings, register: Register, values: FormulaValues
) -> tuple[pl.DataFrame, list[str]]:
    """The pieces of follow-up at risk, with only what the model reads, and what was left out."""
    outcome = settings.outcome(register.study)
    table = Table(split=settings.split, by=settings.groupings(register.study), outcome=outcome)
    parts, totals, persons = [], [], 0
    for follow_up in register.follow():
        totals.append(_by_state(follow_up.censored_at(outcome).episodes))
        parts.append(_pieces(settings, follow_up, table, values, persons))
        persons += follow_up.persons.height
    total = pl.concat(totals, how="diagonal").fill_null(0)
    rows = pl.concat(parts, how="vertical_relaxed")
    total, cautions = states_at_risk(total, settings.to, settings.from_states)
    cases = total.select(f"to_{state}" for state in set(settings.to)).to_numpy().sum()
    cases -= rows["lex_event"].sum()
    years = total["person_years"].to_numpy().sum() - rows["lex_dur"].to_numpy().sum()
    if years > 1e-3:
        cautions += left_out("outside the breaks of `split`", {"case": cases, "person-year": years})
    return values.of_cells(rows), cautions


def _by_state(episodes: StateSpans) -> pl.DataFrame:
    """The person-years and entries of each state, laid out as a table is."""
    rows = pl.DataFrame({"state": episodes.state, "person_years": episodes.spans.duration})
    entered = episodes.entered.drop_nulls().unique()
    rows = rows.with_columns((episodes.entered == name).alias(f"to_{name}") for name in entered)
    return rows.group_by("state").sum().cast({"state": pl.String})


def _pieces(
    settings: Settings, follow_up: FollowUp, table: Table, values: FormulaValues, persons: int
) -> pl.DataFrame:
    rows, days = follow_up.rows(table), StudyCalendar(follow_up.study.calendar)
    if settings.from_states:
        rows = rows.filter(pl.col("state").is_in(settings.from_states))
    wanted = set(values.formula.columns) - set(rows.columns)
    birth, entry = rows["lex_birth"].to_numpy(), rows["lex_entry"].to_numpy()
    if "entry_age" in wanted:
        rows = rows.with_columns(entry_age=days.age(birth, entry))
    if "entry_period" in wanted:
        rows = rows.with_columns(entry_period=days.year(entry))
    return rows.select(
        *values.formula.columns,
        "lex_dur",
        lex_person=pl.col("lex_id").rle_id() + persons,
        lex_time=since_origin(settings.scale),
        lex_event=pl.col("lex_entered").is_in(settings.to).fill_null(False),
    )
