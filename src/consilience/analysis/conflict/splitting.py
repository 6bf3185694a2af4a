"""Fit a model in which some nodes are split in two, and compare the copies.

The direct side's copies have improper reference priors, so one whose likelihood levels off has no posterior.
"""

import math
from functools import cached_property
from typing import TypedDict

import numpy as np

from consilience.analysis.evidence import sides
from consilience.analysis.evidence.rank import in_span, spread
from consilience.analysis.evidence.sides import Side, are_spreads
from consilience.analysis.evidence.splits import SplitPlan, SplitRequest, name_of
from consilience.analysis.posterior import tails, weighted
from consilience.analysis.posterior.draws import Draws
from consilience.analysis.synthesis.priors import RemainingEvidence, widths
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.graph.graph import Evidence, Graph
from consilience.engine.graph.jacobian import Jacobian
from consilience.engine.graph.patterns.estimands import Estimands, Scale, scales_of_nodes
from consilience.engine.graph.patterns.geometry import empty_cells, open_ended
from consilience.engine.graph.surgery import NO_RATE, Surgery
from consilience.engine.sampling.chains.state import CHAINS
from consilience.engine.sampling.fit import Goal
from consilience.engine.sampling.workers.pool import contained
from consilience.errors import InputError, listing
from consilience.language.maths.arrays import Array, Index, Mask, joined, slots_of
from consilience.language.maths.special import exp, log
from consilience.language.maths.terms import ZERO, Term, as_term, input_term

PAIRINGS = 20
MAX_SHARED = 12
# A direct side that leans on other priors says nothing if it is this much wider than the indirect one.
UNINFORMATIVE = 30
# The chance of no event where one is expected.
LIKELY = 1 / math.e
UNDEFINED_SIDE = "A side is undefined in some draws."
# A copy has run away if it is this many of the full fit's SDs out; or if its bulk is that many wide, and one of its
# tails is under this share of a normal one's length.
UNBOUNDED, PLATEAU, CLIFF = 1e10, 30, 0.5


def _flat(plan: SplitPlan) -> Index:
    return np.array([slot for slot, scale in plan.copies.items() if scale is Scale.IDENTITY], np.int64)


def pseudo_count(graph: Graph, request: SplitRequest, plan: SplitPlan) -> float:
    """What to add to each count to make a flat prior Jeffreys's. An empty cell would otherwise leave no limit.

    A split that the study asks for keeps its flat prior, as published ones do, unless that is on nodes of our own.
    """
    if not len(flat := _flat(plan)) or (request.kind == "split" and any(graph.nodes.labels(flat))):
        return 0
    return min(1, (len(plan.copies) + plan.private) / len(request.direct)) / 2


def logs_of_spreads(synthesis: Synthesis, request: SplitRequest, plan: SplitPlan) -> list[int]:
    """The copies that are logs of variances. A flat prior would leave them improper, so they get the variance's."""
    slots = _flat(plan)
    if len(slots := slots[are_spreads(synthesis.mean_slopes, request.direct, slots)]):
        slots = slots[np.abs(synthesis.draws.nodes(slots)).max(axis=1) < math.log(UNBOUNDED)]
    return slots.tolist()


def pure_scales(synthesis: Synthesis, request: SplitRequest, plan: SplitPlan) -> list[int]:
    """The SD, variance or precision of a source with replicates. It cannot level off, so it has Jeffreys's 1/x."""
    if plan.spread is None or plan.copies[plan.spread] is not Scale.LOG:
        return []

    def peak(part: Evidence) -> Term:
        law = part.rows.block.law
        return law.log_density(as_term(law.distribution.centre(*law.arguments)))

    point = synthesis.mean_slopes.point
    slopes = Jacobian(synthesis.graph, point, peak).of_evidence(request.direct, np.array([plan.spread]), fixing=True)
    powers = np.abs(slopes * point[plan.spread])
    return [plan.spread] if np.allclose(powers, 0.5) or np.allclose(powers, 1) else []


