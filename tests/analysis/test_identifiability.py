"""Ranks by inspection, and minimal subsets against brute force."""

from itertools import combinations

import numpy as np
import pytest
from helpers import analyse, assert_near

from consilience.analysis import identifiability
from consilience.output.sections.identifiability import subset_scenarios

VAGUE = "; a ~ dnorm(0, 0.1); b ~ dnorm(0, 0.1)"
Y = "list(y = c(1.1, 0.4, 1.6, 0.9))"


def found(folder, model, data=Y, rest=""):
    return analyse(folder, model, data, rest, only="identifiability", ess=400).to_dict()["identifiability"]


@pytest.mark.parametrize(
    ("model", "counts", "unidentified"),
    [
        ("for (i in 1:4) { y[i] ~ dnorm(a + b, 1) }" + VAGUE, (2, 1, 3), ["a", "b"]),
        ("for (i in 1:4) { y[i] ~ dnorm(a + b * i, 1) }" + VAGUE, (2, 2, 2), []),
        ("for (i in 1:4) { y[i] ~ dnorm(a * 1.0E-4 + b * (1.0E3 + i), 1) }" + VAGUE, (2, 2, 2), []),
        ("for (i in 1:4) { y[i] ~ dnorm(a * exp(b) / exp(b), 1) }" + VAGUE, (2, 1, 3), ["b"]),
        ("for (i in 1:4) { y[i] ~ dnorm(a, exp(b)) }" + VAGUE, (2, 2, 2), []),
        ("for (i in 1:4) { y[i] ~ dnorm(t[i], 1); t[i] ~ dnorm(a, exp(b)) }" + VAGUE, (2, 2, 2), []),
        ("for (i in 1:4) { y[i] ~ dnorm(a + exp(b) * z[i], 1); z[i] ~ dnorm(0, 1) }" + VAGUE, (2, 2, 2), []),
        ("for (i in 1:4) { y[i] ~ dnorm(t[i] + b, 1); t[i] ~ dnorm(a, 1) }" + VAGUE, (2, 1, 3), ["a", "b"]),
        ("y[1] ~ dnorm(a, 1); y[2] ~ dnorm(b, 1); a ~ dunif(0, 2); b ~ dunif(0, 2 - a)", (2, 2, 0), []),
    ],
    ids=["sum", "line", "units", "cancels", "variance", "hierarchy", "non-centred", "aliased effects", "bounded"],
)
def test_rank(tmp_path, model, counts, unidentified):
    result = found(tmp_path, model, rest='quantities = ["a", "b"]')
    assert (result["parameters"], result["rank"], result["degrees_of_freedom"]) == counts
    assert result["unidentified"] == unidentified


def test_a_multinomial_has_one_item_fewer_than_cells(tmp_path):
    result = found(tmp_path, "y[1:3] ~ dmulti(p[], 30); p[1:3] ~ ddirch(k[])", "list(y = c(5, 10, 15), k = c(1, 1, 1))")
    assert (result["parameters"], result["items"], result["rank"], result["unidentified"]) == (2, 2, 2, [])


def test_quantities_and_how_much_was_learnt(tmp_path):
    model = "for (i in 1:4) { y[i] ~ dnorm(a + b, 1) }; cost ~ dgamma(2, 1); up <- step(a)" + VAGUE
    results = analyse(tmp_path, model, Y, 'quantities = ["a", "a + b", "up", "cost * (a + b)"]')
    result = results.identifiability
    assert (result["unidentified"], result["without_data"]) == (["a", "up", "cost*(a+b)", "cost", "b"], ["cost"])
    for name, ratio in (("a", (1 - 10 / 20.25) ** 0.5), ("a+b", (0.25 / 20.25) ** 0.5), ("cost", 1)):
        assert_near(result["nodes"][name]["width_ratio"], ratio, result["nodes"][name]["width_ratio_mcse"])
    assert any(finding.startswith("The data alone cannot determine a and up.") for finding in results.findings)


