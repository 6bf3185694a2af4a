"""A Word document that is written from top to bottom: its pages, paragraphs, captions, tables and pictures."""

import io
import re
import zipfile
from collections import Counter
from datetime import datetime
from importlib import resources
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.image.image import Image
from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import qn
from docx.shared import Pt
from docx.text.paragraph import Paragraph

from consilience.output.export.word.table_layout import fitted
from consilience.output.export.word.table_markup import table_markup
from consilience.output.export.word.text import with_minus_signs, writable
from consilience.output.table import Table

# A4 with margins of 2 cm, in points.
SHORT_SIDE, LONG_SIDE, MARGIN = 595.3, 841.9, 56.7
NARROW, WIDE = SHORT_SIDE - 2 * MARGIN, LONG_SIDE - 2 * MARGIN
# What a picture leaves of its page for a heading and its caption.
CAPTION_ROOM = 110
# A picture's page is turned if that makes it this much larger.
MIN_GAIN = 1.3
# The parts of python-docx's template that describe the template, and not this document.
LEFTOVERS = ("thumbnail", "extended-properties", "customXml", "stylesWithEffects")
MAX_PROPERTY = 255
# Before the numbers of supplementary sections, tables and figures.
SUPPLEMENT = "S"
# In the title of a table or a figure that comes in several, which share one number.
PART = re.compile(r", part (\d+) of \d+\b")


class Manuscript:
    """Users' text only ever goes into runs of text, so that nothing in it can become a field or a link."""

    def __init__(self, title: str, stamp: str, written: datetime | None) -> None:
        self._document, self._landscape, self._counts = docx.Document(), False, Counter[str]()
        self._body, self._series = self._document.element.body, ""
        self._replace_template(title, written)
        section = self._document.sections[0]
        section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Pt(MARGIN)
        section.header_distance = section.footer_distance = Pt(MARGIN / 2)
        section.page_width, section.page_height = Pt(SHORT_SIDE), Pt(LONG_SIDE)
        if stamp:
            section.header.paragraphs[0].add_run(stamp)
        _add_field(section.footer.paragraphs[0], "PAGE", "1")

    def _replace_template(self, title: str, written: datetime | None) -> None:
        document = self._document
        document.styles.element[:] = parse_xml(resources.files(__package__).joinpath("styles.xml").read_bytes())
        # With any lower mode, Word opens it as a file of an older version.
        mode = {"name": "compatibilityMode", "uri": "http://schemas.microsoft.com/office/word", "val": "15"}
        document.settings.element[:] = [_element("doNotAutoCompressPictures")]
        document.settings.element.insert(0, _element("compat"))
        document.settings.element[0].append(_element("compatSetting", **mode))
        for relationships in (document.part.rels, document.part.package.rels):
            for key in [key for key, each in relationships.items() if each.reltype.endswith(LEFTOVERS)]:
                del relationships[key]
        properties = document.core_properties
        properties._element[:] = []
        properties.title, properties.language = writable(title)[:MAX_PROPERTY], "en-GB"
        if written:
            properties.created = properties.modified = written

    def paragraph(self, text: str = "", style: str | None = None) -> Paragraph:
        paragraph = self._document.add_paragraph(style=style)
        if style is None and (above := paragraph._p.getprevious()) is not None and above.tag == qn("w:tbl"):
            paragraph.paragraph_format.space_before = Pt(10)
        add_text(paragraph, text)
        return paragraph

    def heading(self, number: str, title: str, level: int, anchor: str = "") -> None:
        self._turn(landscape=False)
        paragraph = self.paragraph(style=f"Heading {min(level, 3)}")
        paragraph.add_run(_numbered(number, title))
        if anchor:
            self._counts["bookmark"] += 1
            serial = str(self._counts["bookmark"])
            paragraph._p.insert(1, _element("bookmarkStart", id=serial, name=anchor))
            paragraph._p.append(_element("bookmarkEnd", id=serial))

    def contents(self, entries: list[tuple[str, str, str]]) -> None:
        """A table of contents, from each heading's number, title and anchor. Only Word could give it page numbers."""
        self._turn(landscape=False)
        self.paragraph("Contents", "TOC Heading")
        paragraphs = [self.paragraph(style="toc 2" if "." in number else "toc 1") for number, _, _ in entries]
        _begin_field(paragraphs[0], r'TOC \o "1-2" \h \n')
        for paragraph, (number, title, anchor) in zip(paragraphs, entries, strict=True):
            add_link(paragraph, _numbered(number, title), anchor, style=None)
        _add_field_mark(paragraphs[-1], "end")

    def start_supplement(self, title: str, introduction: str) -> None:
        """On a new page. The tables and figures from here on have numbers of their own."""
        self._turn(landscape=False)
        self._series = SUPPLEMENT
        self.paragraph(title, "Title").paragraph_format.page_break_before = True
        self.paragraph(introduction, "Subtitle").paragraph_format.keep_with_next = True

    def listing(self, title: str, text: str) -> None:
        self._turn(landscape=False)
        self.paragraph(title, "Code Title")
        for line in text.rstrip().splitlines():
            paragraph = self._document.add_paragraph(writable(line.expandtabs(4)))
            paragraph._p.style = "Code"

    def table(self, table: Table) -> None:
        """With its caption above, and its notes below each part."""
        parts = fitted(table, NARROW, WIDE)
        self._turn(parts[0].landscape)
        for number, part in enumerate(parts, 1):
            title = table.title if len(parts) == 1 else f"{table.title}, part {number} of {len(parts)}"
            is_new = number == 1 and not is_later_part(table.title)
            self._caption(f"Table {self._series}", title, is_new).paragraph_format.keep_with_next = True
            self._body.sectPr.addprevious(parse_xml(table_markup(part, title, bool(table.notes))))
            if table.notes:
                self.paragraph(" ".join(table.notes), "Note")

    def picture(self, png: bytes, title: str, caption: str, alt: str) -> None:
        """At its own size, or as large as the page allows, with its caption below."""
        image = Image.from_blob(png)
        upright, turned = (
            min(1, across / image.width.pt, (down - CAPTION_ROOM) / image.height.pt)
            for across, down in ((NARROW, WIDE), (WIDE, NARROW))
        )
        self._turn(landscape=turned > MIN_GAIN * upright)
        width = Pt(image.width.pt * (turned if self._landscape else upright))
        shape = self.paragraph(style="Figure").add_run().add_picture(io.BytesIO(png), width)
        shape._inline.attrib.update(dict.fromkeys(("distT", "distB", "distL", "distR"), "0"))
        shape._inline.docPr.attrib.update({"title": writable(title), "descr": writable(alt)})
        below = self._caption(f"Figure {self._series}", title, not is_later_part(title))
        below.paragraph_format.space_before, below.paragraph_format.space_after = Pt(4), Pt(12)
        add_text(below, f" {caption}")

    def _caption(self, label: str, title: str, is_new: bool = True) -> Paragraph:
        """The number is a field, so Word renumbers it and can refer to it."""
        paragraph, series = self.paragraph(style="Caption"), label.strip().replace(" ", "_")
        if is_new:
            self._counts[series] += 1
        add_text(paragraph, label, "Strong")
        _add_field(
            paragraph, f"SEQ {series} " + (r"\* ARABIC" if is_new else r"\c"), str(self._counts[series]), "Strong"
        )
        add_text(paragraph, f". {title}" if title.endswith((".", "?")) else f". {title}.", "Strong")
        return paragraph

    def _turn(self, landscape: bool) -> None:
        """Starts a page that lies the other way, if need be. Headings that have nothing under them yet go with it."""
        if landscape == self._landscape:
            return
        last = self._body.sectPr.getprevious()
        while last.tag == qn("w:p") and (last.style or "").startswith("Heading"):
            last = last.getprevious()
        if last.tag == qn("w:p") and last.pPr is not None and last.pPr.sectPr is not None:
            # Only headings have come since the last turn, so that is undone.
            self._body.replace(self._body.sectPr, last.pPr.sectPr)
        else:
            self._document.add_section()
            closing = self._body.sectPr.getprevious()
            if last.tag == qn("w:p"):
                last.set_sectPr(closing.pPr.sectPr)
                self._body.remove(closing)
            else:
                last.addnext(closing)
        self._landscape, section = landscape, self._document.sections[-1]
        section.orientation = WD_ORIENT.LANDSCAPE if landscape else WD_ORIENT.PORTRAIT
        section.page_width, section.page_height = sorted((Pt(SHORT_SIDE), Pt(LONG_SIDE)), reverse=landscape)

    def content(self) -> bytes:
        """The file, with no time of saving in it, so that the same results give the same bytes."""
        self._document.save(saved := io.BytesIO())
        with zipfile.ZipFile(saved) as dated, zipfile.ZipFile(packed := io.BytesIO(), "w") as undated:
            for name in dated.namelist():
                entry = zipfile.ZipInfo(name)
                entry.create_system = 0
                undated.writestr(entry, dated.read(name), zipfile.ZIP_DEFLATED)
        return packed.getvalue()


