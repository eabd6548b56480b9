"""`type: adherence`."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.adherence.settings import Settings
from lexisflow.analyses.result import (
    AnalysisResult,
    Caution,
    Finding,
    Release,
    ResultFigure,
    ResultSheet,
    Support,
)
from lexisflow.analyses.shared.groups import each_group, require_few_groups, values_of
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.persons.follow_up import add_up
from lexisflow.analyses.shared.words import (
    MOST_FINDINGS,
    by_words,
    counted,
    group_name,
    joined,
    left_out,
    names_of,
    row_finding,
    short_name,
    variable_words,
)
from lexisflow.cohort.dates import is_new
from lexisflow.cohort.periods.drugs import drug_exposure
from lexisflow.comparisons.adherence import (
    PERSONS,
    PROPORTION,
    SLACK,
    adherence_by_group,
    proportions,
    share_limits,
)
from lexisflow.followup.intervals.cutting import cut_spans
from lexisflow.followup.intervals.walking import Spans
from lexisflow.study import Study
from lexisflow.study.fields import years
from lexisflow.study.sections.design import PERSON

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_COUNTS, _SETS = "counts", "sets"
#: If more than this share have no day covered, the cohort is hardly one of users.
_MANY = 0.1
_NONE, _FULL = pl.col(PROPORTION) == 0, pl.col(PROPORTION) == 1
_Supporting = Callable[[pl.Series], Support]


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """The number of persons in each group with each proportion, which is null if they have none."""
    periods, horizon = follow_up.periods, years(settings.horizon) if settings.horizon else math.inf
    until = periods.entry + horizon
    stays = periods.stays.clipped(periods.entry, until)
    spans = Spans(stays.person, stays.start, stays.end - stays.start)
    is_covered = np.zeros(len(spans), np.bool_)
    for name in settings.drug:
        supplied = follow_up.study.drugs[name].model_copy(update={"grace": "0", "lag": "0"})
        exposure = drug_exposure(supplied, follow_up.purchases[name], len(until))
        cut = cut_spans(spans, exposure.bounds, exposure.time)
        spans = cut.of(spans)
        is_covered = is_covered[cut.record] | np.append(exposure.exposed, False)[cut.at_start]
    shares = proportions(spans, is_covered, follow_up.purchases[settings.drug[0]].pauses, until)
    followed = periods.stays.person[is_new(periods.stays.person)]
    rows = follow_up.at_entry(settings.by).with_columns(shares[followed])
    rows = rows.drop("lex_id").with_columns(pl.selectors.enum().cast(pl.String))
    most_sets = 1
    if _has_risk_sets(follow_up.study) and rows.height:
        most_sets = int(follow_up.at_entry([PERSON])[PERSON].unique_counts().to_numpy().max())
    return {_COUNTS: add_up([rows], [PERSONS]), _SETS: pl.DataFrame({"most": most_sets})}


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    assert inputs.study is not None
    by, everyone = settings.by, add_up(inputs.parts.each(_COUNTS), [PERSONS])
    counts = everyone.drop_nulls(PROPORTION)
    require_few_groups(counts, by)
    estimates = adherence_by_group(counts, by, settings.threshold, settings.level)
    # Under risk-set matching a person counts once for each set, but only once in a release's rules.
    support = partial(Support.of_events, most_each=inputs.parts.concat(_SETS).max().item())
    sheets = {
        "estimates": ResultSheet(estimates, "Proportion of days covered, and adherent persons"),
        **_with_limits(settings, estimates, counts, support),
        "distribution": _distribution(settings, counts, support),
    }
    frames = {name: sheet.frame for name, sheet in sheets.items()}
    groups = by_words(variable_words(by, inputs.study))
    return AnalysisResult(
        title=f"Adherence to {_drugs(settings, inputs.study)}{groups}",
        findings=_findings(settings, frames, inputs.study),
        methods=_methods(settings, inputs.study),
        tables=sheets,
        figures=figures(settings, frames, inputs.study),
        cautions=_cautions(settings, everyone, inputs.study),
    )


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """A histogram of the proportions in each group or, if there are too many, their means."""
    from lexisflow.analyses.shared.figures import (
        MOST_PANELS,
        group_figures,
        new_panels,
        panel_grid,
        panel_title,
    )
    from lexisflow.plots.shared.style import COLOURS, ready

    groups = [*each_group(sheets["distribution"], settings.by)] if "distribution" in sheets else []
    if not 0 < len(groups) <= MOST_PANELS:
        means, axis = sheets.get("mean"), "Mean proportion of days covered"
        return (
            {}
            if means is None
            else group_figures(
                "mean", means, settings.by, {}, axis, level=settings.level, study=study
            )
        )
    edges, (figure, panels) = _edges(settings), new_panels(len(groups))
    highest = max(rows["estimate"].to_numpy().max() for _, rows in groups)
    for index, (axes, (key, rows)) in enumerate(zip(panels, groups, strict=True)):
        left = rows[PROPORTION].to_numpy()
        width = edges[np.searchsorted(edges, left, "right")] - left
        colours = [COLOURS[0] if is_adherent else COLOURS[-1] for is_adherent in rows["adherent"]]
        ready(axes).bar(left, rows["estimate"], width, align="edge", color=colours, edgecolor="w")
        axes.axvline(settings.threshold, color="0.2", linewidth=1, linestyle="--")
        axes.set(xlim=(0, edges[-1]), ylim=(0, 1.05 * highest), xlabel="Proportion of days covered")
        axes.set_ylabel("" if index % panel_grid(len(groups))[1] else "Share of persons")
        panel_title(axes, short_name(values_of(key), study))
    caption = (
        f"Persons by the proportion of days covered by {_drugs(settings, study)}. Those from "
        f"the dashed line at {settings.threshold:g} on are adherent. A release has no bar where it "
        "withholds the share."
    )
    return {"distribution": ResultFigure(figure, caption)}


def _drugs(settings: Settings, study: Study | None) -> str:
    return joined(list(map(names_of(study).drug, settings.drug)), "or")


def _has_risk_sets(study: Study) -> bool:
    return study.design is not None and study.design.has_risk_sets


def _with_limits(
    settings: Settings, estimates: pl.DataFrame, counts: pl.DataFrame, support: _Supporting
) -> dict[str, ResultSheet]:
    """The mean and the share, each as a sheet that can be released."""
    by, persons = settings.by, pl.col(PERSONS)
    # A mean near 0 or 1 rests on the few who are not at that end.
    ends = pl.concat(
        rows.select(some=persons.filter(~_NONE).sum(), gaps=persons.filter(~_FULL).sum())
        for _, rows in each_group(counts, by)
    )
    adherent, others = estimates["adherent"], estimates[PERSONS] - estimates["adherent"]
    about = {
        "mean": ("Mean proportion of days covered", list(ends)),
        "share": ("Share of persons who are adherent", [adherent, others]),
    }
    return {
        name: ResultSheet(
            estimates.select(
                *by, estimate=name, lower=f"{name}_lower", upper=f"{name}_upper"
            ).with_columns(estimates[PERSONS]),
            release=Release(what, by, list(map(support, sides)), subgroups=by, counts=[PERSONS]),
        )
        for name, (what, sides) in about.items()
    }


def _edges(settings: Settings) -> np.ndarray:
    """Tenths and the threshold. With a threshold of 1, the fully covered get a band beyond it."""
    return np.union1d(np.arange(11 + (settings.threshold == 1)) / 10, [settings.threshold])


def _distribution(settings: Settings, counts: pl.DataFrame, support: _Supporting) -> ResultSheet:
    """Each group's share of persons in each band, which is named by its lowest PROPORTION."""
    by, lefts, persons = settings.by, _edges(settings)[:-1], pl.col(PERSONS)
    band = lefts[np.searchsorted(lefts - SLACK, counts[PROPORTION].to_numpy(), "right") - 1]
    rows = add_up([counts.with_columns(pl.Series(PROPORTION, band))], [PERSONS])
    rows = rows.sort(*by, PROPORTION, nulls_last=True)
    size = rows.with_columns(persons.sum().over(by) if by else persons.sum())[PERSONS]
    lower, upper = share_limits(rows[PERSONS].to_numpy(), size.to_numpy(), settings.level)
    rows = rows.with_columns(
        adherent=pl.col(PROPORTION) >= settings.threshold,
        estimate=persons / size,
        lower=lower,
        upper=upper,
    )
    # The adherent are a known total, and so are the others. Each side's bands are its subgroups.
    sides = [support(rows[PERSONS]), support(size - rows[PERSONS])]
    labels = [*by, "adherent", PROPORTION]
    what = "Share of persons by their proportion of days covered"
    return ResultSheet(rows, release=Release(what, labels, sides, subgroups=[*by, PROPORTION]))


