"""Sheets as people keep them read like clean ones."""

import zipfile

import numpy as np
import pytest
import xlsxwriter
from helpers import FIXTURES
from python_calamine import CalamineWorkbook
from tables import HEADER, data_of, ods, refusal_of, saved, statements_of, warnings_of, xlsx

from consilience import examples
from consilience.errors import Source
from consilience.inputs.files import read_data_file
from consilience.inputs.study.reading import open_study
from consilience.inputs.tables.book import Book, read_book
from consilience.inputs.tables.designs import all_tables
from consilience.inputs.tables.template import worked_accuracy, worked_example, worked_trials
from consilience.inputs.tables.xlsx import as_xlsx

CLEAN = {"events": [11044, 12], "total": [104577, 882]}
NAMES = ["source", "estimates", "events", "total"]


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "A,a,11044,104577\nB,b,12,882",
        "\ufeffTable 1,,,\r\n\r\n SOURCE ,Estimates,EVENTS,Total,Notes\r\n"
        'A,a,"11,044","104,577",x\r\n,,,\r\nB,b,12,882\r\n',
        "Study;Parameter;Cases;N\nA;a;11.044;104.577\nB;b;12,0;882",
        "sep=|\nsource|estimates|events|total\nA|a|11 044|104'577|\nB|b|12|882",
        "source\testimates\tEvents/Total\nA\ta\t11,044 / 104,577\nB\tb\t12 of 882 (1.4%)",
        "source,estimates,Events (%),total\nA,a,11044 (10.6),104577\nB,b,12 (1.4),882",
        ",total,events,estimates,source\n,104577,11044,a,A\n,882,12,b,B",
        HEADER
        + "Surveys\nA,a,11044,104577\n"
        + HEADER
        + "B,b,12,882\nTotal,,11056,105459\n* Data are from two surveys",
        HEADER[:-1] + ",use\nA,a,11044,104577,Yes\nC,c,?,,No\nB,=b,12,882",
        HEADER[:-1] + ",proportion\nA,a,11044,104577,0.106\nB,b,12,882,1.4",
        "source,estimates,events,total\nA,a,11044,104577\n\nsource,estimates,percent,total\nB,b,1.36,882",
        HEADER + "A,a,11044,104577\nB,b,1.36%,882",
        HEADER + "15 to 24\nA,a,11044,104577\nB,b,12,882",
        "source,estimates,Prevalence (%),\n,,events,total\nA,a,11044,104577\nB,b,12,882",
    ],
)
def test_counts(tmp_path, text):
    assert data_of(saved(tmp_path, text)) == CLEAN


@pytest.mark.parametrize(
    "text",
    [
        "estimates,estimate,lower,upper,prior\np,0.125,0.085,0.165,0 to 1",
        "estimates;estimate;lower;upper;prior\np;0,125;0,085;0,165;0-1",
        "estimates,Estimate (%),Lower 95% CI,Upper 95% CI,prior\np,12.5,8.5,16.5,0 to 1",
        "estimates,estimate,lower95,upper95,prior\np,12.5%,8.5%,16.5 %,0–1",
        "estimates,estimate,95% CI,prior\np,0·125,(0·085–0·165),0 to 1",
        'estimates,Estimate (95% CI),prior\np,"0.125 (0.085, 0.165)",0 to 1',
        'estimates,estimate,prior\np,"12.5% (95% CI: 8.5-16.5)",0 to 1',
        'estimates,estimate,prior\np,"0.125, 95% CI 0.085 to 0.165",0 to 1',
        'estimates,estimate,prior\np,"0.125 [0.085,0.165]",0 to 1',
        "estimates,estimate,95% CI,,prior\n,,lower,upper,\np,0.125,0.085,0.165,0 to 1",
        "estimates,estimate,90% CI,prior\np,0.125,0.091431 to 0.158569,0 to 1",
        "estimates,Estimate (90% CI),prior\np,0.125 (0.091431 to 0.158569),0 to 1",
        "estimates,estimate,lower,upper,level,prior\np,0.125,0.091431,0.158569,90,0 to 1",
        "estimates,estimate,prior\np,0.125 (SE 0.0204085),0 to 1",
        "estimates,mean,sd,n,prior\np,0.125,0.204085,100,0 to 1",
        "estimates,lower,upper,prior\np,0.085,0.165,0 to 1",
        "estimates,Estimate (90% CI),lower,upper,prior\np,0.125,0.091431,0.158569,0 to 1",
        "estimates,estimate,lower,Upper (90%),prior\np,0.125,0.091431,0.158569,0 to 1",
        "estimates,estimate,Lower 5%,Upper 95%,prior\np,0.125,0.091431,0.158569,0 to 1",
        "estimates,estimate,Lower (2.5%),Upper (97.5%),prior\np,0.125,0.085,0.165,0 to 1",
        "estimates,estimate,2.5%,97.5%,prior\np,0.125,0.085,0.165,0 to 1",
        "estimates;mean;5 %;95 %;prior\np;0,125;0,091431;0,158569;0 to 1",
        "estimates,estimate,Quantiles,,prior\n,,2.5%,97.5%,\np,0.125,0.085,0.165,0 to 1",
        "estimates,estimate,90% CI,,prior\n,,lower,upper,\np,0.125,0.091431,0.158569,0 to 1",
        "estimates,Prevalence (%),,,prior\n,value,lower,upper,\np,12.5,8.5,16.5,0 to 1",
        ",,90% CI,,\nestimates,estimate,lower,upper,prior\np,0.125,0.091431,0.158569,0 to 1",
        ",Prevalence (%),,,\nestimates,estimate,lower,upper,weight,prior\np,12.5,8.5,16.5,1,0 to 1",
        "estimates,Estimate (SE),prior\np,0.125 (0.0204085),0 to 1",
        "estimates,Mean (SD),n,prior\np,0.125 ± 0.204085,100,0 to 1",
    ],
)
def test_estimates(tmp_path, text):
    data = data_of(saved(tmp_path, text))
    np.testing.assert_allclose([data["estimate"], data["se"]], [[0.125], [0.04 / 1.959964]], rtol=1e-5)


