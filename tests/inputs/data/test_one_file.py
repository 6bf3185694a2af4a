"""Model, data and start values together, and telling the last two apart."""

import pytest
from helpers import assert_moments, fit

import consilience as cs
from consilience.errors import InputError, Source
from consilience.inputs.data.reading import read_inputs

MODEL = """model{  # } starts
for (i in 1:N) { r[i] ~ dbin(p[i], 20); logit(p[i]) <- mu[i]; mu[i] ~ dnorm(m, 1); dev[i] <- r[i] - p[i] }
m ~ dnorm(0, 1); new ~ dnorm(m, 1)
}  # *** PROGRAM ENDS
"""
DATA = "list(N = 2, r = c(4, NA))\n"


def read(text, **files):
    found = read_inputs(Source("m", text), [Source(name, content) for name, content in files.items()])
    return sorted(found.data), " ".join(map(str, found.cautions))


def test_an_appendix_runs_as_printed():
    appendix = """Program 1(a): Binomial likelihood, a model for N = 3 trials
# Model
model{
for(i in 1:N){ r[i] ~ dbin(p,n[i]) }
p ~ dbeta(1,1)
}
 Data (Blocker example)
ns= number of studies; see the list (Table 1)
list(N=3)
r[] n[]
4 20
7 31   # second trial
0 9
END
 Initial Values
#chain 1
list(p=0.5)
#chain 2
list(p=0.1)
"""
    posterior = fit(appendix)
    assert posterior.warnings == []
    assert_moments(posterior, "p", 12 / 62, (12 * 50 / 62**2 / 63) ** 0.5)


@pytest.mark.parametrize(
    "text",
    [
        MODEL + DATA + "Inits list(m = 0, new = 1)\nlist(m = 1, new = 2)",
        MODEL + DATA + "list(m = 0) # chain 1\nlist(m = 1) # chain 2",
        MODEL + DATA + "list(m = 0, r = c(NA, 3))",
        MODEL + "list(N = 2)\nlist(r = c(4, 5))",
        MODEL + "# Data and initial values\n" + DATA,
        MODEL + "# initial values of the counts\nlist(N = 2)\nr[]\n4\n5\n# Inits\nmu[]\n0\n0",
        MODEL + "N <- 2\nr <- c(4, 5)\n# Start values\nm <- 0\nmu <- c(0, 0)",
        DATA + MODEL + 'list(m = 0, .RNG.name = "base::Super-Duper")',
        "Title\nvar r[N];\ndata { z <- N }\n" + MODEL + DATA,
        "r[1] ~ dbin(p, N)\np ~ dbeta(1, 1)\nData\n" + DATA,
    ],
)
def test_plain_cases_need_no_caution(text):
    assert read(text) == (["N", "r"], "")


@pytest.mark.parametrize(
    ("rest", "names", "caution"),
    [
        (DATA + "list(m = 0, new = 1)", ["N", "r"], "m:6: the values of m and new were taken as start values"),
        (DATA + "list(mu = c(0, 0))\nlist(mu = c(1, 1))", ["N", "r"], "m:7: the values of mu were taken as start"),
        ("# Inits\nlist(N = 2, r = c(4, 5))", ["N", "r"], "N and r were taken as data"),
        ("list(N = 2)\nr[]\n4\nEND\n5", ["N", "r"], "m:9: these numbers"),
    ],
)
def test_a_reading_by_custom_is_noted(rest, names, caution):
    found, cautions = read(MODEL + rest)
    assert found == names
    assert caution in cautions


@pytest.mark.parametrize(
    ("rest", "names"),
    [
        (DATA + "list(mu = c(0, 0))", "mu"),
        ("list(N = 2)\n# Inits\nlist(r = c(4, 5))", "r"),
        ("list(N = 2)\nlist(r = c(4, 5), m = 0)", "r and m"),
        ("# Inits\nlist(N = 2, r = c(4, 5), m = 0)", "N, r and m"),
    ],
)
def test_a_list_that_could_be_either_is_asked_about(rest, names):
    with pytest.raises(InputError, match=f"the values of {names} could be data, .* or start values"):
        read(MODEL + rest)


def test_a_file_of_parameters_is_settled_by_its_name():
    with pytest.raises(InputError, match=r"more:1:2: the values of m could be data"):
        read(MODEL, data=DATA, more='{"m": 0}')
    assert read(MODEL, data=DATA, more_data='{"m": 0}') == (["N", "m", "r"], "")


def test_observations_in_no_table_are_not_passed_over():
    with pytest.raises(
        InputError, match=r"m:6:1: these numbers are in no list or table. They could be the values of r"
    ):
        read(MODEL + "list(N = 2)\nstudy r\nA 4\nB 5")


def test_start_values_among_the_data_files():
    assert read(MODEL, data=DATA, inits1="list(m = 0)") == (["N", "r"], "")
    assert read(MODEL, data=DATA + "# Data\nlist(m = 0)") == (["N", "m", "r"], "")
    with pytest.warns(UserWarning, match="m were taken as start values"):
        cs.Model(MODEL, DATA + "list(m = 0)").fit(ess=100)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\n\nmodel {\n a ~ dnorm(0 1)\n}\nlist(b = 1)", r"m:4:"),
        (MODEL + "b ~ dnorm(0, 1)\n}\n" + DATA, r"m:5:1: found 'b' after the end of the model"),
        (MODEL + DATA + "x[1] <- m", r"m:6:1: .*not a list"),
        (MODEL.replace("}  # ***", "#") + DATA, r"m:1:6: .*never closed"),
        (MODEL + "b\n ~ dnorm(m, 1)", r"m:6:2: found '~' after the end"),
        (MODEL + DATA + MODEL, r"m:6:1: this is a second model"),
        (MODEL + DATA + "list(r = c(5, 6))", r"m:6:6: r is given twice"),
        (MODEL + "list(N = 2)\nlist(r = c(4, 5))\nlist(r = c(5, 6))", r"m:7:6: r is given twice"),
        (DATA, r"holds no model"),
    ],
)
def test_nothing_is_lost_as_prose(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
