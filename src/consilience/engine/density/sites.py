"""Parameters that NUTS cannot move: which are summed out, which are updated one at a time, and what each can change."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from consilience.engine.density import driver
from consilience.engine.density.schedule import RUN_COST, RoutineRows, Schedule
from consilience.engine.graph.blocks import Stochastic, all_rows
from consilience.engine.graph.graph import Graph
from consilience.language.maths.arrays import Array, Index, Mask, joined, no_slots
from consilience.language.maths.terms import as_term

ALWAYS_SUMMED_STATES, MAX_SUMMED_STATES = 12, 256
# Between those, summing out may add this many times the gradient's cost, and this many estimated nanoseconds.
SUMMING_FACTOR, SUMMING_ALLOWANCE = 4, 100_000
# A count with more values than this gets slice steps. Categories have no order, and are always enumerated.
MAX_GIBBS_STATES = 24
# The limit on pairs of a site and a row that it changes. One sweep over that many takes seconds.
MAX_PAIRS = 30_000_000
MAX_NEIGHBOURS = 100_000
PARTNER_COST = 10


@dataclass(frozen=True)
class Sites:
    """The tables of `driver.DriverContext`. Summed sites come first; then those that are `stepped`, one parameter each.

    `values` and `densities` mark the schedule's rows that only a summed site computes. `neighbours` are pairs of
    stepped counts' coordinates that share a term.
    """

    table: Index = field(default_factory=lambda: np.zeros((1, driver.SITE), np.int64))
    members: Index = field(default_factory=no_slots)
    runs: Index = field(default_factory=no_slots)
    changed: Index = field(default_factory=no_slots)
    summed: int = 0
    stepped: Index = field(default_factory=no_slots)
    neighbours: Index = field(default_factory=no_slots)
    values: Mask | bool = False
    densities: Mask | bool = False

    @property
    def redrawing_cost(self) -> float:
        states, copies, cost = self.table[: self.summed, [driver.STATES, driver.COPIES, driver.COST]].T
        return float((states * cost * (copies > 0) + cost / 4).sum())

    @property
    def summing_cost(self) -> float:
        rows = self.table[self.table[:, driver.COPIES] > 0]
        return float(1.5 * (rows[:, driver.STATES] * rows[:, driver.COST]).sum())


def plan_sites(graph: Graph, schedule: Schedule, parameters: Index, chosen: Mask, place: Index) -> Sites:
    """The sites of the `chosen` parameters. `place` is each slot's position among the values."""
    coordinates, slots = np.flatnonzero(chosen), parameters[chosen]
    least, sizes, unordered = _supports(graph, slots)
    changed, values, densities = _reach(schedule, slots, graph.nodes.size)
    touched = (values + densities).tocsr()
    site, summed, original = _assign(schedule, touched, changed, sizes, place, coordinates)
    order, summed_sites, count = np.argsort(site, kind="stable"), len(np.unique(site[summed])), site.max() + 1
    changed, values, densities = (_union(site, matrix) for matrix in (changed, values, densities))

    table = np.zeros((count + 1, driver.SITE), np.int64)
    table[:, driver.MEMBERS] = np.searchsorted(site[order], np.arange(count + 1))
    table[:, driver.CHANGED] = changed.indptr
    table[:-1, driver.STATES], table[:, driver.TWIN] = 1, -1
    firsts = np.zeros(summed_sites, np.int64)
    firsts[site[summed]] = site[original[summed]]
    table[:, driver.COPIES], alike = np.bincount(firsts, minlength=count + 1), np.argsort(firsts, kind="stable")
    table[alike[:-1], driver.TWIN] = np.where(np.diff(firsts[alike]) == 0, alike[1:], -1)
    np.multiply.at(table[:, driver.STATES], site, np.where(summed | unordered | (sizes <= MAX_GIBBS_STATES), sizes, 0))
    table[:-1, driver.COST] = (values + densities) @ schedule.costs
    partners = table[:-1, driver.PARTNER] = _partners(
        table[:-1], densities, np.isin(np.arange(count), site[graph.discrete[slots]])
    )
    # A count leaves the terms that it shares to its partner.
    densities = _union(np.arange(count), densities > densities[partners].multiply(partners[:, None] >= 0))
    runs, lengths = _runs(schedule, values, densities, summed_sites)
    table[:, driver.FORWARD : driver.BACKWARD + 1] = (np.cumsum(lengths) - lengths.ravel()).reshape(lengths.shape)
    table[:, driver.COST] += RUN_COST * lengths.sum(axis=1)
    counts = np.flatnonzero(~summed & graph.discrete[slots])
    return Sites(
        table,
        np.stack([coordinates, least, sizes], axis=1)[order],
        runs,
        place[changed.indices],
        summed_sites,
        coordinates[~summed],
        coordinates[counts][_neighbours(touched[counts])],
        values[:summed_sites].sum(axis=0) > 0,
        densities[:summed_sites].sum(axis=0) > 0,
    )


