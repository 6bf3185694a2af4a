"""Totals, excluded rows and split numbers stop a model's data, and the ordinary tables that resemble them do not."""

import io
import time

import pytest
import xlsxwriter

from consilience.errors import InputError, Source
from consilience.inputs.data.reading import read_inputs
from consilience.inputs.files import decoded
from consilience.inputs.tables.book import read_book
from consilience.inputs.tables.translation import translate

BINOMIAL = "for (i in 1:N) { r[i] ~ dbin(p, n[i]) }\np ~ dbeta(1, 1)"
BY_ARM = "for (i in 1:N) { r[i] ~ dbin(p[t[i]], n[i]) }\nfor (k in 1:2) { p[k] ~ dbeta(1, 1) }"
POISSON = "for (i in 1:N) { r[i] ~ dpois(m * E[i]) }\nm ~ dgamma(1, 1)"
NORMAL = "for (i in 1:N) { r[i] ~ dnorm(m, 1) }\nm ~ dnorm(0, 1)"


def read(model, *files):
    """A slash between spaces ends a line."""
    sources = [
        Source(f"d{k}", each.replace(" / ", "\n")) if isinstance(each, str) else each for k, each in enumerate(files)
    ]
    return {name: datum.values.tolist() for name, datum in read_inputs(Source("m", model), sources).data.items()}


def marked(heading, others, own):
    return f"study,r,n,{heading} / A,4,200,{others} / C,1,90,{others} / B,7,300,{own}"


@pytest.mark.parametrize(
    ("model", "text", "words"),
    [
        (BY_ARM, "study,r,n,t / A,4,200,1 / B,7,300,2 / C,9,250,1 / UK,20,750,1", "sum of the others in r and n"),
        (POISSON, "area,r / A,41 / B,73 / C,95 / D,12 / UK,221", "sum of the others in r"),
        (BINOMIAL, "area,r,n / X,1,77 / A,4,200 / B,7,300 / North,11,500", "sum of its neighbours"),
        *(
            (BINOMIAL, f'study,r,n / A,4,20 / B,7,30 / "{label}",12,55', "summary")
            for label in ("North total", "Total events", "All patients", "Summary", "Overall, IV", "D+L pooled")
        ),
        (BINOMIAL, "study,r,n / A 2001,4,200 / B 2003,7,300 / A 2001,4,200", "repeats .* row 2"),
        (BY_ARM, "id,study,t,r,n / 1,A,1,4,90 / 2,A,2,7,80 / 3,A,1,4,90", "repeats .* row 2"),
        *(
            (BINOMIAL, marked("notes", "", remark), "marked")
            for remark in ("Excluded from analysis", "exclude this study", "duplicate - exclude", "to be excluded")
        ),
        (BINOMIAL, "study,r,n / A,4,200 / B (excluded),7,300", "marked"),
        (BINOMIAL, marked("Include in analysis", "yes", "no"), "“no” under"),
        (BINOMIAL, marked("eligible", "yes", "no"), "“no” under"),
        (BINOMIAL, marked("exclude_flag", "0", "1"), "“1” under"),
        (BINOMIAL, marked("ExcludeFlag", "0", "1"), "“1” under"),
        (BINOMIAL, marked("exclude", "0", "2"), "“2” under"),
        (BINOMIAL, marked("include_ma", "1", "0"), "“0” under"),
        (BINOMIAL, marked("include", "1.0", "0.0"), "“0.0” under"),
        (BINOMIAL, marked("include", "yes", ""), "nothing under"),
    ],
)
def test_use_settles_the_last_row(model, text, words):
    header, *rows, last = text.split(" / ")
    with pytest.raises(InputError, match=rf"d0:{len(rows) + 2}:\d+: .*{words}"):
        read(model, text)
    for use, count in (("yes", len(rows) + 1), ("no", len(rows))):
        answered = " / ".join([f"{header},use", *(f"{row}," for row in rows), f"{last},{use}"])
        assert len(read(model, answered)["r"]) == count


def test_an_empty_use_among_yeses():
    with pytest.raises(InputError, match=r"d0:4:\d+: others have yes under use"):
        read(BINOMIAL, marked("use", "yes", ""))


