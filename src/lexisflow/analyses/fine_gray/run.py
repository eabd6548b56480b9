"""`type: fine_gray`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.fine_gray.settings import Settings
from lexisflow.analyses.result import AnalysisResult, Caution, ResultFigure
from lexisflow.analyses.shared.figures import model_figures
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.models.formula_values import FormulaValues
from lexisflow.analyses.shared.models.model_result import ModelResult
from lexisflow.analyses.shared.persons.blocks import blocks_of, on_disk
from lexisflow.analyses.shared.persons.first_events import PAUSED, first_events
from lexisflow.analyses.shared.persons.follow_up import COUNT, TIME, Usage, add_up
from lexisflow.analyses.shared.persons.noon import noon_sentence
from lexisflow.analyses.shared.scope import Scope
from lexisflow.analyses.shared.words import by_words, counted, joined, left_out, names_of
from lexisflow.core.errors import EstimationError
from lexisflow.core.groups import group_numbers
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.multistate.fine_gray import PersonBlock, Terms, fit_to_blocks
from lexisflow.multistate.subdistribution import CENSORED, COMPETING, EVENT
from lexisflow.rates.formula.design import Design, collapse, complete
from lexisflow.rates.formula.parsing import Formula
from lexisflow.rates.formula.patterns import Patterns
from lexisflow.study import Study
from lexisflow.study.formula_words import terms_sentence

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_OUTCOME = "lex_outcome"
_RATIO = "subdistribution hazard ratio"


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """The persons, counted by their covariates and by when and how their follow-up ends."""
    ends, usage = _ends(settings, follow_up.study), Usage(follow_up)
    entered = pl.col("lex_entered")
    other = pl.when(entered.is_in(ends)).then(COMPETING).otherwise(CENSORED)
    outcome = pl.when(entered == settings.outcome).then(EVENT).otherwise(other).cast(pl.Int8)
    persons = (
        usage.of(rows).select(TIME, outcome.alias(_OUTCOME), PAUSED, *settings.variables)
        for rows in first_events(follow_up, ends, settings.variables)
    )
    return {"persons": add_up(persons, is_sorted=False), **usage.part()}


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    assert inputs.study is not None
    ends, store = _ends(settings, inputs.study), on_disk(inputs)
    values = FormulaValues(Formula.parse(settings.formula), {}, inputs.study)
    values.formula.refuse("s", "strata", "offset")
    counts = dict.fromkeys(("missing", "paused", "cases"), 0)
    blocks = store(_persons(settings, inputs, values.formula, counts))
    names, scope = inputs.study.names, Scope.of_follow_up([settings.outcome], inputs.study)
    earlier = names.outcome(name for name in ends if not inputs.study.events[name].absorbing)
    cautions = Usage.cautions(inputs.parts, f"who had {earlier} before entry")
    which = "with a missing covariate"
    cautions += left_out(which, {"person": counts["missing"]}, which)
    if paused := counts["paused"]:
        text = "The first gap in follow-up censors {}."
        cautions.append(
            Caution(text.format(counted(paused, "person")), text.format("some persons"))
        )
    if not (cases := counts["cases"]):
        raise EstimationError(f"Nobody has {settings.outcome} as their first event.")
    patterns = store(
        collapse(
            values.formula,
            x.frame,
            x.counts * (x.outcome == EVENT),
            x.counts * x.duration,
            x.counts,
        )[0]
        for x in blocks
    )
    design = Design.learn(values.formula, Patterns(patterns), intercept=False)
    fit = fit_to_blocks(blocks, [Terms(design)], settings.outcome, store)
    fit = replace(fit, level=settings.level, notes=tuple(design.notes()))
    others = joined([names.event(name) for name in ends[1:]])
    competing = f"with {others} competing" if others else "with no competing event"
    told = replace(scope, limits=scope.limits + f", {competing}" * bool(others))
    report = ModelResult(fit, values, _RATIO, settings.level, cases, scope=told)
    groups = by_words(settings.censoring_by, " in each group of {}", inputs.study)
    return report.result(
        f"Fine-Gray model{scope.outcome}",
        f"The cumulative risk{scope.outcome} by time since entry, {competing}, was "
        "regressed on values at entry by Fine and Gray's model, with Breslow's method "
        f"for ties, weights from the Kaplan-Meier curve of censoring{groups}, and sandwich "
        f"standard errors. {terms_sentence(values.formula, inputs.study.names)}"
        f"{noon_sentence(inputs.study.calendar)} A ratio above 1 means a higher "
        "cumulative risk, but it is neither a ratio of risks nor one of rates.",
        {"cases" if name == "event" else name: count for name, count in fit.outcomes.items()},
        cautions,
    )


def _persons(
    settings: Settings, inputs: Inputs, formula: Formula, counts: dict[str, int]
) -> Iterator[PersonBlock]:
    """The blocks of persons with all covariates. It adds to `counts` as it goes."""
    # Those who lack a value are a group too.
    groups: dict[tuple[object, ...], int] = {}
    for rows in blocks_of(inputs, "persons", [TIME, *settings.variables]):
        known = rows.filter(complete(formula, rows))
        counts["missing"] += int(rows[COUNT].sum()) - int(known[COUNT].sum())
        counts["paused"] += int(known.filter(PAUSED)[COUNT].sum())
        counts["cases"] += int(known.filter(pl.col(_OUTCOME) == EVENT)[COUNT].sum())
        if known.height:
            firsts, group = group_numbers(known, settings.censoring_by)
            keys = (
                known.select(settings.censoring_by)[firsts].rows()
                if settings.censoring_by
                else [()]
            )
            yield PersonBlock(
                known.select(formula.columns or TIME),
                known[TIME].to_numpy() / TICKS_PER_YEAR,
                known[_OUTCOME].to_numpy(),
                np.array([groups.setdefault(key, len(groups)) for key in keys])[group],
                known[COUNT].cast(pl.Float64).to_numpy(),
            )


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """The effects."""
    outcome = f" of {names_of(study).event(settings.outcome)}"
    return model_figures(sheets, _RATIO, study, level=settings.level, outcome=outcome)


def _ends(settings: Settings, study: Study) -> list[str]:
    """The outcome, and then the events that compete with it."""
    absorbing = [name for name, event in study.events.items() if event.absorbing]
    return list(dict.fromkeys([settings.outcome, *settings.competing, *absorbing]))
