"""Data frames, tables, factors and arrays as R's dump() and dput() write them."""

import re

import numpy as np
import pytest

from consilience.errors import InputError, Source
from consilience.inputs.data.reading import read_inputs

NA = np.nan
TRIALS = "for (i in 1:3) { r[i] ~ dbin(ilogit(d[arm[i]]), n[i]) }; for (k in 1:2) { d[k] ~ dnorm(0, 1) }"
TABLE = "y[, ] ~ dmulti(p[, ], sum(y)); p[1:2, 1:3] ~ ddirch(a)"
COLUMNS = """structure(list(study = c("O'Neil (#3)", "B \\"x\\", (", NA), r = c(4L,
7L, NA), n = structure(c(20, 25, 15), label = "Patients", format.stata = "%8.0g"), arm = structure(c(2L,
1L, 2L), levels = c("1", "2"), class = "factor"), `date seen` = structure(c(18262, 18263, 18264
), class = "Date"), dose = structure(3:1, .Label = c("5", "10", "20"), class = c("ordered",
"factor")), more = list(NULL, character(0), 1:2))"""
TIBBLE = 'class = c("tbl_df", \n"tbl", "data.frame"), row.names = c(NA, -3L)'
FRAMES = {
    "data frame": 'row.names = c("a", "b", "c"), class = "data.frame"',
    "subset": 'row.names = c(3L, 1L, 7L), class = "data.frame", na.action = structure(c(`2` = 2L), class = "omit")',
    "tibble": TIBBLE,
    "data.table": 'row.names = c(NA, -3L), class = c("data.table", \n"data.frame"), '
    ".internal.selfref = <pointer: 0x55d0c5e1a2b0>, index = structure(integer(0), `__n` = c(3L, 1L, 2L))",
    "readr": f"""{TIBBLE}, spec = structure(list(
    cols = list(r = structure(list(), class = c("collector_double",
    "collector"))), default = structure(list(), class = c("collector_guess",
    "collector")), delim = ","), class = "col_spec"), problems = <pointer: (nil)>""",
    "grouped": f"""{TIBBLE}, groups = structure(list(arm = 1:2, .rows = structure(list(
    2L, c(1L, 3L)), ptype = integer(0), class = c("vctrs_list_of", "list"))), .drop = TRUE)""",
    "model frame": 'terms = r ~ n + I(arm^2), env = <environment>, class = "data.frame"',
}


def read(text, model):
    return read_inputs(Source("m", model), [Source("d", text)]).data


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("form", ["{}\n", "trials <-\n{}\n", "d <-\n{}\n", "r <- {}", "list(K = 2, trials = {})"])
def test_a_data_frame_gives_its_columns(form, frame):
    data = read(form.format(f"{COLUMNS}, {FRAMES[frame]})"), TRIALS)
    np.testing.assert_array_equal(
        [data[name].values for name in ("r", "n", "arm")], [[4, 7, NA], [20, 25, 15], [2, 1, 2]]
    )
    assert not any(datum.caution for datum in data.values())


