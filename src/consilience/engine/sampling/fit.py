"""Sample until the monitored nodes have converged, or say that they have not."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypedDict, cast

import numpy as np

from consilience.engine import diagnostics
from consilience.engine.density.density import Density, Parameterisation, Program
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.patterns.geometry import left_unbounded
from consilience.engine.graph.patterns.separation import modules
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.engine.sampling.chains.runner import ChainRunner, Chains
from consilience.engine.sampling.chains.state import CHAINS, FAILING_DIVERGENCES, FIRST_DRAWS
from consilience.engine.sampling.cut.stages import FIRST_CUT_DRAWS, CutChains
from consilience.engine.sampling.modes.approximation import Modes, find_modes
from consilience.engine.sampling.propriety import flat_parameters, refuse_improper
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.unsolved import cut_short_by_stiffness
from consilience.engine.sampling.warmup.settings import Regime, Warmup, regime_of
from consilience.engine.sampling.warmup.steps import take_smaller_steps, warm_up
from consilience.engine.sampling.workers.pool import Workers
from consilience.language.maths.arrays import Array, Index, Mask, joined, slots_of
from consilience.messages import Message

DEFAULT_ESS = 1000
# A parameter that nobody asked about need only have found the same region in every chain.
UNMONITORED_RHAT_LIMIT = 1.05
# The caps, at the default ESS; they grow with a larger one. Work is in estimated nanoseconds.
MAX_DRAWS = 100_000
MAX_STORED_VALUES = 100_000_000
MAX_WORK = 600e9
# With very many observations that would not be enough for a first set of draws.
MIN_GRADIENTS = 100_000
SUMMARY_NANOSECONDS = 200
USUAL_STEPS = 10
INHERITED_ACCEPTANCE = 0.9


@dataclass(frozen=True)
class Goal:
    """When to stop: at this `ess` and `rhat`, or after `max_work` estimated nanoseconds.

    Up to `free_ess` is drawn if that takes no more than `free_work`.
    """

    ess: int = DEFAULT_ESS
    free_ess: int = 0
    free_work: float = 0.0
    max_work: float = MAX_WORK
    rhat: float = 1.01


@dataclass(frozen=True)
class WarmStart:
    """What a refit takes from its parent, which saves it a pilot run.

    An `internal` refit serves one of our own checks. It is not tested for an improper posterior before it is sampled,
    and looks for other modes at its parent's `local_modes`, and briefly elsewhere if it `searches_for_modes`.
    """

    form: Parameterisation
    acceptance: float
    local_modes: Array
    internal: bool = False
    searches_for_modes: bool = True


NodeSummary = TypedDict(
    "NodeSummary",
    {
        "mean": float,
        "sd": float,
        "q2.5": float,
        "median": float,
        "q97.5": float,
        "mcse": float,
        "ess": float,
        "ess_tail": float,
        "rhat": float,
        "sd_mcse": float,
        "q2.5_mcse": float,
        "median_mcse": float,
        "q97.5_mcse": float,
        "converged": bool,
        "heavy_tail": bool,
    },
)


def summary_rows(s: diagnostics.Summary, failing: Mask, rows: Index) -> list[NodeSummary]:
    location = {"mean": s.mean, "sd": s.sd, "q2.5": s.lower, "median": s.median, "q97.5": s.upper}
    mixing = {"mcse": s.mcse, "ess": s.ess, "ess_tail": s.tail_ess, "rhat": s.rhat}
    errors = {"sd_mcse": s.sd_mcse, "q2.5_mcse": s.lower_mcse, "median_mcse": s.median_mcse, "q97.5_mcse": s.upper_mcse}
    heavy = (s.tail_index > diagnostics.HEAVY_TAIL_INDEX) | (np.isfinite(s.median) & ~np.isfinite(s.sd))
    columns = {**location, **mixing, **errors, "converged": ~failing, "heavy_tail": heavy}
    return [cast(NodeSummary, {key: column[row].item() for key, column in columns.items()}) for row in rows]


def _constant(value: float) -> NodeSummary:
    exact = dict.fromkeys(NodeSummary.__annotations__, 0.0) | dict.fromkeys(("ess", "ess_tail", "rhat"), math.nan)
    exact |= dict.fromkeys(("mean", "q2.5", "median", "q97.5"), value)
    return cast(NodeSummary, exact | {"converged": True, "heavy_tail": False})


class SamplingRecord(TypedDict):
    """How a fit was sampled, for its results and methods text."""

    chains: int
    draws: int
    warmup: int
    parameters: int
    summed: int
    stepped: int
    thinning: int
    target_ess: int
    target_acceptance: float
    divergences: int
    rejections: int
    stages: int
    inner_iterations: int


@dataclass(frozen=True)
class Fit:
    """A sampled posterior. `draws` is (node, chain, draw) for the `slots` that are monitored and not constant.

    Refits and checks run on its `workers`, with streams named under its `seeds`. The parameters that are `unsettled`
    have not converged, though they may not be monitored.
    """

    chains: Chains
    seeds: Seeds
    workers: Workers
    goal: Goal
    slots: Index
    draws: Array
    summary: diagnostics.Summary
    unsettled: list[str]
    modes: Modes | None = None

    @property
    def failing(self) -> np.ndarray:
        return (self.summary.ess < self.goal.ess) | (self.summary.rhat >= self.goal.rhat)

    @property
    def converged(self) -> bool:
        diverged = self.chains.state.divergent_share > FAILING_DIVERGENCES
        return not (self.failing.any() or self.unsettled or diverged or self.stiffness)

    @cached_property
    def stiffness(self) -> Message | None:
        return cut_short_by_stiffness(self.chains.state, self.seeds)

    @property
    def warm_start(self) -> WarmStart:
        state = self.chains.state
        # The chains' own mode is one of the others to a refit whose starts lead elsewhere.
        if modes := list(state.local_modes):
            modes.append(np.full_like(modes[0], np.nan))
            modes[-1][state.density.parameters] = state.draws[:, 0, 0]
        # A main fit tolerates fewer divergences than a refit does, so it may have smaller steps than one needs.
        return WarmStart(state.density.form, min(state.tuning.acceptance, INHERITED_ACCEPTANCE), np.array(modes))

    def without(self, observations: Index, monitored: Index, goal: Goal, seeds: Seeds) -> "Fit":
        """A refit with these observations left out. It reuses this fit's code and tuning."""
        density = self.chains.density
        weights = density.weights.copy()
        weights[observations] = 0
        # A flat tail that ends steeply is hard for NUTS, and easy for slice steps.
        sliced = density.form.sliced | left_unbounded(density.graph, density.weights, weights)
        warm_start = replace(self.warm_start, form=replace(density.form, sliced=sliced), internal=True)
        refit = sample(density.program, weights, monitored, goal, seeds, self.workers, warm_start)
        # Chains that wander have said enough. Those that do not may have stayed on this side of a valley.
        if refit.chains.stages == 1 and len(flat_parameters(refit.chains.density)) and refit.converged:
            refuse_improper(refit.chains.density, refit.chains.state.positions[:, 0], self.workers, 0)
        return refit

    def of_graph(
        self,
        graph: Graph,
        aside: Index,
        monitored: Index,
        goal: Goal,
        seeds: Seeds,
        inits: list[Array] | None = None,
        powers: Array | float = 0,
    ) -> "Fit":
        """A refit of a graph that surgery made from this fit's. The evidence or priors that are set `aside` are left
        out, or else raised to some `powers`.
        """
        program, density = Program(graph), self.chains.density
        weights = np.pad(density.weights, (0, graph.nodes.size - len(density.weights)), constant_values=1)
        weights[aside] = powers
        form = density.form.extended(program.jumps)
        warm_start = replace(self.warm_start, form=form, internal=True, searches_for_modes=False)
        return sample(program, weights, monitored, goal, seeds, self.workers, warm_start, inits)

    def draws_of(self, slots: Index) -> Array:
        nodes = self.chains.density.graph.nodes
        found = np.empty((len(slots), *self.draws.shape[1:]))
        known = nodes.known[slots]
        found[known] = nodes.values[slots[known], None, None]
        found[~known] = self.draws[np.searchsorted(self.slots, slots[~known])]
        return found

    def node_summaries(self, names: dict[str, int]) -> dict[str, NodeSummary]:
        nodes, slots = self.chains.density.graph.nodes, slots_of(names)
        rows = iter(summary_rows(self.summary, self.failing, np.searchsorted(self.slots, slots[~nodes.known[slots]])))
        return {name: _constant(float(nodes.values[k])) if nodes.known[k] else next(rows) for name, k in names.items()}

    def record(self) -> SamplingRecord:
        chains, state = self.chains, self.chains.state
        return {
            "chains": CHAINS,
            "draws": self.draws.shape[2],
            "warmup": state.tuning.warmup,
            "parameters": chains.density.dimension,
            "summed": len(chains.density.summed),
            "stepped": len(chains.density.sites.stepped),
            "thinning": state.tuning.thinning,
            "target_ess": self.goal.ess,
            "target_acceptance": state.tuning.acceptance,
            "divergences": state.divergences,
            "rejections": state.rejections,
            "stages": chains.stages,
            "inner_iterations": chains.inner_iterations,
        }


