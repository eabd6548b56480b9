"""What was found: the size of the cohort, and each analysis's sentences."""

import re
from collections.abc import Iterator

from lexisflow.core.rate_table import PERSON_YEARS, RateColumns, count_column
from lexisflow.report.blocks import Block, Paragraph, Span, paragraph, with_keys
from lexisflow.report.hidden import HIDDEN
from lexisflow.report.material import Material, Summary
from lexisflow.report.tables.numbers import count_text
from lexisflow.study import Study
from lexisflow.study.names import heading
from lexisflow.study.phrases import in_words

#: An analysis with more findings than this has only its first ones at the top of the report.
_MOST_FINDINGS = 4
#: Word may end a line after a hyphen, and the number on the next would read as positive.
_MINUS = re.compile(r"(?<= )-(?=\d)")


def findings(material: Material) -> Iterator[Block]:
    if material.study.cohort:
        yield paragraph(_cohort_finding(material), role="finding")
    of_design = material.design["cautions"]
    for name, anchor in anchors(material).items():
        summary = material.analyses[None][name]
        lead = Span(analysis_title(material, name), "strong", anchor)
        told = [as_spans(x, summary) for x in sentences(summary, material.is_release) or [""]]
        if len(told) > _MOST_FINDINGS:
            told = told[: _MOST_FINDINGS - 1]
            told[-1] += [Span(" "), Span("More below.", link=anchor)]
        yield paragraph(lead, ". ", *told[0], role="finding")
        yield from (paragraph(*spans) for spans in told[1:])
        yield from (caution(x) for x in summary.get("main_cautions", ()) if x not in of_design)
    yield from (caution(x, "Caution on the comparison of the arms") for x in of_design)
    if material.warnings:
        yield paragraph(
            f"Read the warning{'s' * (len(material.warnings) > 1)} under ",
            Span("Data quality", link="quality"),
            " before you rely on these numbers.",
            role="warning",
        )


def anchors(material: Material) -> dict[str, str]:
    """The main study's analyses, in the order of the study file."""
    return {name: f"analysis-{place}" for place, name in enumerate(material.study.analyses, 1)}


def analysis_title(material: Material, name: str) -> str:
    """Its label, or else what its type calls it, and its name if that does not tell it apart."""
    if (label := material.study.names.analysis(name)) != name:
        return heading(label)
    titles = {x: summary.get("title") for x, summary in material.analyses[None].items()}
    if not (title := titles.get(name)):
        return name
    return title if list(titles.values()).count(title) == 1 else f"{title} ({name})"


def sentences(summary: Summary, is_release: bool) -> list[str]:
    """An analysis's findings, or why it has none."""
    if failure := summary["failure"]:
        return [failure if is_release else f"This analysis failed. {failure}"]
    return list(summary["findings"])


def as_spans(text: str, summary: Summary) -> list[Span]:
    """Of an analysis's `sentences`, only an error names keys."""
    return with_keys(text) if summary["failure"] else [Span(_MINUS.sub("\u2212", text))]


def caution(text: str, lead: str = "Caution") -> Paragraph:
    return paragraph(Span(f"{lead}: ", "strong"), *with_keys(text), role="caution")


def _cohort_finding(material: Material) -> str:
    """The size of the cohort. A release may leave states out, so its sums are of those listed."""
    study, followed = material.study, material.rows("flow.csv")[-1]["kept"]
    if followed == HIDDEN:
        return "Too few persons were followed to give their number."
    has_sets = bool(study.design and study.design.has_risk_sets)
    who = "exposed " * has_sets + ("person was" if followed == "1" else "persons were")
    start = f"{'About ' * material.is_release}{count_text(followed)} {who} followed"
    start += ", with their comparators," * has_sets
    if not (rows := material.rows("transitions.csv")):
        return start.rstrip(",") + "."

    def total(column: str) -> float | None:
        values = [row[column] for row in rows]
        return None if HIDDEN in values else sum(map(float, values))

    if (person_years := total(PERSON_YEARS)) is not None:
        start += f" for {person_years:,.0f} person-years"
    totals = {x: total(count_column(x)) for x in RateColumns.of(list(rows[0])).states}
    totals = {x: totals[x] for x in _states_of_one_event(study) if x in totals}
    told = [start.rstrip(",") + "."]
    if counts := [_cases(study, state, count) for state, count in totals.items() if count]:
        is_one = [x for x in totals.values() if x] == [1]
        told.append(f"There {'was' if is_one else 'were'} {in_words(counts)}.")
    told += ["A comparator counts once for each set."] * has_sets
    told += ["These totals are of the states that are listed."] * material.is_release
    return " ".join(told)


def _states_of_one_event(study: Study) -> list[str]:
    """The states whose entries are all the cases of an event. Those to MI+Stroke are of two."""
    events = study.events
    passing = [x for x, event in events.items() if event.changes_state and not event.absorbing]
    is_plain = len(passing) < 2 or study.history == "last"
    return [x for x, event in events.items() if not event.to and (is_plain or x not in passing)]


def _cases(study: Study, state: str, count: float) -> str:
    outcome, plural = study.names.outcome([state]), "s" * (count != 1)
    if outcome.lower() == "death":
        return f"{count:,.0f} death{plural}"
    return f"{count:,.0f} case{plural} of {outcome}"
