"""Runs a schedule of kernels, and knows nothing else of the model. These functions are translated to native code.

A run is three numbers: a kernel's address, its table's, and how many rows. A site is a discrete parameter, or a
few that go together, or a parameter that is updated by itself; it has runs of its own, over what it can change.
"""

from math import exp, inf, log, sqrt

from consilience.engine.density.whitening import KNOTS
from consilience.language.maths.arrays import Array, Index
from consilience.language.native.records import NativeRecord, array_sum, indirect

# The numbers in a site's row. Each of the first five starts a range, which ends where the next site's starts.
# A summed site stands for so many COPIES of itself, which then have none. Each names the next as its TWIN, or -1.
# A count's PARTNER, if it is not -1, is a site of a few states that is summed out while the count moves.
MEMBERS, FORWARD, SCORED, BACKWARD, CHANGED, STATES, COPIES, TWIN, PARTNER, COST, SITE = range(11)
# A state of less weight than this adds nothing to a gradient.
NEGLIGIBLE = 1e-14
# A curved layer of the `Whitening` has a line and a hyperbola for each knot; its row of knots ends with their width.
TERMS = len(KNOTS) + 1


class DriverContext(NativeRecord):
    """One chain's scratch space. `values` and `adjoints` start with the parameters' free coordinates.

    Those listed in `smooth` are the ones that NUTS moves, through a `Whitening`. The first `summed` sites are
    summed out.
    """

    forward: Index
    forward_runs: int
    backward: Index
    backward_runs: int
    values: Array
    adjoints: Array
    varying: int
    smooth: Index
    rank: int
    measures: Array
    pushes: Array
    pulls: Array
    layers: int
    leaders: Index
    knots: Array
    shifts: Array
    leading: Array  # each layer's leading coordinate, at the last point
    mapped: Array
    places: Index
    parameters: int
    sites: Index
    summed: int
    originals: Index  # the summed sites that have copies
    distinct: int
    members: Index  # coordinate, least value, number of values
    runs: Index
    changed: Index
    weights: Array
    uniform: int
    generator: int
    stop: Index
    failures: Index
    draws: int


@indirect
def store_values(kernel: int, values: Array, table: int, rows: int) -> None: ...


@indirect
def add_adjoints(
    kernel: int, values: Array, adjoints: Array, table: int, rows: int, failures: Index, scale: float
) -> float:
    raise NotImplementedError


@indirect
def add_density(kernel: int, values: Array, table: int, rows: int, failures: Index) -> float:
    raise NotImplementedError


@indirect
def next_double(function: int, generator: int) -> float:
    raise NotImplementedError


def uniform(context: DriverContext) -> float:
    return next_double(context.uniform, context.generator)


def run_forward(context: DriverContext, runs: Index, first: int, end: int) -> None:
    for k in range(first, end):
        store_values(runs[3 * k], context.values, runs[3 * k + 1], runs[3 * k + 2])


def run_backward(context: DriverContext, runs: Index, first: int, end: int, scale: float) -> float:
    total = 0.0
    for k in range(first, end):
        run = runs[3 * k :]
        total += add_adjoints(run[0], context.values, context.adjoints, run[1], run[2], context.failures, scale)
    return total


def refresh(context: DriverContext, site: Index) -> None:
    run_forward(context, context.runs, site[FORWARD], site[SCORED])


def score(context: DriverContext, site: Index) -> float:
    """The part of the log density that the site can change, at its coordinates. It also counts the failures."""
    refresh(context, site)
    context.failures[0], total = 0, 0.0
    for k in range(site[SCORED], site[BACKWARD]):
        run = context.runs[3 * k :]
        total += add_density(run[0], context.values, run[1], run[2], context.failures)
    return -inf if context.failures[0] else total


def set_state(context: DriverContext, site: Index, state: int) -> None:
    for k in range(site[MEMBERS], site[SITE + MEMBERS]):
        member = context.members[3 * k :]
        context.values[member[0]] = member[1] + state % member[2]
        state //= member[2]


def weigh_states(context: DriverContext, site: Index) -> float:
    """Leave the probability of each of the site's states in `weights`, and return the log of their sum before."""
    weights, highest, total = context.weights, -inf, 0.0
    for state in range(site[STATES]):
        set_state(context, site, state)
        weights[state] = score(context, site)
        highest = max(highest, weights[state])
    if highest == -inf:
        weights[: site[STATES]] = 0
        return highest
    for state in range(site[STATES]):
        weights[state] = exp(weights[state] - highest)
        total += weights[state]
    for state in range(site[STATES]):
        weights[state] /= total
    return highest + log(total)


def choose_state(context: DriverContext, site: Index) -> None:
    """Draw the site's state by the `weights`."""
    left, chosen = uniform(context), 0
    for state in range(site[STATES]):
        if left >= 0 and context.weights[state] > 0:
            chosen = state
        left -= context.weights[state]
    set_state(context, site, chosen)
    refresh(context, site)