def test_labels_have_no_rank_and_say_why(tmp_path):
    model = "for (i in 1:4) { y[i] ~ dnorm(a + z[i], 1); z[i] ~ dbern(0.5) }; a ~ dnorm(0, 0.1)"
    result = found(tmp_path, model)
    assert (result["rank"], result["nodes"]["a"]["identified"]) == (None, None)
    assert "z[1]" in result["reason"]


def test_a_posterior_that_presses_on_its_priors_limit(tmp_path):
    model = "for (i in 1:4) { y[i] ~ dnorm(0, pow(s, -2)); x[i] ~ dnorm(0, pow(t, -2)) }"
    model += "; s ~ dunif(0, 2); t ~ dunif(0, 200)"
    results = analyse(tmp_path, model, "list(y = c(3, -3, 2, -2), x = c(3, -3, 2, -2))", only="identifiability")
    assert results.findings[0].startswith("The posterior of s reaches a limit of its prior.")


def prenatal_items(x):
    a, b, c, d, e, f, g, h, w = x
    infected = np.array([a * c, b * d, (1 - a - b) * e])
    known, late = infected * [f, g, h], infected[1:].sum()
    shares = known[0] / known.sum(), known[1] / known[1:].sum(), known.sum() / infected.sum()
    return np.array([a, b, c, d, late / (1 - a), infected.sum(), *shares, g, w, (infected[1] + w * infected[2]) / late])


def test_the_prenatal_subsets_against_brute_force(prenatal):
    """Ades and Cliffe count "over one hundred"."""
    point = np.random.default_rng(1).uniform(0.1, 0.4, 9)
    slopes = np.array([prenatal_items(point + 1e-20j * axis).imag * 1e20 for axis in np.eye(9)]).T
    bases = [rows for rows in combinations(range(12), 9) if np.linalg.matrix_rank(slopes[list(rows)], 1e-9) == 9]
    result, names = prenatal.identifiability, list(prenatal.sources.index)
    assert (result["parameters"], result["rank"], result["degrees_of_freedom"]) == (9, 9, 3)
    assert result["minimal_subsets"]["complete"]
    assert result["minimal_subsets"]["count"] == len(bases) > 100
    assert all(tuple(map(names.index, example)) in bases for example in result["minimal_subsets"]["examples"])


@pytest.mark.parametrize("seed", range(20))
def test_the_search_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(10, 5)) * (rng.random((10, 5)) < 0.35)
    sources, targets = np.split(np.arange(10), [1, 2, 4, 5, 6, 8, 9]), rng.normal(size=(1, 3)) @ rows[:3]

    def enough(chosen):
        own = rows[[row for number in chosen for row in sources[number]]]
        return np.linalg.matrix_rank(np.vstack([own, targets])) == np.linalg.matrix_rank(np.vstack([own, 0 * targets]))

    every = [each for size in range(9) for each in combinations(range(8), size) if enough(each)]
    minimal = {each for each in every if not any(set(other) < set(each) for other in every)}
    search = identifiability.SubsetSearch(rows, sources, targets).run(list(range(8)))
    assert (search.found, search.complete) == (minimal, True)


def test_subsets_are_ready_to_fit_and_a_search_that_is_cut_short_says_so(tmp_path, monkeypatch):
    model, rest = "for (i in 1:4) { y[i] ~ dnorm(a + b * i, i) }" + VAGUE, '[sources]\n"The \\"first\\" é" = "y[1]"\n'
    document = analyse(tmp_path, model, Y, rest, only="identifiability").to_dict()
    assert document["identifiability"]["minimal_subsets"]["count"] == 6
    scenarios = analyse(tmp_path, model, Y, rest + subset_scenarios(document), only="scenarios", ess=200).scenarios
    assert list(scenarios["Minimal subset 1"]["items"]) == ["y[1]", "y[4]"]
    monkeypatch.setattr(identifiability, "SEARCH_WORK", 8 * identifiability.CALL_WORK)
    short = found(tmp_path, model)["minimal_subsets"]
    assert (0 < short["count"] < 6, short["complete"]) == (True, False)
