"""The report's blocks as a Word file."""

import io
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path

from docx.document import Document as WordDocument
from docx.shared import Inches
from docx.text.paragraph import Paragraph as WordParagraph

from lexisflow.core.labels import printable
from lexisflow.report.blocks import Block, Document, Figure, Heading, Paragraph, Span, Table
from lexisflow.report.word.pictures import Picture
from lexisflow.report.word.styles import DATE, empty_document, field
from lexisflow.report.word.tables import table_element

_ROLES = {
    "item": "List Bullet",
    "caution": "Caution",
    "warning": "Caution",
    "notice": "Notice",
    "methods": "Methods",
}


def write_word(document: Document, picture: Callable[[str], Picture | None], path: Path) -> None:
    """`picture` gives that of the figure with a path."""
    word = empty_document(printable(document.title))
    _paragraph(word, [Span(document.title)], "Title")
    places = []
    for block in document.preface:
        _add(word, block)
    for section in document.sections:
        _paragraph(word, [Span(section.title)], "Heading 1")
        for part in section.blocks:
            if isinstance(part, Figure):
                places.append((part, word.add_paragraph(style="Picture")))
            _add(word, part)
    # Last, since the pictures are still being made.
    for figure, place in places:
        if (found := picture(figure.path)) is None:
            place.add_run("This figure could not be read. Open its file.")
            continue
        shape = place.add_run().add_picture(io.BytesIO(found.png), Inches(found.inches_wide))
        shape._inline.docPr.set("descr", printable(figure.caption))
    _save(word, path)


def _add(word: WordDocument, block: Block) -> None:
    match block:
        case Paragraph():
            _paragraph(word, block.spans, _ROLES.get(block.role))
        case Heading():
            _paragraph(word, [Span(block.text)], "Heading 2")
            if block.subtitle:
                subtitle = _paragraph(word, [Span(block.subtitle)], "Table Note")
                subtitle.paragraph_format.keep_with_next = True
        case Figure():
            _caption(word, "Figure", block.number, block.caption, f"{block.path}.pdf")
        case Table(is_folded=True) if block.path:
            _paragraph(word, [Span(f"{block.caption}: see {block.path}.")], "Table Note")
        case Table(is_folded=False):
            caption = _caption(
                word, "Table", block.number, block.caption, block.path, block.is_continued
            )
            caption.paragraph_format.keep_with_next = True
            caption._p.addnext(table_element(block))
            if block.notes:
                _paragraph(word, [Span(" ".join(block.notes))], "Table Note")
            else:
                # Word sets no space under a table.
                word.add_paragraph(style="Table Text")


def _paragraph(word: WordDocument, spans: Iterable[Span], style: str | None) -> WordParagraph:
    return _with_spans(word.add_paragraph(style=style), spans)


def _with_spans(paragraph: WordParagraph, spans: Iterable[Span]) -> WordParagraph:
    for span in spans:
        run = paragraph.add_run(printable(span.text), "File Name" if span.style == "code" else None)
        if span.style == "strong":
            run.bold = True
    return paragraph


def _caption(
    word: WordDocument, kind: str, number: int, text: str, path: str, is_continued: bool = False
) -> WordParagraph:
    """With a number that Word counts, so that it comes right when the table is moved."""
    paragraph = _paragraph(word, [Span(f"{kind} ", "strong")], "Caption")
    if not is_continued:
        paragraph._p.append(field(f"SEQ {kind}", number, is_bold=True))
    end = Span(f"{number}, continued. " if is_continued else ". ", "strong")
    return _with_spans(paragraph, [end, Span(f"{text} "), Span(path, "code")])


def _save(word: WordDocument, path: Path) -> None:
    """python-docx gives each part of the archive the time of day, and so other bytes each run."""
    word.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            how = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
            part = zipfile.ZipInfo(name, (DATE.year, DATE.month, DATE.day, 0, 0, 0))
            target.writestr(part, source.read(name), how)
