"""What the text of each dialect is read as, and what is said when it cannot be read."""

import time

import pytest

from consilience import InputError
from consilience.errors import Source
from consilience.language import functions
from consilience.language.bugs.parser import parse_model
from consilience.language.syntax import Call, Number, OperatorChain, Range, Reference


def parsed(text):
    return parse_model(Source("model.bug", text))


def errors(text):
    with pytest.raises(InputError) as caught:
        parsed(text)
    return [caught.value, *caught.value.others]


def shown(node):
    """With every bracket written out."""
    match node:
        case Number():
            return f"{node.value:g}"
        case Range():
            return "..".join(map(shown, node.ends or ()))
        case Reference():
            return node.name + (f"[{','.join(map(shown, node.indices))}]" if node.indices else "")
        case Call():
            return f"{node.name}({','.join(map(shown, node.arguments))})"
        case OperatorChain(operators=operators, arguments=(first, *rest)):
            return f"({shown(first)}{''.join(a + shown(b) for a, b in zip(operators, rest, strict=True))})"


@pytest.mark.parametrize(
    ("formula", "reading"),
    [
        ("a * b %% c + d", "((a*(b%%c))+d)"),
        ("-a %/% b %% c", "(-(a)%/%b%%c)"),
        ("a %*% b %*% c / 2", "(%*%(%*%(a,b),c)/2)"),
        ("a %% b %*% c %% d", "(%*%((a%%b),c)%%d)"),
        ("1:k - 1", "(:(1,k)-1)"),
        ("-1:k^2", ":(-(1),(k^2))"),
        ("x[1:k - 1, ]", "x[1..(k-1),]"),
        ("x[(1:k) - 1]", "x[(:(1,k)-1)]"),
        ("x[(1:k)]", "x[1..k]"),
        ("x[sum(1:k)]", "x[sum(:(1,k))]"),
        ("!a < b && c", "(!((a<b))&&c)"),
        ("a /* not # b */ + # /* \n c", "(a+c)"),
    ],
)
def test_precedence(formula, reading):
    assert shown(parsed(f"y <- {formula}").statements[0].value) == reading


def test_the_sections_of_a_jags_file():
    model = parsed("var a[N, 2], b\ndata { z <- 2 }\nmodel { for (i in v) a[i, 1] = z; var <- 1; data[1] ~ dflat() }")
    assert [shown(each) for each in model.declarations] == ["a[N,2]", "b"]
    assert [shown(each.target) for each in model.data_block] == ["z"]
    assert [shown(each.target) for each in model.statements] == ["a[i,1]", "var", "data[1]"]
    (loop,) = model.statements[0].loops
    assert (shown(loop.first), loop.last) == ("v", None)


def test_the_heading_of_bugs_0_6():
    model = parsed('model seeds;\nconst N = 21, K = 2;\nvar r[N];\ndata r, n in "s.dat";\ninits in "s.in";\n{ p <- N }')
    assert [(each.target.name, each.value.value) for each in model.data_block] == [("N", 21), ("K", 2)]
    assert str(model.warnings[0]) == "Note: model.bug:4: the data file that this line names is not opened."


@pytest.mark.parametrize(
    ("spelling", "kind"),
    [
        ("T(0,)", "truncated"),
        ("I(0, )", "censored"),
        ("\n C (0,)", "censored"),
        ("%_% I(0,)", "censored"),
        (";T(0,)", "truncated"),
    ],
)
def test_bounds(spelling, kind):
    first, second = parsed(f"f <- function() {{ x ~ dnorm(0, 1){spelling}; T[1] <- 2 }}").statements
    assert (first.bounds.kind, first.bounds.lower.value, first.bounds.upper) == (kind, 0, None)
    assert shown(second.target) == "T[1]"


@pytest.fixture
def functionals(monkeypatch):
    monkeypatch.setattr(functions, "UNSUPPORTED", frozenset())