def pulled_one_way(synthesis: Synthesis, request: SplitRequest, plan: SplitPlan) -> list[int]:
    """The copies with flat priors whose evidence is all censored or empty, and all on the same side."""
    graph, slots, direct = synthesis.graph, _flat(plan), request.direct
    one_sided = (open_ended(graph) | (empty_cells(graph) & (not pseudo_count(graph, request, plan))))[direct]
    if not (len(slots) and one_sided.any()):
        return []
    slopes = Jacobian(graph, synthesis.mean_slopes.point, lambda part: part.log_likelihood)
    signs = np.sign(slopes.of_evidence(direct, slots, fixing=True))
    return slots[~signs[~one_sided].any(axis=0) & ((signs > 0).any(axis=0) != (signs < 0).any(axis=0))].tolist()


def is_unbounded(draws: Array, scale: Scale, logged: bool, usual: float) -> bool:
    """Whether a copy fills whatever room the arithmetic leaves it. `usual` is its SD in the full fit."""
    ends = np.quantile(draws, [0.005, 0.1, 0.5, 0.9, 0.995])
    if logged:
        return bool(np.abs(ends).max() > math.log(0.01 / NO_RATE))
    if scale is not Scale.IDENTITY:
        return scale is Scale.LOG and bool(ends[-1] > UNBOUNDED * usual or ends[2] < usual / UNBOUNDED)
    outer, inner, other_inner, other_outer = np.diff(ends)
    cliff, widening = outer < CLIFF * inner or other_outer < CLIFF * other_inner, (ends[3] - ends[1]) / usual
    return bool(widening > UNBOUNDED or (cliff and widening > PLATEAU))


class NodeSplit(TypedDict):
    p: float
    direct: Side
    indirect: Side


class SplitResult(TypedDict):
    """A split's result. `direct` and `indirect` are those of the first of the `nodes`; `by_node` has several.

    The parameters that both sides need are `shared`, or are informed by the indirect side alone: `cut`.
    A `note` qualifies the p. `resolution` is the standard error of the difference, on the `scale`, at the node where
    it is largest. It is `skipped` if the budget did not allow the refit that it needs.
    """

    nodes: list[str]
    p: float
    p_mcse: float
    extrapolated: bool
    reason: str
    note: str
    converged: bool
    skipped: bool
    method: str
    direct: Side
    indirect: Side
    by_node: dict[str, NodeSplit]
    shared: list[str]
    cut: list[str]
    scale: str
    resolution: float


def no_test(reason: str, nodes: list[str] | None = None, converged: bool = True) -> SplitResult:
    return {
        "nodes": nodes or [],
        "p": math.nan,
        "p_mcse": math.nan,
        "extrapolated": False,
        "reason": reason,
        "note": "",
        "converged": converged,
        "skipped": False,
        "method": "",
        "direct": sides.no_side(),
        "indirect": sides.no_side(),
        "by_node": {},
        "shared": [],
        "cut": [],
        "scale": "",
        "resolution": math.nan,
    }


def skipped_test(reason: str) -> SplitResult:
    return no_test(reason, converged=False) | {"skipped": True}


def split(
    synthesis: Synthesis, request: SplitRequest, plan: SplitPlan, aside: Index, goal: Goal, graph: Graph | None = None
) -> SplitResult:
    """Fit and compare the two sides. What is set `aside` is on neither. The `graph` may have had a bias added."""
    names, graph = list(plan.nodes), graph or synthesis.graph
    if plan.reason:
        return no_test(plan.reason, names)

    def one_sided(slots: list[int]) -> SplitResult:
        lost = listing([name_of(synthesis.graph, slot) for slot in slots])
        return no_test(f"The direct evidence limits {lost} on one side only.", names)

    try:
        with contained():
            if lost := pulled_one_way(synthesis, request, plan):
                return one_sided(lost)
            both = _Sides(synthesis, graph, request, plan, aside, goal, [])
            # Any precision of random effects fits as well as an infinite one, so it needs a prior on its reciprocal.
            inverted = [slot for slot in both.unlimited if plan.copies[slot] is Scale.LOG or slot in both.logged]
            if inverted and plan.directions is None:
                both = _Sides(synthesis, graph, request, plan, aside, goal, inverted)
            if both.unlimited:
                return one_sided(both.unlimited)
            return both.compared() if both.fit.converged else no_test("The refit did not converge.", names, False)
    except InputError as failure:
        return no_test(f"The refit failed: {failure.args[0]}", names, converged=False)


