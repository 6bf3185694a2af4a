"""A fitted synthesis, with what every check of it needs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from consilience.analysis.budget import SECOND
from consilience.analysis.evidence.rank import Rank, find_rank, points
from consilience.analysis.posterior.draws import Draws, sampled_priors
from consilience.analysis.problem.copies import copied_arms
from consilience.analysis.rare_events.search import find_strata, stratified
from consilience.analysis.rare_events.strata import RareStrata, StratifiedDraws
from consilience.analysis.synthesis.nuisances import trial_data, trial_nuisances
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.jacobian import Jacobian
from consilience.engine.sampling.chains.state import FIRST_DRAWS, WARMUP
from consilience.engine.sampling.fit import DEFAULT_ESS, Fit, Goal
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers, contained
from consilience.errors import InputError
from consilience.inputs.tables.trials.written import AccuracyModel, OutcomeModel
from consilience.language.maths.arrays import Array, Index, Mask, slots_of

MAX_DRAWS, MIN_DRAWS, MAX_EVALUATIONS = 8000, 1000, 20_000_000
# Values of all the nodes above the evidence, which are held at once.
MAX_HELD = 30_000_000
PRIOR_DRAWS = 4000
# Chains that agree have an R-hat of about 1 + 4 / ESS, so a limit of 1.01 would call for twice this ESS.
QUICK_ESS, QUICK_RHAT = 400, 1.02
# Estimated nanoseconds that a refit spends outside its chains.
REFIT_OVERHEAD = 5e7


def refit_work(fit: Fit, ess: int) -> float:
    """The estimated nanoseconds of one refit to that ESS, going by the full fit."""
    least = np.nanmin([*fit.summary.ess, np.inf])
    warmup = WARMUP if fit.chains.stages == 1 else 0
    return REFIT_OVERHEAD + fit.chains.draw_cost * (warmup + max(FIRST_DRAWS, fit.draws.shape[2] * ess / least))


@dataclass(frozen=True)
class Synthesis:
    """A fit, and what the checks derive from it, each calculated once.

    `sources` are those that it gave any weight. `quantities` and `strategies` map names to slots that it monitored.
    A check's refits aim at the `goal`, and scenarios at the `scenario_goal`. `trials` has the study's models of them.
    """

    fit: Fit
    sources: Mapping[str, Index]
    quantities: dict[str, int]
    strategies: dict[str, int]
    multiplier: float
    goal: Goal
    scenario_goal: Goal
    trials: Sequence[OutcomeModel | AccuracyModel]

    @property
    def graph(self) -> Graph:
        return self.fit.chains.density.graph

    @property
    def weights(self) -> Array:
        return self.fit.chains.density.weights

    @property
    def workers(self) -> Workers:
        return self.fit.workers

    @property
    def seeds(self) -> Seeds:
        return self.fit.seeds

    @property
    def is_cut(self) -> bool:
        """Whether feedback is cut. The fit is then no posterior, and cannot be reweighted as one."""
        return self.fit.chains.stages > 1

    @cached_property
    def observations(self) -> Index:
        return self.graph.observations[self.weights[self.graph.observations] > 0]

    @cached_property
    def nuisances(self) -> Mask:
        """The trials' own baselines and effects. Their priors are vague by design, and nobody asked about them."""
        return trial_nuisances(self.graph, self.trials, slots_of(self.quantities, self.strategies))

    @cached_property
    def is_data(self) -> Mask:
        """The likelihood, and the arms from which a baseline is pooled, though those have the role of a prior."""
        return self.graph.is_likelihood | self.graph.mask(copied_arms(self.graph, self.trials)[0])

    @cached_property
    def informed_by_data(self) -> Mask:
        return self.graph.informed(self.weights * self.is_data)

    @cached_property
    def has_only_trials(self) -> bool:
        return bool(self.trials) and bool(trial_data(self.graph, self.trials)[self.observations].all())

    @cached_property
    def most_draws(self) -> int:
        held = MAX_HELD // (self.fit.chains.density.dimension + int(self.fit.chains.density.informed.sum()) + 1)
        return int(np.clip(min(MAX_EVALUATIONS // (len(self.observations) + 1), held), MIN_DRAWS, MAX_DRAWS))

    @cached_property
    def draws(self) -> Draws:
        return Draws.of(self.fit, self.most_draws)

    @cached_property
    def priors(self) -> Draws:
        """Draws from the priors. If any that pseudo-observations state cannot be sampled, what they bear on is NaN."""
        graph, count = self.graph, min(PRIOR_DRAWS, self.most_draws)
        if not len(graph.pseudo_observations):
            return Draws.of_priors(graph, count, self.seeds)
        weights = self.weights * ~self.is_data
        stated = np.flatnonzero(graph.informed(weights) & graph.random)
        unknown = Draws(graph, stated, np.full((len(stated), count), np.nan), self.seeds / "prior")
        return sampled_priors(self.fit.chains.density.program, weights, count, self.seeds, self.workers) or unknown

    @cached_property
    def strata(self) -> RareStrata:
        """The strata of any rare events that move the net benefits."""
        return find_strata(self.fit, slots_of(self.strategies), len(self.strategies))

    def stratified(self, fit: Fit) -> StratifiedDraws:
        """The net benefits of the fit or a refit. The search for rare events is spared where it is unlikely to pay."""
        graph, strategies = self.graph, slots_of(self.strategies)
        if len(strategies) and (self.strata or (graph.ancestors(strategies) & graph.discrete).any()):
            return stratified(fit, strategies)
        return StratifiedDraws.plain(fit.draws_of(strategies).reshape(len(strategies), math.prod(fit.draws.shape[1:])))

    def net_benefits(self, fit: Fit) -> Array:
        """(strategy, chain, draw), with the right means however rare an event decides them. They give no EVPI."""
        return self.stratified(fit).means.reshape(len(self.strategies), *fit.draws.shape[1:])

    @cached_property
    def favourite(self) -> int:
        """The number of the strategy that is best with all the evidence."""
        with np.errstate(all="ignore"):
            return int(self.net_benefits(self.fit).mean(axis=(1, 2)).argmax()) if self.strategies else 0

    @cached_property
    def refit_work(self) -> float:
        return refit_work(self.fit, self.goal.ess)

    @property
    def refit_seconds(self) -> float:
        return self.refit_work / SECOND

    @property
    def closer_goal(self) -> Goal:
        """The goal of a refit for a verdict that would otherwise hang on Monte Carlo error."""
        goal = self.goal
        ess = 4 * max(goal.ess, DEFAULT_ESS, goal.free_ess // 2)
        return replace(goal, ess=ess, max_work=goal.max_work / 4, rhat=Goal.rhat)

    @property
    def quick_goal(self) -> Goal:
        return replace(self.goal, ess=min(self.goal.ess, QUICK_ESS), free_ess=0, free_work=0, rhat=QUICK_RHAT)

    def refit(
        self,
        graph: Graph,
        aside: Index,
        monitored: Index,
        goal: Goal,
        seeds: Seeds,
        powers: Array | float = 0,
        inits: list[Array] | None = None,
    ) -> Fit | None:
        """As `Fit.of_graph`, but None if it fails or does not converge."""
        try:
            with contained():
                fit = self.fit.of_graph(graph, aside, monitored, goal, seeds, inits, powers)
        except InputError:
            return None
        return fit if fit.converged else None

    def seconds_to(self, goal: Goal) -> float:
        """The estimate for a refit to a goal that is more precise than the usual one, within that goal's own limit."""
        return (
            min(refit_work(self.fit, goal.ess), max(self.refit_work, goal.max_work * goal.ess / DEFAULT_ESS)) / SECOND
        )

    @property
    def rough_goal(self) -> Goal:
        """The goal of a refit that is asked only yes or no, and whose posterior may be a thin ridge."""
        return Goal(ess=100, rhat=1.05, max_work=self.goal.max_work)

    @cached_property
    def mean_slopes(self) -> Jacobian:
        """The slopes of the observations' means, at a draw of the posterior."""
        return Jacobian(self.graph, points(self.draws, 1)[0])

    @cached_property
    def rank_or_reason(self) -> Rank | str:
        return find_rank(self.fit.chains.density, self.draws)

    @property
    def rank(self) -> Rank | None:
        return self.rank_or_reason if isinstance(self.rank_or_reason, Rank) else None

    @cached_property
    def precisions(self) -> Array:
        """By slot, one over the SD of each observation about its mean; 0 where that is not to be had."""
        point, found = self.mean_slopes.point, np.zeros(self.graph.nodes.size)
        parameters = self.fit.chains.density.parameters
        repeated = Draws(self.graph, parameters, np.repeat(point[parameters, None], 500, axis=1), self.seeds / "spread")
        for part, read in repeated.evidence(self.observations):
            with np.errstate(all="ignore"):
                spread = repeated.replicates(part, read, repeated.seeds.generator()).std(axis=1)
                found[part.rows.slots] = np.where(spread > 0, 1 / spread, 0)
        return found
