"""What the results rest on: the quality of the data, the files and the software."""

from collections.abc import Iterator

from lexisflow.report.blocks import Block, Column, Row, Span, Table, paragraph, with_keys
from lexisflow.report.material import Material
from lexisflow.report.tables.layout import under_headings
from lexisflow.report.tables.numbers import count_text
from lexisflow.study.names import heading

_MOST_FILES = 200


def quality(material: Material) -> Iterator[Block]:
    yield from (paragraph(*with_keys(text), role="warning") for text in material.warnings)
    if not material.warnings:
        yield paragraph("No check gave a warning.")
    sheet = material.sheet("quality.csv")
    rows = under_headings(
        (material.study.names.key(row["key"]), [heading(row["what"]), count_text(row["count"])])
        for row in sheet.rows
        if row["count"] not in ("0", "0.0")
    )
    columns = [Column("Key of the study file, and what was counted", False), Column("Count")]
    notes = ["Counts of 0 are only in the file."] * (not material.is_release) + sheet.notes
    yield Table("What was counted on the way", sheet.path, columns, rows, notes)
    read = (
        [x["source"], x["file"], "; ".join(f"{what}: {how}" for what, how in x["guesses"].items())]
        for x in material.readings[:_MOST_FILES]
    )
    columns = [Column(title, is_number=False) for title in ("Source", "File", "Read with")]
    yield Table("How the files were read", "", columns, list(map(Row, read)), is_folded=True)


def provenance(material: Material) -> Iterator[Block]:
    for each in material.provenance["inputs"][:_MOST_FILES]:
        yield paragraph(
            Span(each["source"], "strong"),
            f": {each['rows']:,} rows of ",
            Span(each["file"], "code"),
            ", with the checksum ",
            Span(f"SHA-256 {each['sha256']}", "code"),
            role="item",
        )
    software = ", ".join(f"{x} {version}" for x, version in material.provenance["software"].items())
    yield paragraph(
        f"Made with {software}. ",
        Span("provenance.json", "code"),
        " has the study with every setting resolved.",
    )
