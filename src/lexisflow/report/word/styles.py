"""An empty Word file with the report's page and styles, and no trace of who made it."""

import datetime as dt
from dataclasses import dataclass

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Mm, Pt, RGBColor

#: The points between the margins of an A4 page, and the size of a table's text.
TEXT_WIDTH, TABLE_POINTS = 482, 8.5
#: A fixed date, so that the same results give the same bytes.
DATE = dt.datetime(2000, 1, 1)
_GREY = "57606A"


@dataclass(frozen=True)
class _Style:
    points: float
    before: float = 0
    after: float = 6
    is_bold: bool = False
    colour: str = "000000"
    keeps_with_next: bool = False
    #: The colours of a rule on its left, and of its ground.
    box: tuple[str, str] | None = None


_STYLES = {
    "Normal": _Style(10.5),
    "Title": _Style(20, after=12, is_bold=True),
    "Heading 1": _Style(15, 20, is_bold=True, colour="005A8E", keeps_with_next=True),
    "Heading 2": _Style(12, 16, 4, is_bold=True, keeps_with_next=True),
    "Caption": _Style(9.5, 10, 4),
    "List Bullet": _Style(10.5, after=3),
    "Caution": _Style(9.5, 2, box=("D55E00", "FFF6EA")),
    "Notice": _Style(9.5, 2, box=("0072B2", "EEF6FB")),
    "Methods": _Style(9.5, 8),
    "Picture": _Style(10.5, 10, 0, keeps_with_next=True),
    "Table Text": _Style(TABLE_POINTS, 1, 1),
    "Table Note": _Style(TABLE_POINTS, 3, 10, colour=_GREY),
}


def element(xml: str) -> BaseOxmlElement:
    """An element for which python-docx has no method."""
    name_ends = min(place for end in (" ", ">", "/>") if (place := xml.find(end)) > 0)
    return parse_xml(f"{xml[:name_ends]} {nsdecls('w')}{xml[name_ends:]}")


def empty_document(title: str) -> Document:
    document = docx.Document()
    _clear_template(document)
    properties = document.core_properties
    properties.title, properties.created, properties.modified = title[:255], DATE, DATE
    properties.author = properties.last_modified_by = properties.comments = ""
    section = document.sections[0]
    section.page_width, section.page_height = Mm(210), Mm(297)
    section.left_margin = section.right_margin = Mm(20)
    section.top_margin = section.bottom_margin = Mm(20)
    for name, style in _STYLES.items():
        _define(document, name, style)
    code = document.styles.add_style("File Name", WD_STYLE_TYPE.CHARACTER).font
    code.size, code.color.rgb = Pt(8), RGBColor.from_string(_GREY)
    footer = section.footer.paragraphs[0]
    footer.style, footer.alignment = "Table Note", WD_ALIGN_PARAGRAPH.CENTER
    footer._p.append(field("PAGE", 1))
    return document


def field(instruction: str, value: int, *, is_bold: bool = False) -> BaseOxmlElement:
    """A number that Word keeps up to date."""
    run = f"<w:r>{'<w:rPr><w:b/></w:rPr>' * is_bold}<w:t>{value}</w:t></w:r>"
    return element(f'<w:fldSimple w:instr="{instruction}">{run}</w:fldSimple>')


def _clear_template(document: Document) -> None:
    """python-docx's template has 160 styles, which slow every paragraph, and another's preview."""
    styles = document.styles.element
    for style in styles.findall(qn("w:style")):
        if not style.get(qn("w:default")) and style.get(qn("w:styleId")) != "ListBullet":
            styles.remove(style)
    for relations in (document.part.rels, document.part.package.rels):
        for key, relation in list(relations.items()):
            if relation.reltype.endswith(("thumbnail", "stylesWithEffects", "customXml")):
                del relations[key]
    # Otherwise Word opens it in the mode of Word 2010.
    for setting in document.settings.element.iter(qn("w:compatSetting")):
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), "15")


def _define(document: Document, name: str, wanted: _Style) -> None:
    styles = document.styles
    if name in styles:
        style = styles[name]
    else:
        is_builtin = name in ("Title", "Heading 1", "Heading 2", "Caption")
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, builtin=is_builtin)
        style.base_style = styles["Normal"]
    style.quick_style = True
    font, shape, settings = style.font, style.paragraph_format, style.element.get_or_add_pPr()
    font.name, font.size, font.bold = "Calibri", Pt(wanted.points), wanted.is_bold
    font.color.rgb = RGBColor.from_string(wanted.colour)
    if wanted.box:
        rule, ground = wanted.box
        line = f'<w:left w:val="single" w:sz="18" w:space="6" w:color="{rule}"/>'
        settings.append(element(f"<w:pBdr>{line}</w:pBdr>"))
        settings.append(element(f'<w:shd w:val="clear" w:color="auto" w:fill="{ground}"/>'))
        shape.left_indent = Pt(8)
    shape.space_before, shape.space_after = Pt(wanted.before), Pt(wanted.after)
    shape.line_spacing, shape.keep_with_next = 1.05, wanted.keeps_with_next
    if name.startswith("Heading"):
        settings.append(element(f'<w:outlineLvl w:val="{int(name[-1]) - 1}"/>'))