def _copied(
    surgery: Surgery,
    synthesis: Synthesis,
    request: SplitRequest,
    plan: SplitPlan,
    logged: list[int],
    inverted: list[int],
) -> tuple[dict[int, int], dict[int, Array]]:
    """Each node's copy, with a reference prior; and each new parameter's start in each chain."""
    pure, draws = pure_scales(synthesis, request, plan), synthesis.draws
    scales = plan.copies | dict.fromkeys(logged, Scale.LOG) | dict.fromkeys(pure, Scale.IDENTITY)
    new = {slot: surgery.parameter(scale, slot) for slot, scale in scales.items()}
    copies = new | {slot: surgery.function_of(new[slot], 1 / input_term(0), slot) for slot in inverted}
    copies |= {slot: surgery.function_of(copies[slot], log(input_term(0)), slot) for slot in logged}
    copies |= {slot: surgery.function_of(new[slot], exp(input_term(0)), slot) for slot in pure}
    starts = draws.nodes(np.array(list(new))).T[:: draws.count // CHAINS][:CHAINS]
    np.exp(starts, out=starts, where=np.isin(list(new), logged))
    np.log(starts, out=starts, where=np.isin(list(new), pure))
    starts **= np.where(np.isin(list(new), inverted), -1, 1)
    return copies, dict(zip(new.values(), starts.T, strict=True))


def _shifted(surgery: Surgery, scales: dict[int, Scale], directions: Array) -> tuple[dict[int, int], dict[int, Array]]:
    """The same, for copies that are the nodes themselves moved along each direction by a flat parameter."""
    copies = {slot: slot for slot in scales}
    steps = [surgery.parameter(Scale.IDENTITY, next(iter(scales))) for _ in directions]
    for slot, weights in zip(scales, directions.T.tolist(), strict=True):
        shift = sum((weight * input_term(k + 1) for k, weight in enumerate(weights)), start=ZERO)
        copies[slot] = surgery.formula(scales[slot].shifted(input_term(0), shift), [slot, *steps], slot)
    return copies, {step: np.zeros(CHAINS) for step in steps}


class _Sides:
    """The draws of a split model's two sides, and what those have in common. `whole` is the graph before the split."""

    def __init__(
        self,
        synthesis: Synthesis,
        whole: Graph,
        request: SplitRequest,
        plan: SplitPlan,
        aside: Index,
        goal: Goal,
        inverted: list[int],
    ) -> None:
        self.synthesis, self.whole, self.request, self.plan, self.aside = synthesis, whole, request, plan, aside
        surgery, nodes, direct = Surgery(whole), slots_of(plan.nodes), np.setdiff1d(request.direct, aside)
        if plan.directions is None:
            logged = logs_of_spreads(synthesis, request, plan)
            copies, starts = _copied(surgery, synthesis, request, plan, logged, inverted)
        else:
            logged, (copies, starts) = [], _shifted(surgery, plan.copies, plan.directions)
        counterpart = surgery.redirect(direct, copies, nodes)
        if amount := pseudo_count(whole, request, plan):
            surgery.add_pseudo_counts(direct, amount)
        # A reference prior has no centre to start from.
        inits = np.full((CHAINS, surgery.nodes.size), np.nan)
        inits[:, list(starts)] = np.transpose(list(starts.values()))
        seeds = synthesis.seeds / "split" / request.name / ascii(aside.tolist())
        monitored = joined([counterpart[nodes], nodes])
        fit = synthesis.fit.of_graph(surgery.finish(), aside, monitored, goal, seeds, list(inits))
        self.fit, self.counterpart, self.logged = fit, counterpart, logged
        graph, twins = fit.chains.density.graph, counterpart[nodes]
        self.graph, self.nodes = graph, nodes
        self.gone = np.union1d(direct, self.aside)
        self.draws = Draws.of(fit, 8 * synthesis.most_draws)
        self.direct, self.indirect = self.draws.nodes(joined([twins, nodes])).reshape(2, len(nodes), -1)
        # Any new evidence is the direct side's pseudo-counts.
        counted = fit.chains.density.weights > 0
        own = graph.mask(direct) | (np.arange(graph.nodes.size) >= self.whole.nodes.size)
        self.informed = graph.ancestors(graph.parents_of(counted & ~own))
        above = graph.ancestors(joined([twins, graph.parents_of(counted & own)]))
        self.shared = np.flatnonzero(above & (self.informed | graph.ancestors(nodes)) & graph.random)
        scales = scales_of_nodes(synthesis.graph, nodes, synthesis.mean_slopes.point)
        self.scales = [plan.copies.get(slot, scale) for slot, scale in zip(nodes.tolist(), scales, strict=True)]
        self.unbounded = np.array(
            [
                [scale.unbounded(row) for scale, row in zip(self.scales, side, strict=True)]
                for side in (self.direct, self.indirect)
            ]
        )

    @cached_property
    def unlimited(self) -> list[int]:
        """The copied nodes whose likelihood levels off, so that their draws have run away."""
        scales, slots = self.plan.copies, np.array(list(self.plan.copies))
        each = zip(
            scales, self.draws.nodes(self.counterpart[slots]), spread(self.synthesis.draws.nodes(slots)), strict=True
        )
        return [slot for slot, own, usual in each if is_unbounded(own, scales[slot], slot in self.logged, usual)]

    def compared(self) -> SplitResult:
        names, count = list(self.plan.nodes), self.draws.count
        each = np.array([self._p([row], np.arange(count))[0] for row in range(len(names))])
        with np.errstate(all="ignore"):
            own, rest = self.unbounded.std(axis=2)
        weak, vague = self.plan.needs_priors & (own > UNINFORMATIVE * rest), self._vague(each)
        direct, indirect = (
            sides.sides_of_draws(side, self.draws.equal_weights) for side in (self.direct, self.indirect)
        )
        found = no_test("", names)
        found["method"], found["direct"], found["indirect"] = "refit", direct[0], indirect[0]
        found["note"] = self.plan.note
        found["shared"] = self.graph.labels(
            self.shared[np.argsort(~self.graph.free[self.shared], kind="stable")][:MAX_SHARED]
        )
        if len(names) > 1:
            columns = zip(names, np.where(weak | vague, np.nan, each).tolist(), direct, indirect, strict=True)
            found["by_node"] = {name: {"p": p, "direct": one, "indirect": other} for name, p, one, other in columns}
        if usable := np.flatnonzero(~(weak | vague)).tolist():
            found["p"], found["extrapolated"] = self._p(usable, np.arange(count))
            found["p_mcse"] = float(weighted.jackknife_error(lambda kept: self._p(usable, kept)[0], count))
            if (floor := self._chance_of_empty_cells())[0] > max(found["p"], LIKELY):
                (found["p"], found["p_mcse"]), found["extrapolated"] = floor, False
            # A variance is compared too, but a bias is in the means.
            located = [row for row in usable if self.nodes[row] != self.plan.spread] or usable
            alike = [row for row in located if self.scales[row] is self.scales[located[0]]]
            found["scale"] = str(self._scale_of_bias(alike))
            found["resolution"] = max(
                map(sides.resolution_of_draws, self.unbounded[0, alike] - self.unbounded[1, alike])
            )
            found["reason"] = UNDEFINED_SIDE if math.isnan(found["p"]) else ""
        else:
            side = "other" if vague.all() else "direct"
            found["reason"] = f"The {side} evidence says little about {listing(names)}: that side is mostly the priors."
        return found

    def _scale_of_bias(self, rows: list[int]) -> Scale:
        """The nodes' own, or the evidence's link if they are added on that, as a log odds ratio is."""
        estimands = Estimands(self.synthesis.graph, np.sort(self.request.direct), self.synthesis.mean_slopes.point)
        if self.scales[rows[0]] is not Scale.IDENTITY or len(set(estimands.scales)) > 1:
            return self.scales[rows[0]]
        copies, slopes = np.array([slot for slot in self.plan.copies if slot != self.plan.spread]), estimands.slopes
        moves = slopes.of_evidence(estimands.observations, copies, fixing=True) * estimands.own_slopes[:, None]
        sizes = [np.abs(each).max(initial=0) for each in (*moves.T, *slopes.of_nodes(self.nodes[rows], copies, True))]
        return estimands.scales[0] if np.allclose(sizes, 1) else Scale.IDENTITY

    def _chance_of_empty_cells(self) -> tuple[float, float]:
        """The indirect side's chance of the empty cells, and its error. It is a floor for the p.

        Where no event is expected, the reference prior's half of one looks like a conflict.
        If only some cells are empty, it is the chance that the indirect side fits them all as well as the direct.
        """
        whole, direct, given = self.whole, np.setdiff1d(self.request.direct, self.aside), self.draws.given
        if not (empty := empty_cells(whole)[direct]).any():
            return 0, 0
        kept = (given < whole.nodes.size) & (self.informed | self.graph.free)[given]
        draws = Draws(whole, given[kept], self.draws.values[kept], self.draws.seeds)
        totals = draws.covering(whole.parents_of(whole.mask(direct))).log_likelihoods([direct])
        chances = np.exp(totals) if empty.all() else (totals >= self.draws.log_likelihoods([direct])).astype(float)
        mean, error = weighted.mean_and_error(chances, draws.equal_weights)
        return float(mean[0]), float(error[0])

    def _p(self, rows: list[int], kept: Index) -> tuple[float, bool]:
        """The p at these nodes, and whether it is extrapolated. Independent sides are paired in many ways."""
        (direct, indirect), falls, bound = self.unbounded[:, rows][:, :, kept], self.request.falls, self.request.bound
        turns = np.arange(1 if len(self.shared) else PAIRINGS) * (len(kept) // PAIRINGS + 1)
        with np.errstate(all="ignore"):
            differences = np.hstack([direct - np.roll(indirect, turn, axis=1) for turn in turns])
        if len(rows) > 1:
            return tails.beyond_zero(differences, len(kept))
        if len(falls) == 2:
            return tails.two_sided(differences[0], len(kept))
        gaps = [-side * differences[0] for side in falls]
        if bound:
            gaps.append((bound * indirect).max() - bound * direct[0])
        return min(tails.upper_tail(gap, len(kept)) for gap in gaps)

    def _vague(self, p: Array) -> Mask:
        """Whether each node's indirect side is little but the priors. In a prior's own split that is by design."""
        synthesis, nodes = self.synthesis, self.nodes
        if self.request.kind == "prior":
            return np.zeros(len(nodes), bool)
        remaining = RemainingEvidence.of_refit(synthesis, self.informed, self.draws, self.gone)
        if rank := synthesis.rank:
            remaining.unidentified[nodes] |= ~in_span(rank.gradients(nodes), rank.basis_without(self.gone))
        spreads = [
            np.hstack([widths(row[None], scale) for row, scale in zip(values, self.scales, strict=True)])
            for values in (self.indirect, synthesis.draws.nodes(nodes), synthesis.priors.nodes(nodes))
        ]
        return remaining.is_uninformative(nodes, p, *spreads)