def is_later_part(title: str) -> bool:
    return bool((part := PART.search(title)) and int(part[1]) > 1)


def add_text(paragraph: Paragraph, text: str, style: str | None = None) -> None:
    if text:
        paragraph.add_run(with_minus_signs(writable(text)), style)


def add_link(paragraph: Paragraph, text: str, anchor: str, style: str | None = "Hyperlink") -> None:
    """A link to a heading of this document. The text must be writable."""
    run = paragraph.add_run(text, style)
    paragraph._p.append(link := _element("hyperlink", anchor=anchor))
    link.append(run._r)


def _numbered(number: str, title: str) -> str:
    return f"{number}\t{writable(title)}" if number else writable(title)


def _add_field(paragraph: Paragraph, code: str, result: str, style: str | None = None) -> None:
    _begin_field(paragraph, code, style)
    paragraph.add_run(result, style)
    _add_field_mark(paragraph, "end", style)


def _begin_field(paragraph: Paragraph, code: str, style: str | None = None) -> None:
    _add_field_mark(paragraph, "begin", style)
    instruction = _element("instrText")
    instruction.text = code
    paragraph.add_run(style=style)._r.append(instruction)
    _add_field_mark(paragraph, "separate", style)


def _add_field_mark(paragraph: Paragraph, kind: str, style: str | None = None) -> None:
    paragraph.add_run(style=style)._r.append(_element("fldChar", fldCharType=kind))


def _element(name: str, /, **attributes: str) -> Any:
    return OxmlElement(f"w:{name}", {qn(f"w:{key}"): value for key, value in attributes.items()})