def test_functionals_are_inlined(functionals):
    model = parsed(
        "a <- 2 * integral(F(x[1]), 0, b, 0.1); F(x[1]) <- cos(x[1])\n"
        "for (i in 1:2) { F(y) <- y - i; s[i] ~ dnorm(solution(F(y), 0, 9, 0.1), 1) }"
    )
    first, second = model.statements
    assert shown(first.value) == "(2*integral(cos(x[1]),x[1],0,b,0.1))"
    assert shown(second.distribution) == "dnorm(solution((y-i),y,0,9,0.1),1)"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a <- integral(F(x), 0, 1, 0.1)", "F(x) is not defined"),
        ("a <- integral(x, 0, 1, 0.1)", "must be F(x)"),
        ("F(x) <- x; a <- F(2)", "only be the first argument"),
        ("F(x) <- x; F(x) <- 2; a <- integral(F(x), 0, 1, 0.1)", "defined twice"),
        ("F(x) <- x * i; for (i in 1:2) { a[i] <- integral(F(x), 0, 1, 0.1) }", "other loops"),
        ("b[1:N] ~ car.normal(adj[], w[], num[], tau)", "spatial extension"),
        ("b[1:2, 1:N] ~ mv.car(adj[], w[], num[], R[, ])", "spatial extension"),
        ("b[1:N] <- jump.lin.pred(X[, ], k, tau)", "reversible-jump"),
        ("x ~ dnorm(0, 1) T(0, ) C(1, )", "second pair of bounds"),
        ("x ~ dnorm(0, 1) t(0, )", "written T(lower, upper)"),
        ("x ~ dnorm(mean = 0, sd = 1)", "without names"),
        ("x <- ifelse(a<-1, 2, 3)", "'< -' with a space"),
        ("x <- (a > 1 & b > 1)", "&&"),
        ("var x[]; model { x[1] <- 1 }", "size for each dimension"),
        ("x <- 1 /* y <- 2", "never closed"),
        ("x <- 1 # the mean of all\n  the trials in the review\n y <- 2", "wrapped onto a new line"),
        ("x <- 1 # the mean\n for all trials\n y <- 2", "wrapped onto a new line"),
        ("x <- 1\n 17\n y <- 2", "page number"),
        ("x <- 1\n Page 3 of 12\n y <- 2", "page number"),
        ("x <- 1\n5 y <- 2", "line number"),
        ("x <- a\xadb", "soft hyphen"),
        ("x ~ dnorm(0, 1.0E - 6)", "no spaces inside"),
        ("x <- “a”", "curly quote"),
        ("x <- 0·5", "raised dot"),
        ("model { x <- z }\ndata { z <- 1 }", "before the model"),
        ("x ¬ 2", "U+00AC"),
    ],
)
def test_one_fault_gives_one_message(text, words, functionals):
    (error,) = errors(text)
    assert words in str(error)


@pytest.mark.parametrize(
    "text",
    [
        "model {\nfit < - 2 − x\ny ∼ dnorm(ﬁt, 1.0E–6)\n}",
        "model\xa0{\nf\u200bit\u200b ← 2 ‑ x\ny ˜ dnorm(fit,\u20091.0E-6)\ufeff\n}",
        "model {\nfit <\xad 2 \xad x\ny ~ dnorm(fit, 1.0E\xad6)\n}",
        " 8 model {\n 9 fit <- 2 - x # note\n10\n11 y ~ dnorm(fit,\n12 1.0E-6)\n13 }",
        "  model {\n2 fit <- 2 - x\n3 y ~ dnorm(fit, 1.0E-6)\n4 }",
    ],
)
def test_pasted_text_is_read(text):
    assert parsed(text) == parsed("fit <- 2 - x; y ~ dnorm(fit, 1.0E-6)")


def test_every_fault_is_reported_in_one_pass():
    found = errors(
        """model {
        for (i in 1:N {
          y[i] ~ dnrom(mu[i], tau)
          mu[i] <- a + (b * x[i]
          z[i] <- exp(a + * b +
             c[i])
        }
        a ~ dnorm(0, 1); b ~ dnorm(0); c <- 2
        tau <- sqr(s)
        }"""
    )
    assert [error.span.line for error in found] == [2, 3, 4, 5, 8, 9]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lambda: "a" * 5_000_001, "at most 5,000,000 characters"),
        (lambda: "a <- 1\n" * 150_000 + "b <- " + "(" * 60, "nested more than 50"),
        (lambda: "a <- " + "-" * 100_000 + "1", "nested more than 50"),
        (lambda: "a <- b" + " %*% b" * 1000, "nested more than 50"),
        (lambda: "a <- f(1);" * 50_000, "f is not a function"),
    ],
)
def test_limits_are_refused_quickly(text, words):
    start = time.thread_time()
    assert words in errors(text())[0].cause
    assert time.thread_time() - start < 2


def test_lines_are_counted_across_a_long_text():
    statements = parsed("".join(f"x{line} <- 1\n" for line in range(3000))).statements
    assert [statement.span.line for statement in statements] == list(range(1, 3001))