@pytest.mark.parametrize("comment", ["Total", "All ages", "excluded"])
def test_a_comment_labels_a_row_of_a_winbugs_table(comment):
    table = "r[] n[] / 4 200 # Lee (arms combined) / 7 300 / {}11 500 # " + comment + " / END"
    with pytest.raises(InputError, match=rf"d0:4:1: .*“{comment}”"):
        read(BINOMIAL, table.format(""))
    assert read(BINOMIAL, table.format("# "))["r"] == [4, 7]


@pytest.mark.parametrize(
    ("model", "text", "r"),
    [
        (BINOMIAL, "r,n,N,nt / 3,139,2,2 / 14,116,,", [3, 14]),
        (BINOMIAL, "study,r,n,dose / North,4,200, / South,7,310,20 / East,0,90,", [4, 7, 0]),
        (BINOMIAL, "study,r,n,dose / North,4,200, / South,7,310,200 / East,0,90,", [4, 7, 0]),
        (BINOMIAL, "r,n,year / 1,139,2001 / 14,116,NR / 5,200,NR", [1, 14, 5]),
        (BINOMIAL, "r,n,days / 4,300,365 / 7,20,180", [4, 7]),
        (NORMAL, "r,x,N,nt / 3,139,2,2 / 14,116,,", [3, 14]),
        (BINOMIAL, "study,drop,excluded,r,n / A,3,1,4,200 / B,5,12,7,120 / C,0,0,1,190", [4, 7, 1]),
        (BINOMIAL, "study,sex,r,n / A,All,4,200 / B,Men,7,120 / C,All,1,190", [4, 7, 1]),
        (BINOMIAL, "treatment,r,n / Placebo,4,200 / Combined,7,120 / Drug,1,190", [4, 7, 1]),
        (BINOMIAL, marked("exclude", "0.0", "0.0"), [4, 1, 7]),
        (BINOMIAL, marked("notes: eligible", "yes", "no"), [4, 1, 7]),
        (BINOMIAL, "litter,r,n / control,9,10 / control,9,10 / control,7,8 / treated,3,9", [9, 9, 7, 3]),
        (NORMAL, "sex,r / M,1 / F,0 / M,1", [1, 0, 1]),
        (NORMAL, "r / 24.125 / 31.234", [24.125, 31.234]),
        (POISSON, "r\tE\tse / 1\t1.234\t0.25 / 2\t2.345\t0.5", [1, 2]),
        (NORMAL, "r\trefs / 1.234\t1,2 / 2.345\t3", [1.234, 2.345]),
        (POISSON, "r;w / 1.200;0,5 / 3.500;0,2", [1200, 3500]),
    ],
)
def test_ordinary_tables_are_read(model, text, r):
    assert read(model, text)["r"] == r


@pytest.mark.parametrize(
    ("model", "text", "words"),
    [
        (BINOMIAL, "r,n,age / 4,200,51, / 7,12,500,", "12,500 could be one"),
        (BINOMIAL, "r,n,age / 4,200,51 / 7,12,500 / 1,90,44", "12,500 could be one"),
        (BINOMIAL, "r,n,notes,site / 4,200,, / 1,234,12,500", "could be one"),
        (BINOMIAL, "r,n / 1,2.500 / 1,3.200", "2.5 or 2500"),
        (POISSON, "r\tE / 1\t2.500 / 1\t3.200", "2.5 or 2500"),
        (NORMAL, "r / 1.200 / 900", "1.2 or 1200"),
        (BINOMIAL, "r,n,x / 1,2.500,0.5", "n has 2.5, but is the total of r"),
        (BINOMIAL, "list(r = c(1, 3), n = c(10, 4.5))", "n has 4.5, but is the total of r"),
    ],
)
def test_numbers_that_may_be_thousands(model, text, words):
    with pytest.raises(InputError, match=words):
        read(model, text)


def test_totals_may_be_effective_sizes():
    assert read(f"{BINOMIAL} # Effective sample sizes", "r,n / 1,2.5")["n"] == [2.5]
    written = translate([read_book(Source("e.csv", "source,estimates,events,total,weight\nA,p,10,101,0.5\nB,p,2,9,"))])
    assert read(written.model.text, written.data.text)["total"] == [50.5, 9]


SITES = "site,x,use / A,10,no / B,20, / C,30,"


