"""What is done where gradients are costly, tried on small models by lowering the threshold."""

import numpy as np
import pytest
from helpers import assert_moments, fit, graph_of, moments, workspace_of

from consilience.engine.density.density import Program, Workspace
from consilience.engine.density.whitening import estimate_with_curves, from_curvature
from consilience.engine.sampling.fit import Goal, sample
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.warmup import first_draws
from consilience.engine.sampling.workers.pool import Workers
from consilience.language.native import engine

BANANA = "a ~ dnorm(0, 1); b ~ dnorm(0, 0.01); c ~ dnorm(0, 1); y ~ dnorm(b - a * a - c, 25)"


@pytest.fixture
def costly(monkeypatch):
    started, original = [], first_draws.laplace_start
    monkeypatch.setattr(first_draws, "COSTLY_GRADIENT", 0)
    monkeypatch.setattr(first_draws, "laplace_start", lambda *a: started.append(1) or original(*a))
    yield
    assert started


def learnt():
    workspace, rng = workspace_of(BANANA, y=0), np.random.default_rng(0)
    a, c, noise = rng.normal(size=(3, 1000))
    order = np.argsort(np.argsort(workspace.density.graph.nodes.labels(workspace.density.parameters)))
    free = np.array([a, a * a + c + noise / 5, c])[order]
    return workspace, free, estimate_with_curves(free, np.array([workspace.log_density(x)[1] for x in free.T]).T)


def test_a_curved_ridge_is_straightened_and_a_straight_one_is_not():
    _, free, whitening = learnt()
    spreads = np.linalg.eigvalsh(np.corrcoef(np.array([whitening.undone(x) for x in free.T]).T))
    assert len(whitening.leaders) and spreads.min() > 0.3
    mixing = np.random.default_rng(1).normal(size=(6, 6))
    normal = mixing @ np.random.default_rng(2).normal(size=(6, 1000))
    assert not len(estimate_with_curves(normal, -np.linalg.solve(mixing @ mixing.T, normal)).leaders)


def test_the_native_map_is_undone_by_its_inverse_and_has_the_right_gradient():
    plain, free, whitening = learnt()
    workspace = Workspace(plain.density, whitening=whitening)
    assert workspace.log_density(free[:, 0])[0] == pytest.approx(plain.log_density(free[:, 0])[0])

    def at(point):
        slopes, log_p = np.zeros(3), np.zeros(1)
        arrays = (point.ctypes.data, slopes.ctypes.data, log_p.ctypes.data)
        engine.call(plain.density.program.log_density, 3, *arrays, workspace.address)
        return log_p[0], slopes

    point = workspace.point
    differences = [(at(point + step)[0] - at(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(at(point)[1], differences, rtol=1e-5, atol=1e-6)


def test_the_curvature_of_a_normal_gives_its_covariance():
    covariance = np.array([[4, 0.0199], [0.0199, 1e-4]])
    root = from_curvature(np.linalg.inv(covariance)).root
    np.testing.assert_allclose(root @ root.T, covariance, rtol=1e-3)


def test_the_posterior_on_a_curved_ridge(costly):
    posterior, a = fit(BANANA, {"y": 0}), np.linspace(-7, 7, 2001)
    assert_moments(posterior, "a", *moments(a, -a * a / 2 - a**4 / (2 * 101.04)))


def test_a_mode_at_a_constraint(costly):
    posterior = fit("a ~ dnorm(0, 1); b ~ dnorm(0, 1); one ~ dbern(step(a - 1)); y ~ dnorm(b, 1)", {"one": 1, "y": 1})
    a = np.linspace(1, 8, 20001)
    assert_moments(posterior, "a", *moments(a, -a * a / 2))


def test_a_negligible_mode_is_left(costly):
    model = "a ~ dnorm(0, 0.1); b ~ dnorm(0, 1); y ~ dnorm(a * a + b / 10, 100); z ~ dnorm(a, 4)"
    posterior = fit(model, {"y": 9, "z": 3}, ess=400)
    assert posterior.converged and posterior.draws("a").min() > 2


def test_separate_modes_are_still_reported(costly):
    posterior = fit("a ~ dnorm(0, 0.1); b ~ dnorm(0, 1); y ~ dnorm(a * a + b / 10, 100)", {"y": 9}, ess=400)
    assert not posterior.converged and "modes" in posterior.warnings[0]


def test_a_refit_that_is_too_hard_gives_up_early_and_has_not_converged(costly):
    model = """for (i in 1:20) {
        a[i] ~ dnorm(0, 1); b[i] ~ dnorm(0, 1); y[i] ~ dnorm(b[i] - a[i] * a[i], 1.0E6); z[i] ~ dnorm(a[i], 1.0E4)
    }"""
    graph = graph_of(model, y=[0] * 20, z=[0.5] * 20)
    parameters, goal = np.flatnonzero(graph.free), Goal(400, max_work=5e9)
    main = sample(Program(graph), graph.full_weights(), parameters, goal, Seeds((1,)), Workers(1))
    # Without z, each pair of parameters lies along a long, thin parabola.
    refit = main.without(graph.nodes.variables["z"].slots, parameters, goal, Seeds((2,)))
    assert main.converged and not refit.converged
    assert refit.chains.length == first_draws.PILOT_DRAWS and refit.chains.work < goal.max_work / 5
