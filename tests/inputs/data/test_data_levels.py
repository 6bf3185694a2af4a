"""A BUGS model's levels, from [levels] and from text in its data."""

import numpy as np
import pandas as pd
import pytest
from helpers import write_study
from tables import xlsx

import consilience as cs
from consilience.analysis.problem.problem import pose
from consilience.errors import InputError, Source
from consilience.inputs.data.lists import as_list
from consilience.inputs.study.reading import levels_among, open_study, study_of

ARMS = "for (i in 1:4) { y[i] ~ dnorm(d[t[i]], 1) }; for (k in 1:max(t[])) { d[k] ~ dnorm(0, 1) }\n"
CSV = "y,t\n1.5,Placebo\n2.5,New drug\n0.5,Placebo\n7,Old\n"
ORDER = ("Placebo", "New drug", "Old")
PRIORS = "for (k in 1:3) { d[k] ~ dnorm(0, 1); e[k] ~ dnorm(0, 1) }\n"
FACTOR = 'structure(c(3L, 1L, 3L, 2L), levels = c("c", "a", "b"), class = "factor")'
NUMBERS = {"y": [1, 2, 3, 4], "t": [1, 2, 1, 3]}


def read(model, *data, **levels):
    files = [Source("data.csv", each) for each in data if isinstance(each, str)]
    values = [each for each in data if not isinstance(each, str)]
    study = study_of(Source("model.bug", model), files, values, stated=levels_among({"levels": levels}))
    pose(study)
    return study


def names(study):
    return {name: [own and own.names for own in axes] for name, axes in study.model.levels.items()}


def texts(study, name):
    datum = study.data[name]
    return [None if np.isnan(code) else datum.levels[int(code) - 1] for code in datum.values.ravel()]


@pytest.mark.parametrize(
    "data",
    [
        CSV,
        '{"y": [1, 2, 3, 4], "t": ["Placebo", "New drug", "Placebo", "Old"]}',
        pd.DataFrame({"y": [1, 2, 3, 4], "t": ["Placebo", " New  drug", "Placebo", "Old"]}),
        'list(y = 1:4, t = c("Placebo", "New drug", "Placebo", "Old"))',
        {"y": [1, 2, 3, 4], "t": np.array(["Placebo", "New drug", "Placebo", "Old"])},
    ],
)
def test_text_is_numbered_by_its_first_rows(data):
    study = read(ARMS, data)
    assert names(study) == {"d": [ORDER]}
    assert study.data["t"].values.tolist() == [1, 2, 1, 3]
    assert "1 for “Placebo”, 2 for “New drug” and 3 for “Old”" in study.cautions[-1].text


def test_a_workbook(tmp_path):
    (tmp_path / "model.bug").write_text(ARMS)
    rows = [["y", "t"], [1.5, "Placebo"], [2.5, "New drug"], [0.5, "Placebo"], [7, "Old"]]
    assert names(open_study(tmp_path / "model.bug", [xlsx(tmp_path, Data=rows)])) == {"d": [ORDER]}


@pytest.mark.parametrize(
    "data",
    [
        {"y": [1, 2, 3, 4], "t": pd.Categorical(["b", "c", "b", "a"], categories=["c", "a", "b"])},
        'list(y = 1:4, t = structure(c("b", "c", "b", "a"), levels = c("c", "a", "b")))',
    ],
)
def test_categories_keep_their_order(data):
    study = read(ARMS, data)
    assert (names(study), study.data["t"].values.tolist()) == ({"d": [("c", "a", "b")]}, [3, 1, 3, 2])


@pytest.mark.parametrize("key", ["d", "t"])
def test_stated_levels_set_the_order_of_text_and_name_numbers(key):
    study = read(ARMS, CSV, **{key: ["Old", "Placebo", "New drug"]})
    assert study.data["t"].values.tolist() == [2, 3, 2, 1]
    assert names(read(ARMS, NUMBERS, **{key: ORDER})) == {"d": [ORDER]}


