"""A table of data is read as meant, or the run stops: rows that may not count, decimal marks, commas and encodings."""

import numpy as np
import pytest

from consilience.errors import Cell, InputError, Source
from consilience.inputs.data.reading import read_inputs
from consilience.inputs.draws.values import table_of
from consilience.inputs.files import read_source
from consilience.inputs.spreadsheets.grid import split_rows
from consilience.inputs.tables.numerals import Numerals
from consilience.inputs.tables.rows import Entry

MODEL = "for (i in 1:N) { r[i] ~ dbin(p, n[i]) }\np ~ dbeta(1, 1)"


def read(text, model=MODEL):
    return read_inputs(Source("m", model), [Source("d", text)])


def values(text, name="r", model=MODEL):
    return read(text, model).data[name].values.tolist()


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("notes", "Total,9,90,", "called “Total”"),
        ("notes", "Subtotal (north),9,90,", "called “Subtotal"),
        ("notes", "All studies,9,90,", "called “All studies”"),
        ("notes", "#c,9,90,", "starts with #"),
        ("notes", "c,9,90,Excluded: duplicate", "marked “Excluded"),
        ("exclude", "c,9,90,x", "“x” under “exclude”"),
        ("Exclude?", "c,9,90,1", "“1” under"),
        ("include", "c,9,90,FALSE", "“FALSE” under"),
        ("notes", "Region,12,130,", "sum of the others in r and n"),
    ],
)
def test_use_settles_a_row_that_may_not_count(header, row, words):
    def table(use):
        return f"study,r,n,{header},use\na,5,60,,\n{row},{use}\nb,7,70,,\n"

    with pytest.raises(InputError, match=rf"d:3:.*{words}(?s:.*)write yes"):
        read(table(""))
    assert values(table("yes")) == [5, float(row.split(",")[1]), 7]
    assert values(table("No")) == [5, 7]
    assert [each.code for each in read(table("no")).cautions] == ["data-rows-left-out"]


@pytest.mark.parametrize(
    "text",
    [
        "study,r,n,exclude\na,1,10,no\nb,2,20,0\nc,3,30,",
        "study,r,n,outcome\n#1,1,10,total\n#2,2,20,total\n#3,3,30,total",
        "study,r,n,notes\nTotal hip trial,1,10,excluded children\n,,,\nb,2,20,\nc,3,30,",
        "study,r,n,year\na,1,100,2004\nb,2,200,\nc,3,350,2006",
        "study,r,n\na,1,100,\nb,2,200,\nc,3,350,",
        'study,r,n,notes\na,1,100,\nb,"2",200,15\nc,3,350,',
    ],
)
def test_plain_tables_are_just_read(text):
    assert (values(text), read(text).cautions) == ([1, 2, 3], [])


def test_a_constant_stays_when_its_row_is_left_out():
    assert values("r,n,N,use\n1,10,2,no\n2,20,,\n3,35,,", "N") == [2]
    with pytest.raises(InputError, match=r"d:2:6: .*N is shorter than the table"):
        read("r,n,N,use\n1,10,2,no\n2,20,5,\n3,35,,")


def test_a_column_called_use_may_be_data():
    assert values("r,use\n1,0\n2,1", "use", "for (i in 1:2) { r[i] ~ dpois(1 + use[i]) }") == [0, 1]
    with pytest.raises(InputError, match=r"d:2:6: use is '0' here"):
        read("r,n,use\n1,10,0\n2,20,1")


@pytest.mark.parametrize(
    "text",
    [
        "study,r,n,notes\na,41,1850,\nb,7,12,500",
        "study,r,n,notes\na,41,1850,\nb,7,12,500,",
        "study,r,n,country\na,41,1850,UK\nb,7,12,500,France",
        "study,r,n,quality\na,41,1850,\nb,7,12,500",
        "study,r,n,notes\na,41,1850,\nb,12,500,90000",
        "study,r,n\na,41,1850\nb,7,12,500",
    ],
)
def test_an_unquoted_thousand(text):
    with pytest.raises(InputError, match=r"d:3:\d+: 12,500 could be one number(?s:.*)write 12500"):
        read(text)


