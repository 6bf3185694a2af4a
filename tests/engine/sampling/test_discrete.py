"""Parameters without a gradient, against exact enumeration and quadrature."""

import itertools

import numpy as np
import pytest
from helpers import analyse, assert_gradient, assert_moments, assert_near, fit, moments, workspace_of
from scipy import special, stats

import consilience as cs
from consilience.engine.density.driver import COPIES

Y = np.array([-0.8, 0.3, 2.9, 1.4, 3.6, 0.1])
MIXTURE = """for (i in 1:6) { z[i] ~ dcat(w[]); y[i] ~ dnorm(mean[z[i]], 1) }
    mean[1] <- 0; mean[2] <- 1; mean[3] ~ dnorm(3, 1)"""
EFFECTS = "for (i in 1:6) {{ z[i] ~ dbern(p); t[i] ~ {}; y[i] ~ dnorm(t[i], 1) }}; p ~ dbeta(2, 2); m ~ dexp(1)"


def plan(workspace):
    """How many sites are summed out, and the parameters that are updated one at a time."""
    density = workspace.density
    return density.sites.summed, density.graph.labels(density.parameters[density.sites.stepped])


def test_labels_are_summed_out_exactly():
    workspace, w = workspace_of(MIXTURE, y=Y, w=[2, 1, 3]), np.array([2, 1, 3]) / 6
    assert plan(workspace) == (6, [])

    def marginal(mean):
        return np.log(stats.norm.pdf(Y[:, None], [0, 1, mean]) @ w).sum() + stats.norm.logpdf(mean, 3)

    low, high = (workspace.log_density(np.array([1, 1, 1, 1, 1, 1, mean]))[0] for mean in (2.0, 3.5))
    assert high - low == pytest.approx(marginal(3.5) - marginal(2.0))


@pytest.mark.parametrize(
    "model",
    [
        MIXTURE,
        EFFECTS.format("dnorm(m * z[i], 2)"),
        EFFECTS.format("dunif(0, m + z[i])"),
        "a ~ dbern(p); b ~ dbin(p, a + 1) I(, 2); p ~ dbeta(2, 2); y[1] ~ dnorm(sum(c(a, b) * p), 1)",
        "a ~ dcat(w[]); b ~ dcat(w[]); t[1:3, 1:3] ~ dnorm(0, 1); y[1] ~ dnorm(t[a, b], 1)",
    ],
)
def test_the_gradient_of_a_sum_over_states(model):
    workspace = workspace_of(model, y=Y, w=[2, 1, 3])
    assert workspace.density.sites.summed
    assert not plan(workspace)[1]
    assert_gradient(workspace, np.random.default_rng(0).normal(0, 0.5, workspace.density.dimension))


def test_subjects_with_the_same_results_are_summed_once():
    model = """for (i in 1:200) { z[i] ~ dbern(p[group[i]]); for (j in 1:2) { y[i, j] ~ dbern(0.1 + s * z[i]) } }
        p[1] ~ dbeta(1, 1); p[2] <- 0.3; s ~ dunif(0, 0.9)"""
    rng = np.random.default_rng(4)
    y, group = rng.integers(2, size=(200, 2)), rng.integers(1, 3, 200)
    workspace = workspace_of(model, y=y, group=group)
    assert np.count_nonzero(workspace.density.sites.table[:, COPIES]) == 8

    def marginal(free):
        p, s = np.array([special.expit(free[0]), 0.3])[group - 1], 0.9 * special.expit(free[1])
        well, ill = (stats.bernoulli.pmf(y, chance).prod(axis=1) for chance in (0.1, 0.1 + s))
        return np.log(p * ill + (1 - p) * well).sum() + stats.logistic.logpdf(free).sum()

    labels = workspace.density.graph.discrete[workspace.density.parameters]
    points = np.zeros((2, 202))
    points[:, ~labels] = free = [[0.3, -0.2], [-1, 1.5]]
    log_densities = [workspace.log_density(point)[0] for point in points]
    assert log_densities[1] - log_densities[0] == pytest.approx(marginal(free[1]) - marginal(free[0]))
    assert_gradient(workspace, points[1])


