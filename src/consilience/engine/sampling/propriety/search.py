"""Try each flat parameter along each path, and refuse a posterior that does not fall off."""

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from itertools import product

import numpy as np

from consilience.engine.density.density import Density, Parameterisation, Workspace
from consilience.engine.graph.blocks import Stochastic, all_rows
from consilience.engine.sampling.chains.starts import free_at
from consilience.engine.sampling.propriety import paths
from consilience.engine.sampling.propriety.paths import OutOfWork, Ray, RedrawingRay, Ridge, WorkLimit, local_mode
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import InputError, listing
from consilience.language.distributions.continuous import Uniform
from consilience.language.maths.arrays import Array, Index, joined, one_thread
from consilience.language.maths.terms import INFINITY, Term

SIDES = (-1, 1)
# Rays have so many estimated nanoseconds, or gradients if that is more. A whole fit takes about 50,000 gradients.
RAY_WORK, RAY_GRADIENTS = 1e9, 20_000
# Of a follower's conditional SD, for a box that a straight ridge keeps whole.
NARROW = 0.01


def flat_parameters(density: Density) -> Index:
    """The positions of those whose prior may be improper, with statements that define few nodes first.

    A uniform prior is among them above a ones or zeros trick, which can turn it into any other.
    """
    graph = density.graph
    tricks = [part.rows.where(density.weights > 0).parents for part in graph.evidence if part.kind == "trick"]
    tricked, found = density.informed & graph.ancestors(joined(tricks)) if tricks else None, []
    for block in graph.blocks:
        if isinstance(block, Stochastic):
            distribution, (least, most) = block.law.distribution, block.law.limits
            if not distribution.proper and (least is -INFINITY or most is INFINITY):
                found.append(all_rows(block).where(density.informed).slots)
            elif tricked is not None and (isinstance(distribution, Uniform) or not distribution.proper):
                found.append(all_rows(block).where(tricked).slots)
    return np.searchsorted(density.parameters, joined(sorted(found, key=len)))


def refuse_improper(density: Density, values: Array, workers: Workers, ridge_work: float) -> bool:
    """Raise if the posterior does not fall off along some path from these values of the parameters.

    Each kind of ridge is followed for `ridge_work` estimated nanoseconds. False if the density at the values is
    too low for anything to be seen.
    """
    if not len(flat := flat_parameters(density)):
        return True
    if density.form.recentred.any():
        density = density.reformed(Parameterisation.as_written(density.form.sliced))
    workspace, origin = Workspace(density), free_at(density, values[:, None])[:, 0]
    # Start values that were given may be special, such as a coefficient of exactly 0.
    nudged = origin + np.random.default_rng(0).normal(0, 1e-3, len(origin)) * ~density.discrete
    origin = nudged if workspace.log_density(nudged)[0] > -np.inf else origin
    ray_work, smooth = max(RAY_WORK, RAY_GRADIENTS * density.gradient_cost), flat[np.isin(flat, density.smooth)]
    with np.errstate(all="ignore"), one_thread() if ridge_work and len(density.smooth) > 1 else nullcontext():
        with suppress(OutOfWork):
            for path in _rays(workspace, origin, flat, WorkLimit(ray_work, workers)):
                if paths.ray_levels_off(path):
                    raise _improper(path, joined([]))
        for ridges in (_flattest_ridges, _all_ridges):
            with suppress(OutOfWork):
                for ridge, spread in ridges(workspace, origin, smooth, WorkLimit(ridge_work, workers)):
                    if paths.ridge_levels_off(ridge, spread, _limits(ridge) != (-INFINITY, INFINITY)):
                        raise _improper(ridge, _carried_along(ridge, flat))
    return workspace.log_density(origin)[0] > paths.LOWEST / 100


