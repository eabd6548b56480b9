"""The report's sections in their order, for the page and the Word file alike."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count

from lexisflow.report.blocks import Block, Document, Figure, Section, Table, paragraph, with_keys
from lexisflow.report.material import Material
from lexisflow.report.sections import analyses, cohort, data, findings, scenarios
from lexisflow.report.tables.layout import fitted

_STAYS = (
    "This report shows small counts, and must stay on the server. The one in release/ may leave."
)


def contents(material: Material, forests: dict[str, str]) -> Document:
    """`forests` has the caption of each analysis's forest plot over the scenarios."""
    study, has_scenarios = material.study, len(material.studies) > 1
    # Each is a generator, which reads nothing unless the study has that part.
    parts = [
        ("findings", "What was found", True, findings.findings(material)),
        ("analyses", "Analyses", study.analyses, analyses.analyses(material)),
        ("scenarios", "Scenarios", has_scenarios, scenarios.scenarios(material, forests)),
        ("design", "The comparison", study.design, cohort.design(material)),
        ("cohort", "Cohort", study.cohort, cohort.cohort(material)),
        ("tables", "Tables", study.tables, cohort.tables(material)),
        ("quality", "Data quality", True, data.quality(material)),
        ("provenance", "Provenance", True, data.provenance(material)),
    ]
    tables, figures = count(1), count(1)

    def numbered(blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            if isinstance(block, Figure):
                yield replace(block, caption=_sentence(block.caption), number=next(figures))
            elif not isinstance(block, Table):
                yield block
            elif block.rows and block.is_folded:
                yield from fitted(block)
            elif block.rows:
                caption = _sentence(block.caption)
                yield from fitted(replace(block, caption=caption, number=next(tables)))

    preface = [paragraph(*with_keys(text), role="notice") for text in material.notice]
    if study.disclosure and not material.is_release:
        preface.append(paragraph(_STAYS, role="warning"))
    sections = [Section(x, title, list(numbered(blocks))) for x, title, has, blocks in parts if has]
    return Document(study.name, preface, sections)


def _sentence(caption: str) -> str:
    return caption if caption.endswith((".", "?")) else f"{caption}."