def test_summed_labels_are_drawn_afterwards_and_some_may_be_observed():
    posterior = fit(MIXTURE, {"y": Y, "w": [2, 1, 3], "z": [None, None, 3, None, None, 2]})
    grid = np.linspace(-3, 9, 2001)
    parts = stats.norm.pdf(Y[:, None, None], np.array([0 * grid, 0 * grid + 1, grid])) * np.array([2, 1, 3])[:, None]
    log_density = np.log(parts[[0, 1, 3, 4]].sum(axis=1)).sum(axis=0) + np.log(parts[2, 2]) + stats.norm.logpdf(grid, 3)
    assert_moments(posterior, "mean[3]", *moments(grid, log_density))
    shares = np.average(parts[3] / parts[3].sum(axis=0), axis=1, weights=np.exp(log_density))
    assert_moments(posterior, "z[4]", *moments(np.arange(1, 4), np.log(shares)))


def test_coupled_labels_get_gibbs_steps():
    model = """z[1] ~ dbern(0.5); for (t in 2:10) { z[t] ~ dbern(0.15 + 0.7 * z[t - 1]) }
        for (t in 1:10) { y[t] ~ dnorm(m * z[t], 1) }; m ~ dnorm(2, 1)"""
    y = np.array([0.2, 1.8, 2.5, 0.9, 2.2, -0.4, 0.6, 1.1, -1.0, 2.4])
    assert len(plan(workspace_of(model, y=y))[1]) == 10
    paths, grid = np.array(list(itertools.product((0, 1), repeat=10))), np.linspace(-3, 7, 501)
    joint = np.log(np.where(np.diff(paths) == 0, 0.85, 0.15)).sum(axis=1)[:, None] - (grid - 2) ** 2 / 2
    joint = joint + (paths @ y)[:, None] * grid - paths.sum(axis=1)[:, None] * grid**2 / 2
    posterior = fit(model, {"y": y})
    assert_moments(posterior, "m", *moments(grid, special.logsumexp(joint, axis=0)))
    assert_moments(posterior, "z[8]", *moments(paths[:, 7], special.logsumexp(joint, axis=1)))


@pytest.mark.parametrize("start", [4, 16])
def test_a_change_point_is_not_trapped_by_the_slopes_that_have_adapted_to_it(start):
    x = np.arange(1.0, 21)
    y = 0.4 * x + np.maximum(x - 10.5, 0)
    model = """for (i in 1:20) { y[i] ~ dnorm(a + b[1 + step(i - k - 0.5)] * (x[i] - x[k]), 400); w[i] <- 1 }
        k ~ dcat(w[2:20]); a ~ dnorm(0, 0.01); b[1:2] ~ dnorm(0, 0.01)"""
    designs = [np.column_stack([x**0, np.minimum(x - k, 0), np.maximum(x - k, 0)]) for k in x[:19]]
    evidence = [stats.multivariate_normal(0 * x, 100 * d @ d.T + np.eye(20) / 400).logpdf(y) for d in designs]
    inits = [{"a": y[start - 1], "b": [0.4, 1.4]}] * 4
    mean, sd = moments(x[:19], np.array(evidence))
    assert sd > 0.1
    assert_moments(fit(model, {"x": x, "y": y}, inits=inits, ess=1000), "k", mean, sd)


def both_ways(*log_masses):
    """The mean and SD of an indicator."""
    return moments(np.arange(2), np.array(log_masses))