@pytest.mark.parametrize("cell", ["-0.3 (-0.5 to -0.1)", "−0.3 (−0.5, −0.1)", "–0.3 (–0.5––0.1)", "-0.3 (-0.5 - -0.1)"])
def test_negative_estimates(tmp_path, cell):
    data = data_of(saved(tmp_path, f'estimates,estimate,prior\nd,"{cell}",-5 to 5'))
    np.testing.assert_allclose([data["estimate"], data["se"]], [[-0.3], [0.2 / 1.959964]], rtol=1e-6)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("[a × b + (1 − a)] / 2", "(a * b + (1 - a)) / 2"),
        ("0,5*a + 25% * b", "0.5*a + 0.25 * b"),
        ("POWER(a; 0,5) * ABS(-b)", "pow(a, 0.5) * abs(-b)"),
        ("pow(a,2) * max(0,1,b)", "pow(a,2) * max(0, 1,b)"),
        ("p² * (1 - p)¹⁰", "p^(2) * (1 - p)^(10)"),
        ("p[1] * {1 - p[2]}", "p[1] * (1 - p[2])"),
        (" * ".join(["a"] * 100), " * ".join(["a"] * 100)),
    ],
)
def test_formulas(tmp_path, typed, meant):
    assert f"prob[1] <- {meant}" in statements_of(xlsx(tmp_path, Evidence=[NAMES, ["A", typed, 1, 5]]))