def test_columns_that_pick_from_one_variable_share_their_levels():
    model = """for (i in 1:3) { y[i] ~ dnorm(d[t[i, 1]] + d[t[i, 2]] - e[b[i]], 1) }
        for (k in 1:4) { d[k] ~ dnorm(0, 1); e[k] <- 2 * d[k] }"""
    study = read(model, 'y,b,"t[,1]","t[,2]"\n1,B,A,C\n2,A,C,D\n3,D,B,A\n')
    assert names(study) == {"d": [tuple("BACD")], "e": [tuple("BACD")]}
    assert (texts(study, "b"), texts(study, "t")) == (list("BAD"), list("ACCDBA"))
    assert study.data["b"].levels == study.data["t"].levels


def test_text_is_saved_so_that_it_reads_back():
    odd = ['a "b" \\', "15–24 #1", "x" * 70 + " " + "y" * 70]
    model = "for (i in 1:2) { y[i] ~ dnorm(d[t[i, 1]] + d[t[i, 2]], 1) }; for (k in 1:3) { d[k] ~ dnorm(0, 1) }"
    study = read(model, {"y": [1, 2], "t": [[odd[0], odd[1]], [odd[2], odd[0]]]})
    for text in (study.inputs["data.txt"].decode(), as_list(study.data, 60)):
        again = read(model, text)
        assert (names(again), texts(again, "t")) == ({"d": [tuple(odd)]}, texts(study, "t"))


def test_levels_are_carried_only_where_that_is_certain():
    model = """for (i in 1:4) { y[i] ~ dnorm(d[t[i]] + u[t[i]], 1) }
        d[1] <- 0
        for (k in 2:3) { d[k] ~ dnorm(0, 1) }
        for (k in 1:3) {
          u[k] ~ dnorm(0, 1); apart[k] ~ dnorm(0, 1); sorted[k] <- ranked(d[], k); rk[k] <- rank(d[], k)
          for (j in 1:3) { at[k, j] <- equals(rk[k], j) }
        }
        for (c in 1:2) { for (k in (c + 1):3) { or[c, k] <- exp(d[k] - d[c]) } }
        ratio[1:3] <- exp(d[]); shifted[1:2] <- d[2:3]
        for (k in 1:2) { mixed[k] <- d[k] }
        mixed[3] <- apart[1]
        z ~ dcat(w[]); w[1:3] ~ ddirch(one[]); drawn <- d[z]"""
    found = names(read(model, CSV, {"one": [1, 1, 1]}, t=ORDER))
    assert found.pop("or") == [ORDER, ORDER]
    assert found.pop("at") == [ORDER, None]
    assert found == {name: [ORDER] for name in ["d", "u", "rk", "ratio", "w", "one"]}


@pytest.mark.parametrize(
    ("rest", "data"),
    [
        ("d[1:3] ~ dmnorm(zero[], P[,]); e[1:3] ~ dmnorm(zero[], P[,])", {"zero": [0, 0, 0], "P": np.eye(3)}),
        ("for (k in 1:5) { one[k] <- 1 }; d[1:3] ~ ddirch(one[1:3]); e[1:5] ~ ddirch(one[])", {}),
        (f"{PRIORS} last <- d[K] + e[K]", {"K": 3}),
        (f"{PRIORS} for (i in 1:2) {{ s[i] <- d[x[i, 1]] + e[x[i, 2]] }}", {"x": [[1, 2], [3, 1]]}),
        (f"{PRIORS} top <- max(d[], e[])", {}),
        ("d[1:3] ~ ddirch(a[]); e[1:2] ~ ddirch(b[]); x[1] ~ dcat(d[]); x[2] ~ dcat(e[])", {"a": [1] * 3, "b": [1, 1]}),
    ],
)
def test_what_unrelated_things_share_carries_no_levels(rest, data):
    found = names(read(rest, data, d=ORDER))
    assert (found["d"], found.get("e")) == ([ORDER], None)