SPREAD = np.array([3.6, -3.4, 3.8, -3.3, 3.5, -2.2])
GATED = {
    "z ~ dbern(0.99); N ~ dpois(40 * z); zero ~ dbin(0.2, N)": both_ways(np.log(0.01), np.log(0.99) - 8),
    "z ~ dbern(0.5); b ~ dnorm(0, 1.0E-6); small ~ dnorm(z * b, 100)": both_ways(
        *stats.norm.logpdf(0.45, 0, [0.1, 1000])
    ),
    "z ~ dbern(0.1); for (i in 1:6) { b[i] ~ dnorm(0, 1.0E-4); y[i] ~ dnorm(z * b[i], 1) }": both_ways(
        *np.log([0.9, 0.1]) + stats.norm.logpdf(SPREAD[:, None], 0, [1, 10001**0.5]).sum(axis=0)
    ),
}


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("model", GATED)
def test_an_indicator_is_not_trapped_by_what_it_switches_off(model, seed):
    posterior = fit(model, {"zero": 0, "small": 0.45, "y": SPREAD}, monitor="z", ess=1000, seed=seed)
    assert_moments(posterior, "z", *GATED[model])


def test_zero_inflated_counts_leap_to_zero_and_back():
    model = "for (i in 1:12) { z[i] ~ dbern(0.9); N[i] ~ dpois(40 * z[i]); y[i] ~ dbin(0.05, N[i]) }"
    posterior = fit(model, {"y": [0, 0, 0, 0, 0, 0, 1, 2, 3, 0, 0, 1]}, monitor="z", ess=1000)
    for node in ("z[1]", "z[11]"):
        assert_moments(posterior, node, *both_ways(np.log(0.1), np.log(0.9) - 2))


def test_a_refit_finds_the_mode_that_leaving_data_out_opens(tmp_path):
    model = "g ~ dbern(0.5); b ~ dnorm(0, 1.0E-4); for (i in 1:2) { y[i] ~ dnorm(g * b, t[i]) }"
    row = analyse(tmp_path, model, "list(y = c(0.42, 0.5), t = c(100, 400))").to_dict()["influence"]["y[2]"]["g"]
    assert_near(row["mean"], both_ways(*stats.norm.logpdf(0.42, 0, [0.1, 100]))[0], row["mcse"])


def test_a_population_size_on_a_ridge_with_its_coverage():
    posterior = fit("N ~ dnegbin(0.0002, 4); p ~ dbeta(8, 32); seen ~ dbin(p, N)", {"seen": 3000}, ess=1000)
    sizes = np.arange(3000, 200_000)
    log_density = stats.nbinom.logpmf(sizes, 4, 0.0002) + stats.betabinom.logpmf(3000, sizes, 8, 32)
    assert_moments(posterior, "N", *moments(sizes, log_density))


def test_many_counts_far_from_their_priors_find_a_start():
    y = np.random.default_rng(2).binomial(400, 0.6, (60, 2))
    posterior = fit(
        "for (i in 1:60) { N[i] ~ dpois(3); for (j in 1:2) { y[i, j] ~ dbin(0.6, N[i]) } }", {"y": y}, monitor="N[7]"
    )
    sizes = np.arange(y[6].max(), 500)
    log_density = stats.poisson.logpmf(sizes, 3) + stats.binom.logpmf(y[6, :, None], sizes, 0.6).sum(axis=0)
    assert_moments(posterior, "N[7]", *moments(sizes, log_density))


def test_latent_survival_finds_a_start_that_agrees_with_every_sighting():
    model = """for (i in 1:30) { z[i, 1] <- 1
        for (t in 2:12) { z[i, t] ~ dbern(s * z[i, t - 1]); y[i, t] ~ dbern(0.3 * z[i, t]) } }; s ~ dunif(0, 1)"""
    rng = np.random.default_rng(3)
    y = np.cumprod(np.column_stack([np.ones(30), rng.random((30, 11)) < 0.85]), axis=1) * (rng.random((30, 12)) < 0.3)
    grid = np.linspace(0.3, 0.9999, 2000)
    alive, dead = np.ones((30, 2000)), np.zeros((30, 2000))
    for seen in y.T[1:, :, None]:
        alive, dead = alive * grid * np.where(seen, 0.3, 0.7), (dead + alive * (1 - grid)) * (1 - seen)
    assert_moments(fit(model, {"y": y}, monitor="s", ess=500), "s", *moments(grid, np.log(alive + dead).sum(axis=0)))


