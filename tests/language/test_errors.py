"""Each fault in a model is located, shows its line, and says the fix."""

import re
import tracemalloc

import pytest
from helpers import graph_of, refusal
from hypothesis import given
from hypothesis import strategies as st

from consilience import InputError
from consilience.errors import Source
from consilience.inputs.data.reading import read_data

DATA = {"r": [7, 58], "n": [40, 11], "x": [1, None], "k": 2.5, "m": [[1, 2], [3, 4]]}


@pytest.mark.parametrize(
    ("line", "cause", "fix"),
    [
        ("a ~ dnrom(0, 1)", "dnrom is not a distribution", "Did you mean dnorm"),
        ("a ~ Dnorm(0, 1)", "Dnorm is not a distribution", "Did you mean dnorm"),
        ("a ~ dnorm(0)", "takes 2 arguments, but has 1", r"dnorm\(mean, precision\)"),
        ("a ~ dnorm(0, 0,01)", "has 3", "decimal points"),
        ("a ~ dwish(m[, ], 0.5)", "needs more than 1 degrees of freedom", "Use 2 or more"),
        ("a ~ exp(1)", "exp is not a distribution", "Use '<-'"),
        ("a <- dnorm(0, 1)", "dnorm takes 3 arguments", "'~' in place of"),
        ("a <- sqr(2)", "sqr is not a function", "Did you mean sqrt"),
        ("a <- ln(2)", "ln is not a function", "Use log"),
        ("// a comment", "expected a statement", "starts with #"),
        ("a <- pow(2)", "takes 2 arguments", "commas"),
        ("a < 1", "expected '<-' or '~' after a", "x <- formula"),
        ("a <- (1 + 2", r"'\(' is not closed", "bracket"),
        ("a <- 2 (1 + p)", "expected a statement", r"multiplication needs a \*"),
        ("a <- 1 + * 2", "expected a number", "Complete the formula"),
        ("if (p > 0) a <- 1", "cannot start a statement", "ifelse"),
        ("for (i = 1:2) { a[i] <- 1 }", "expected 'in'", r"for \(i in 1:N\)"),
        ("for (i in 1:2) { for (i in 1:2) { a[i] <- 1 } }", "already the counter", "another name"),
        ("a ~ dnorm(0, 1) T(0)", "expected ','", r"T\(lower, upper\)"),
        ("a <- pp", "pp is neither in the data nor defined", "Did you mean p"),
        ("a <- r[3]", r"r\[3\] is out of range: the data gives r\[1:2\]", "start at 1"),
        ("a <- m[1]", "m has 2 dimensions", "same way"),
        ("a[1] <- r[]", r"r\[\] has 2 values, where one is needed", "sum"),
        ("a <- inprod(r[], m[, ])", "has 2 × 2 values", "same range"),
        ("a <- r[k]", "k, which is 2.5, is not a whole number", "round"),
        ("a <- r[x[2]]", r"x\[2\] is NA", "Give it a value"),
        ("a <- r[p]", "p is not a whole number", "discrete distribution"),
        ("a <- p * x[2]", r"x\[2\] is needed here, but it is missing", "distribution"),
        ("b[2] <- 1; a <- b[1]", r"b\[1\] is needed here, but no statement defines it", "loop"),
        ("p ~ dnorm(0, 1)", "p is defined twice: here and at model.bug:2", "Remove one"),
        ("a <- 2 * p; a ~ dnorm(0, 1)", "a is defined twice", "Remove one"),
        ("for (i in 1:3) { logit(a) <- p * i }", "a is defined more than once: in 3 passes", "Index it by i"),
        ("for (i in 1:2) { a <- sum(r[1:i]) }", "a is defined more than once", "Index it by i"),
        ("k <- 1", "k is calculated here, but the data gives it too", "Remove it"),
        ("a <- b + 1; b <- a * p", "a needs b needs a", "name or an index of its own"),
        ("a ~ dnorm(a, 1)", "a depends on itself", "name or an index of its own"),
        (
            "for (i in 1:2) { r[i] ~ dbin(p, n[i]) }",
            r"r\[2\] is 58, but it must be at most its total, n\[2\] = 11",
            "order",
        ),
        ("r[1] ~ dbin(n[1], p)", r"probability of r\[1\] is n\[1\] = 40, but it must be between 0 and 1", "order"),
        ("a ~ dnorm(0, -1)", "precision of a is -1, but it must be above 0", "order"),
        ("a ~ dunif(2, 1)", "must be below its upper limit", "order"),
        ("k ~ dnorm(p, 1) T(3, )", "k is 2.5, but it must be at least its lower bound, 3", "Check the values"),
        ("a ~ dpois(9); b <- sum(r[1:a])", "a is used in a loop bound, a range", "step"),
        ("a ~ dflat()", "flat prior and no data", "proper prior"),
        ("for (i in 1:1.0E9) { a[i] <- i }", "more than the limit", "loop bounds"),
        ("a[100000, 100000] <- 1", "more than the limit", "indices"),
        ("a <- " + "(" * 5000, "nested more than 50 deep", "name of its own"),
    ],
    ids=lambda text: text[:30],
)
def test_fault(line, cause, fix):
    first, source, marks, last = refusal(f"model {{\n  p ~ dbeta(1, 1)\n  {line}\n}}", **DATA).split("\n")
    assert re.match(rf"model\.bug:3:\d+: .*{cause}", first)
    assert source.startswith(f"    3 |   {line[:40]}")
    assert "^" in marks
    assert re.search(fix, last)


