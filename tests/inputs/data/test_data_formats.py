"""Lists, dumps, tables, JSON, CSV and workbooks."""

import io
import time
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, fit, quietly
from hypothesis import given, settings
from hypothesis import strategies as st

import consilience as cs
from consilience.errors import InputError, Source
from consilience.inputs.data.reading import read_chains, read_data, read_inputs
from consilience.inputs.files import read_data_file

NA = np.nan
MODEL = "model { for (i in 1:N) { for (k in 1:2) { r[i, k] ~ dbin(ilogit(b * x[i]), 50) } }\n b ~ dnorm(0, 1) }"
EXPECTED = {"N": [3], "r": [[4, 5], [7, NA], [0, 2]], "x": [-0.25, 1.5, 2]}
FORMS = {
    "list": "list(N = 3, r = structure(.Data = c(4, 5, 7, NA, 0, 2,), .\nDim = c(3, 2)), x = c(-.25, 1.5, 2),)",
    "R2WinBUGS": "list(N=3.00000E+00, x=c(-2.50000E-01, 1.5E+00, 2.0E+00), "
    "r= structure(.Data= c(4, 5, 7,  NA, 0, 2), .Dim=c(3, 2)))",
    "dump": '"N" <-\n3L\n`r` <-\nstructure(c(4, 7, 0, 5, NA_real_, 2), dim = 3:2, '
    'dimnames = list(NULL, c("a", "b)")))\nx <- c(a = -0.25, b = 1.5, c = 2)',
    "script": "N = 3; x <- c(-0.25, c(1.5, 2))\nr <- matrix(c(4, 5, 7, NA, 0, 2), ncol = 2, byrow = TRUE)\n"
    "name <- c('a', 'b')",
    "dput": "d <- structure(list(3, array(c(4, 7, 0, 5, NA, 2), c(3, 2)), c(-0.25, 1.5, 2)), "
    '.Names = c("N", "r", "x"))',
    "table": "list(N = 3)\nr[,1] r[, 2] x[] # trial\n4 5 -0.25 # END of 1998\n\n7 NA 1.5\n0 2 2\nEND\n",
    "tables": "r[,2]\n5\nNA\n2\nx[]\tr[,1]\n−0.25\t4\n1.5\t7\n2\t0\nlist(N = 3)",
    "by rows": "r[1,] r[2,] r[3,]\n4 7 0\n5 NA 2 END\nlist(N = 3, x = c(-0.25, 1.5, 2))",
    "wrapped": "list(N = 3)\nr[,1] r[,2]\nx[]\n4 5\n-0.25\n7 NA\n1.5\n0 2\n2\nEND",
    "json": '{"N": 3, "r": [[4, 5], [7, null], [0, 2]], "x": [-0.25, 1.5, 2], "name": ["a", "b"]}',
    "pandas json": '{"N": 3, "r": [[4, 5], [7, "NA"], [0, 2]], "x": {"0": -0.25, "1": 1.5, "2": 2}}',
    "csv": 'study,r[,1],"r[,2]",x,N\n"Smith, J",4,5,-0.25,3\nb,7,,1.5,\nc,0,2,2\n',
    "semicolons": "Table 1: r and x;;\nN;3;trials\n\nr[,1];r[,2];x\n4;5;-0,25\n;;\n7;NA;1,500\n0;2;2\n\n"
    "Source: our review;;\n",
    "tabs": "r[,1]\tr[,2]\tx[]\tN[]\n4\t5\t-0.25\t3\n7\t\t1.5\t\n0\t2\t2\t\n",
    "write.table": 'N 3\n"r[,1]" "r[,2]" "x"\n"1" 4  5 -0.25\n"2" 7 NA 1.5\n"3" 0  2 2\n',
}
MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
RELATION = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
ROWS = [["Trials"], [], ["study", "r[,1]", "r[,2]", "x"], ["a", 4, 5, -0.25], ["b", 7, None, 1.5], ["c", 0, 2, "2"]]


def inputs(*files, model=MODEL):
    sources = [Source("d", file) if isinstance(file, str) else Source("d", "", file) for file in files]
    return read_inputs(Source("m", model), sources)


