"""`type: fine_gray`."""

from typing import TYPE_CHECKING

import polars as pl

from lexisflow.core.errors import EstimationError
from lexisflow.core.notes import quietly
from lexisflow.core.time import TOLERANCE
from lexisflow.followup import Lexis
from lexisflow.multistate import fit_fine_gray
from lexisflow.pipeline.analyses._covariates import Covariates, knot_sentences
from lexisflow.pipeline.analyses._episodes import at_entry, left_out
from lexisflow.pipeline.analyses._inputs import Inputs
from lexisflow.pipeline.analyses._model_report import ModelReport
from lexisflow.pipeline.analyses._outcome import Outcome, Sheet
from lexisflow.rates.design import complete
from lexisflow.rates.formula import Formula
from lexisflow.study.analyses.fine_gray import Settings
from lexisflow.study.tables import Table

if TYPE_CHECKING:
    from lexisflow.pipeline.cohort.follow_up import FollowUp

#: No event can have this name, since it has a space.
_AT_RISK = "at risk"


def run(settings: Settings, inputs: Inputs) -> Outcome:
    register, parts, followed = inputs.register(), [], 0
    absorbing = [name for name, event in register.study.events.items() if event.absorbing]
    ends = list(dict.fromkeys([settings.event, *settings.competing, *absorbing]))
    for part in register.follow():
        parts.append(_persons(part, settings, ends))
        followed += part.followed()
    persons = pl.concat(parts)
    cautions = left_out(followed, persons.height, "they had one of the events before entry")
    covariates = Covariates(Formula.parse(settings.formula), {})
    known = persons.filter(complete(covariates.formula, persons))
    if missing := persons.height - known.height:
        cautions.append(f"{missing:,} persons with a missing covariate are left out.")
    if cut_short := known["lex_paused"].sum():
        cautions.append(f"{cut_short:,} persons are censored at the first gap in their follow-up.")
    if settings.event not in known["lex_to"]:
        raise EstimationError(f"Nobody has {settings.event} as their first event.")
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
            to=settings.event,
            censoring_by=settings.censoring_by,
            level=settings.level,
        )
    cases = known.filter(lex_to=settings.event).height
    report = ModelReport(fit, covariates, "subdistribution hazard ratio", settings.level, cases)
    competing = f"with {', '.join(ends[1:])} competing" if ends[1:] else "with no competing event"
    groups = (
        f" in each group of {', '.join(settings.censoring_by)}" if settings.censoring_by else ""
    )
    return Outcome(
        title=f"Fine-Gray model of {settings.event}",
        findings=report.findings,
        methods=f"The cumulative risk of {settings.event} by time since entry, {competing}, was "
        f"regressed on {settings.formula} at entry by Fine and Gray's model, with Breslow's method "
        f"for ties, weights from the Kaplan-Meier curve of censoring{groups}, and sandwich "
        "standard errors. The ratios compare cumulative risks; they are not ratios of rates. "
        f"{covariates.methods()}".strip(),
        tables={**report.tables, "outcomes": Sheet(pl.DataFrame([fit.outcomes]), "Persons")},
        details=knot_sentences(fit),
        figures=report.figures,
        cautions=[*cautions, *report.cautions],
    )


def _persons(part: "FollowUp", settings: Settings, ends: list[str]) -> pl.DataFrame:
    """A row per person: the time until one of `ends` or censoring, and the covariates."""
    elapsed = pl.col("lex_dur").cum_sum().over("lex_id") - pl.col("lex_dur")
    is_unbroken = pl.col("lex_start") - pl.col("lex_entry") - elapsed <= TOLERANCE
    last = (
        part.rows(Table(outcome=ends))
        .with_columns(lex_unbroken=is_unbroken)
        .with_columns(lex_paused=~pl.col("lex_unbroken").all().over("lex_id"))
        .filter("lex_unbroken")
        .unique("lex_id", keep="last")
    )
    return (
        last.select(
            "lex_id",
            "lex_paused",
            lex_dur=pl.col("lex_start") + pl.col("lex_dur") - pl.col("lex_entry"),
            lex_to=pl.when(pl.col("lex_entered").is_in(ends))
            .then("lex_entered")
            .otherwise(pl.lit(_AT_RISK)),
        )
        .join(at_entry(part, settings.variables()), on="lex_id")
        .drop("lex_id")
    )