def test_columns_that_pick_alike_carry_levels():
    model = f"{PRIORS} for (i in 1:2) {{ s[i] <- d[x[i, 2]] - d[x[i, 1]] + e[x[i, 2]] }}"
    assert names(read(model, {"x": [[1, 2], [3, 1]]}, d=ORDER)) == {"d": [ORDER], "e": [ORDER]}


@pytest.mark.parametrize(
    "rest",
    [
        "z <- d[2] - d[1]",
        "z <- sum(d[1:2])",
        "z <- rank(d[], 1)",
        "for (k in 2:3) { s[k] <- d[k] }",
        "for (k in 1:two) { s[k] <- d[k] }",
        "for (k in 2:3) { s[k] <- d[k] - d[k - 1] }",
        "for (k in 1:3) { s[k] <- k * d[k] }",
        "for (k in 1:3) { s[k] <- sum(d[1:k]) }",
        "for (k in 1:3) { s[k] <- d[k] }; s[4] <- y[1]",
        "cost[1] <- 0; cost[2] <- 5; cost[3] <- 9; for (k in 1:3) { s[k] <- d[k] - cost[k] }",
        "cost <- c(0, 5, 9); s[1:3] <- d[] - cost",
        "z <- inprod(d[], c(0, 5, 9))",
        "s[1:2] <- M %*% d",
        "s[1:3] ~ dmnorm(d[], P[,])",
        "j <- 2; z <- d[j]",
        "j ~ dcat(c(0.1, 0.1, 0.8)); z <- d[j]",
    ],
)
def test_a_model_that_depends_on_the_order_needs_it_given(rest):
    data = {"two": 2, "M": [[1, 2, 3], [4, 5, 6]], "P": np.diag([1, 2, 3])}
    with pytest.raises(InputError, match=r"model.bug:2:.*depends on the order of the levels of t"):
        read(ARMS + rest, CSV, data)
    assert read(ARMS + rest, CSV, data, d=ORDER[::-1]).data["t"].values.tolist() == [3, 2, 3, 1]


def test_a_model_that_treats_levels_alike_needs_no_order():
    rest = """for (k in 1:K) { rk[k] <- rank(d[], k); centred[k] <- d[k] - mean(d[]); first[k] <- equals(t[1], k)
          for (j in 1:K) { gap[j, k] <- d[j] - d[k] } }
        w[1:3] ~ ddirch(one[1:3]); j1 ~ dcat(w[]); z <- d[j1] + inprod(w[], d[]) - d[Old] + one[4]"""
    assert names(read(f"var d[3]\nmodel {{ {ARMS}{rest} }}", CSV, {"K": 3, "one": [1] * 4}))["gap"] == [ORDER, ORDER]


@pytest.mark.parametrize(
    "keys",
    [
        '[labels]\n"d[2]" = "The new one"',
        '[decision]\nnet_benefit = { old = "0", new = "d[2]" }',
        '[[scenarios]]\nname = "a"\ndata = { d = [0, 1, 2] }',
        '[[scenarios]]\nname = "a"\ndata = { "t[1]" = 2 }',
        'quantities = ["d[2:3]"]',
        '[[scenarios]]\nname = "a"\nreplace = "for (k in 2:3) { d[k] ~ dnorm(1, 1) }"',
        '[[proposed]]\nname = "a"\nmodel = "for (k in 1:3) { z[k] ~ dnorm(d[k], k) }"',
        '[decision]\nnet_benefit = { old = "0", new = "inprod(d[], c(1, 2, 3))" }',
        'quantities = ["d[] - c(1, 2, 3)"]',
        '[[proposed]]\nname = "a"\nmodel = "for (k in 1:3) { z[k] ~ dnorm(d[k], w[k]) }"\ndata = { w = [1, 2, 3] }',
        '[[proposed]]\nname = "a"\nmodel = "z ~ dnorm(d[arm], 1)"\ndata = { arm = 2 }',
        '[[scenarios]]\nname = "a"\nreplace = "for (k in 1:3) { d[k] ~ dnorm(m[k], 1) }"\ndata = { m = [1, 2, 3] }',
    ],
)
def test_a_study_picks_by_position_only_if_the_order_is_given(tmp_path, keys):
    with pytest.raises(InputError, match=r"study.toml:.*by position, but nothing gives the order"):
        open_study(write_study(tmp_path, ARMS, CSV, keys))
    order = '\n[levels]\nd = ["Old", "New drug", "Placebo"]'
    assert names(open_study(write_study(tmp_path, ARMS, CSV, keys + order))) == {"d": [ORDER[::-1]]}