def assert_expected(found):
    for name, values in EXPECTED.items():
        np.testing.assert_array_equal(np.atleast_1d(found.data[name].values), values)
    assert found.cautions + [datum.caution for datum in found.data.values() if datum.caution] == []


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def xlsx(**sheets):
    """A cell is a number, text, None, or bytes for its XML after the address. A sheet may be XML too."""

    def cell(address, value):
        if isinstance(value, str):
            return f'<c r="{address}" t="inlineStr"><is><t>{value}</t></is></c>'
        return f'<c r="{address}"{value.decode() if isinstance(value, bytes) else f"><v>{value}</v>"}</c>'

    def row(number, values):
        cells = (cell(f"{'ABCDE'[column]}{number}", value) for column, value in enumerate(values) if value is not None)
        return f'<row r="{number}">{"".join(cells)}</row>'

    def sheet(rows):
        body = rows if isinstance(rows, str) else "".join(row(*each) for each in enumerate(rows, 1))
        return f'<worksheet xmlns="{MAIN}"><sheetData>{body}</sheetData></worksheet>'

    listed = "".join(f'<sheet name="{name}" sheetId="1" r:id="{name}"/>' for name in sheets)
    links = "".join(
        f'<Relationship Id="{name}" Target="worksheets/{name}.xml" Type="{RELATION}/worksheet"/>' for name in sheets
    )
    return zipped(
        {
            "_rels/.rels": '<Relationships><Relationship Id="a" Target="xl/workbook.xml" '
            f'Type="{RELATION}/officeDocument"/></Relationships>',
            "xl/workbook.xml": f'<workbook xmlns="{MAIN}" xmlns:r="{RELATION}"><sheets>{listed}</sheets></workbook>',
            "[Content_Types].xml": '<Types><Override PartName="/xl/workbook.xml" '
            'ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.sheet.main+xml"/></Types>',
            "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
            **{f"xl/worksheets/{name}.xml": sheet(rows) for name, rows in sheets.items()},
        }
    )


def ods(cell, repeats=1):
    header = '<table:table-cell office:value-type="string"><text:p>x</text:p></table:table-cell>'
    rows = f'<table:table-row>{header}</table:table-row><table:table-row table:number-rows-repeated="{repeats}">'
    table = (
        f'<table:table table:name="S">{rows}<table:table-cell {cell}</table:table-cell></table:table-row></table:table>'
    )
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    table = f"<office:document-content {spaces}>{table}</office:document-content>"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": table})


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_values(form):
    assert_expected(inputs(FORMS[form]))


def test_a_variable_may_be_spread_over_files_of_different_forms():
    rows = '[{"r[,2]": 5, "id": 1}, {"id": 2}, {"r[,2]": 2}]'
    assert_expected(inputs("r[,1] id[]\n4 7\n7 8\n0 9", rows, "x,N\n-0.25,3\n1.5,\n2,\n"))


def test_columns_of_a_three_way_array():
    text = "Y[,1,1] Y[,1,2] Z[2,,1] Z[1,,1]\n1 2 3 4\n5 6 7 8\nEND"
    data = read_data([Source("d", text)])
    assert data["Y"].values.tolist() == [[[1, 2]], [[5, 6]]]
    assert data["Z"].values.tolist() == [[[4], [8]], [[3], [7]]]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("as.integer(c(1, 2.7))", [1, 2]),
        ("rep(c(1, NA), 2)", [1, NA, 1, NA]),
        ("rep(1:2, each = 2)", [1, 1, 2, 2]),
        ("rep(1:2, c(1, 2))", [1, 2, 2]),
        ("c(3:1, seq(0, 1, by = 0.5), T, -Inf)", [3, 2, 1, 0, 0.5, 1, 1, -np.inf]),
        ("matrix(1:4, 2)", [[1, 3], [2, 4]]),
        ("matrix(0, 1, 2)", [[0, 0]]),
        ("structure(.Dim = c(2, 2), .Data = 1:4)", [[1, 2], [3, 4]]),
        ("numeric(0)", []),
    ],
)
def test_r_notation(value, expected):
    np.testing.assert_array_equal(read_data([Source("d", f"list(y = {value})")])["y"].values, expected)


