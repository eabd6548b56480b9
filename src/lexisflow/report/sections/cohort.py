"""Who was studied: the design, the cohort, and its tables."""

from collections.abc import Iterator
from dataclasses import replace

from lexisflow.core.rate_table import RateColumns
from lexisflow.core.workflow import DESIGN
from lexisflow.report.blocks import Block, Heading, Span, paragraph
from lexisflow.report.material import Material
from lexisflow.report.methods import cohort_methods, table_methods
from lexisflow.report.protocol import design_methods
from lexisflow.report.sections.analyses import MOST_ROWS
from lexisflow.report.sections.findings import caution
from lexisflow.report.tables.cohort import baseline_table, cells_table, rates_tables
from lexisflow.report.tables.design import (
    balance_table,
    flow_table,
    propensity_table,
    weights_table,
)
from lexisflow.study.names import heading


def design(material: Material) -> Iterator[Block]:
    settings, summary = material.study.design, material.design
    assert settings is not None
    for text in design_methods(material.study):
        part, _, rest = text.partition(". ")
        yield paragraph(Span(f"{part}. ", "strong"), rest)
    yield from map(caution, summary["cautions"])
    yield flow_table(material)
    yield balance_table(material)
    for name, caption in summary["figures"].items():
        yield from material.figure(f"{DESIGN}/{name}", caption)
    if settings.weights:
        yield weights_table(material)
    table = propensity_table(material)
    yield replace(table, is_folded=len(table.rows) > MOST_ROWS)


def cohort(material: Material) -> Iterator[Block]:
    yield from map(paragraph, cohort_methods(material.study))
    yield from material.figure(
        "figures/flow",
        "From the source's rows to the persons followed. Each person is lost at the first step "
        "that applies.",
    )
    yield baseline_table(material)
    yield from material.figure(
        "figures/transitions", "The states, and the transitions between them."
    )
    caption = "Person-years in each state, and the events in it"
    yield cells_table(material.study.names, material.sheet("transitions.csv"), caption, {})


def tables(material: Material) -> Iterator[Block]:
    names = material.study.names
    yield paragraph(
        "Rates are crude, with exact Poisson limits. Every table is also a sheet of ",
        Span("tables.xlsx", "code"),
        ".",
    )
    for name, table in material.study.tables.items():
        label = names.table(name)
        yield Heading(f"The table “{name}”" if label == name else heading(label))
        yield paragraph(table_methods(material.study, name))
        caption = "Crude rates with 95% confidence limits by each variable, pooled over the others."
        yield from material.figure(f"figures/rates-{name}", caption)
        cells = material.sheet(f"tables/{name}.csv")
        for rates in rates_tables(material, name, RateColumns.of(cells.columns).states):
            yield replace(rates, is_folded=len(rates.rows) > MOST_ROWS)
        yield replace(cells_table(names, cells, "All cells", table.split), is_folded=True)