@pytest.mark.parametrize("formula", ["d[last]", "inprod(d[], cost[])", "inprod(d[], b[])"])
def test_a_decision_cannot_match_levels_with_what_the_model_keeps_apart(tmp_path, formula):
    model = ARMS + "b[1] <- 0; b[2] <- 5; b[3] <- 9; z <- sum(cost[]) + last"
    data = '{"y": [1, 2, 3, 4], "t": ["Placebo", "New drug", "Placebo", "Old"], "cost": [0, 5, 9], "last": 3}'
    (tmp_path / "model.bug").write_text(model)
    (tmp_path / "data.json").write_text(data)
    keys = f'model = "model.bug"\ndata = ["data.json"]\n[decision]\nnet_benefit = {{ old = "0", new = "{formula}" }}'
    (tmp_path / "study.toml").write_text(keys)
    with pytest.raises(InputError, match="by position, but nothing gives the order"):
        open_study(tmp_path)


def test_a_study_may_treat_levels_alike_with_no_order(tmp_path):
    model = ARMS + "for (j in 1:3) { for (k in 1:3) { gap[j, k] <- d[j] - d[k] } }; d0 <- d[Placebo]"
    # Unrelated things share the vector of ones.
    model += """; for (k in 1:3) { rk[k] <- rank(d[], k); first[k] <- equals(t[1], k); s[k] <- d[k] * unit[k] }
        for (k in 1:5) { unit[k] <- 1 }; e[1:5] ~ ddirch(unit[]); odds <- e[1] / e[2]"""
    keys = """quantities = ["d", "exp(gap[,])", "gap[Old, ]", "d[] - mean(d[])", "d[t[1]]"]
        monitor = ["gap", "d[1:3]"]
        evppi = [["d"], ["d[Old]", "d[New drug]"]]
        decision.net_benefit = { old = "d[Old]", best = "max(d[]) - d0" }
        [[proposed]]
        name = "a"
        model = "for (k in 1:K) { z[k] ~ dnorm(d[k], w[k] * n) }"
        data = { w = [2, 2, 2], K = 3 }
        sizes = { n = [10, 20] }
    """
    assert len(open_study(write_study(tmp_path, model, CSV, keys)).quantities) == 5


def test_a_study_may_name_levels_that_have_no_order(tmp_path):
    keys = """[[scenarios]]
        name = "a"
        data = { "t[1]" = "Old" }
        replace = ["for (k in 1:3) { d[k] ~ dnorm(1, 1) }"]
        [[proposed]]
        name = "b"
        model = 'z ~ dnorm(d[New drug] - d["Placebo"], 1)'
    """
    (statement,) = open_study(write_study(tmp_path, ARMS, CSV, keys)).proposed[0].statements
    assert [each.indices[0].value for each in statement.distribution.arguments[0].arguments] == [2, 1]


def test_true_values_by_position_need_the_order():
    with pytest.raises(InputError, match="by position, but nothing gives the order"):
        cs.Model(ARMS, {"y": [1, 2, 3, 4], "t": [*ORDER, "Old"]}).simulate({"d": [0, 1, 2]})


