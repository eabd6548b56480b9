"""`type: restricted_mean`: the area under a Kaplan-Meier curve, up to a horizon."""

from statistics import NormalDist
from typing import Literal

import polars as pl

from lexisflow import analyses


class Settings(analyses.Analysis):
    """The mean number of years free of an event, within a horizon from entry."""

    type: Literal["restricted_mean"]
    outcome: list[str]
    """The events, of which the first counts. Any other end of follow-up censors."""
    years: float
    """The horizon."""

    def reads_cohort(self) -> bool:
        return True


def part(settings: Settings, follow_up: analyses.FollowUp) -> dict[str, pl.DataFrame]:
    """By time since entry, the change in the number at risk and the events. Both add up."""
    rows = follow_up.lexis(
        split={"since_entry": [0, settings.years]}, outcome=settings.outcome
    ).frame
    start, is_event = pl.col("since_entry"), pl.col("lex_entered").is_in(settings.outcome)
    starts = rows.select(time=start, change=1, events=0)
    ends = rows.select(time=start + pl.col("lex_dur"), change=-1, events=is_event.cast(pl.Int32))
    return {"steps": pl.concat([starts, ends]).group_by(pl.col("time").round(6)).sum()}


def reduce(settings: Settings, inputs: analyses.Inputs) -> analyses.AnalysisResult:
    steps = inputs.parts.concat("steps").group_by("time").sum().sort("time")
    at_risk, events = pl.col("change").cum_sum().shift(fill_value=0), pl.col("events")
    width = pl.col("time").shift(-1, fill_value=settings.years) - pl.col("time")
    areas = (1 - events / at_risk).fill_nan(1).cum_prod() * width
    later = areas.cum_sum(reverse=True)
    error = (later**2 * events / at_risk / (at_risk - events)).fill_nan(0).sum().sqrt()
    reach = NormalDist().inv_cdf((1 + settings.level) / 2) * error
    mean = areas.sum()
    sheet = steps.select(events.sum(), estimate=mean, lower=mean - reach, upper=mean + reach)
    subject = f"The mean number of years free of {' and '.join(settings.outcome)}"
    # Each event is a person's first, so the events are as many persons.
    release = analyses.Release("Years", labels=[], rests_on=[analyses.Support("events", "events")])
    text = f"{subject} is {sheet['estimate'][0]:.2f}."
    return analyses.AnalysisResult(
        title="Restricted mean",
        findings=[analyses.Finding(text, subject, sheet="estimates", row=0)],
        methods=f"The area under the Kaplan-Meier curve was taken up to {settings.years:g} years.",
        tables={"estimates": analyses.ResultSheet(sheet, "The restricted mean", release)},
    )