@pytest.mark.parametrize(
    ("cells", "meant"),
    [
        ("5-10%", "x ~ dunif(0.05, 0.1)"),
        ("between -1 and 2.5", "x ~ dunif(-1, 2.5)"),
        ('"(0,1)"', "x ~ dunif(0, 1)"),
        ("12 / 882", "x ~ dbeta(13, 871)"),
        ("14 in 410,gamma", "x ~ dgamma(15, 410)"),
        ("0.2 (se 0.08)", "x ~ dbeta(4.8, 19.2)"),
        ("4 (se 1)", "x ~ dgamma(16, 4)"),
        ("-1 (se 2)", "x ~ dnorm(-1, 0.25)"),
        ("-1.959964 to 1.959964,Normal", "x ~ dnorm(0, 1)"),
        ('"Beta(1, 2)"', "x ~ dbeta(1, 2)"),
        ('"~ DNORM(0, 1) T(0, )"', "x ~ dnorm(0, 1) T(0, )"),
        ('"dunif(0, 1 - p)"', "x ~ dunif(0, 1 - p)"),
        ("30%", "x <- 0.3"),
        ("1 - p", "x <- 1 - p"),
        ("gamma,,4,1", "x ~ dgamma(16, 4)"),
        (",,,,2,3", "x ~ dunif(2, 3)"),
    ],
)
def test_priors(tmp_path, cells, meant):
    text = f"{HEADER}A,p,1,5\n\nparameter,prior,family,estimate,se,lower,upper\nx,{cells}\np,0 to 1"
    assert meant in statements_of(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("table", "meant"),
    [
        ("parameter,prior,mean,sd\np,,0.2,0.08", "p ~ dbeta(4.8, 19.2)"),
        ("parameter,min,max\np,0.1,0.3", "p ~ dunif(0.1, 0.3)"),
        ("parameter,prior,family,level\nx,-1.6448536 to 1.6448536,normal,90%", "x ~ dnorm(0, 1)"),
        ("parameter,prior,family,level\nx,0 (-1.6448536 to 1.6448536),normal,90%", "x ~ dnorm(0, 1)"),
        ("source,estimates,events,total,prior,use\nB,p,2,5,0.1 to 0.3,no", "p ~ dunif(0.1, 0.3)"),
    ],
)
def test_no_part_of_a_prior_is_lost(tmp_path, table, meant):
    assert meant in statements_of(saved(tmp_path, f"{HEADER}A,p,1,5\n\n{table}"))


def test_a_proposed_study_needs_no_costs(tmp_path):
    study = open_study(saved(tmp_path, f"{HEADER}A,p,1,5\n\nstudy,estimates,sizes\nMore,p,100"))
    assert [each.name for each in study.proposed] == ["More"]


def test_percentages_and_formulas_in_workbooks(tmp_path):
    header = ["estimates", "Estimate (%)", "lower", "upper", "prior"]
    cells = [(0.125, "0.0%"), (0.085, "0.00%"), (0.165, "0%")]
    expected = data_of(saved(tmp_path, "estimates,estimate,lower,upper,prior\np,0.125,0.085,0.165,0 to 1"))
    assert data_of(xlsx(tmp_path, Evidence=[header, ["p", *cells, "0 to 1"]])) == expected
    assert data_of(ods(tmp_path, [header, ["p", *cells, "0 to 1"]])) == expected
    assert data_of(FIXTURES / "evidence.xls") == expected
    assert data_of(xlsx(tmp_path, Data=[NAMES, ["A", "a", ("=11000+44", 11044), 104577], ["B", "b", 12, 882]])) == CLEAN


@pytest.mark.parametrize("form", ['0.0"%"', r"0.0\%", '0.0" %";-0.0" %"'])
@pytest.mark.parametrize("values", [(12.5, 8.5, 16.5), (-0.5, -4.5, 3.5), (0.5, 0, 1)])
def test_a_percent_sign_that_is_only_shown(tmp_path, form, values):
    header, cells = ["estimates", "estimate", "lower", "upper", "prior"], [(value, form) for value in values]
    typed = data_of(xlsx(tmp_path, Evidence=[header, ["d", *(f"{value}%" for value in values), "-1 to 1"]]))
    assert data_of(xlsx(tmp_path, Evidence=[header, ["d", *cells, "-1 to 1"]])) == typed


def test_percentiles_in_a_row_of_data_are_data(tmp_path):
    text = "estimates,estimate,lower,upper,prior\np,45%,5%,95%,0 to 1\np,50%,2.5%,97.5%"
    assert data_of(saved(tmp_path, text))["estimate"] == [0.45, 0.5]