def _assign(
    schedule: Schedule, touched: Any, changed: Any, sizes: Index, place: Index, coordinates: Index
) -> tuple[Index, Mask, Index]:
    """Each parameter's site, whether that is summed, and a parameter of the first site with the same sum.

    Those that share a row are summed together.
    """
    from scipy import sparse
    from scipy.sparse import csgraph

    finite = sparse.diags_array((sizes > 0).astype(np.int8), dtype=np.int8) @ touched
    group = csgraph.connected_components(sparse.block_array([[None, finite], [finite.T, None]]), directed=False)[1]
    group = np.unique(group[: len(sizes)], return_inverse=True)[1]
    states = _states(group, sizes)
    small = sparse.diags_array(np.isfinite(states), dtype=bool)
    rows, own_values = (_union(np.arange(len(states)), small @ _union(group, matrix)) for matrix in (touched, changed))
    originals = _originals(schedule, rows, own_values, place, coordinates[np.isfinite(states)[group]])
    always = (np.bincount(group) == 1) & (states <= ALWAYS_SUMMED_STATES)
    costs = (rows @ schedule.costs) * (originals == np.arange(len(states)))
    summed = (always | _affordable(states, costs, schedule.costs.sum()))[group]
    site = np.unique(np.where(summed, group, len(sizes) + np.arange(len(sizes))), return_inverse=True)[1]
    return site, summed, np.unique(group, return_index=True)[1][originals[group]]


def _runs(schedule: Schedule, values: Any, densities: Any, summed: int) -> tuple[Index, Index]:
    """Each site's forward, score and backward runs in turn; and how many of each, with a last row of zeros."""
    own = (values[:summed].astype(np.int8) + 2 * densities[:summed].astype(np.int8)).tocsr()
    own.sort_indices()
    lists = [
        schedule.runs("forward", *_entries(values)),
        schedule.runs("score", *_entries(densities)),
        schedule.runs("backward", *_entries(own), values=own.data != 2, densities=own.data != 1),
    ]
    order = np.argsort(joined([owners for _, owners in lists]), kind="stable")
    lengths = np.stack([np.bincount(owners, minlength=values.shape[0] + 1) for _, owners in lists], axis=1)
    return np.concatenate([runs for runs, _ in lists])[order], lengths


def _supports(graph: Graph, slots: Index) -> tuple[Index, Index, Mask]:
    """Each node's least value and number of values, which is 0 unless the data bound it; and if it is a category."""
    ends, unordered = np.full((2, graph.nodes.size), np.nan), np.zeros(graph.nodes.size, bool)
    for block in graph.blocks:
        if isinstance(block, Stochastic) and len(rows := all_rows(block).where(graph.discrete)):
            law = block.law
            terms = [*map(as_term, law.distribution.support(*law.arguments)), law.lower, law.upper]
            least, most, lower, upper = rows.evaluate(terms, graph.nodes.values)
            ends[0, rows.slots], ends[1, rows.slots] = np.ceil(np.fmax(least, lower)), np.floor(np.fmin(most, upper))
            unordered[rows.slots] = law.distribution.name == "dcat"
    least, most = ends[:, slots]
    finite = np.abs(least) + np.abs(most) < 1e15
    least, most = np.where(finite, [least, most], [[0], [-1]]).astype(np.int64)
    return least, most - least + 1, unordered[slots]


