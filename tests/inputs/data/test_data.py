import numpy as np
import pandas as pd
import pytest

from consilience.errors import InputError, Source
from consilience.inputs.data.lists import as_list
from consilience.inputs.data.reading import data_from_values, read_data
from consilience.inputs.data.usage import Usage
from consilience.inputs.files import read_source

TEXT = "# Données\nlist(N = 2, y = c(1.5, NA, -3E2),\n  m = structure(.Data = c(1, 2, 3, 4, 5, 6), .Dim = c(2, 3)))\n"


def read(text):
    return {name: datum.values for name, datum in read_data([Source("data.txt", text)]).items()}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_ending_reads_alike(tmp_path, encoding, ending):
    (tmp_path / "data.txt").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    data = read_data([read_source(tmp_path / "data.txt")])
    np.testing.assert_array_equal(data["y"].values, [1.5, np.nan, -300])
    assert data["m"].values.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert data["m"].span.line == 3


def test_a_matrix_as_r_writes_it_fills_by_column():
    (datum,) = read_data([Source("d", 'list("m" = structure(c(1L, 2L, 3L, 4L, 5L, 6L), dim = 2:3))')]).values()
    assert datum.values.tolist() == [[1, 3, 5], [2, 4, 6]]


def test_comments_and_typographic_minus_signs_inside_a_vector():
    assert read("list(y = c(−1, # first\n +2, TRUE))\nlist(z = 1)")["y"].tolist() == [-1, 2, 1]


def test_python_values_are_written_and_read_back_exactly():
    values = {"a": 0.1 + 0.2, "b": [1e-300, None, 1e22], "c": np.random.default_rng(1).normal(size=(2, 3, 2))}
    for name, array in read(as_list(data_from_values([values], Usage()))).items():
        np.testing.assert_array_equal(array, np.array(values[name], float))


def test_a_data_frame_may_have_text_columns_that_the_model_does_not_use():
    frame = pd.DataFrame({"study": ["a", "b"], "r": pd.array([1, None], dtype="Int64")})
    np.testing.assert_array_equal(data_from_values([frame], Usage({"r"}))["r"].values, [1, np.nan])
    with pytest.raises(InputError, match="study is not a number"):
        data_from_values([frame], Usage({"study"}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("list(a = 1,\n b = 1,5)", r"data.txt:2:8: .*name of a variable(?s:.*)decimals with a point"),
        ("list(y = c(1, 2\n 3))", r"data.txt:1:11: this '\(' is not closed"),
        ("list(y = c(1, 2,, 3))", r"data.txt:1:17: expected a finite number"),
        ("list(y = c(1, two))", r"found 'two'(?s:.*)NA"),
        ("list(y = c(1, 1e999))", r"finite number"),
        ("list(y = 1,\n y = 2)", r"data.txt:2:2: y is given twice; it is also at data.txt:1"),
        ("list(m = structure(.Data = c(1, 2, 3), .Dim = c(2, 2)))", r"3 values, but its dimensions 2 × 2 need 4"),
        ("list(m = structure(.Data = c(1), .Dim = c(1e9, 1e9)))", r"need 1,000,000,000,000,000,000"),
        ("list(y = 1:1e12)", r"at most 10,000,000"),
        ("y <- a * 2", r"not a list, a table or a dump"),
        ("# nothing\n", r"holds no data"),
    ],
)
def test_faults_are_located(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_files_that_are_not_text_are_named_for_what_they_are(tmp_path):
    (tmp_path / "model.odc").write_bytes(b"CDOo\0\0\0\0")
    with pytest.raises(InputError, match="WinBUGS document"):
        read_source(tmp_path / "model.odc")
    with pytest.raises(InputError, match=r"no such file(?s:.*)Did you mean model\.odc"):
        read_source(tmp_path / "modle.odc")


@pytest.mark.parametrize("ending", ["", "\n", "\0" * 100])
@pytest.mark.parametrize("text", ["r,n\r\n1,20\r\n2,\x0030", "source,estimates,events,total\nA,p,1,5\nB\0,p,2,9"])
def test_a_stray_nul_is_named_with_its_line(text, ending, tmp_path):
    """An even number of bytes would pass for UTF-16."""
    (path := tmp_path / "table.csv").write_bytes((text + ending).encode())
    with pytest.raises(InputError, match=r"table\.csv:3: this line has a NUL character"):
        read_source(path)


@pytest.mark.parametrize("encoding", ["utf_16_le", "utf_16_be"])
@pytest.mark.parametrize("name", ["Всероссийское исследование распространённости", "上海孕妇人群感染率调查" * 4])
def test_unmarked_utf_16_is_read_though_little_of_it_is_latin(name, encoding, tmp_path):
    text = "source,r,n\n" + f"{name * 2},1,5\n" * 20
    (path := tmp_path / "table.csv").write_bytes(text.encode(encoding))
    assert read_source(path).text == text
