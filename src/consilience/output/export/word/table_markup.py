"""A fitted table as WordprocessingML. python-docx has no words for header rows or shading, and is slow by the cell."""

from xml.sax.saxutils import escape, quoteattr

from docx.oxml.ns import nsdecls

from consilience.output.colours import BLUE, ORANGE
from consilience.output.export.word.table_layout import PrintedColumn, TablePart
from consilience.output.export.word.text import writable
from consilience.output.table import TableCell

TWIPS = 20
# A table with no more rows than this is kept on one page. A longer one keeps so many together at each end.
MAX_UNBROKEN, MIN_TOGETHER = 15, 3
DEEPEST_SHADE = 0.55


def table_markup(part: TablePart, title: str, has_notes: bool) -> str:
    widths = [round(width * TWIPS) for width in part.widths]
    columns, count = list(zip(part.columns, widths, strict=True)), len(part.columns[0].cells)
    header = (
        _cell(column, width, "TableHeading", TableCell(column.heading), [column.heading], 0, True)
        for column, width in columns
    )
    rows = [f"<w:tr><w:trPr><w:cantSplit/><w:tblHeader/></w:trPr>{''.join(header)}</w:tr>"]
    for at in range(count):
        is_held = count <= MAX_UNBROKEN or not MIN_TOGETHER - 1 <= at < count - MIN_TOGETHER
        # A row with no name continues the one above, as a trial's second arm does.
        keeps = is_held or not part.columns[0].cells[at + 1].text if at < count - 1 else has_notes
        cells = (
            _cell(column, width, "TableText", cell := column.cells[at], column.lines(cell), column.indents[at], keeps)
            for column, width in columns
        )
        rows.append(f"<w:tr><w:trPr><w:cantSplit/></w:trPr>{''.join(cells)}</w:tr>")
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return (
        f'<w:tbl {nsdecls("w")}><w:tblPr><w:tblStyle w:val="ReportTable"/><w:tblW w:w="{sum(widths)}" w:type="dxa"/>'
        '<w:tblLayout w:type="fixed"/><w:tblLook w:val="06A0" w:firstRow="1" w:firstColumn="1" w:noHBand="1" '
        f'w:noVBand="1"/><w:tblCaption w:val={quoteattr(writable(title)[:255])}/></w:tblPr>'
        f"<w:tblGrid>{grid}</w:tblGrid>{''.join(rows)}</w:tbl>"
    )


def _cell(
    column: PrintedColumn, width: int, style: str, cell: TableCell, lines: list[str], indent: float, keeps: bool
) -> str:
    of_cell, of_paragraph = f'<w:tcW w:w="{width}" w:type="dxa"/>', f'<w:pStyle w:val="{style}"/>'
    if cell.shade:
        of_cell += f'<w:shd w:val="clear" w:color="auto" w:fill="{_fill(cell.shade)}"/>'
    if keeps:
        of_paragraph += "<w:keepNext/>"
    if indent or column.gutter:
        of_paragraph += f'<w:ind w:left="{round(column.gutter * TWIPS)}" w:right="{round(indent * TWIPS)}"/>'
    if column.is_numeric:
        of_paragraph += f'<w:jc w:val="{"center" if column.stacked else "right"}"/>'
    of_run = '<w:rPr><w:rStyle w:val="Caution"/></w:rPr>' if cell.flagged else ""
    text = "<w:br/>".join(f'<w:t xml:space="preserve">{escape(line)}</w:t>' for line in lines)
    run = f"<w:r>{of_run}{text}</w:r>" if cell.text else ""
    return f"<w:tc><w:tcPr>{of_cell}</w:tcPr><w:p><w:pPr>{of_paragraph}</w:pPr>{run}</w:p></w:tc>"


def _fill(shade: float) -> str:
    """The colour of the shade over white paper."""
    colour, depth = bytes.fromhex((BLUE if shade > 0 else ORANGE)[1:]), DEEPEST_SHADE * min(abs(shade), 1)
    return bytes(round(255 - depth * (255 - each)) for each in colour).hex().upper()