def test_a_factor_stays_as_its_codes_unless_levels_are_stated():
    study = read(ARMS + "a <- 2; z <- d[a]", f"list(y = 1:4, t = {FACTOR})")
    assert (names(study), study.data["t"].values.tolist()) == ({}, [3, 1, 3, 2])
    assert (study.data["t"].caution.code, "levels" in as_list(study.data)) == ("factor-codes", False)
    study = read(ARMS, f"list(y = 1:4, t = {FACTOR})", d=["a", "b", "c"])
    assert (names(study), study.data["t"].values.tolist()) == ({"d": [("a", "b", "c")]}, [2, 3, 2, 1])
    with pytest.raises(InputError, match="uses the codes of t as numbers"):
        read(ARMS + "z <- 2 * t[1]", f"list(y = 1:4, t = {FACTOR})", d=["a", "b", "c"])


def test_factors_that_index_one_variable_must_agree():
    other = 'structure(1:2, levels = c("a", "b"), class = "factor")'
    with pytest.raises(InputError, match="t and s index the same variable, but code “a” as 2 and 1"):
        read(ARMS + "z <- d[s[1]]", f"list(y = 1:4, t = {FACTOR}, s = {other})")


@pytest.mark.parametrize(
    "matrix",
    [
        'structure(c("A", "A", "B", "C", NA, "B"), dim = 2:3)',
        'matrix(c(rep("A", 2), "B", "C", NA, "B"), 2)',
        'structure(.Data = c("A", "B", NA, "A", "C", "B"), .Dim = c(2, 3))',
    ],
)
def test_a_matrix_of_text_from_r(matrix):
    model = "for (i in 1:2) { y[i] ~ dnorm(d[t[i, 2]] - d[t[i, 1]], 1) }; for (k in 1:3) { d[k] ~ dnorm(0, 1) }"
    study = read(model, f"list(y = 1:2, t = {matrix})")
    assert texts(study, "t") == texts(read(model, as_list(study.data)), "t") == ["A", "B", None, "A", "C", "B"]


def test_a_level_that_reads_as_missing_is_refused():
    model = "for (i in 1:3) { t[i] ~ dcat(p[]) }; p[1:2] ~ ddirch(one[])"
    with pytest.raises(InputError, match="a missing value, which could be the level NA"):
        read(model, "t\nNA\nEU\nNA\n", {"one": [1, 1]}, p=["NA", "EU"])


def test_two_different_lists_stay_where_they_are():
    model = "for (k in 1:2) { a[k] ~ dnorm(0, 1); b[k] ~ dnorm(0, 1); both[k] <- a[k] + b[k] }"
    assert names(read(model, a=["x", "y"], b=["u", "v"])) == {"a": [("x", "y")], "b": [("u", "v")]}


def test_a_model_may_name_the_levels_of_its_data():
    rest = 'gain <- d[New drug] - d[Placebo] + d["#1 {old}"] # a remark }\n'
    study = read(f"model {{ {ARMS}{rest} }}", CSV.replace("Old", "#1 {old}"))
    assert [each.indices[0].value for each in study.model.statements[-1].value.arguments] == [2, 1, 3]
    assert "Placebo" not in study.model.names


def test_numbers_that_are_levels():
    years = {"y": [1, 2, 3, 4], "t": [2020, 2021, 2020, 2019]}
    assert read(ARMS, years, d=[2019, 2020, 2021]).data["t"].values.tolist() == [2, 3, 2, 1]
    with pytest.raises(InputError, match=r"could be the levels .* or positions"):
        read(ARMS, NUMBERS, d=[3, 1, 2])
    assert read(ARMS, NUMBERS, t=[3, 1, 2]).data["t"].values.tolist() == [2, 3, 2, 1]
    assert read(ARMS, NUMBERS, d=[3, 1, 2], t=[]).data["t"].values.tolist() == [1, 2, 1, 3]
    assert read(ARMS, "y,t\n1,2\n2,1\n3,2\n4,3+\n", t=[1, 2, "3+"]).data["t"].values.tolist() == [2, 1, 2, 3]