@pytest.mark.parametrize(
    ("text", "caution"),
    [
        ("x[] a[] b[] c[] d[]\n1 2 3 4 5\n1 2 3\n4 5\n", "d:3: this line is short"),
        ("list(x = c(1, Inf))", "x has an infinite value"),
    ],
)
def test_what_is_read_on_trust_is_said(text, caution):
    found = inputs(text)
    assert caution in " ".join(map(str, [*found.cautions, *(datum.caution for datum in found.data.values())]))


def test_a_bound_may_be_infinite():
    cut = inputs("list(cut = c(2, Inf))", model="for (i in 1:2) { t[i] ~ dexp(1) T(, cut[i]) }").data["cut"]
    assert (cut.values.tolist(), cut.caution or None) == ([2, np.inf], None)


def test_empty_cells_at_the_foot_are_missing_only_in_a_response():
    data = inputs("y,x,w\n1,2,3\n,4,\n", model="for (i in 1:2) { y[i] ~ dnorm(x[i], w) }").data
    np.testing.assert_array_equal(data["y"].values, [1, NA])
    assert data["w"].values.tolist() == [3]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('x,N\n"1,234",1\n"2,000,000",\n', [1234, 2e6]),
        ("x;N\n1.234,5;1\n2.000;\n", [1234.5, 2000]),
        ("x;N\n1.234;1\n0.5;\n", [1.234, 0.5]),
        ("x\n1,5\n2\n", [1.5, 2]),
        ('x\n1\n""\n2\n', [1, NA, 2]),
    ],
)
def test_decimal_marks_and_groups(text, expected):
    np.testing.assert_array_equal(inputs(text).data["x"].values, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x[] n[]\n1 2\n3\n4 5\n6 7 8\nEND", r"d:3:1: this row has 1 value(?s:.*)d:5:1: this row has 3 values"),
        ("r[,1] r[,3]\n1 2\n", r"from r\[1,2\]"),
        ('"r[,1]","r[,2]"\n1,2\n,\n3,4', "d:3:1: this row is empty"),
        ("study,x\na,1\n#b,2", "d:3:1: this row starts with #"),
        ("x[] n[]\n1 2\n3\n4\nEND", r"d:3:1: this row has 1 value"),
        ("x[] n[]\n1 2 3 4\n5 6 7 8\nEND", r"d:2:1: this row has 4 values"),
        ("x[] n[]\n1 2\nO.5 1,5", r"d:3:1: .*'O.5'(?s:.*)d:3:5: .*'1,5'(?s:.*)decimals with a point"),
        ("x[]\n1\nEND\n2", r"d:4:1: these numbers are in no list or table"),
        ("r[,1]\n1\nr[1,]\n2", r"d:3:1: r\[1,\] is given twice"),
        ("x[] n[]\n1 2\n3 4 no data", r"d:3:5: .*'no'"),
        ("list(N = 2)\nstudy r[,1]\nA 1\nB 3", r"d:2:1: these numbers are in no list or table"),
        ("r[,]\n1", r"exactly one index empty"),
        ("list(N = 3), x = c(1, 2))", r"not a list, a table or a dump"),
        ("list(x = c(a, 2), r = c(1,, 2))", r"d:1:12: .*'a'(?s:.*)d:1:27: .*','"),
        ("list(r = c(1, Inf))", r"r has an infinite value"),
        ("x <- c('a', 'b')", r"d:1:6: x is text"),
        ("x <- 1, 2", r"d:1:"),
        ('{"x": [1, 2,]}', r"d:1:1[23]: this is not valid JSON"),
        ('{"N": 1,\n "r": [[1, 2], [3]]}', r"d:2:2: .*r is not a number.*entry 2"),
        ('// trial\n{"x": 1}', r"d:1:1: this is not valid JSON"),
        ('{"x": 1, "x": 2}', r"x is given twice"),
        ("x,N\n1,2\nn/k,\n5%,", r"d:3:1: x has 'n/k'(?s:.*)d:4:1: x has '5%'"),
        ("N,x\n1,2024-03-01", r"d:2:3: x has '2024-03-01'(?s:.*)a date"),
        ("N,x\n1,#DIV/0!", r"Mend the formula"),
        ('x,N\n"1,234",1', r"could be 1.234 or 1234"),
        ("x;N\n1.234;1", r"could be 1.234 or 1234"),
        ("x;N\n1.5;1\n2,5;", r"d:3:1: .*decimal points elsewhere"),
        ("N,x\n1,2,5", r"d:2:5: this value has no header"),
        ("x,r[,1]\n1,2\n3\n4,5", r"d:3:1: this row has 1 cell"),
        ("x\n1\n\n2", r"d:3:1: this row is empty"),
        ("study,x\na,1\nb,2\nTotal,3", r"d:4:1: this row is called “Total”"),
        ("x,N\n1,2\nnot yet known,", r"d:3:1: x has 'not yet known'"),
        ("x,1,2,3", r"run along a row"),
        ("x,r[i]\n1,2", r"'r\[i\]' cannot head a column"),
        ('x,s\n1,"a\n2,b', r"d:2:1: this row has a quotation mark"),
        ("u,v\n1,2", r"no header with a name from the model"),
        ("id,X,n\na,1,2", r"d:1:4: the header has X and n, but the model has x and N, and letter case"),
        ("A title\nR[,1];R[,2]\n1;2", r"d:2:1: the header has R, but the model has r,"),
    ],
)
def test_faults_are_located(text, message):
    with pytest.raises(InputError, match=message):
        inputs(text)


