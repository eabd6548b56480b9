"""Reading a report's Word file."""

import docx
from docx.oxml.ns import qn


def _words(element):
    return "".join(text.text or "" for text in element.iter(qn("w:t")))


def word_paragraphs(path):
    """Every paragraph, those in the cells of tables too."""
    return [_words(x) for x in docx.Document(path).element.body.iter(qn("w:p"))]


def word_text(path):
    return "\n".join(word_paragraphs(path))


def word_tables(path):
    """Each table's rows of cells."""
    return [
        [[_words(cell) for cell in row.iter(qn("w:tc"))] for row in table.iter(qn("w:tr"))]
        for table in docx.Document(path).element.body.iter(qn("w:tbl"))
    ]