def test_numbers_with_no_header_matter_only_if_observations_are_lacking():
    assert [each.code for each in read("r,,n\n1,0.1,10\n2,0.1,20").cautions] == ["numbers-not-read"]
    with pytest.raises(InputError, match=r"d:2:4: these numbers have no header. They could be the values of r"):
        read("n,,N\n10,1,2\n20,2,")


@pytest.mark.parametrize("text", ["r[]\n1 10\n2 20\nEND", "r[] n[] a[] b[]\n1 10\n2 20\nEND"])
def test_a_table_whose_headers_may_be_wrong(text):
    with pytest.raises(InputError, match=r"d:2:1: every line has 2 values"):
        read(text)


def test_commas_in_cells_are_alike_on_every_line():
    rows = [row for row, _ in split_rows('"p[10, 10]",q[1,2] + q[2, 1],"a ""b"",\nc",\x01,\n' * 9000, ",")]
    assert set(rows) == {("p[10, 10]", "q[1,2] + q[2, 1]", 'a "b",\nc', "\x01", "")}
    assert len(rows) == 9000


def by_data(texts):
    return values("x\tN\n" + "".join(f"{text}\t1\n" for text in texts), "x", "y <- x[1] + N")[0]


def by_evidence(texts):
    entries = [Entry(text, Cell("e", "Evidence", row, 0), "estimate") for row, text in enumerate(texts)]
    return Numerals(entries, [], "\t", []).number(entries[0])


def by_draws(texts):
    return np.ravel(table_of({"x": texts}, "inputs").columns["x"])[0]


@pytest.mark.parametrize("reader", [by_data, by_evidence, by_draws])
def test_one_policy_for_decimal_marks(reader):
    settled = {("1,234", "0.5"): 1234, ("1,234", "0,5"): 1.234, ("1.234", "0,5"): 1234, ("1.234", "2,000,000"): 1.234}
    if reader is by_evidence:
        # An estimate is often pasted from a paper, with its point.
        del settled["1.234", "0,5"]
        with pytest.raises(InputError, match=r"could be 1\.234, or 1234"):
            reader(["1.234", "0,5"])
    assert {texts: reader(list(texts)) for texts in settled} == settled
    for texts in (["1,234", "7"], ["1.234", "700"], ["1.234", "5,678", "700"]):
        with pytest.raises(InputError, match=r"could be 1.234 or 1234(?s:.*)add a zero: 1[.,]2340"):
            reader(texts)


def test_counts_and_money_have_one_reading_or_are_refused():
    def entry(text):
        return Entry(text, Cell("e", "Evidence", 1, 0), "total")

    numerals = Numerals([], [], ",", [])
    assert [numerals.count(entry(text)) for text in ("11,044", "100,000")] == [11044, 100000]
    assert [numerals.number(entry(text), large=True) for text in ("£1,250", "20,000", "1.250")] == [1250, 20000, 1.25]
    for text in ("12.000", "2.501"):
        with pytest.raises(InputError, match=r"could be 12 or 12000|whole number"):
            numerals.count(entry(text))
    with pytest.raises(InputError, match=r"could be 1\.25 or 1250"):
        numerals.number(entry("1,250"), large=True)
    assert numerals.cautions == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("word", ["−3", "€5", "Müller", "0·5", "1–2", "Zürich ≥5"])
def test_short_texts_keep_their_letters(tmp_path, encoding, word):
    for text in (f"source,r,n\n{word},1,20\n", f"a;b\n{word};1\n{word};22\n\n"):
        (tmp_path / "d").write_bytes(content := text.encode(encoding, "replace"))
        assert read_source(tmp_path / "d").text == content.decode(encoding)