def _reach(schedule: Schedule, slots: Index, size: int) -> tuple[Any, Any, Any]:
    """Sparse, by parameter: the nodes whose values it changes, the rows that store those, and the rows that score."""
    from scipy import sparse

    def matrix(first: list[Index], second: list[Index], columns: int, rows: int = size) -> Any:
        pairs = joined(first), joined(second)
        return sparse.csr_array((np.ones(len(pairs[0]), bool), pairs), shape=(rows, columns))

    def reads(by_value: bool) -> Any:
        found = [
            (entries.ravel(), np.repeat(rows, entries.size // len(rows)))
            for part, rows in zip(schedule.parts, schedule.row_numbers, strict=True)
            for entries in part.routine.slots_read(part.numbers, by_value)
        ]
        return matrix([pair[0] for pair in found], [pair[1] for pair in found], schedule.size)

    own, storing = schedule.by_row(lambda part: part.slots), np.flatnonzero(schedule.stores)
    rows_of = matrix([own[storing]], [storing], schedule.size)
    onward = (reads(by_value=True) @ rows_of.T).tocsr()
    changed = frontier = matrix([np.arange(len(slots))], [slots], size, len(slots))
    while frontier.nnz:
        frontier = (frontier @ onward) > changed
        changed = changed + frontier
        _refuse_above(changed.nnz)
    values, scoring = changed @ rows_of, reads(by_value=False)
    _refuse_above((changed @ (np.diff(rows_of.indptr) + np.diff(scoring.indptr))).sum())
    return changed, values, changed @ scoring + values @ sparse.diags_array(schedule.scores, dtype=bool)


class TooEntangled(Exception):
    """So many parameters without a gradient each change so much of the model that a sweep would take too long."""


def _refuse_above(pairs: float) -> None:
    if pairs > MAX_PAIRS:
        raise TooEntangled


def _union(labels: Index, matrix: Any) -> Any:
    from scipy import sparse

    merged = (sparse.csr_array((np.ones(len(labels), bool), (labels, np.arange(len(labels))))) @ matrix).tocsr()
    merged.eliminate_zeros()
    merged.sort_indices()
    return merged


def _entries(matrix: Any) -> tuple[Index, Index]:
    return matrix.indices.astype(np.int64), np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _states(group: Index, sizes: Index) -> Array:
    """Each group's number of joint values; inf if they are too many to sum over."""
    with np.errstate(all="ignore"):
        states = np.round(np.exp(np.bincount(group, np.log(sizes))))
    return np.where((states == 0) | (states > MAX_SUMMED_STATES), np.inf, states)


def _affordable(states: Array, costs: Array, base: float) -> Mask:
    """Which groups to sum out. Those with fewest states go first, and all with as many are treated alike."""
    levels, level = np.unique(states, return_inverse=True)
    added = np.cumsum(levels * (np.bincount(level, costs) + 1))
    return (added <= SUMMING_FACTOR * base + SUMMING_ALLOWANCE)[level]


def _originals(schedule: Schedule, rows: Any, changed: Any, place: Index, coordinates: Index) -> Index:
    """The first group with the same sum as each: in a latent class model, few differ.

    Two are the same if their rows are the same but for the places of their own nodes, which a hash of the rows shows.
    """
    canonical = np.arange(place.max() + 2)
    nodes, owners = _entries(changed)
    canonical[place[nodes]] = -2 - (np.arange(len(nodes)) - changed.indptr[owners])
    canonical[coordinates] = -1
    rng = np.random.default_rng(0)

    def mixed(entries: Index) -> Index:
        product = (entries ^ (entries >> 29)) * (rng.integers(2**62, size=entries.shape[1:]) | 1)
        return (product ^ (product >> 32)) * (rng.integers(2**62) | 1)

    def hashed(part: RoutineRows) -> Index:
        table, kernel = part.table.copy(), part.routine.kernel
        kinds = ["slot"] * kernel.first_input + [*kernel.inputs] + ["slot"] * (kernel.options - 1)
        places = np.array(kinds) != "number"
        table[:, places] = canonical[table[:, places]]
        if kernel.value is None:
            table[:, 0] = 0
        return mixed(table + 1).sum(axis=1)

    entries, owners = _entries(rows)
    hashes = np.zeros(rows.shape[0], np.int64)
    np.add.at(hashes, owners, mixed(schedule.by_row(hashed)[entries] + np.arange(len(entries)) - rows.indptr[owners]))
    _, first, which = np.unique(hashes, return_index=True, return_inverse=True)
    return first[which]


def _partners(table: Index, densities: Any, discrete: Mask) -> Index:
    """For each count, a small site that shares a term with it, as a zero-inflation indicator does; else -1."""
    states, cost, found = table[:, driver.STATES], table[:, driver.COST], np.full(len(table), -1)
    counts = np.flatnonzero(discrete & (states == 0))
    small = np.flatnonzero((states > 1) & (states <= ALWAYS_SUMMED_STATES))
    small = small[cost[small] <= PARTNER_COST * cost[counts].max(initial=0)]
    if len(counts) and len(small) and (densities[counts].sum(axis=0) * densities[small].sum(axis=0)).sum() < MAX_PAIRS:
        others, own = _entries((densities[counts] @ densities[small].T).tocsr())
        found[counts[own]] = small[others]
    return found


def _neighbours(touched: Any) -> Index:
    """(pair, 2): within each row, each site and the next that touches it."""
    by_row = touched.T.tocsr()
    sites, rows = _entries(by_row)
    follows = np.flatnonzero(np.diff(rows) == 0)
    return np.unique(np.stack([sites[follows], sites[follows + 1]], axis=1)[:MAX_NEIGHBOURS], axis=0)
