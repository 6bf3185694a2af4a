"""Each step of warm-up has a model that needs it, and a step that is undone leaves only its work behind."""

import numpy as np
import pytest
from helpers import graph_of, workspace_of

from consilience.engine.density.density import Program
from consilience.engine.sampling.chains.runner import ChainRunner, restored, snapshot
from consilience.engine.sampling.fit import Goal, sample
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.warmup import steps
from consilience.engine.sampling.warmup.settings import Warmup
from consilience.engine.sampling.workers.pool import Workers

VAGUE = "~ dgamma(0.001, 0.001)"


def noisy(means, sd):
    return np.random.default_rng(0).normal(means, sd)


def times(count):
    return np.arange(1, count + 1)


# A model, its data, and any value at which all of its parameters start.
NEEDS = {
    "slice_flat_tails": (
        "r0 ~ dbin(p, 2000); r1 ~ dbin(p + (1 - p) * q, 2000); q ~ dbeta(0.01, 0.01); p ~ dbeta(1, 20)",
        {"r0": 800, "r1": 810},
    ),
    "unslice_flat_tails": (
        f"""for (i in 1:40) {{ y[i] ~ dnorm(a * exp(-k * i) + b * exp(-m * i) + c, tau) }}
        a {VAGUE}; b {VAGUE}; c {VAGUE}; k ~ dunif(0, 0.1); m ~ dunif(0.1, 2); tau {VAGUE}""",
        {"y": noisy(5 * np.exp(-0.05 * times(40)) + 8 * np.exp(-0.2 * times(40)) + 2, 0.005)},
    ),
    "reshape_long_trajectories": (
        """for (i in 1:10) { y[i] ~ dnorm(b[1] + b[2] * (1990 + i) + b[3] * pow(1990 + i, 2), tau) }
        for (k in 1:3) { b[k] ~ dnorm(0, 1.0E-12) }; tau ~ dgamma(1, 1)""",
        {"y": [-0.354, 0.47, 1.684, 2.693, 0.241, 3.314, 3.446, 3.181, 2.964, 2.686]},
    ),
    "hop_between_indicator_states": (
        "z ~ dbern(0.1); for (i in 1:6) { b[i] ~ dnorm(0, 1.0E-4); y[i] ~ dnorm(z * b[i], 1) }",
        {"y": [3.6, -3.4, 3.8, -3.3, 3.5, -2.2]},
    ),
    "search_for_modes": ("y ~ dnorm(pow(x - 3, 2), 4); z ~ dnorm(x, 1); x ~ dnorm(0, 1)", {"y": 16, "z": 6}),
    "leave_local_modes": (
        """for (i in 1:200) { y[i] ~ dnorm(a * sin(w * i) + b * cos(w * i), 4) }
        a ~ dnorm(0, 0.01); b ~ dnorm(0, 0.01); w ~ dunif(0, 3)""",
        {"y": noisy(2 * np.sin(2.3 * times(200) + 1), 0.5)},
    ),
    "take_smaller_steps": ("a ~ dnorm(0, 1); b ~ dnorm(0, 0.01); y ~ dnorm(b - a * a, 25)", {"y": 0}),
    "warm_up_again": (
        f"for (i in 1:10) {{ y[i] ~ dnorm(v * i / (k + i), tau) }}; v {VAGUE}; k {VAGUE}; tau {VAGUE}",
        {"y": [1.238, 2.354, 3.287, 4.206, 4.975, 5.7, 6.353, 6.95, 7.508, 8.021]},
    ),
    "reshape_slow_chains": (
        "for (i in 1:6) { y[i] ~ dnorm(a + b * (1000 + i), 1) }; a ~ dnorm(0, 1.0E-6); b ~ dnorm(0, 1)",
        {"y": [502.49, 503.791, 504.341, 505.541, 505.715, 506.355]},
    ),
    "slice_at_constraints": (
        "x ~ dunif(-1, 1); y ~ dunif(-1, 1); one ~ dbern(step(x * x + y * y - 1))",
        {"one": 1},
    ),
    "hop_between_modes": ("y ~ dnorm(pow(x - 4, 2), 1); x ~ dnorm(0, 0.06)", {"y": 36}, -2.0),
}


def fitted(goal, model, data, start=None):
    graph = graph_of(model, **data)
    weights = graph.full_weights()
    parameters = np.flatnonzero(graph.informed(weights) & graph.random)
    inits = [] if start is None else [np.full(len(weights), start)] * 4
    return sample(Program(graph), weights, parameters, goal, Seeds((1,)), Workers(1), inits=inits)


# The model that needs `thin` takes too long.
@pytest.mark.parametrize("step", [step for step in steps.STEPS if step is not steps.thin], ids=lambda s: s.__name__)
def test_without_a_step_its_model_has_another_verdict_other_means_or_twice_the_work(step, monkeypatch):
    kept = fitted(Goal(), *NEEDS[step.__name__])
    # Chains in two modes of equal mass cannot weigh them, and must say so.
    assert kept.converged or (step.__name__ == "search_for_modes" and kept.modes)
    monkeypatch.setattr(steps, "STEPS", [each for each in steps.STEPS if each is not step])
    if step is steps.take_smaller_steps:
        monkeypatch.setattr(steps, "ACCEPTANCES", ())
    without = fitted(Goal(max_work=max(4 * kept.chains.work, 2e9)), *NEEDS[step.__name__])
    differs = abs(kept.summary.mean - without.summary.mean) > 5 * np.hypot(kept.summary.mcse, without.summary.mcse)
    assert without.converged != kept.converged or differs.any() or without.chains.work > 2 * kept.chains.work


def test_a_change_that_does_not_help_is_undone_but_for_its_work_and_its_seeds():
    runner = ChainRunner(Seeds((1,)), Workers(1))
    state = runner.extend(runner.start(workspace_of("y ~ dnorm(a, 1); a ~ dnorm(0, 1)", y=1).density), 500)
    draws, positions, work = state.draws.copy(), state.positions.copy(), runner.work
    assert steps._better(state, state.retuned(thinning=50), Warmup(runner, 1000, np.inf)) is state
    assert (state.draws == draws).all() and (state.positions == positions).all() and state.is_warm
    assert runner.work > 2 * work and runner.rounds == 2
    assert (runner.extend(state, 10).draws != runner.extend(state, 10).draws).any()


def test_restored_chains_go_on_as_they_would_have():
    fit = fitted(Goal(400), *NEEDS["reshape_slow_chains"])
    density = fit.chains.density
    again = restored(snapshot(fit.chains), density.program, density.weights, fit.seeds, fit.workers)
    for chains in (fit.chains, again):
        chains.extend(50)
    assert (again.draws == fit.chains.draws).all() and again.work == fit.chains.work
