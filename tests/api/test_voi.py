import json

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from helpers import ERRORS, quietly, run

import consilience as cs

COUNT = 400
A, B, NOISE = np.random.default_rng(1).normal(size=(3, COUNT)).round(4)
COST, EFFECT = {"usual": 1000 + 0 * A, "new": 2500 + 250 * B}, {"usual": 1 + 0 * A, "new": 1.1 + (A + NOISE) / 8}
NET = {name: (20000 * EFFECT[name] - COST[name]).round(4) for name in COST}
INPUTS = {"a": A, "b": B}
EVPI = np.maximum(*NET.values()).mean() - NET["new"].mean()


def text_of(columns, separator=",", mark="."):
    return pd.DataFrame(columns).to_csv(index=False, sep=separator, decimal=mark, lineterminator="\n")


def saved(folder, **texts):
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text if isinstance(text, str) else text_of(text), encoding="utf-8")
    return [folder / f"{name}.csv" for name in texts]


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, columns in sheets.items():
            sheet = book.add_worksheet(name)
            for number, (header, values) in enumerate(columns.items()):
                sheet.write_column(0, number, [header, *values])
    return path


def coda(folder, columns, chains=2):
    length = COUNT // chains
    entries = (f"{name}\t{k * length + 1}\t{(k + 1) * length}\n" for k, name in enumerate(columns))
    (folder / "CODAindex.txt").write_text("".join(entries))
    for chain in range(chains):
        lines = (f"{1001 + k}\t{own[chain * length + k]}\n" for own in columns.values() for k in range(length))
        (folder / f"CODAchain{chain + 1}.txt").write_text("".join(lines))
    return folder / "CODAindex.txt"


def assert_usual(results, strategies=("usual", "new")):
    decision = results.decision
    assert list(decision["expected_net_benefit"]) == list(strategies)
    assert decision["evpi"]["value"] == pytest.approx(EVPI)
    assert list(decision["evppi"]) == ["a", "b"]
    assert decision["evppi"]["a"]["value"] == pytest.approx(
        cs.voi(NET, INPUTS).decision["evppi"]["a"]["value"], rel=0.02
    )


def paired(cost, effect):
    return {form.format(name): part[name] for name in COST for form, part in ((cost, COST), (effect, EFFECT))}


def test_the_command(tmp_path):
    files = saved(tmp_path, outcomes=paired("cost_{}", "qaly_{}"), inputs=INPUTS)
    options = ["--wtp", 20000, "--evppi", "b,a", "--population", 100, "--horizon", 10, "--discount-rate", 0.05]
    done = run("voi", *files, *options, "--json", cwd=tmp_path)
    decision = json.loads(done.stdout)["decision"]
    assert (done.returncode, done.stderr, sorted(tmp_path.iterdir())) == (0, "", sorted(files))
    assert decision["evpi"]["value"] == pytest.approx(772.17 * EVPI, rel=1e-4)
    assert decision["icer"] == {
        "usual": None,
        "new": pytest.approx((1500 + 250 * B.mean()) / (EFFECT["new"].mean() - 1)),
    }
    done = run("voi", *files, *options, "--currency", "£", "--out", "saved", cwd=tmp_path)
    assert "The doubt that matters most is about a." in done.stdout
    loaded = cs.load(tmp_path / "saved")
    assert loaded.to_dict()["decision"] == decision
    assert (loaded.draws("a") == A).all()