def sample(
    program: Program,
    weights: Array,
    monitored: Index,
    goal: Goal,
    seeds: Seeds,
    workers: Workers,
    warm_start: WarmStart | None = None,
    inits: list[Array] | None = None,
    withheld: Index | None = None,
) -> Fit:
    """Fit the posterior under these weights, until the `monitored` slots meet the goal or a cap is reached.

    `inits` has a chain's values by slot. The `withheld` observations are cut off from the other evidence.
    """
    density = Density(program, weights, warm_start.form if warm_start else None)
    if goal.max_work == MAX_WORK:
        goal = replace(goal, max_work=max(MAX_WORK, MIN_GRADIENTS * density.gradient_cost))
    runner, internal = ChainRunner(seeds, workers), bool(warm_start and warm_start.internal)
    if stages := modules(program.graph, weights, joined([]) if withheld is None else withheld):
        warmup = Warmup(runner, FIRST_DRAWS, goal.max_work, internal=internal)
        cut = CutChains(density, stages, warmup, inits)
        cut.extend(FIRST_CUT_DRAWS)
        return _run_to_goal(cut, monitored, goal, warmup)
    cheap = 2 * FIRST_DRAWS * CHAINS * USUAL_STEPS * density.gradient_cost < goal.free_work
    warmup = Warmup(runner, goal.ess, goal.max_work, 2 * FIRST_DRAWS if cheap else FIRST_DRAWS)
    state = runner.start(density, inits)
    if warm_start:
        state = replace(state.retuned(acceptance=warm_start.acceptance), local_modes=warm_start.local_modes)
        warmup = replace(warmup, main=False, internal=internal, searches_for_modes=warm_start.searches_for_modes)
    return _run_to_goal(Chains(warm_up(state, warmup), runner), monitored, goal, warmup)