def test_sheets_of_a_workbook_are_read_together():
    notes = [["Extracted by"], ["two readers", 2024]]
    found = inputs(xlsx(Notes=notes, Trials=ROWS, Sizes=[["N", 3]]))
    assert_expected(found)
    assert found.data["x"].origin == "d, sheet 'Trials', cell D3"


def test_older_and_open_workbooks():
    assert inputs(ods('office:value-type="float" office:value="1.5">', 2)).data["x"].values.tolist() == [1.5, 1.5]
    file = read_data_file(FIXTURES / "trials.xls")
    assert inputs(file.saved, model="a <- n[1]").data["n"].values.tolist() == [20, 9.5]
    with pytest.raises(InputError, match="cell C3: odds has '#DIV/0!'"):
        inputs(file.saved, model="a <- odds[1]")


BAD_WORKBOOKS = {
    "cell B1: the header has X, but the model has x": lambda: xlsx(A=[["notes"]], S=[["id", "X"], [1, 2]]),
    "cell A2: x has '#DIV/0!'": lambda: xlsx(S=[["x"], [b' t="e"><f>1/0</f><v>#DIV/0!</v>'], [1]]),
    "cell A3: x has a formula whose": lambda: xlsx(S=[["x"], [1], [b"><f>A2</f><v/>"]]),
    "cell A2: x has '2024-03-01": lambda: xlsx(S=[["x"], [b' t="d"><v>2024-03-01</v>']]),
    "cell A2: x has '#N/A'": lambda: ods('office:value-type="float" office:value="0"><text:p>#N/A</text:p>'),
    "another kind of file": lambda: zipped({"word/document.xml": ""}),
    "damaged": lambda: xlsx(S=ROWS)[:200],
    "unpacks to more": lambda: xlsx(S=" " * 101_000_000),
    "span more than": lambda: xlsx(S='<row><c r="A1"><v>1</v></c><c r="XFD1048576"><v>1</v></c></row>'),
    "limit of 2,000,000 cells": lambda: xlsx(S='<row><c r="XFD1048576"><v>1</v></c></row>'),
}


@pytest.mark.parametrize("message", BAD_WORKBOOKS)
def test_faults_of_workbooks(message):
    with pytest.raises(InputError, match=message):
        inputs(BAD_WORKBOOKS[message]())


