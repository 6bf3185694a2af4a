"""Any text gives a model or errors that each have a place and a fix."""

import re

from hypothesis import given, settings
from hypothesis import strategies as st

import consilience as cs
from consilience.errors import Source
from consilience.language.bugs.parser import parse_model

MODELS = [
    """model { for (i in 1:2) { r[i] ~ dbin(p[i], n[i]) # counts
       logit(p[i]) <- mu + d[i]; d[i] ~ dnorm(0, tau) I(-5, ) }
       mu ~ dnorm(0, 1.0E-4); tau <- 1 / (sd * sd); sd ~ dunif(0, 2); best <- step(mu) * sum(p[]) }""",
    """var z[2], m; data { for (i in 1:2) { z[i] <- log(r[i] / n[i]); e[i] ~ dnorm(0, 1) } }
       model { /* pooled */ for (i in 1:2) { z[i] ~ dt(m + e[i], n[i] ^ 2, 4) T(, 0) }
       m ~ dflat(); k = ifelse(m > 0 && !r[1], max(n[1:2]), -m) }""",
    "model { F(x) <- exp(-a * x); a ~ dgamma(1, 1); r[1] ~ dpois(integral(F(x), 0, n[1], 0.001)) }",
]
DATA = {"r": [7, 3], "n": [40, 11]}
TOKENS = [re.findall(r"[\w.]+(?:(?<=E)-\d)?|<-|/\*|\*/|&&|\S|\n", model) for model in MODELS]
EXTRA = ["", "%*%", "%%", "%/%", "const", "D", "C", "1e400", "99999999999", "\0", "é", "\xad", "\u200b", "−", "“", "←"]
WORDS = st.sampled_from(sorted({*EXTRA, *(token for tokens in TOKENS for token in tokens)}))


@st.composite
def mutants(draw):
    tokens = list(draw(st.sampled_from(TOKENS)))
    for _ in range(draw(st.integers(1, 3))):
        place = draw(st.integers(0, len(tokens) - 1))
        tokens[place : place + draw(st.integers(0, 2))] = [draw(WORDS)]
    return " ".join(tokens)


def assert_result_or_located(read, text):
    try:
        read(text)
    except cs.InputError as first:
        for error in (first, *first.others):
            assert 0 <= error.span.start <= error.span.end <= len(error.span.source.text)
            assert error.fix
        assert str(first).startswith("model.bug:")


@settings(max_examples=500, derandomize=True)
@given(st.text(max_size=60) | st.lists(WORDS, max_size=25).map(" ".join) | st.lists(WORDS).map("".join) | mutants())
def test_the_parser(text):
    assert_result_or_located(lambda text: parse_model(Source("model.bug", text)), text)


@settings(max_examples=300, derandomize=True)
@given(mutants())
def test_the_whole_check(text):
    assert_result_or_located(lambda text: cs.Model(text, DATA), text)
