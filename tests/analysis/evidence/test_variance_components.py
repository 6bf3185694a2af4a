"""Variances that only their sum informs are not called identified."""

import numpy as np
import pytest
from helpers import analyse

PRIORS = "m ~ dnorm(0, 0.01); s ~ dlnorm(0, 4); t ~ dlnorm(0, 4)"
EFFECTS = "b[i] ~ dnorm(m, pow(t, -2))"
MODELS = {
    "one for each effect": (f"y[i] ~ dnorm(b[i], pow(s, -2)); {EFFECTS}", False),
    "not centred": ("y[i] ~ dnorm(m + t * z[i], pow(s, -2)); z[i] ~ dnorm(0, 1)", False),
    "log-normal": (f"y[i] ~ dlnorm(b[i], pow(s, -2)); {EFFECTS}", False),
    "two effects": (f"y[i] ~ dnorm(c[i], 1); c[i] ~ dnorm(b[i], pow(s, -2)); {EFFECTS}", False),
    "two for each effect": (f"y[i] ~ dnorm(b[trunc((i + 1) / 2)], pow(s, -2)); {EFFECTS}", True),
    "unequal sizes": (f"y[i] ~ dnorm(b[i], i * pow(s, -2)); {EFFECTS}", True),
}


def test_a_correlation_within_vectors_is_not_taken_for_a_variance(tmp_path):
    model = f"""for (i in 1:6) {{ y[2 * i - 1 : 2 * i] ~ dmnorm.vcov(c(b[i], 0), V[, ]); {EFFECTS} }}; {PRIORS}
      V[1, 1] <- 1; V[2, 2] <- s * s; V[1, 2] <- r * s; V[2, 1] <- r * s; r ~ dunif(-1, 1)"""
    data = f"list(y = c{tuple(np.random.default_rng(0).normal(size=12).tolist())})"
    assert analyse(tmp_path, model, data, only="identifiability", ess=200).to_dict()["identifiability"]["rank"] == 4


@pytest.mark.parametrize("name", MODELS)
def test_two_variances(tmp_path, name):
    statements, identified = MODELS[name]
    y = np.random.default_rng(0).gamma(2, 1, 12)
    rest = 'quantities = ["m", "s", "t", "s * s + t * t"]'
    model, data = f"for (i in 1:12) {{ {statements} }}; {PRIORS}", f"list(y = c{tuple(y.tolist())})"
    found = analyse(tmp_path, model, data, rest, only="identifiability", ess=200).to_dict()["identifiability"]
    assert (found["rank"], found["unidentified"]) == ((3, []) if identified else (2, ["s", "t"]))
