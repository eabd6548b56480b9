"""The tables of a design: the flow by arm, the arms side by side, weights and the score's model."""

import math
from collections.abc import Sequence
from itertools import groupby

from lexisflow.core.workflow import DESIGN
from lexisflow.report.blocks import Column, Row, Table
from lexisflow.report.hidden import HIDDEN
from lexisflow.report.material import Material, Record
from lexisflow.report.tables.cohort import characteristic_rows, mean_text, percent_text
from lexisflow.report.tables.keys import term_words
from lexisflow.report.tables.numbers import NONE, Style, count_text, fixed, value_of
from lexisflow.study import Study
from lexisflow.study.names import heading
from lexisflow.study.sections.design import ARM
from lexisflow.study.sections.labels import MISSING

ARMS = ("exposed", "comparator")
_WEIGHTS = {
    "weight_sum": "Sum of weights",
    "effective_size": "Effective size",
    "largest_weight": "Largest weight",
}


def arm_name(study: Study, arm: str) -> str:
    """As a heading."""
    return heading(study.names.level(ARM, arm))


def flow_table(material: Material) -> Table:
    """Who is left out of each arm, at which step."""
    sheet = material.sheet(f"{DESIGN}/flow.csv", is_whole=True)
    found = {(row["arm"], row["step"]): row for row in sheet.rows}
    # A release may lack a step in one arm, so the arm with more of them gives their order.
    by_arm = ([step for arm, step in found if arm == each] for each in ARMS)
    steps = list(dict.fromkeys(x for own in sorted(by_arm, key=len, reverse=True) for x in own))
    steps.sort(key=lambda step: step == sheet.rows[-1]["step"])
    columns = [Column("Step", is_number=False)]
    for arm in ARMS:
        columns += [Column(x, group=arm_name(material.study, arm)) for x in ("Left out", "Remain")]
    rows = []
    for step in steps:
        cells = [found.get((arm, step), {}).get(x, "") for arm in ARMS for x in ("lost", "kept")]
        texts = list(map(count_text, cells))
        if step in (steps[0], steps[-1]):
            texts[::2] = [""] * len(ARMS)
        rows.append(Row([step, *texts]))
    return Table("The flow of persons in each arm", sheet.path, columns, rows, _sets_note(material))


def balance_table(material: Material) -> Table:
    """What a paper prints as its Table 1."""
    study, design, terms = material.study, material.study.design, material.design["terms"]
    assert design is not None
    sheet = material.sheet(f"{DESIGN}/balance.csv", is_whole=True)
    how = "matching" if design.match else "weighting" if design.weights else "trimming"
    is_adjusted = design.is_weighted or design.trim is not None
    arms = {row["arm"]: row for row in material.rows(f"{DESIGN}/arms.csv")}
    # Under risk sets there are no comparators before matching, so there is no "before" to compare.
    if design.has_risk_sets and design.match and design.match.comparators == 1:
        is_adjusted = any(arm["persons"] != arm["kept"] for arm in arms.values())
    first = "All exposed, and the comparators drawn" if design.has_risk_sets else f"Before {how}"
    stages = {"persons": first, "kept": f"After {how}"} if is_adjusted else {"persons": ""}
    titles = [*(arm_name(study, arm) for arm in ARMS), "SMD"]
    columns = [Column("", is_number=False)]
    columns += [Column(title, group=stage) for stage in stages.values() for title in titles]
    sizes = ([*(count_text(arms.get(arm, {}).get(x, "")) for arm in ARMS), ""] for x in stages)
    rows = [Row(["Persons", *(cell for stage in sizes for cell in stage)])] if sheet.rows else []
    known = [(terms.get(row["term"], [row["term"], None, False]), row) for row in sheet.rows]
    for variable, run in groupby(known, lambda pair: pair[0][0]):
        levels = []
        for (_, given, is_missing), row in run:
            level = MISSING if is_missing else given or ""
            cells = _balance_cells(row, bool(level), material.is_release)
            levels.append((level, cells[: len(columns) - 1]))
        rows += characteristic_rows(study.names, variable, study.names.axis(variable), levels)
    notes = [
        "SMD is the standardised mean difference, exposed minus comparator. Within ±0.1, the arms "
        "count as alike."
    ]
    if is_adjusted:
        weighted = ", and means and percentages are weighted" * design.is_weighted
        notes.append(f"After {how}, persons are those who were kept{weighted}.")
    caption = "The arms at entry" + f", before and after {how}" * is_adjusted
    if design.has_risk_sets:
        caption = "The exposed and their matched comparators on the index date"
    return Table(caption, sheet.path, columns, rows, [*notes, *_sets_note(material)])


def weights_table(material: Material) -> Table:
    """How much each arm's weights differ. A release has none."""
    sheet, style = material.sheet(f"{DESIGN}/arms.csv", is_whole=True), Style("amount", 1)
    columns = [Column("Arm", is_number=False), *map(Column, ("Persons", *_WEIGHTS.values()))]
    rows = [
        Row(
            [
                arm_name(material.study, row["arm"]),
                *(count_text(row[x]) for x in ("kept", "weight_sum", "effective_size")),
                style.text(row["largest_weight"]),
            ]
        )
        for row in sorted(sheet.rows, key=lambda row: ARMS.index(row["arm"]))
        if _WEIGHTS.keys() <= row.keys()
    ]
    note = "The effective size is the number of persons of equal weight who would tell as much."
    return Table("The weights of those who were kept", sheet.path, columns, rows, [note])


def propensity_table(material: Material) -> Table:
    """The model of being exposed."""
    study, sheet = material.study, material.sheet(f"{DESIGN}/propensity.csv")
    assert study.design is not None
    columns = [Column("Term", is_number=False), Column("Odds ratio (95% CI)"), Column("p-value")]
    rows = [
        Row(
            [
                term_words(study.names, study.design.score_variables, row["term"]),
                Style("ratio").text(row["estimate"], row["lower"], row["upper"]),
                Style("p").text(row["p_value"]),
            ]
        )
        for row in sheet.rows
    ]
    caption = "The propensity model: the odds of being in the exposed arm"
    return Table(caption, sheet.path, columns, rows, sheet.notes)


def _balance_cells(row: Record, is_share: bool, is_release: bool) -> list[str]:
    def share(text: str) -> str:
        if math.isnan(value := value_of(text)):
            return HIDDEN if is_release else NONE
        if is_release:
            return Style("share", keeps_digits=True).text(text) + "%"
        return percent_text(value, is_release=False)

    def difference(text: str) -> str:
        if math.isnan(value := value_of(text)):
            return HIDDEN if is_release else NONE
        return fixed(value, len(text.partition(".")[2]) if is_release else 2)

    before, after = [], []
    for arm in ARMS:
        persons, mean, sd, adjusted = (
            row.get(f"{arm}_{x}", "") for x in ("persons", "mean", "sd", "adjusted")
        )
        if is_share:
            is_known = not math.isnan(value_of(mean))
            before.append(count_text(persons) + f" ({share(mean)})" * is_known)
            after.append(share(adjusted))
        else:
            before.append(mean_text(mean, sd, is_release=is_release))
            after.append(mean_text(adjusted, like=sd, is_release=is_release))
    first, last = (difference(row.get(x, "")) for x in ("smd", "smd_adjusted"))
    return [*before, first, *after, last]


def _sets_note(material: Material) -> Sequence[str]:
    design = material.study.design
    return ["A comparator counts once for each set."] * bool(design and design.has_risk_sets)