def _run_to_goal(chains: Chains, monitored: Index, goal: Goal, warmup: Warmup) -> Fit:
    slots, seeds, workers = _unknown(chains, monitored), warmup.runner.seeds, warmup.runner.workers
    summary_cost = CHAINS * SUMMARY_NANOSECONDS * len(slots)
    # The stages of a cut cannot restart or be tuned again.
    tunable = not isinstance(chains, CutChains)
    while True:
        if tunable:
            chains.state = take_smaller_steps(chains.state, warmup)
        workers.check()
        limit = longest_run(chains, replace(goal, max_work=0) if chains.state.hopeless else goal, len(slots))
        if chains.length <= 2 * FIRST_DRAWS and goal.free_ess:
            # The parameters are a quick guide to how many draws are worth having.
            ess = warmup.runner.mixing(chains.state).ess
            free = min(chains.length * goal.free_ess / ess, goal.free_work / (chains.draw_cost + summary_cost), limit)
            if free >= 2 * chains.length:
                chains.extend(int(free) - chains.length)
                continue
        fit, shortfall = summarised(chains, monitored, goal, seeds, workers)
        if not (fit.failing.any() or fit.unsettled) or len(chains.lagging) or len(chains.unweighed) or fit.stiffness:
            return fit
        settled = np.nanmax([*fit.summary.rhat, 1]) < 1.05
        futile = not settled and chains.length >= 4000 and shortfall * chains.length > 5 * limit
        modes = None if settled and not fit.unsettled else find_modes(chains.density, chains.draws)
        if futile or chains.length > 0.95 * limit or (modes and modes.settled and chains.length >= 4000):
            return replace(fit, modes=modes)
        regime = regime_of(chains.state) if tunable else Regime()
        chains.state = regime.before_extending(chains.state)
        chains.extend(int(min(regime.growth(shortfall, settled) * chains.length, limit)) - chains.length)


def _unknown(chains: Chains, slots: Index) -> Index:
    return np.unique(slots[~chains.density.graph.nodes.known[slots]])


def summarised(chains: Chains, monitored: Index, goal: Goal, seeds: Seeds, workers: Workers) -> tuple[Fit, float]:
    """The fit as the chains now stand, and how many times longer they need to be."""
    state, density, slots, map_ = chains.state, chains.density, _unknown(chains, monitored), workers.map
    simulation = Simulation(density.graph, density.parameters, slots)
    draws = simulation.collect(chains.flat, at_random((seeds / "forward").generator()), slots)
    draws = draws.reshape(len(slots), CHAINS, chains.length)
    summary = diagnostics.summarise(draws, map_)
    unmonitored = ~np.isin(density.parameters, slots) & state.judged
    # A parameter that never moved has no R-hat, and has certainly not converged.
    others = np.nan_to_num(diagnostics.mixing(chains.draws[unmonitored], map_)[1], nan=np.inf)
    stuck = (np.ptp(chains.flat, axis=1) == 0) & ~state.frozen
    unsettled = stuck | np.isin(density.parameters, joined([chains.lagging, chains.unweighed]))
    unsettled[unmonitored] |= others >= UNMONITORED_RHAT_LIMIT
    # R-hat less 1 falls in proportion to the length of the run.
    shortfalls = [
        *goal.ess / summary.ess,
        *(summary.rhat - 1) / (goal.rhat - 1),
        *(others - 1) / (UNMONITORED_RHAT_LIMIT - 1),
        np.inf if (stuck & state.judged).any() else 4 if stuck.any() else 1,
    ]
    fit = Fit(chains, seeds, workers, goal, slots, draws, summary, density.graph.labels(density.parameters[unsettled]))
    return fit, float(np.nanmax(shortfalls))


def longest_run(chains: Chains, goal: Goal, stored_nodes: int = 0) -> int:
    """The length at which the first of the caps is reached."""
    scale = max(1, goal.ess / DEFAULT_ESS)
    affordable = chains.length + (scale * goal.max_work - chains.work) / chains.draw_cost
    storable = MAX_STORED_VALUES / (CHAINS * (stored_nodes + chains.density.dimension + 1))
    return int(min(scale * MAX_DRAWS, affordable, storable))