@pytest.mark.parametrize(
    ("model", "other", "words"),
    [
        ("for (i in 1:3) { y[i] ~ dnorm(x[s[i]], 1) }", "s,y / 1,1 / 2,2 / 2,3", "by number"),
        (
            "for (k in 1:K) { m[k] <- x[k] }\nfor (i in 1:2) { y[i] ~ dnorm(m[s[i]], 1) }",
            "s,y / 1,1 / 2,2",
            "by number",
        ),
        ("y ~ dnorm(x[1], 1)", "y / 1", "by number"),
        ("for (t in 1:2) { x[t] ~ dnorm(b * t, 1) }", "b / 1", "by number"),
        ("for (i in 1:2) { y[i] ~ dnorm(x[i], 1) }", "y / 1 / 2 / 3", "those of y"),
        ("for (i in 1:2) { y[i, 1] ~ dnorm(x[i], 1) }", "y[,1],use / 1, / 2,no / 3,", "would not move"),
        ("m <- inprod(x[], w[])", "list(w = c(1, 2, 3))", "those of w"),
        ("m <- sum(x * w)", "list(w = c(1, 2, 3))", "those of w"),
    ],
)
def test_rows_do_not_move_from_under_their_numbers(model, other, words):
    with pytest.raises(InputError, match=words):
        read(model, SITES, other)


def test_rows_move_where_nothing_depends_on_their_places():
    model = "for (i in 1:N) { y[i] ~ dnorm(x[i] + d[t[i]], 1) }\nm <- mean(x[])"
    data = read(model, SITES, "y,t,use / 1,1,no / 2,2, / 3,1,", "list(N = 2, d = c(0, 1))")
    assert (data["x"], data["y"]) == ([20, 30], [2, 3])
    assert read("y ~ dnorm(x[2], 1)", "site,x,use / A,10, / B,20, / Total,30,no")["x"] == [10, 20]


def workbook(formula, struck=False):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        sheet = book.add_worksheet("Evidence")
        sheet.write_row(0, 0, ["id", "source", "estimates", "events", "total"])
        for row, (name, events) in enumerate(zip("ABCD", (4, 7, 1, 5), strict=True), 1):
            sheet.write_row(row, 0, [row, name, "p", events, 90 + row])
        sheet.write_formula("D5", formula, None, 5)
        sheet.write("B3", "B", book.add_format({"font_strikeout": struck}))
    return Source("d.xlsx", "", content.getvalue())


def as_data(source):
    return read("for (i in 1:4) { events[i] ~ dbin(p, total[i]) }", source)


@pytest.mark.parametrize("reader", [as_data, lambda source: translate([read_book(source)])])
def test_a_formula_over_its_own_column(reader):
    for formula in ("=SUM(D2:D3)", "=ROUND(AVERAGE(D$2:D$4),0)", "=D2+D4", "=SUBTOTAL(109,Table1[events])"):
        with pytest.raises(InputError, match=r"D5.*a summary of other rows"):
            reader(workbook(formula))
    for formula in ("=SUM(F5:G5)", "=17-SUM(D2:D4)", "=SUM(Raw!D2:D9)"):
        assert reader(workbook(formula))


def test_a_struck_name_after_an_id():
    with pytest.raises(InputError, match=r"B3.*struck through"):
        as_data(workbook("=5", struck=True))


PUMPS = "for (i in 1:2) { r[i] ~ dpois(m[i]); m[i] ~ dgamma(alpha, beta) }\nalpha ~ dexp(1)\nbeta ~ dexp(1)"


def test_a_files_name_does_not_fix_parameters():
    def names(name, text="list(alpha = 1, beta = 1)"):
        return set(read(PUMPS, "list(r = c(5, 1))", Source(name, text)))

    for arguments in (["data1_start.txt"], ["data2.txt"], ["data-starts.csv", "alpha,beta\n1,1"]):
        with pytest.raises(InputError, match="could be data, which fix the nodes"):
            names(*arguments)
    assert names("Pumpsinits.txt") == names("Pumpsinits1.txt") == {"r"}
    assert names("data2.txt", "# Data\nlist(alpha = 1)") == names("data2.csv", "alpha\n1") == {"r", "alpha"}


def test_a_byte_order_mark_is_no_part_of_the_first_name():
    assert decoded(b"\xef\xbb\xbfr,study\n1,\xe9") == "r,study\n1,é"


def test_many_labels_like_totals_are_quick():
    start = time.process_time()
    data = read(BINOMIAL, "study,r,n\n" + "".join(f"Total ({i}),{i % 90 + 1},{100 + i % 797}\n" for i in range(30_000)))
    assert len(data["r"]) == 30_000
    assert time.process_time() - start < 5
