"""Short ways into the product, shared by the tests."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import consilience as cs
from consilience import examples
from consilience.engine.density.density import Density, Program, Workspace
from consilience.engine.graph.build import build_graph
from consilience.errors import Source
from consilience.inputs.study.reading import study_of

# An estimate misses its true value by this many standard errors about once in 150,000 times.
ERRORS = 4.5
ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
COMMAND = [sys.executable, "-m", "consilience"]


def graph_of(model, **data):
    study = study_of(Source("model.bug", model), [], [data])
    return build_graph(study.model, study.data)


def workspace_of(model, **data):
    graph = graph_of(model, **data)
    return Workspace(Density(Program(graph), graph.full_weights()))


def constant(graph, name):
    variable = graph.nodes.variables[name]
    return graph.nodes.values[variable.slots].reshape(variable.shape)


def refusal(model, **data):
    with pytest.raises(cs.InputError) as caught:
        graph_of(model, **data)
    return str(caught.value)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return function(*arguments, **options)


def fit(model, data=None, **options):
    return quietly(cs.Model(model, data).fit, **{"seed": 1, "ess": 3000, **options})


def write_study(folder, model, data, rest=""):
    (folder / "model.bug").write_text(model, encoding="utf-8")
    (folder / "data.txt").write_text(data, encoding="utf-8")
    (folder / "study.toml").write_text(f'model = "model.bug"\ndata = ["data.txt"]\n{rest}', encoding="utf-8")
    return folder


def analyse(folder, model, data, rest="", **options):
    return quietly(cs.analyse, write_study(folder, model, data, rest), **{"seed": 1, **options})


def run(*arguments, cwd=None):
    environment = {**os.environ, "PYTHONUTF8": "1"}
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], cwd=cwd, env=environment, capture_output=True, encoding="utf-8", timeout=300
    )


def assert_near(value, truth, error, rounding=0.0):
    assert abs(value - truth) <= ERRORS * error + rounding, f"{value} is not {truth} (standard error {error})"


def assert_moments(posterior, node, mean, sd):
    """The mean within its own MCSE, and the variance within the MCSE of the squared deviations."""
    from consilience.engine.diagnostics import mcse

    row, squares = posterior.summary().loc[node], (posterior.draws(node) - mean) ** 2
    assert posterior.converged
    assert row["mcse"] < 0.05 * sd
    assert_near(row["mean"], mean, row["mcse"])
    assert_near(squares.mean(), sd**2, mcse(squares[None])[0])


def splits(folder, model, data, rest="", **options):
    return analyse(folder, model, data, rest, only="conflict", **options).to_dict()["conflict"]


def asking(node, *direct):
    return f'[[splits]]\nname = "asked"\nnode = {node!r}\ndirect = {list(direct)!r}\n'


def assert_side(side, mean, sd):
    assert_near(side["mean"], mean, side["mcse"], rounding=1e-9)
    assert side["sd"] == pytest.approx(sd, rel=0.1)


def moments(grid, log_density):
    """By quadrature on an even grid."""
    weights = np.exp(log_density - np.max(log_density))
    mean = np.average(grid, weights=weights)
    return mean, np.sqrt(np.average((grid - mean) ** 2, weights=weights))


def assert_gradient(workspace, point):
    """Against five-point finite differences."""
    height, gradient = workspace.log_density(point)
    assert np.isfinite(height)
    step = 1e-4
    stencil = {-2: 1, -1: -8, 1: 8, 2: -1}
    differences = [
        sum(weight * workspace.log_density(point + k * step * axis)[0] for k, weight in stencil.items()) / (12 * step)
        for axis in np.eye(len(point))
    ]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-7 + 1e-10 * abs(height))


def truth_of(example):
    """The value of every node at the parameters from which an example's data were simulated."""
    home = examples.HOME / example
    return quietly(
        quietly(cs.Model.from_file, home / "model.bug", home / "data.txt").simulate, home / "truth.txt"
    ).truth