def _findings(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study
) -> list[str | Finding]:
    drugs, estimates = _drugs(settings, study), sheets["estimates"]
    time = f"within {settings.horizon} of entry" if settings.horizon else "during follow-up"
    subjects = {
        "mean": f"The mean proportion of days covered by {drugs} {time}",
        "share": f"The share of persons with at least {100 * settings.threshold:g}% of their days "
        f"covered by {drugs} {time}",
    }
    findings: list[str | Finding] = []
    shown = estimates.with_row_index("lex_row").sort(PERSONS, descending=True, maintain_order=True)
    for row in shown[: MOST_FINDINGS // 2].sort("lex_row").iter_rows(named=True):
        group = group_name({name: row[name] for name in settings.by}, ", for {},", study)
        for name, subject in subjects.items():
            values = row[name], row[f"{name}_lower"], row[f"{name}_upper"]
            findings.append(
                row_finding(
                    subject + group,
                    values,
                    settings.level,
                    name,
                    row["lex_row"],
                    counted(row[PERSONS], "person"),
                    percent=True,
                )
            )
    adherent, persons = estimates["adherent", PERSONS].sum().row(0)
    more = " The table has every group." * (estimates.height > MOST_FINDINGS // 2)
    in_all = f"In all, {adherent:,} of {counted(persons, 'person')} adhere to {drugs}.{more}"
    return [*findings, in_all]


def _cautions(settings: Settings, everyone: pl.DataFrame, study: Study) -> list[Caution]:
    texts = [
        f"With `method: extrapolate`, how long a purchase of {study.names.drug(name)} lasts is "
        "inferred from when "
        "the person buys, so those who take too little look adherent. Use `dose` or `supply`."
        for name in settings.drug
        if study.drugs[name].method == "extrapolate"
    ]
    design = study.design
    stopped = {x for arm in design.arms.values() for x in arm.drug} if design else set()
    if design and design.is_on_treatment and stopped & {*settings.drug}:
        texts.append(
            "Follow-up on treatment ends when a person stops the drug, so only gaps within its "
            "grace period count, and nearly everyone looks adherent. Measure adherence with "
            "`follow_up: intention_to_treat`."
        )
    cautions = [Caution(text, text, is_main=True) for text in texts]
    without = int(everyone.filter(pl.col(PROPORTION).is_null())[PERSONS].sum())
    never = int(everyone.filter(_NONE)[PERSONS].sum())
    used = int(everyone[PERSONS].sum()) - without
    if never > _MANY * used:
        meaning = (
            f"had no day covered by {_drugs(settings, study)}, and count with a proportion of "
            "zero. If they never started it, this measures use and not adherence. Let follow-up "
            "begin at the first purchase."
        )
        text = f"{never:,} of {counted(used, 'person')} {meaning}"
        cautions.append(Caution(text, f"More than a tenth of the persons {meaning}", is_main=True))
    which = "with no follow-up outside stays"
    return cautions + left_out(which, {"person": without}, which)


def _methods(settings: Settings, study: Study) -> str:
    drugs = [study.drugs[name] for name in settings.drug]
    within = f" within {settings.horizon} of entry" if settings.horizon else ""
    unused = [
        words
        for key, words in (("grace", "grace period"), ("lag", "lag"))
        if any(years(getattr(drug, key)) for drug in drugs)
    ]
    without = f", without any {joined(unused, 'or')}" if unused else ""
    stays = ""
    if paused_by := drugs[0].paused_by:
        stays = (
            f" The stays listed in {paused_by.source} counted neither as covered nor as "
            "follow-up, and persons with no other time were left out."
        )
    design, each = study.design, "once for each set" if _has_risk_sets(study) else "once"
    unweighted = " The design's weights were not used." * bool(design and design.is_weighted)
    groups = by_words(variable_words(settings.by, study), " Groups were made by {} at entry.")
    return (
        f"A person's proportion of days covered was the share of their follow-up{within} that "
        f"purchases of {_drugs(settings, study)} covered{without}. Supply from before entry "
        f"counted.{stays} Persons were adherent if the proportion was at least "
        f"{settings.threshold:g}. Each person counted {each}, however long they were "
        "followed."
        f"{unweighted}{groups} Means have t limits, and shares Wilson's limits."
    )