@pytest.mark.parametrize(
    "text",
    [
        "y <-\nstructure(c(1L, 4L, 2L, 5L, 3L, 6L), dim = 2:3, dimnames = structure(list(\n"
        '    c("0", "1"), c("0", "1", "2")), names = c("", "")), class = "table")',
        'y <-\nstructure(c(1L, 4L, 2L, 5L, 3L, 6L), dim = 2:3, dimnames = list(\n    a = c("0", "1"), '
        'b = c("0", "1", "2")), class = c("xtabs", \n"table"), call = quote(xtabs(formula = w ~ a + b, e[-1, ])))',
        'list(y = structure(c(1, 4, 2, 5, 3, 6), .Dim = c(2, 3), .Dimnames = list(NULL, NULL), class = "table"))',
        "list(y = structure(c(1, 4, 2, 5, 3, 6), .Dim = c(2L, 3L)))",
        "list(y = structure(c(1, 4, 2, 5, 3, 6), .Dim = 2:3))",
        "list(y = structure(c(1, 4, 2, 5, 3, 6), dim = c(2, 3)))",
        '"y" <- structure(c(1, 4, 2, 5, 3, 6), .Dim = c(2, 3))',
        "list(y = structure(.Data = c(1, 2, 3, 4, 5, 6), .Dim = c(2, 3)))",
        f"y <- structure(list(a = c(1, 4), b = c(2, 5), c = c(3, 6)), {TIBBLE})",
        "list(y = data.frame(a = c(1, 4), b = c(2, 5), c = c(3, 6), stringsAsFactors = FALSE))",
        "e <- tibble(`y[,1]` = c(1, 4), `y[,2]` = c(2, 5), `y[,3]` = c(3, 6))",
    ],
)
def test_a_table_keeps_the_order_of_the_program_that_wrote_it(text):
    datum = read(text, TABLE)["y"]
    assert datum.values.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert not datum.caution


@pytest.mark.parametrize(
    "form",
    [
        "y <- structure(.Data = {}, .Dim = {})",
        "e <- list(y = structure(.Data = {}, .Dim = {}))",
        "list(y = structure({}, .Dim = {}))",
        "list(y = structure(.Data = {}, .Dim = {}, .Dimnames = NULL))",
    ],
)
def test_an_array_in_a_mixed_form_stops_unless_both_orders_agree(form):
    for shape in ((2, 3), (2, 3, 2)):
        values = np.arange(np.prod(shape))
        with pytest.raises(InputError, match=r"y\[1,(1,)?2\] is 1 by row, but \d by column") as caught:
            read(form.format(f"0:{values[-1]}", f"c{shape}"), TABLE)
        fixes = re.search(r"By row, write (.*\))\D*\. By column, write (.*)\.", caught.value.fix).groups()
        for fix, order in zip(fixes, "CF", strict=True):
            text = ("" if fix.startswith("list") else "y <- ") + fix.replace("...", f"0:{values[-1]}")
            np.testing.assert_array_equal(read(text, TABLE)["y"].values, values.reshape(shape, order=order))
    assert read(form.format("c(1, NA, NA, 2)", "c(2, 2)"), TABLE)["y"].values[1, 1] == 2
    assert read(form.format("1:3", "c(1, 3)"), TABLE)["y"].values.tolist() == [[1, 2, 3]]
    assert read(form.format("1:6", "c(2, 3)") + "\nr <- 3", TRIALS)["r"].values == 3


def factor(levels):
    return f'arm <- structure(c(2L, NA, 1L), levels = c({levels}), class = "factor")'


def test_a_factor_of_words_gives_its_codes_and_says_which():
    datum = read(factor('"drug", "placebo"'), TRIALS)["arm"]
    np.testing.assert_array_equal(datum.values, [2, NA, 1])
    assert datum.caution.code == "factor-codes"
    assert "2 for “placebo”" in datum.caution.text


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (factor('"10", "2.5"'), "Write arm = c(2.5, NA, 10) for the first, or arm = c(2, NA, 1) for the second"),
        (factor('"FALSE", "TRUE"'), "shows it as c(1, NA, 0)"),
        ('n <- structure(9.88e-323, class = "integer64")', "as.numeric(n)"),
        ('n <- data.frame(a = 1:2, b = c("x", "y"))', "b is text"),
        ("n <- data.frame(a = 1:2, b = 1:3)", "differ in length"),
        ('structure(c(1L, 4L), dim = 2L, dimnames = list(a = c("0", \n"1")), class = "table")', "have no name"),
        ("n <- structure(1:2, note = f((1)", "not closed"),
    ],
)
def test_what_has_two_readings_or_none_stops(text, said):
    with pytest.raises(InputError, match=re.escape(said)):
        read(text, TRIALS)