def redraw(context: DriverContext, site: Index) -> float:
    """A Gibbs step. Returns the log of the sum over the site's states."""
    total = weigh_states(context, site)
    choose_state(context, site)
    return total


def add_state_gradients(context: DriverContext, site: Index) -> None:
    for state in range(site[STATES]):
        if context.weights[state] > NEGLIGIBLE:
            set_state(context, site, state)
            refresh(context, site)
            for k in range(site[CHANGED], site[SITE + CHANGED]):
                context.adjoints[context.changed[k]] = 0
            scale = site[COPIES] * context.weights[state]
            run_backward(context, context.runs, site[BACKWARD], site[SITE + FORWARD], scale)


def sum_out(context: DriverContext) -> float:
    """The summed sites' part of the log density. Its gradient is each state's, weighted by that state's probability."""
    total, failures = 0.0, 0
    for number in range(context.distinct):
        site = context.sites[SITE * context.originals[number] :]
        part = weigh_states(context, site)
        total += site[COPIES] * part
        if part == -inf:
            failures += site[COPIES]
        add_state_gradients(context, site)
    context.failures[0] = failures
    return total


def apply_linear(size: int, rank: int, source: Array, target: Array, measures: Array, pushes: Array) -> None:
    """target = source + pushes' (measures source)."""
    target[:size] = source
    for _ in range(rank):
        target[:size] = target + array_sum(size, measures * source) * pushes
        measures, pushes = measures[size:], pushes[size:]


def apply_layer(size: int, layer: int, sign: float, context: DriverContext) -> None:
    """Apply a curved layer to the `mapped` point, or with a negative sign undo it."""
    knots, leader = context.knots[TERMS * layer :], context.mapped[context.leaders[layer]]
    context.leading[layer], basis = leader, leader
    for term in range(TERMS):
        if term:
            along = (leader - knots[term - 1]) / knots[TERMS - 1]
            basis = sqrt(1 + along * along)
        shift, amount = context.shifts[(TERMS * layer + term) * size :], sign * basis
        context.mapped[:size] = context.mapped + amount * shift


def layer_adjoint(size: int, layer: int, context: DriverContext) -> None:
    """Take the gradient in `mapped` back through a layer."""
    knots, slope = context.knots[TERMS * layer :], 1.0
    for term in range(TERMS):
        if term:
            along = (context.leading[layer] - knots[term - 1]) / knots[TERMS - 1]
            slope = along / sqrt(1 + along * along) / knots[TERMS - 1]
        shift = context.shifts[(TERMS * layer + term) * size :]
        context.mapped[context.leaders[layer]] += slope * array_sum(size, shift * context.mapped)


def move_to(dimension: int, point: Array, context: DriverContext) -> None:
    apply_linear(dimension, context.rank, point, context.mapped, context.measures, context.pushes)
    for back in range(context.layers):
        apply_layer(dimension, context.layers - 1 - back, 1.0, context)
    values, smooth, mapped = context.values, context.smooth, context.mapped
    for k in range(dimension):
        values[smooth[k]] = mapped[k]
    run_forward(context, context.forward, 0, context.forward_runs)


def locate(dimension: int, point: Array, context: DriverContext) -> None:
    """The point at which `move_to` would leave the free coordinates as they are."""
    for k in range(dimension):
        context.mapped[k] = context.values[context.smooth[k]]
    for layer in range(context.layers):
        apply_layer(dimension, layer, -1.0, context)
    apply_linear(dimension, context.rank, context.mapped, point, context.measures, context.pulls)


def log_density(dimension: int, point: Array, gradient: Array, result: Array, context: DriverContext) -> int:
    """The log density and its gradient. Returns 1 to reject the point: always, once stopped, to end a trajectory."""
    if context.stop[0]:
        return 1
    move_to(dimension, point, context)
    context.adjoints[: context.varying] = 0
    result[0] = sum_out(context)
    result[0] += run_backward(context, context.backward, 0, context.backward_runs, 1.0)
    adjoints, smooth, mapped = context.adjoints, context.smooth, context.mapped
    for k in range(dimension):
        mapped[k] = adjoints[smooth[k]]
    for layer in range(context.layers):
        layer_adjoint(dimension, layer, context)
    apply_linear(dimension, context.rank, context.mapped, gradient, context.pushes, context.measures)
    return context.failures[0] > 0


def restore_summed(context: DriverContext) -> None:
    """Draw the parameters that were summed out."""
    for number in range(context.distinct):
        twin = context.originals[number]
        weigh_states(context, context.sites[SITE * twin :])
        while twin >= 0:
            choose_state(context, context.sites[SITE * twin :])
            twin = context.sites[SITE * twin + TWIN]


def write_draw(context: DriverContext, draw: Array) -> None:
    for k in range(context.parameters):
        draw[k] = context.values[context.places[k]]
    context.draws += 1


def record(dimension: int, point: Array, draw: Array, context: DriverContext) -> int:
    move_to(dimension, point, context)
    restore_summed(context)
    write_draw(context, draw)
    return 0