@pytest.mark.parametrize(
    ("rest", "data", "said"),
    [
        ("z <- 2 * t[1]", CSV, "data.csv:2:5: t has 'Placebo', which is not a number"),
        ("z <- equals(t[1], 1)", CSV, "t has 'Placebo', which is not a number"),
        ("", "y,t\n1,1\n2,2\n3,l\n4,3\n", "data.csv:4:3: t has 'l', which is not a number, beside numbers"),
        ("", CSV.replace("Old", "#REF!"), "data.csv:5:3: t has '#REF!'"),
        ("", CSV.replace("Old", "05-Sep"), "turned the number into a date"),
        ("", CSV.replace("Old", "placebo"), "data.csv:5:3: “placebo” and “Placebo” could be one level or two"),
        ("", CSV.replace("Old", ""), r"t\[4\] is out of range|t\[4\] is NA"),
        ("", CSV.replace("Old", "Total"), "as a summary of others would be"),
        ("for (k in 1:3) { nb[k] <- d[k] - cost[k] }", [CSV, {"cost": [0, 5, 9]}], "cost has a value for each"),
        ("total <- inprod(d[], cost[])", [CSV, {"cost": [0, 5, 9]}], "nothing says in which order"),
        ("z <- d[first]", [CSV, {"first": 2}], "first gives the levels of t by number"),
        ("z <- d[New drg]", CSV, "model.bug:2:8: New drg is not a level of d(?s:.*)Did you mean New drug"),
        (
            "z <- d[Old]",
            {**NUMBERS, "t": pd.Categorical([*ORDER, "Old"]), "Old": 2},
            "could be a level of d, or a variable",
        ),
        ("z <- d[Old] + y[Old]", CSV, "Old is neither in the data nor defined"),
        ("z <- d[arm[1]]", CSV, "arm is neither in the data nor defined"),
        ('z <- y["Old"]', CSV, "this index of y has none"),
        ("z <- d[1 2]", NUMBERS, "expected ']', but found '2'"),
    ],
)
def test_what_could_be_wrong_is_refused(rest, data, said):
    with pytest.raises(InputError, match=said):
        read(ARMS + rest, *(data if isinstance(data, list) else [data]))


@pytest.mark.parametrize(
    ("levels", "said"),
    [
        ('d = ["a", "b"]', "d has 3 positions, but 2 levels"),
        ('t = ["a", "b", "c", "d", "e"]', "d has 3 positions, but 5 levels"),
        ('t = ["a", "b", "c", "d"]', "could name the values of t, which is an index, or its own positions"),
        ('d = ["a", "b", "a"]', "d has the level a twice"),
        ('d = "a"', "must be a list of names"),
        ('d = ["a", " ", "c"]', "from 1 to 1,000 characters"),
        ('d = [["a"], ["b"]]', "d has 1 index, but levels for 2"),
        ('D = ["a", "b", "c"]', "D is not a variable of the model(?s:.*)Did you mean d"),
        ('s = ["a"]', "s has 0 dimensions"),
    ],
)
def test_stated_levels_must_fit(tmp_path, levels, said):
    write_study(tmp_path, ARMS + "s ~ dnorm(0, 1)", "list(y = 1:4, t = c(1, 2, 1, 3))", f"[levels]\n{levels}")
    with pytest.raises(InputError, match=f"study.toml:4:1: .*{said}"):
        pose(open_study(tmp_path))


def test_text_outside_the_stated_levels_is_refused_at_its_cell():
    with pytest.raises(
        InputError, match=r"(?s)data.csv:3:5: t has 'New drug', which is not among.*Did you mean New drugs"
    ):
        read(ARMS, CSV, d=["Placebo", "New drugs", "Old"])