def _rays(workspace: Workspace, origin: Array, flat: Index, limit: WorkLimit) -> Iterator[Ray]:
    density = workspace.density
    for position, side in product(flat.tolist(), SIDES):
        yield Ray(workspace, origin, position, side, limit)
    above = density.graph.ancestors(density.prior_inputs)
    for position in flat[above[density.parameters[flat]]].tolist():
        limit.spend(paths.SIMULATION_NANOSECONDS + 20 * density.gradient_cost)
        if (effects := paths.random_effects_of(density, density.parameters[position])).any():
            unweighted = Workspace(density.reweighted(np.where(effects, 0, density.weights)))
            yield from (RedrawingRay(unweighted, origin, position, side, limit) for side in SIDES)


def _flattest_ridges(
    workspace: Workspace, origin: Array, flat: Index, limit: WorkLimit
) -> Iterator[tuple[Ridge, float]]:
    """Among the flat parameters alone, led by the one that the others leave most free. This is cheap with many."""
    if len(flat) < 2:
        return
    mode = local_mode(workspace, origin, flat, np.ones(len(flat)), limit)
    freedom = (mode.root**2).sum(axis=1)
    scales = np.minimum(mode.scales, 1)
    for leader in dict.fromkeys([int(np.argmax(freedom / mode.scales**2)), int(np.argmax(freedom))]):
        others = np.arange(len(flat)) != leader
        for side in SIDES:
            plain = Ray(workspace, mode.point, int(flat[leader]), side, limit)
            yield Ridge(plain, flat[others], scales[others], NARROW * scales[others]), scales[leader]


def _all_ridges(workspace: Workspace, origin: Array, flat: Index, limit: WorkLimit) -> Iterator[tuple[Ridge, float]]:
    """Led by each flat parameter, with all the others following. With random effects there may be no mode at first."""
    smooth = workspace.density.smooth
    if len(smooth) < 2 or not len(flat):
        return
    mode = local_mode(workspace, origin, smooth, np.ones(len(smooth)), limit)
    start, scales = (mode.point, mode.scales) if mode.found else (origin, np.ones(len(smooth)))
    # On a ridge the curvature at one point would give any spread at all.
    spreads = np.minimum(np.sqrt((mode.root**2).sum(axis=1)), 30 * scales) if mode.found else np.zeros(len(smooth))
    for position, side in product(flat.tolist(), SIDES):
        plain, others = Ray(workspace, start, position, side, limit), smooth != position
        yield Ridge(plain, smooth[others], scales[others]), spreads[~others][0]


def _limits(path: Ray) -> tuple[Term, Term]:
    density = path.workspace.density
    block = density.graph.definition(density.parameters[path.position])[0]
    assert isinstance(block, Stochastic)
    return block.law.limits


def _carried_along(ridge: Ridge, flat: Index) -> Index:
    """The other flat parameters that were still moving at the end of a ridge."""
    (_, before), (_, last) = ridge.visited[-2:]
    moved = np.abs(last - before) > 0.1 * np.abs(last) + 1e-9 * np.abs(last - before).max() * (np.abs(last) > 1)
    return flat[moved[flat] & (flat != ridge.position)]


def _improper(path: Ray, others: Index) -> InputError:
    density = path.workspace.density
    graph, slot = density.graph, density.parameters[path.position]
    (block, row), (name,) = graph.definition(slot), graph.labels(np.array([slot]))
    least, most = _limits(path)
    if least is -INFINITY and most is INFINITY:
        where = "goes to infinity" if path.side > 0 else "goes to minus infinity"
    else:
        # With only an upper bound, the free coordinate runs the other way.
        rising = (path.side > 0) != (least is -INFINITY)
        where = f"goes to the {'upper' if rising else 'lower'} end of its range"
    cause = f"the posterior is improper: it does not fall off as {name} {where}"
    if len(others):
        cause += f", because {listing(graph.labels(density.parameters[others]), 4)} can make up for it"
    fix = (
        f"Under a flat prior the data do not bound {name}, so there is nothing to estimate. Give it a proper prior "
        "that covers its plausible values, such as a normal one; for the logarithm of an SD, put dunif(0, a limit) "
        "on the SD itself. The estimates may depend on that choice."
    )
    return block.error(row, f"{cause}.", fix)