def test_the_marks_stand_under_the_fault_and_name_the_pass_of_the_loop():
    assert refusal("for (i in 1:3) {\n\ty[i] <- 2 * r[i]\n}", r=[1, 2]).split("\n")[1:3] == [
        "    2 |  y[i] <- 2 * r[i]",
        "      |              ^^^^ with i = 3",
    ]


def test_unbalanced_braces():
    assert "model.bug:1:7: this '{' is never closed" in refusal("model {\n for (i in 1:2) {\n a[i] <- 1 }")
    assert "model.bug:2:1: found '}' after the end" in refusal("model { a <- 1 }\n}")


@pytest.mark.parametrize(
    ("model", "data", "warning"),
    [
        ("r ~ dbin(p, 10)", {"r": 2.5}, "r is 2.5"),
        ("y ~ dnorm(t, 1); t ~ dnorm(p, 1) I(0, )", {"y": 1}, "write T(,)"),
        ("r ~ dbin(p, 10)", {"R": 2}, "R, which the model does not use. Did you mean r?"),
        ("r ~ dbin(p, 10)", {}, "the priors alone"),
        ("for (i in 1:2) { r[i] ~ dbin(p, n[i]) }", {"r": [1, 2], "n": [9, 12, 500]}, "n has 3 values"),
        ("r ~ dbin(p, 10)", {"r": 2, "p": 0.5}, "p is fixed by the data"),
    ],
)
def test_legal_but_doubtful_input_is_warned_of(model, data, warning):
    assert any(warning in str(said) for said in graph_of(f"{model}; p ~ dbeta(1, 1)", **data).warnings)


def test_padding_and_data_used_only_as_an_index_draw_no_warning():
    model = "for (i in 1:2) { r[i] ~ dbin(p[g[i]], 9); p[i] ~ dbeta(1, 1) }"
    assert graph_of(model, r=[1, 2, None], g=[2, 1]).warnings == []


MODEL = re.findall(
    r"[\w.]+|<-|\S",
    "model { for (i in 1:2) { r[i] ~ dbin(p[i], n[i]) logit(p[i]) <- a + b * sum(m[i, ]) / max(r[1:i]) }"
    " a ~ dnorm(0, 1) T(-1, b) b ~ dgamma(k, 1) I(, 9) c <- rank(p[], 2) + sd(m[, 1]) }",
)
LIST = re.findall(
    r"[\w.]+|\S", "list(a = 1, b = c(1, NA, -2), m = structure(.Data = c(1, 2), .Dim = c(2, 1)), s = 1:3)"
)


def mutations(tokens):
    words = st.sampled_from([*tokens, "", "0", "-", "1e400", "99999999999", "x", "\0", "é"])
    edits = st.lists(st.tuples(st.integers(0, len(tokens) - 1), words), min_size=1, max_size=3).map(dict)
    return edits.map(lambda changed: " ".join(changed.get(place, token) for place, token in enumerate(tokens)))


@given(mutations(MODEL) | st.text(max_size=30))
def test_any_model_gives_a_graph_or_a_located_error(text):
    try:
        graph = graph_of(text, **{**DATA, "n": [40, 60]})
    except InputError as error:
        assert str(error).startswith("model.bug:1:") or "\n" in text
        assert error.fix
    else:
        assert all(len(block.slots) for block in graph.blocks)


@given(mutations(LIST) | st.text(max_size=30))
def test_any_data_give_values_or_a_located_error(text):
    try:
        data = read_data([Source("data.txt", text)])
    except InputError as error:
        assert str(error).startswith("data.txt:")
        assert error.fix
    else:
        assert all(datum.values.dtype == float for datum in data.values())


def test_every_fault_that_the_data_reveal_is_reported_in_one_pass():
    model = """for (i in 1:2) { r[i] ~ dbin(p, n[i]); y[i] ~ dnorm(x[i], 1) }
        p ~ dbeta(1, 1); p ~ dbeta(2, 2)
        a <- n[3]
        b <- a + nn + kk
        S[1:2, 1:2] <- inverse(-m[, ] %*% t(m))
        u <- v; v <- u"""
    causes = re.findall(r"(?m)^model.bug:(\d):\d+: (\S+ \S+ \S+)", refusal(model, **DATA))
    assert sorted(causes) == [
        ("1", "r[2] is 58,"),
        ("1", "x[2] is needed"),
        ("2", "p is defined"),
        ("3", "n[3] is out"),
        ("4", "kk is neither"),
        ("4", "nn is neither"),
        ("5", "-m[, ] %*%"),
        ("6", "u depends on"),
    ]


@pytest.mark.parametrize(
    "model",
    [
        "for (i in 1:15000000) { x[i] ~ dnorm(0, 1); y[i] <- x[i] }",
        "for (i in 1:15000000) { for (j in 1:2) { x[i, j] ~ dnorm(0, 1) } }",
        "for (i in 1:15000000) { for (j in 1:i) { x[i, j] ~ dnorm(0, 1) } }",
        "x[1:300, 1:300] ~ dnorm(0, 1); y <- inverse(x)",
        "for (i in 1:9000) { k[i] ~ dpois(3); x[i] <- i; y[i] <- x[k[i]] }",
    ],
)
def test_a_model_beyond_the_limits_is_refused_before_its_tables_are_made(model):
    tracemalloc.start()
    try:
        assert "the limit" in refusal(model)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()
