"""The tables that describe the cohort: its baseline, its cells and their rates."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import groupby

from lexisflow.core.labels import rate_unit
from lexisflow.core.rate_table import PERSON_YEARS, RateColumns, count_column
from lexisflow.report.blocks import Column, Row, Table
from lexisflow.report.hidden import HIDDEN
from lexisflow.report.margins import RATES_PER, Margin
from lexisflow.report.material import Material, Record, Sheet
from lexisflow.report.tables.keys import level_words
from lexisflow.report.tables.layout import under_headings
from lexisflow.report.tables.numbers import NONE, Style, count_text, decimals_for, fixed, value_of
from lexisflow.study.names import DisplayNames, heading

_STATE = "State at entry"


def mean_text(mean: str, sd: str | None = None, *, like: str = "", is_release: bool) -> str:
    """A mean, with the decimals that suit its `sd`, or one `like` it. It may be a year."""
    if math.isnan(value_of(mean)):
        return HIDDEN if is_release else NONE
    cells = [mean] if sd is None else [mean, sd]
    if is_release:
        first, *spread = map(Style("number", 1, keeps_digits=True, parted_from=10_000).text, cells)
    else:
        scale = value_of(sd or like)
        decimals = max(decimals_for(scale, 2), int(not scale >= 100))
        first, *spread = (
            fixed(float(x), decimals, parted_from=10_000) if x else NONE for x in cells
        )
    return f"{first} ({spread[0]})" if spread else first


def percent_text(share: float, *, is_release: bool) -> str:
    """A share of rounded counts gets no decimal."""
    decimals = 0 if is_release else 1
    if share and not round(100 * share, decimals):
        return f"< {10**-decimals:g}%"
    return f"{100 * share:.{decimals}f}%" if share else "0%"


def characteristic_rows(
    names: DisplayNames, variable: str, title: str, levels: Sequence[tuple[str, Sequence[str]]]
) -> list[Row]:
    """A variable's rows: a number's own, which has no level, and then one for each level."""
    if {level for level, _ in levels} == {"true", "false"} and not names.given_level(
        variable, True
    ):
        is_drug = names.kind(variable)[0] == "drug_exposed"
        return [Row([title + ", exposed" * is_drug, *dict(levels)["true"]])]
    own = [Row([f"{title}, mean (SD)", *cells]) for level, cells in levels if not level]
    rows = [Row([names.level(variable, x), *cells], "indented") for x, cells in levels if x]
    return [*(own or [Row([title], "heading")]), *rows]


def baseline_table(material: Material) -> Table:
    """The cohort at entry."""
    study, is_release = material.study, material.is_release
    sheet = material.sheet("baseline.csv", is_whole=True)
    has_sets = bool(study.design and study.design.has_risk_sets)
    # Under risk sets the flow follows the exposed alone.
    totals = [x["persons"] for x in sheet.rows if not x["level"]] if has_sets else []
    everyone = max(map(value_of, totals or [material.rows("flow.csv")[-1]["kept"]]))

    def cell(row: Record) -> str:
        if not row["level"]:
            # A file of floats writes the rounded 61 as 61.0.
            mean, sd = (row[x].removesuffix(".0") for x in ("mean", "sd"))
            return mean_text(mean, sd, is_release=is_release)
        share = percent_text(float(row["persons"]) / everyone, is_release=is_release)
        return f"{count_text(row['persons'])} ({share})"

    rows = []
    for name, run in groupby(sheet.rows, lambda row: row["variable"]):
        variable = "state" if name == _STATE and name not in study.variables else name
        title = heading(study.names.variable(name))
        levels = [(row["level"], [cell(row)]) for row in run]
        rows += characteristic_rows(study.names, variable, title, levels)
    rows[:0] = [Row(["Persons", f"{everyone:,.0f}"])] if rows else []
    columns = [Column("", is_number=False), Column("The cohort")]
    notes = ["A person counts once for each set."] * has_sets
    return Table("The cohort at entry", sheet.path, columns, rows, notes)


def cells_table(
    names: DisplayNames, sheet: Sheet, caption: str, split: Mapping[str, Sequence[float]]
) -> Table:
    """A table of person-years and events. Its keys come first, whatever they are called."""
    found = RateColumns.of(sheet.columns)
    years = Style.of("amount", (row[PERSON_YEARS] for row in sheet.rows))
    columns = [Column(names.axis(key), is_number=False) for key in found.keys]
    columns.append(Column("Person-years"))
    columns += [Column(heading(names.outcome([x])), group="Events") for x in found.states]
    words = cache(lambda key, value: level_words(names, key, value, split.get(key, ())))
    rows = [
        [
            *(words(key, row[key]) for key in found.keys),
            years.text(row[PERSON_YEARS]),
            *(count_text(row[count_column(state)]) for state in found.states),
        ]
        for row in sheet.rows
    ]
    return Table(caption, sheet.path, columns, list(map(Row, rows)), sheet.notes)


def rates_tables(material: Material, name: str, states: Sequence[str]) -> list[Table]:
    """For each transition to one of `states`, a table's rates by each of its columns."""
    study, names = material.study, material.study.names
    assert study.cohort is not None
    sheet = material.sheet(f"rates/{name}.csv", is_whole=True)
    origins = {(): "", (study.cohort.state,): f" in the state {names.state(study.cohort.state)}"}
    outcomes = {
        Margin(name, (), (state,), origin).label: names.outcome([state]) + words
        for state in states
        for origin, words in origins.items()
    }
    columns = [Column("", is_number=False), Column("Events"), Column("Person-years")]
    columns.append(Column(f"{rate_unit(RATES_PER)} (95% CI)"))
    tables = []
    for transition, run in groupby(sheet.rows, lambda row: row["transition"]):
        found = list(run)
        shown = Sheet(sheet.path, rows=found[: material.most_rows])
        years = Style.of("amount", (row[PERSON_YEARS] for row in shown.rows))
        rates = Style.of("number", (row["rate"] for row in shown.rows))
        rows = under_headings(
            (
                names.axis(row["column"]),
                [
                    _level(names, row, row["column"] in study.tables[name].split),
                    count_text(row["events"]),
                    years.text(row[PERSON_YEARS]),
                    rates.text(row["rate"], row["lower"], row["upper"]),
                ],
            )
            for row in shown.rows
        )
        notes = Sheet(sheet.path, (), shown.rows, len(found) - len(shown.rows)).notes
        caption = f"Crude rates of {outcomes.get(transition, transition)}"
        tables.append(Table(caption, sheet.path, columns, rows, notes))
    return tables


def _level(names: DisplayNames, row: Record, is_band: bool) -> str:
    return row["level"] if is_band else names.level(row["column"], row["level"])
