"""A workbook with every format and look that the reader knows, and one whose formulas were never calculated.

Run this file to save them in tests/fixtures/workbooks as LibreOffice writes them, in each format.
"""

import datetime
import subprocess
import tempfile
from pathlib import Path

import xlsxwriter

SAVED = Path(__file__).parent / "fixtures/workbooks"
PERCENTS = [9, 10, "0.0%", '0.0%;[Red]-0.0%;"-"', '0.0" of them "%']
SIGNS = ['0.0"%"', r"0.0\%", '0.0" %";-0.0" %"']
UNSIGNED = ["0.0_%", "0.000", "0.00E+00"]


def write_features(path):
    with xlsxwriter.Workbook(path) as book:
        struck = book.add_format({"font_strikeout": True})
        sheet = book.add_worksheet("Looks")
        for row in range(10):
            sheet.write_row(row, 0, [f"row {row + 1}", row + 1])
        sheet.write_row(0, 2, [1, 2, 3])
        sheet.set_row(1, None, None, {"hidden": True})
        sheet.set_row(2, 0)
        sheet.set_row(3, None, None, {"level": 1, "hidden": True})
        sheet.set_row(4, None, None, {"collapsed": True})
        sheet.write(5, 1, 6, struck)
        sheet.set_row(6, None, struck)
        sheet.write_rich_string(7, 0, "row ", struck, "8")
        sheet.write_rich_string(8, 0, "row ", book.add_format({"bold": True}), "9")
        sheet.set_row(9, 0.5)
        sheet.set_column(2, 2, None, None, {"hidden": True})
        sheet.set_column(3, 3, 0)

        sheet = book.add_worksheet("Formats")
        for row, (codes, value) in enumerate([(PERCENTS, 0.125), (SIGNS, 12.5), (UNSIGNED, 12.5)]):
            for column, code in enumerate(codes):
                sheet.write(row, column, value, book.add_format({"num_format": code}))
        sheet.write_datetime(3, 0, datetime.date(2024, 3, 1), book.add_format({"num_format": "d-mmm"}))
        sheet.write_datetime(3, 1, datetime.time(12, 15), book.add_format({"num_format": "h:mm"}))
        sheet.write_row(3, 2, [True, " two  words ", "a\nb"])
        sheet.merge_range(4, 0, 5, 0, "North")
        sheet.merge_range(4, 1, 5, 1, "")
        sheet.write(4, 1, 7)

        sheet = book.add_worksheet("Sums")
        sheet.write_row(0, 0, [20, 30])
        formulas = {"=A1+B1": 50, "=A1-20": 0, "=SUM(Looks!B1:B2)": 3, "=1/0": "#DIV/0!", '=IF(A1>0,"x","y")': "x"}
        for column, (formula, value) in enumerate(formulas.items()):
            sheet.write_formula(1, column, formula, None, value)

        sheet = book.add_worksheet("Old")
        sheet.write(0, 0, "old")
        sheet.hide()


def write_uncalculated(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("Trials")
        for row, cells in enumerate([["r", "n", "rate"], [4, "=A2+16", "=A2/B2"]]):
            sheet.write_row(row, 0, cells)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_features(features := Path(scratch, "features.xlsx"))
        write_uncalculated(uncalculated := Path(scratch, "uncalculated.xlsx"))
        for kind in ("xlsx", "xls", "ods"):
            profile = f"-env:UserInstallation={Path(scratch, 'profile').as_uri()}"
            options = [profile, "--headless", "--convert-to", kind, "--outdir", SAVED]
            subprocess.run(["soffice", *options, features, uncalculated], check=True)