CLEAN = text_of(NET)
NUMBERED = pd.DataFrame(NET, index=range(1, COUNT + 1))
FORMS = {
    "semicolons and decimal commas": text_of(NET, ";", ","),
    "tabs": text_of(NET, "\t"),
    "titles, a gap and a note": "My PSA\nSeed,123\n\n" + CLEAN.replace("\n", "\n\n", 4) + "\nSource: the model\n",
    "write.csv": NUMBERED.to_csv(),
    "write.table": NUMBERED.to_csv(sep=" ", index_label=False),
    "a counter by another name": NUMBERED.to_csv(index_label="Nr"),
    "labels": NUMBERED.rename(index="run {}".format).to_csv(index_label="Which"),
    "money": NUMBERED.map(lambda x: f"£{x:,.4f}").to_csv(index=False),
    "a counter from 1001": NUMBERED.rename(index=lambda row: row + 1000).to_csv(index_label="Trial"),
    "a row of units": CLEAN.replace("\n", "\nGBP,GBP\n", 1),
    "each row's largest": text_of(NET | {"Best": np.maximum(*NET.values())}),
    "an increment and an ICER": text_of(
        NET | {"Incremental": NET["new"] - NET["usual"], "ICER": ["Dominated", 5] * 200}
    ),
    "beside costs and effects": text_of(
        {f"NMB {name}": own for name, own in NET.items()} | paired("cost {}", "qaly {}")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_outcomes_as_people_save_them(tmp_path, form):
    strategies = ("NMB usual", "NMB new") if "beside" in form else ("usual", "new")
    assert_usual(quietly(cs.voi, *saved(tmp_path, outcomes=FORMS[form], inputs=INPUTS)), strategies)


@pytest.mark.parametrize(
    "headers",
    [("cost_{}", "effect_{}"), ("{} Cost (£)", "{} QALYs"), ("c.{}", "e.{}"), ("TotalCost[{}]", "ly[{}]")],
    ids=str,
)
def test_paired_columns(tmp_path, headers):
    assert_usual(cs.voi(*saved(tmp_path, outcomes=paired(*headers), inputs=INPUTS), wtp=20000))


def test_a_strategy_above_its_cost_and_effect(tmp_path):
    text = "usual,,new,\nCost,QALY,Cost,QALY\n" + text_of(paired("c{}", "e{}")).partition("\n")[2]
    assert_usual(cs.voi(*saved(tmp_path, outcomes=text, inputs=INPUTS), wtp=20000))


def test_three_files_in_any_order_or_by_option(tmp_path):
    files = saved(tmp_path, parameters=INPUTS, effects=dict(reversed(EFFECT.items())), costs=COST)
    assert_usual(cs.voi(files, wtp=20000))
    first, second, third = saved(tmp_path, one=INPUTS, two=EFFECT, three=COST)
    assert_usual(cs.voi(inputs=first, effect=second, cost=third, wtp=20000))


def test_workbooks(tmp_path):
    assert_usual(cs.voi(workbook(tmp_path / "psa.xlsx", Parameters=INPUTS, Costs=COST, QALYs=EFFECT), wtp=20000))
    broken = workbook(tmp_path / "psa.xlsx", Sheet1=NET | {"new": [*NET["new"][:6], "n/k", *NET["new"][7:]]})
    with pytest.raises(cs.InputError, match=r"sheet 'Sheet1', cell B8: new has 'n/k', which is not a number"):
        cs.voi(broken)


def test_coda(tmp_path):
    index = coda(tmp_path, {"a": A, "b": B, "deviance": NOISE, "nb[1]": NET["usual"], "nb[2]": NET["new"]})
    results = quietly(cs.voi, index)
    assert_usual(results, ("nb[1]", "nb[2]"))
    assert results.draws("a").shape == (2, COUNT // 2)
    (tmp_path / "CODAchain2.txt").write_text((tmp_path / "CODAchain2.txt").read_text().replace("1003\t", "1003\tNA", 1))
    with pytest.raises(cs.InputError, match=r"CODAchain2.txt:3:1: this draw is missing"):
        cs.voi(index)


def test_chains_that_disagree_have_not_converged(tmp_path):
    index = coda(tmp_path, {"a": A + 3 * (np.arange(COUNT) < COUNT / 2), "x": NET["usual"], "y": NET["new"]})
    done = run("voi", index, "--net-benefit", "x,y")
    assert (done.returncode, "The chains disagree on a" in done.stderr) == (3, True)


def test_python_takes_arrays_and_frames():
    outcomes, inputs = np.column_stack(list(NET.values())), pd.DataFrame(INPUTS)
    assert_usual(cs.voi(outcomes, inputs), ("1", "2"))
    assert_usual(cs.voi(inputs=inputs, cost=pd.DataFrame(COST), effect=EFFECT, wtp=20000))
    assert_usual(cs.voi(outcomes.reshape(4, -1, 2), inputs), ("1", "2"))
    assert_usual(quietly(cs.voi, NET["new"] - NET["usual"], inputs), ("1", "comparator"))
    found = cs.voi(NET, inputs.assign(twice=2 * A + B), evppi="2 * a + b").evppi
    assert found.value["2*a+b"] == pytest.approx(found.value["twice"])
    precision = cs.voi({"total": A + B + NOISE, **INPUTS}, quantities="total").precision["total"]
    assert precision["evppi"]["a"]["value"] == pytest.approx(np.cov(A, A + B + NOISE)[0, 1] ** 2 / A.var(), rel=0.05)


def test_a_tiny_table_has_an_exact_evpi_and_no_regression():
    results = quietly(cs.voi, {"x": [1, 5, 3], "y": [2, 1, 3]}, {"p": [0.5, 0.1, 0.3]})
    assert results.decision["evpi"]["value"] == pytest.approx(1 / 3)
    assert results.to_dict()["decision"]["evppi"]["p"]["value"] is None
    assert len(results.warnings) == 2


def test_sorted_rows_are_warned_of():
    order = np.argsort(A)
    results = quietly(cs.voi, pd.DataFrame(NET).iloc[order], pd.DataFrame(INPUTS).iloc[order])
    assert "If the rows were sorted" in results.warnings[0]


def changed(line, text):
    lines = CLEAN.split("\n")
    return "\n".join([*lines[: line - 1], text, *lines[line:]])


@pytest.mark.parametrize(
    ("outcomes", "options", "message"),
    [
        (changed(2, "19000,oops"), {}, r"outcomes.csv:2:7: new has 'oops', which is not a number"),
        (changed(2, "#N/A,#N/A"), {}, r"outcomes.csv:2:1: usual has '#N/A'"),
        (changed(30, "19000,"), {}, r"outcomes.csv:30:7: new is missing in draw 29"),
        (changed(30, "NA,3"), {}, r"outcomes.csv:30:1: usual is missing"),
        (changed(30, "19000,3,5"), {}, r"outcomes.csv:30:9: this value has no header"),
        (CLEAN + "1,2\n", {}, r"outcomes.csv:402: .*has 401 rows of draws, but .*inputs.csv has 400"),
        (NUMBERED.rename(index={COUNT: "Mean"}).to_csv(), {}, r"outcomes.csv:401:1: this row is called 'Mean'"),
        (text_of(paired("cost_{}", "qaly_{}")), {}, r"look like costs and effects.*--wtp"),
        (text_of(paired("cost_{}", "daly_{}")), {"wtp": 1}, r"DALYs averted"),
        (text_of(paired("cost_{}", "qaly_{}") | {"cost_third": A}), {"wtp": 1}, r"cost_third has no partner"),
        (CLEAN, {"wtp": 1}, r"No pairs were found"),
        (CLEAN, {"evppi": "a,bb"}, r"no column called bb.*Did you mean b"),
        (CLEAN, {"evppi": "a * c"}, r"no column called c"),
        (CLEAN, {"discount_rate": 3.5, "horizon": 5}, r"write 0.035"),
        (
            text_of({name: [*own[1:], own[1:].mean()] for name, own in {"x": A, "y": B}.items()}),
            {},
            r"csv:401: this row has the means",
        ),
        (
            NUMBERED.rename(index=lambda row: f"Run {row}" if row > 1 else "Base case").to_csv(),
            {},
            r"csv:2: .*'Base case'",
        ),
        (text_of(paired("c.{}", "e.{}")), {}, r"look like costs and effects"),
        (text_of({"NMB x": A, "NMB y": B, "NHB x": A, "NHB y": B}), {}, r"not all on one scale"),
        (text_of({"usual": A, "inc new": B}), {}, r"inc new seems to be an increment"),
        ("usual,new\n", {}, r"no rows of numbers"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_faults_are_located(tmp_path, outcomes, options, message):
    with pytest.raises(cs.InputError, match=f"(?s){message}"):
        cs.voi(*saved(tmp_path, outcomes=outcomes, inputs=INPUTS), **options)


def test_faults_in_python():
    with pytest.raises(cs.InputError, match=r"inputs, column a: draw 3 is nan"):
        cs.voi(NET, {"a": np.where(np.arange(COUNT) == 2, np.nan, A)})
    with pytest.raises(cs.InputError, match=r"rows are numbered otherwise"):
        cs.voi(pd.DataFrame(NET), pd.DataFrame(INPUTS).sort_values("a"))


def test_rows_that_were_dropped_apart():
    outcomes, inputs = pd.DataFrame(NET).drop(3), pd.DataFrame(INPUTS).drop(390)
    with pytest.raises(cs.InputError, match=r"inputs, draw 4: from here on"):
        cs.voi(outcomes, inputs)
    assert "No input shows any relation" in quietly(cs.voi, outcomes.to_numpy(), inputs.to_numpy()).warnings[0]


def test_a_strategy_is_not_taken_for_a_counter_by_its_name_alone(tmp_path):
    whole = {"Chain": NET["usual"] + 100 * B, "PSA": NET["new"], "none": NET["usual"]}
    text = pd.DataFrame(whole).map(lambda x: f"£{x:,.0f}").to_csv(index=False)
    means = cs.voi(*saved(tmp_path, outcomes=text)).decision["expected_net_benefit"]
    assert means == pytest.approx({name: own.round().mean() for name, own in whole.items()})


def test_increments_get_their_comparator():
    decision = quietly(cs.voi, {"x_inb": A - 1, "y_inb": B - 1}).decision
    assert (decision["best"], decision["evpi"]["value"]) == (
        "comparator",
        pytest.approx(np.maximum(np.maximum(A, B) - 1, 0).mean()),
    )


def test_the_sheet_of_outcomes_is_found_among_those_of_inputs(tmp_path):
    book = workbook(tmp_path / "psa.xlsx", Costs={"a": A}, Utilities={"b": B}, Sheet3=paired("cost_{}", "qaly_{}"))
    assert_usual(cs.voi(book, wtp=20000))


def test_names_stay_text(tmp_path):
    name = "=<script>$x$"
    cs.voi(inputs={name: A}, cost={name: COST["new"], "b": A}, effect={name: A, "b": B}, wtp=3000).save(tmp_path)
    assert "<script>" not in (tmp_path / "report.html").read_text("utf-8")
    assert f"\n'{name}," in (tmp_path / "tables/evppi.csv").read_text("utf-8")


def test_quantities_with_too_few_draws_to_summarise_are_still_reported(tmp_path):
    x = np.linspace(-1, 2, 10)
    results = quietly(cs.voi, {"old": 0 * x, "new": x}, {"x": x}, quantities="x")
    results.save(tmp_path)
    assert "new" in results.findings[0] and "far too few" in repr(results)


def test_an_input_that_is_also_a_quantity_is_still_valued_for_the_decision():
    x, other = np.random.default_rng(3).normal(size=(2, 4000))
    results = quietly(cs.voi, {"old": 0 * x, "new": x}, {"x": x, "other": other}, quantities="x").to_dict()
    value = results["decision"]["evppi"]["x"]
    assert value["value"] == pytest.approx((2 * np.pi) ** -0.5, abs=ERRORS * value["se"])
    assert list(results["precision"]["x"]["evppi"]) == ["other"]
