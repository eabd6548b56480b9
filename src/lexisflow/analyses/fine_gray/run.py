"""`type: fine_gray`."""

from typing import TYPE_CHECKING

import polars as pl

from lexisflow.analyses.fine_gray.settings import Settings
from lexisflow.analyses.inputs import Inputs
from lexisflow.analyses.result import AnalysisResult
from lexisflow.analyses.shared.first_events import PAUSED, TIME, time_to_first_event
from lexisflow.analyses.shared.follow_up import Usage, at_entry
from lexisflow.analyses.shared.formula_values import FormulaValues
from lexisflow.analyses.shared.model_result import ModelResult
from lexisflow.analyses.shared.words import by_words, counted, joined, left_out
from lexisflow.core.errors import EstimationError
from lexisflow.core.notes import quietly
from lexisflow.followup import Lexis
from lexisflow.multistate import fit_fine_gray
from lexisflow.rates.formula.design import complete
from lexisflow.rates.formula.parsing import Formula
from lexisflow.study.sections.tables import Table

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

#: No event can have this name, since it has a space.
_AT_RISK = "at risk"


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    register, parts, usage = inputs.register(), [], Usage()
    absorbing = [name for name, event in register.study.events.items() if event.absorbing]
    ends = list(dict.fromkeys([settings.outcome, *settings.competing, *absorbing]))
    for part in register.follow():
        rows = _persons(part, settings, ends)
        usage.add(part, rows)
        parts.append(rows.drop("lex_id"))
    persons = pl.concat(parts)
    earlier = joined([name for name in ends if name not in absorbing], "or")
    cautions = usage.cautions(f"who had {earlier} before entry")
    values = FormulaValues(Formula.parse(settings.formula), {})
    known = persons.filter(complete(values.formula, persons))
    cautions += left_out("with a missing covariate", {"person": persons.height - known.height})
    if paused := known[PAUSED].sum():
        cautions.append(f"The first gap in follow-up censors {counted(paused, 'person')}.")
    if settings.outcome not in known["lex_to"]:
        raise EstimationError(f"Nobody has {settings.outcome} as their first event.")
    states = pl.Enum([_AT_RISK, *ends])
    # Sorted, persons are summed alike whatever their ids and shards.
    records = known.sort(known.columns).with_columns(
        pl.col("lex_to").cast(states),
        lex_id=pl.int_range(pl.len()),
        lex_time=0.0,
        lex_from=pl.lit(_AT_RISK, states),
    )
    with quietly():
        fit = fit_fine_gray(
            Lexis(records, ("lex_time",)),
            settings.formula,
            to=settings.outcome,
            censoring_by=settings.censoring_by,
            level=settings.level,
        )
    cases = known.filter(lex_to=settings.outcome).height
    report = ModelResult(fit, values, "subdistribution hazard ratio", settings.level, cases)
    competing = f"with {joined(ends[1:])} competing" if ends[1:] else "with no competing event"
    groups = by_words(settings.censoring_by, " in each group of {}")
    return report.result(
        f"Fine-Gray model of {settings.outcome}",
        f"The cumulative risk of {settings.outcome} by time since entry, {competing}, was "
        f"regressed on {settings.formula} at entry by Fine and Gray's model, with Breslow's method "
        f"for ties, weights from the Kaplan-Meier curve of censoring{groups}, and sandwich "
        "standard errors. The ratios compare cumulative risks; they are not ratios of rates.",
        {"cases" if name == "event" else name: count for name, count in fit.outcomes.items()},
        cautions,
    )


def _persons(part: "FollowUp", settings: Settings, ends: list[str]) -> pl.DataFrame:
    """A row per person: the time until one of `ends` or censoring, and the covariates."""
    entered = pl.col("lex_entered")
    return (
        time_to_first_event(part.rows(Table(outcome=ends)), ["lex_id"], ["lex_entered"])
        .select(
            "lex_id",
            PAUSED,
            lex_dur=TIME,
            lex_to=pl.when(entered.is_in(ends)).then(entered).otherwise(pl.lit(_AT_RISK)),
        )
        .join(at_entry(part, settings.variables), on="lex_id")
    )
