"""A report as a Word document. It is made from the page, so the two always say the same."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import docx
import numpy as np
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Emu, Pt, RGBColor
from docx.table import _Cell
from lxml import html

from mrlang.errors import error

# XML cannot hold these, and a label may.
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_BY_TAG = {"h1": "Title", "h2": "Heading 1", "h3": "Heading 2", "summary": "Heading 2", "li": "List Bullet"}
_BY_TAG |= {"p": "Normal", "pre": "Source", "footer": "Small"}
# Our own styles, which a user can change all at once, with their sizes in points.
_SIZES = {"Answer": 13, "Small": 9, "Source": 8.5, "Table Text": 9, "Table Small": 7.5}
_FILLS = {"good": "E9F6EE", "mixed": "FFF6E0", "bad": "FDECEA"}
_MARGIN, _CELL_MARGIN, _PICTURE = Cm(2.2), Cm(0.08), Cm(14.5)
# In letters: a cell's margins, the most that a column of prose asks for, the page's width, and one bold letter.
_PADDING, _PROSE, _ACROSS, _BOLD = 2, 45, 92, 1.3


def as_named(path: Path, page: Callable[[bool], str]) -> str | bytes:
    """A report in the form that its file's name asks for. `page` is told whether it is for Word."""
    if (ending := path.suffix.lower()) not in (".html", ".htm", ".docx"):
        fix = "End the name in .docx for Word, or in .html for a web page."
        raise error(str(path), f"a report cannot be written {f'as {ending}' if ending else 'with no ending'}.", fix)
    return document(page(True)) if ending == ".docx" else page(False)


def document(page: str) -> bytes:
    tree, word = html.document_fromstring(_UNWRITABLE.sub(" ", page)), _blank()
    about = word.core_properties
    about.title, about.author, about.last_modified_by = tree.findtext("head/title")[:255], "", ""
    about.comments, about.version = "Written by mrlang", tree.find("head/meta[@name='mrlang-format']").get("content")
    for only_on_screen in tree.find_class("narrow"):
        only_on_screen.drop_tree()
    _add(word, tree.body)
    word.save(out := io.BytesIO())
    return out.getvalue()


def _blank() -> Any:
    word: Any = docx.Document()
    section, styles = word.sections[0], word.styles
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = _MARGIN
    styles["Normal"].font.name, styles["Normal"].font.size = "Calibri", Pt(10.5)
    styles["Normal"].paragraph_format.space_after, styles["Normal"].paragraph_format.line_spacing = Pt(6), 1.05
    for name, size in _SIZES.items():
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = styles["Normal"], Pt(size)
        if name.startswith("Table"):
            style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(1)
    styles["Source"].font.name = styles.add_style("Code", WD_STYLE_TYPE.CHARACTER).font.name = "Consolas"
    styles["Small"].font.color.rgb = styles["Code"].font.color.rgb = RGBColor(0x55, 0x55, 0x55)
    return word


def _add(word: Any, element: Any) -> None:
    if element.tag == "table":
        _table(word, element)
    elif element.tag == "img":
        _picture(word, element)
    elif element.tag in _BY_TAG:
        _paragraph(word, element)
    else:
        for child in element:
            _add(word, child)


def _paragraph(word: Any, element: Any) -> None:
    style = next((name for name in _SIZES if name.lower() in element.classes), _BY_TAG[element.tag])
    paragraph = word.add_paragraph()
    for fill in (fill for name, fill in _FILLS.items() if name in element.classes):
        paragraph._p.get_or_add_pPr().append(_xml("shd", val="clear", color="auto", fill=fill))
    paragraph.style = style
    if "lead" in element.classes:
        paragraph.paragraph_format.keep_with_next = True
    if element.tag == "pre":
        paragraph.add_run(element.text_content().rstrip("\n"))
    else:
        _write(paragraph, element, is_bold="bad" in element.classes)


def _pieces(element: Any, tags: frozenset[str] = frozenset()) -> Iterator[tuple[str, frozenset[str]]]:
    """Its text, with the tags that each piece lies within."""
    yield element.text or "", tags | {element.tag}
    for child in element:
        yield from _pieces(child, tags | {element.tag})
        yield child.tail or "", tags | {element.tag}


def _write(paragraph: Any, element: Any, is_bold: bool) -> None:
    for text, tags in ((text, tags) for text, tags in _pieces(element) if text):
        run = paragraph.add_run(re.sub(r"[ \t\r\n]+", " ", text))
        run.bold, run.italic = is_bold or "strong" in tags or None, "em" in tags or None
        if "code" in tags:
            run._r.style = "Code"


def _picture(word: Any, element: Any) -> None:
    paragraph, content = word.add_paragraph(), base64.b64decode(element.get("src").partition(",")[2])
    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    shape, section = paragraph.add_run().add_picture(io.BytesIO(content), width=_PICTURE), word.sections[0]
    if (excess := shape.height / (section.page_height - 3 * _MARGIN)) > 1:
        shape.width, shape.height = int(shape.width / excess), int(shape.height / excess)
    shape._inline.docPr.set("descr", element.get("alt"))


def _table(word: Any, element: Any) -> None:
    widths, is_broad = _widths(word, element)
    table = word.add_table(0, len(widths), "Table Grid")
    table.autofit, margins = False, _xml("tblCellMar")
    margins.extend(_xml(side, w=str(_CELL_MARGIN.twips), type="dxa") for side in ("left", "right"))
    table._tbl.tblPr.insert_element_before(margins, "w:tblLook")
    for column, width in zip(table.columns, widths):
        column.width = width
    # A style that is given by name is looked up for every cell, which takes most of a long table's time.
    style = word.styles["Table Small" if is_broad else "Table Text"].style_id
    for source in element.findall(".//tr"):
        row, is_head = table.add_row(), source.getparent().tag == "thead"
        row._tr.get_or_add_trPr().extend([_xml("cantSplit"), *[_xml("tblHeader")] * is_head])
        cells = (_Cell(cell, table) for cell in row._tr.tc_lst)
        for given in source:
            cell = next(cells)
            paragraph = cell.paragraphs[0]
            paragraph._p.style = style
            paragraph.paragraph_format.keep_with_next = is_head or None
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if "n" in given.classes else None
            _write(paragraph, given, is_bold=is_head or "sum" in source.classes)
            for _ in range(int(given.get("colspan", 1)) - 1):
                next(cells)
    word.add_paragraph(style="Table Small")


def _widths(word: Any, table: Any) -> tuple[list[Emu], bool]:
    """And whether it needs small type. Word does not fit columns to their text until the table is edited."""

    def letters(cell: Any) -> tuple[float, float]:
        """The least room that it needs, and what it could use. A figure may not wrap, and a heading is bold."""
        text = cell.text_content()
        word = max(map(len, text.split()), default=0)
        if cell.getparent().getparent().tag == "thead":
            return _BOLD * word, _BOLD * word
        return len(text) if "n" in cell.classes else min(word, _PROSE), min(len(text), _PROSE)

    rows = table.findall(".//tr")
    least, most = np.max([list(map(letters, row)) for row in rows if len(row) == len(rows[0])], axis=0).T + _PADDING
    wanted = np.maximum(most - least, 0)
    shares = least + wanted * np.clip((_ACROSS - least.sum()) / max(wanted.sum(), 1), 0, 1)
    room = word.sections[0].page_width - 2 * _MARGIN
    return [Emu(int(room * share / shares.sum())) for share in shares], least.sum() > _ACROSS


def _xml(tag: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})
