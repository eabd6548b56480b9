"""`type: fine_gray`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import polars as pl

from lexisflow.analyses.fine_gray.settings import Settings
from lexisflow.analyses.inputs import Inputs
from lexisflow.analyses.result import AnalysisResult, Caution, ResultFigure
from lexisflow.analyses.shared.figures import model_figures
from lexisflow.analyses.shared.first_events import PAUSED, first_events
from lexisflow.analyses.shared.follow_up import TIME, Usage, add_up, repeated
from lexisflow.analyses.shared.formula_values import FormulaValues
from lexisflow.analyses.shared.model_result import ModelResult
from lexisflow.analyses.shared.noon import noon_sentence
from lexisflow.analyses.shared.words import by_words, counted, joined, left_out
from lexisflow.core.errors import EstimationError
from lexisflow.core.groups import group_numbers
from lexisflow.core.notes import quietly
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.followup import Lexis
from lexisflow.multistate import fit_fine_gray
from lexisflow.rates.formula.design import complete
from lexisflow.rates.formula.parsing import Formula
from lexisflow.study import Study

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

#: No event can have this name, since it has a space.
_AT_RISK = "at risk"
_RATIO = "subdistribution hazard ratio"


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """The persons, counted by their covariates and by when and how their follow-up ends."""
    ends, usage = _ends(settings, follow_up.study), Usage(follow_up)
    entered = pl.col("lex_entered")
    end = pl.when(entered.is_in(ends)).then(entered).otherwise(pl.lit(_AT_RISK))
    persons = add_up(
        usage.of(rows).select(PAUSED, TIME, end.alias("lex_to"), *settings.variables)
        for rows in first_events(follow_up, ends, settings.variables)
    )
    return {"persons": persons, **usage.part()}


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    assert inputs.study is not None
    ends, persons = _ends(settings, inputs.study), repeated(add_up(inputs.parts.each("persons")))
    earlier = joined([name for name in ends if not inputs.study.events[name].absorbing], "or")
    cautions = Usage.cautions(inputs.parts, f"who had {earlier} before entry")
    values = FormulaValues(Formula.parse(settings.formula), {}, inputs.study)
    known = persons.filter(complete(values.formula, persons))
    which = "with a missing covariate"
    cautions += left_out(which, {"person": persons.height - known.height}, which)
    if paused := known[PAUSED].sum():
        text = "The first gap in follow-up censors {}."
        cautions.append(
            Caution(text.format(counted(paused, "person")), text.format("some persons"))
        )
    if settings.outcome not in known["lex_to"]:
        raise EstimationError(f"Nobody has {settings.outcome} as their first event.")
    states = pl.Enum([_AT_RISK, *ends])
    records = known.with_columns(
        pl.col("lex_to").cast(states),
        lex_id=pl.int_range(pl.len()),
        lex_dur=pl.col(TIME) / TICKS_PER_YEAR,
        lex_time=0.0,
        lex_from=pl.lit(_AT_RISK, states),
        # Those who lack a value are a group too.
        lex_censoring=group_numbers(known, settings.censoring_by)[1],
    )
    with quietly():
        fit = fit_fine_gray(
            Lexis(records, ("lex_time",)),
            settings.formula,
            to=settings.outcome,
            censoring_by="lex_censoring",
            level=settings.level,
        )
    cases = known.filter(lex_to=settings.outcome).height
    report = ModelResult(fit, values, _RATIO, settings.level, cases)
    competing = f"with {joined(ends[1:])} competing" if ends[1:] else "with no competing event"
    groups = by_words(settings.censoring_by, " in each group of {}")
    return report.result(
        f"Fine-Gray model of {settings.outcome}",
        f"The cumulative risk of {settings.outcome} by time since entry, {competing}, was "
        f"regressed on {settings.formula} at entry by Fine and Gray's model, with Breslow's method "
        f"for ties, weights from the Kaplan-Meier curve of censoring{groups}, and sandwich "
        f"standard errors.{noon_sentence(inputs.study.calendar)} A ratio above 1 means a higher "
        "cumulative risk, but it is neither a ratio of risks nor one of rates.",
        {"cases" if name == "event" else name: count for name, count in fit.outcomes.items()},
        cautions,
    )


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """The effects."""
    return model_figures(sheets, _RATIO, study)


def _ends(settings: Settings, study: Study) -> list[str]:
    """The outcome, and then the events that compete with it."""
    absorbing = [name for name, event in study.events.items() if event.absorbing]
    return list(dict.fromkeys([settings.outcome, *settings.competing, *absorbing]))
