"""Evidence tables for the tests: written as people would, and read back as the BUGS that they become."""

import io
import re
import zipfile
from xml.sax.saxutils import escape

import pytest
import xlsxwriter
from helpers import quietly

import consilience as cs
from consilience.analysis.problem.problem import pose
from consilience.inputs.study.reading import open_study

HEADER = "source,estimates,events,total\n"


def saved(folder, text, name="evidence.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def xlsx(folder, **sheets):
    """A cell may be (value, number format), or ("=formula", stored result)."""
    with xlsxwriter.Workbook(folder / "evidence.xlsx") as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    if not isinstance(cell, tuple):
                        sheet.write(row, column, cell)
                    elif str(cell[0]).startswith("="):
                        sheet.write_formula(row, column, cell[0], None, cell[1])
                    else:
                        sheet.write(row, column, cell[0], book.add_format({"num_format": cell[1]}))
    return folder / "evidence.xlsx"


def ods(folder, rows):
    """A cell may be (value, "%")."""

    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{escape(value)}</text:p></table:table-cell>'
        kind, number = ("percentage", value[0]) if isinstance(value, tuple) else ("float", value)
        typed = f'office:value-type="{kind}" office:value="{number}"'
        return f"<table:table-cell {typed}><text:p>1</text:p></table:table-cell>"

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as packed:
        packed.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        packed.writestr("META-INF/manifest.xml", "<manifest/>")
        packed.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="Evidence">'
            f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    (folder / "evidence.ods").write_bytes(content.getvalue())
    return folder / "evidence.ods"


def data_of(path):
    return {name: datum.values.tolist() for name, datum in open_study(path).data.items()}


def statements_of(path):
    lines = (re.sub(r"\s*#.*", "", line).strip() for line in open_study(path).translation["model.bug"].splitlines())
    return [line for line in lines if line]


def warnings_of(path):
    return "\n".join(map(str, pose(open_study(path)).all_warnings))


def refusal_of(path):
    with pytest.raises(cs.InputError) as caught:
        _ = pose(open_study(path)).all_warnings
    return str(caught.value)


def posterior_of(path, **options):
    return quietly(cs.analyse, path, **{"only": "summary", "ess": 4000, **options})