@pytest.mark.parametrize(
    "text",
    [
        "list(x = rep(1:1000000, 1000000))",
        "x <- matrix(0, 1e6, 1e6)",
        "list(x = c(" + "1:4000000, " * 100 + "1))",
        "list(x = " + "c(" * 10_000,
        "r[,1000000000]\n1",
        "[" * 100_000,
        "x" + "," * 10_000_001,
    ],
    ids=lambda text: text[:20],
)
def test_limits_are_refused_quickly(text):
    start = time.process_time()
    with pytest.raises(InputError, match=r"at most|more than|too deeply"):
        inputs(text)
    assert time.process_time() - start < 2


def test_start_values_are_split_into_chains():
    def chains(text):
        return [
            {name: datum.values.tolist() for name, datum in data.items()} for data in read_chains(Source("i", text))
        ]

    both = [{"a": 1, "b": 2}, {"a": 3}]
    assert chains("#chain 1\nlist(a = 1)\nlist(b = 2)\nChain 2\nlist(a = 3)") == both
    assert chains("inits <- list(list(a = 1, b = 2), list(a = 3))") == both
    assert chains('[{"a": 1, "b": 2, ".RNG.name": "base::Super-Duper"}, {"a": 3}]') == both
    assert chains('".RNG.name" <- "base::Wichmann-Hill"\n.RNG.seed <- 7\na <- 3') == [{"a": 3}]


def test_python_takes_frames_with_matrix_columns_and_text_of_any_form():
    frame = pd.DataFrame({"r[,1]": [4, 7, 0], "r[,2]": [5, None, 2], "x": EXPECTED["x"]})
    forms = ([frame, {"N": 3}], FORMS["csv"], FORMS["json"], FORMS["dump"])
    assert len({fit(MODEL, data, ess=100).draws("b").sum() for data in forms}) == 1
    with pytest.raises(InputError, match="x is not a number"):
        cs.Model(MODEL, [frame.assign(x=pd.date_range("2024", periods=3).to_numpy()), {"N": 3}])


def test_a_saved_study_keeps_its_workbook_whole(tmp_path):
    (tmp_path / "model.bug").write_text(f"{MODEL}\nlist(N = 3)")
    (tmp_path / "trials.dat").write_bytes(content := xlsx(Trials=ROWS))
    (tmp_path / "study.toml").write_text('model = "model.bug"\ndata = ["trials.dat"]')
    quietly(cs.analyse, tmp_path, only="summary", ess=100).save(tmp_path / "out")
    assert (tmp_path / "out/inputs/trials.dat").read_bytes() == content
    assert (tmp_path / "out/inputs/model.bug").read_text().endswith("list(N = 3)")


SCRAPS = [*"()[]{},;:#\"'\n\t -=.0", "", "NA", "END", "1e999", "99999999999", "list(", "c(", "<-", "rep(", "Inf", "x"]


@settings(max_examples=500, derandomize=True, deadline=None)
@given(
    st.sampled_from(list(FORMS.values())),
    st.lists(
        st.tuples(st.integers(0, 140), st.integers(0, 6), st.sampled_from(SCRAPS) | st.text(max_size=3)), max_size=4
    ),
    st.booleans(),
)
def test_any_file_gives_data_or_a_located_error(text, edits, with_model):
    for start, length, scrap in edits:
        text = text[:start] + scrap + text[start + length :]
    try:
        found = inputs(model=f"{MODEL}\n{text}") if with_model else inputs(text)
    except InputError as error:
        assert error.span
        assert error.fix
        assert str(error).startswith(("d:", "m:"))
    else:
        assert all(datum.values.dtype == float for datum in found.data.values())


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 400), st.sampled_from(["<", '"', "</row>", "99999999", "&", ""]))
def test_any_workbook_gives_data_or_an_error(start, scrap):
    with zipfile.ZipFile(io.BytesIO(xlsx(S=ROWS))) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = members["xl/worksheets/S.xml"]
    try:
        found = inputs(zipped({**members, "xl/worksheets/S.xml": sheet[:start] + scrap + sheet[start + 1 :]}))
    except InputError as error:
        assert str(error).startswith(("d:", "d, sheet"))
    else:
        assert found.data