def test_counts_whose_sum_is_fixed_move_in_pairs():
    posterior = fit("a ~ dpois(4); b ~ dpois(12); one ~ dbern(equals(a + b, 20))", {"one": 1})
    assert_moments(posterior, "a", 5, np.sqrt(20 * 0.25 * 0.75))


def test_a_latent_multinomial():
    posterior = fit("n[1:3] ~ dmulti(w[], 300); y ~ dpois(n[3] + 1)", {"w": [2, 1, 3], "y": 120})
    sizes = np.arange(301)
    log_density = stats.binom.logpmf(sizes, 300, 0.5) + stats.poisson.logpmf(120, sizes + 1)
    assert_moments(posterior, "n[3]", *moments(sizes, log_density))


JUMP = "for (i in 1:6) { y[i] ~ dnorm(m * step(i - k), 1) }; k ~ dunif(0, 6); m ~ dnorm(1, 1)"


def test_a_density_with_jumps_gets_slice_steps():
    assert plan(workspace_of(JUMP, y=Y)) == (0, ["k"])
    k, m = np.meshgrid(np.linspace(0.005, 5.995, 600), np.linspace(-4, 7, 500))
    log_density = -((m - 1) ** 2 + sum((y - m * (i >= k)) ** 2 for i, y in enumerate(Y, 1))) / 2
    posterior = fit(JUMP, {"y": Y})
    assert_moments(posterior, "k", *moments(k, log_density))
    assert_moments(posterior, "m", *moments(m, log_density))


@pytest.mark.parametrize(("model", "sliced"), [(JUMP, 1), (JUMP.replace("m * step", "m * (i - k) * step"), 0)])
def test_a_step_that_makes_no_jump_goes_back_to_nuts(model, sliced):
    assert fit(model, {"y": Y}, ess=200).to_dict()["sampling"]["stepped"] == sliced


def test_a_constraint_needs_no_slice_steps():
    assert plan(
        workspace_of("a ~ dnorm(0, 1); b ~ dnorm(0, 1); c <- step(a - b) * step(b); one ~ dbern(c)", one=1)
    ) == (0, [])


def test_an_index_that_can_leave_its_range_is_said_to_trim_the_prior():
    posterior = fit("k ~ dpois(2); y ~ dnorm(m[k], 1)", {"m": [0, None, 2], "y": 0.5})
    assert any("m[k] can be out of range or missing" in warning for warning in posterior.warnings)
    sizes = np.array([1, 3])
    assert_moments(posterior, "k", *moments(sizes, stats.poisson.logpmf(sizes, 2) + stats.norm.logpdf(0.5, [0, 2])))


def test_counts_that_nothing_allows_are_refused_with_the_value():
    with pytest.raises(cs.InputError, match=r"model.bug:1:.*y is 9, but it must be at most its total"):
        fit("N ~ dbin(0.5, 7); y ~ dbin(0.5, N)", {"y": 9})


def test_sources_are_left_out_around_a_count(tmp_path):
    model = "N ~ dpois(40); for (i in 1:2) { y[i] ~ dbin(0.3, N) }"
    influence = analyse(tmp_path, model, "list(y = c(17, 9))").to_dict()["influence"]
    for left_out, kept in (("y[1]", 9), ("y[2]", 17)):
        assert_near(influence[left_out]["N"]["mean"], kept + 28, influence[left_out]["N"]["mcse"])


def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores():
    first, second = (fit(JUMP, {"y": Y}, ess=200, jobs=jobs).draws("k") for jobs in (1, 2))
    assert np.array_equal(first, second)