def test_merged_cells_and_rows_with_no_source(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "merged.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([NAMES, ["", "", 1, 5], ["", "", 2, 6], ["", "b", 3, 7], [], ["", "b", 4, 8]]):
            sheet.write_row(number, 0, row)
        sheet.merge_range("A2:A3", "Survey")
        sheet.merge_range("B2:B3", "a")
    sources = open_study(tmp_path / "merged.xlsx").sources
    assert {name: len(members) for name, members in sources.items()} == {"Survey": 3, "Row 6": 1}
    assert "cell A4: this row has no source" in warnings_of(tmp_path / "merged.xlsx")


@pytest.mark.parametrize("use", ["", "no"])
def test_a_merged_header_keeps_its_level_and_a_merged_result_is_asked_about(tmp_path, use):
    with xlsxwriter.Workbook(path := tmp_path / "merged.xlsx") as book:
        sheet = book.add_worksheet()
        headings = {"A1:A2": "estimates", "B1:B2": "OR", "C1:D1": "90% CI", "E1:E2": "scale", "F1:F2": "events"}
        for cells, text in (headings | {"F4:F5": "12 of 100"}).items():
            sheet.merge_range(cells, text)
        sheet.write_row("C2", ["lower", "upper"])
        sheet.write_row("A3", ["m", 2, 1, 4, "log"])
        sheet.write_column("A4", ["p", "p"])
        sheet.write_row("A7", ["parameter", "prior"])
        sheet.write_row("A8", ["m", "0 to 9"])
        sheet.merge_range("G1:G2", "use")
        sheet.write("G5", use)
    if use:
        np.testing.assert_allclose(data_of(path)["log.se"], [np.log(2) / 1.644854], rtol=1e-6)
    else:
        assert "cell A5: this row repeats the result of row 4" in refusal_of(path)


def test_sheets_as_separate_files_and_names_in_any_case(tmp_path):
    evidence = saved(tmp_path, "estimates,events,exposure\nRate,3,10", "table.txt", "utf-16")
    study = open_study(evidence, [saved(tmp_path, "name,lower,upper\nrate,0,9", "Parameters.csv")])
    assert "rate ~ dunif(0, 9)" in study.translation["model.bug"]
    assert "rate.2[1] <- rate " in study.translation["model.bug"]


@pytest.mark.parametrize("name", ["data", "model", "list", "in", "T", "I", "i", "prob", "events", "var", "θ", "x[3]"])
def test_any_name_will_do(tmp_path, name):
    path = saved(tmp_path, f"{HEADER}{name},{name},1,5\nB,b * {name},2,9")
    assert "no stated prior" in warnings_of(path)
    assert [each.span.text for each in open_study(path).quantities] == [name, "b"]


def test_users_text_stays_text(tmp_path):
    names = ["=1+1", "<script>", "<r>x</r>", 'x"\n} list(y = 1) /*']
    book = Book("x", {"Evidence": [NAMES, *([name, "p", 1.0, 5.0 + k] for k, name in enumerate(names))]})
    (tmp_path / "x.xlsx").write_bytes(as_xlsx(book))
    assert list(open_study(tmp_path / "x.xlsx").sources) == [" ".join(name.split()) for name in names]
    assert data_of(tmp_path / "x.xlsx")["total"] == [5, 6, 7, 8]


@pytest.mark.parametrize(
    ("worked", "choices"),
    [(worked_example, "natural,log,logit"), (worked_trials, "lower,higher"), (worked_accuracy, "random,common")],
)
def test_a_new_workbook_has_help_and_lists_and_reads_back(tmp_path, worked, choices):
    (tmp_path / "x.xlsx").write_bytes(content := as_xlsx(worked()))
    book = read_book(Source("x.xlsx", "", content))
    for name, rows in worked().sheets.items():
        assert [[cell for cell in row if cell != ""] for row in book.sheets[name]] == [
            [cell for cell in row if cell != ""] for row in rows
        ]
    helped = {row[0] for row in CalamineWorkbook.from_path(tmp_path / "x.xlsx").get_sheet_by_name("Help").to_python()}
    tables = [table for table in all_tables() if table.name in book.sheets]
    columns = [column for table in tables for column in (*table.columns, *table.settings)]
    assert {each.name for each in columns if each.usual} - helped == {"notes"}
    # Excel shows no longer a hint.
    assert max(len(each.help) for each in columns) <= 255
    assert f'"{choices}"' in zipfile.ZipFile(tmp_path / "x.xlsx").read("xl/worksheets/sheet1.xml").decode()


def test_the_shipped_workbook_has_the_present_help():
    shipped = read_book(read_data_file(examples.HOME / "prenatal-hiv-workbook/evidence.xlsx"))
    assert shipped.sheets["Help"] == read_book(Source("x", "", as_xlsx(shipped))).sheets["Help"]


def test_spaces_part_cells_only_if_every_row_has_as_many(tmp_path):
    spaced = "t[,1] r[,1] n[,1]   t[,2] r[,2] n[,2]\n1   3  39  2 3  38\n1  14 116  2 7 114\n"
    assert data_of(saved(tmp_path, spaced, "arms.txt"))["events"] == [3, 3, 14, 7]
    assert "there is no evidence" in refusal_of(saved(tmp_path, "study events total\nTrial 1 5 40\nTrial 2 7 50\n"))
