"""Tipping points: how large a source's bias must be to clear its conflict, or to change the decision."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypedDict

import numpy as np
from scipy import special

from consilience.analysis.conflict.blame import CLEARED_ABOVE
from consilience.analysis.conflict.splitting import SplitResult, split
from consilience.analysis.evidence.bias import BiasTarget, BiasTargetFinder
from consilience.analysis.evidence.splits import SplitRequest, plan, with_spread
from consilience.analysis.synthesis.dispersion import link_precisions
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine import diagnostics
from consilience.engine.diagnostics import NO_ESTIMATE, Estimate
from consilience.engine.graph.patterns.estimands import Estimands, Scale
from consilience.engine.graph.patterns.geometry import empty_cells, open_ended
from consilience.engine.graph.surgery import Surgery
from consilience.engine.sampling.fit import Goal
from consilience.language.maths.arrays import Array, Index, joined, slots_of

# The search reaches an odds ratio or a ratio of 100; on an additive scale, this many SDs of the bias, or of the data.
LARGEST_RATIO, LARGEST_ADDITIVE = 100, 50
STEPS, ADDITIVE_STEPS, LOOKS_INTO_A_DIP = (1 / 9, 1 / 3, 1), (1 / 27, 1 / 9, 1 / 3, 1), 3
MAX_PARTS = 4
# A pattern is tried if it should move the lead this many times as fast as those that are tried anyway.
FASTER = 1.3
MAX_OBSERVATIONS = 5000
NO_BIAS: Estimate = {"value": 0.0, "se": 0.0}
REFINEMENTS = 5
FAILED = "A refit with a bias failed or did not converge."


class BiasPoint(TypedDict):
    """At a fixed `bias`: the `advantage` of the full analysis's best strategy over the best of the others."""

    bias: float
    advantage: float
    advantage_mcse: float
    rival: str


class DecisionSwitch(TypedDict):
    """The bias at which `to` becomes the best; NaN if it does not, as far as was `searched`."""

    value: float
    se: float
    to: str
    searched: float


class Tipping(TypedDict):
    """A source's tipping points. A positive bias means that it overstates; at `agrees` it matches the rest.

    `acts_on` and `linked` are the `BiasTarget`'s. The bias is `common` if it is the same in several observations.
    Each of a source's several effects has a further row, with only `switches`, and so does any worse pattern of bias.
    """

    source: str
    scale: str
    acts_on: list[str]
    linked: bool
    common: bool
    reason: str
    agrees: Estimate
    clears: Estimate
    switches: dict[str, DecisionSwitch]
    curve: list[BiasPoint]


def tipping_points(
    synthesis: Synthesis, evidence: dict[str, Index], splits: Mapping[str, SplitResult], known: Mapping[str, BiasTarget]
) -> dict[str, Tipping]:
    """A row for each source's `evidence`, and for each part of it that is biased alone.

    A source whose split has no p has no conflict to clear. One that is not among the `splits` may have.
    The target of a bias is found from its evidence, unless it is `known`.
    """
    workers, path = synthesis.workers, synthesis.seeds.path
    finder = BiasTargetFinder(synthesis.graph, slots_of(synthesis.strategies), slots_of(synthesis.quantities))
    targets = {name: known.get(name) or finder.of(slots) for name, slots in evidence.items()}
    found = {name: _nothing(name, each) for name, each in targets.items()}
    usable = {name: each for name, each in targets.items() if isinstance(each, BiasTarget)}
    checked = [name for name in usable if name not in splits or not math.isnan(splits[name]["p"])]
    tasks: dict[Any, Callable[[], Any]] = {
        (path, "agreement", name): partial(agreement, synthesis, name, usable[name], splits.get(name))
        for name in checked
    }
    spreads = dict.fromkeys(usable, 0.0)
    for name, result in zip(checked, workers.complete("Estimating each suspect's bias", tasks), strict=True):
        found[name]["agrees"], found[name]["clears"], spreads[name], found[name]["reason"] = result
    if len(synthesis.strategies) < 2:
        return found
    # One bias in all the arms of a trial cancels between any two of them, so others are tried too.
    for source, where in list(usable.items()):
        worst = worst_bias(synthesis, replace(where, parts=where.parts[:MAX_PARTS]))
        for part in (*where.parts[:MAX_PARTS], *([worst] if worst else ())):
            name = f"{source}, in {part.acts_on[0]}{'' if part.is_common else ' alone'}"
            found[name], usable[name], spreads[name] = _nothing(source, part), part, spreads[source]
    sides = [(name, side) for name in usable for side in ("below", "above")]
    tasks = {
        (path, "switch", name, side): partial(
            _search, synthesis, name, usable[name], _reach(synthesis, usable[name], spreads[name], side)
        )
        for name, side in sides
    }
    for (name, side), (switch, curve) in zip(sides, workers.complete("Finding tipping points", tasks), strict=True):
        found[name]["switches"][side] = switch
        points = {point["bias"]: point for point in (*found[name]["curve"], *curve)}
        found[name]["curve"] = [points[bias] for bias in sorted(points)]
    return found


def _nothing(source: str, where: BiasTarget | str) -> Tipping:
    return {
        "source": source,
        "scale": str(where.measure) if isinstance(where, BiasTarget) else "",
        "acts_on": where.acts_on if isinstance(where, BiasTarget) else [],
        "linked": isinstance(where, BiasTarget) and where.linked,
        "common": isinstance(where, BiasTarget) and where.is_common,
        "reason": "" if isinstance(where, BiasTarget) else f"No bias can be added: {where}.",
        "agrees": NO_ESTIMATE,
        "clears": NO_ESTIMATE,
        "switches": {},
        "curve": [],
    }


def _reach(synthesis: Synthesis, where: BiasTarget, spread: float, side: str) -> float:
    reach = math.log(LARGEST_RATIO)
    if where.measure is Scale.IDENTITY:
        if where.nodes:
            own = synthesis.draws.nodes(slots_of(where.nodes)).std(axis=1).max()
        else:
            precisions = link_precisions(synthesis.draws, where.evidence, where.scale)
            own = 1 / (np.abs(precisions * where.multiples).max() or 1)
        reach = float(f"{LARGEST_ADDITIVE * max(spread, own):.1g}")
    return reach if side == "above" else -reach


def _search(synthesis: Synthesis, name: str, where: BiasTarget, reach: float) -> tuple[DecisionSwitch, list[BiasPoint]]:
    """Find where the decision switches: outwards to the `reach`, and then by false position. Each step is a refit."""
    strategies, names = slots_of(synthesis.strategies), list(synthesis.strategies)
    unbiased, favourite = synthesis.net_benefits(synthesis.fit), synthesis.favourite

    def judged(bias: float, net_benefit: Array) -> BiasPoint | None:
        if not np.isfinite(net_benefit).all():
            return None
        means = net_benefit.mean(axis=(1, 2))
        rival = max((k for k in range(len(names)) if k != favourite), key=means.__getitem__)
        error = float(diagnostics.mcse(net_benefit[[favourite]] - net_benefit[[rival]])[0])
        return {
            "bias": bias,
            "advantage": float(means[favourite] - means[rival]),
            "advantage_mcse": error,
            "rival": names[rival],
        }

    def at(bias: float, goal: Goal) -> BiasPoint | None:
        seeds = synthesis.seeds / "bias" / ascii((name, repr(bias)))
        fit = synthesis.refit(where.biased_by(synthesis.graph, bias), joined([]), strategies, goal, seeds)
        return judged(bias, synthesis.net_benefits(fit)) if fit else None

    if not (near := judged(0.0, unbiased)):
        return {"value": math.nan, "se": math.nan, "to": "", "searched": 0.0}, []
    curve, steps = [near], ADDITIVE_STEPS if where.measure is Scale.IDENTITY else STEPS

    def switches_among(biases: Iterable[float]) -> bool:
        for bias in biases:
            if not (point := at(bias, synthesis.quick_goal)):
                break
            bisect.insort(curve, point, key=lambda each: abs(each["bias"]))
            if point["advantage"] < 0:
                return True
        return False

    if not switches_among(step * reach for step in steps) and not any(
        switches_among(_beside_a_dip(curve)) for _ in range(LOOKS_INTO_A_DIP)
    ):
        return {"value": math.nan, "se": math.nan, "to": "", "searched": curve[-1]["bias"]}, curve
    near, far = next(pair for pair in itertools.pairwise(curve) if pair[1]["advantage"] < 0)
    points = {point["bias"]: point for point in curve}

    def advantage(bias: float) -> Estimate | None:
        if not (point := points.get(bias) or at(bias, synthesis.goal)):
            return None
        points[bias] = point
        return {"value": point["advantage"], "se": point["advantage_mcse"]}

    found = crossing(advantage, near["bias"], far["bias"])
    beyond = min((point for point in points.values() if point["advantage"] < 0), key=lambda each: abs(each["bias"]))
    return {**found, "to": beyond["rival"], "searched": far["bias"]}, list(points.values())


def _beside_a_dip(curve: list[BiasPoint]) -> list[float]:
    """A model that can discount an outlier is moved most by a middling bias, which the steps may have passed."""
    least = min(range(len(curve)), key=lambda k: curve[k]["advantage"])
    lowest, last = curve[least], curve[-1]
    if not least or last["advantage"] - lowest["advantage"] < 2 * (last["advantage_mcse"] + lowest["advantage_mcse"]):
        return []
    return [(lowest["bias"] + curve[least + step]["bias"]) / 2 for step in (-1, 1) if least + step < len(curve)]


def worst_bias(synthesis: Synthesis, tried: BiasTarget) -> BiasTarget | None:
    """A shift in all the observations, or in those that favour one side; None if `tried` or a part of it is as bad.

    A small bias moves a posterior mean by its covariance with the estimand, over the observation's variance.
    """
    graph, evidence, draws = synthesis.graph, tried.evidence, synthesis.draws
    estimands = Estimands(graph, evidence, synthesis.mean_slopes.point)
    if not (1 < len(evidence) <= MAX_OBSERVATIONS and estimands.shiftable.all()) or synthesis.is_cut:
        return None
    strategies, parents = slots_of(synthesis.strategies), graph.parents_of(graph.mask(evidence))
    draws = draws.covering(np.concatenate([strategies, parents]))
    benefits, linked = draws.nodes(strategies), estimands.linked(draws.reading(parents), draws.count)
    with np.errstate(all="ignore"):
        leads = np.delete(benefits[synthesis.favourite] - benefits, synthesis.favourite, axis=0)
        # As shares of each lead, so that the nearest rival counts most.
        leads = np.nan_to_num(leads / np.abs(leads.mean(axis=1, keepdims=True)) - 1, posinf=0, neginf=0)
        leads, linked = (each - each.mean(axis=1, keepdims=True) for each in (leads, np.nan_to_num(linked)))
        covariances = leads @ linked.T / draws.count
        clear = np.abs(covariances) > 4 * np.outer(leads.std(axis=1), linked.std(axis=1)) / np.sqrt(draws.count)
    pulls = covariances * clear * link_precisions(draws, evidence) ** 2

    def speed(multiples: Array) -> float:
        return float(np.abs(pulls @ multiples).max() / (np.ptp(np.append(multiples, 0)) or 1))

    # A bias has one scale, and on an additive one it has one variable's units.
    labels = graph.nodes.labels(evidence)
    units = [
        (own, label.partition("[")[0] if own is Scale.IDENTITY else "")
        for own, label in zip(estimands.scales, labels, strict=True)
    ]
    patterns = []
    for unit in dict.fromkeys(units):
        alike = np.array([own == unit for own in units])
        patterns += [(unit[0], alike), *((unit[0], alike & (side * pull > 0)) for pull in pulls for side in (1, -1))]
    scale, moved = max(patterns, key=lambda pair: speed(pair[1].astype(float)))
    # The common shift is the plainer, so it is preferred unless another is clearly worse.
    if len(set(units)) == 1 and FASTER * speed(np.ones(len(evidence))) > speed(moved.astype(float)):
        moved = np.ones(len(evidence), bool)
    if speed(moved.astype(float)) <= FASTER * max(speed(each.multiples) for each in (tried, *tried.parts)):
        return None
    return BiasTarget(evidence, scale, moved.astype(float), [estimands.describe(np.flatnonzero(moved))])


def agreement(
    synthesis: Synthesis, name: str, where: BiasTarget, test: SplitResult | None
) -> tuple[Estimate, Estimate, float, str]:
    """The two biases, the SD of the first, and any reason why they are missing. `test` is the source's split.

    Under Jeffreys's prior, the bias is a single node's difference. Its p is 0.05 at the nearer end of its interval.
    """
    graph, evidence = synthesis.graph, where.evidence
    compatible = test is not None and test["p"] >= CLEARED_ABOVE
    if (open_ended(graph) | (empty_cells(graph) & compatible))[evidence].all():
        return NO_ESTIMATE, NO_BIAS if compatible else NO_ESTIMATE, 0.0, "The source limits its bias on one side only."
    surgery = Surgery(graph)
    bias = surgery.parameter(Scale.IDENTITY, int(evidence[0]))
    where.graft(surgery, bias)
    surgery.add_pseudo_counts(evidence, min(1, where.parameters / len(evidence)) / 2)
    seeds = synthesis.seeds / "bias" / ascii((name,))
    if not (fit := synthesis.refit(surgery.finish(), where.aside, np.array([bias]), synthesis.goal, seeds)):
        return NO_ESTIMATE, NO_ESTIMATE, 0.0, FAILED
    row = fit.node_summaries({"bias": bias})["bias"]
    agrees, clears = Estimate(value=row["median"], se=row["median_mcse"]), NO_BIAS
    if row["q2.5"] > 0 and not compatible:
        clears = Estimate(value=row["q2.5"], se=row["q2.5_mcse"])
    elif row["q97.5"] < 0 and not compatible:
        clears = Estimate(value=row["q97.5"], se=row["q97.5_mcse"])
    if test and not compatible and (len(test["nodes"]) > 1 or (len(evidence) > 1 and clears is NO_BIAS)):
        searched = _by_splitting(synthesis, name, where, test, agrees["value"])
        if isinstance(searched, str):
            return NO_ESTIMATE, NO_ESTIMATE, row["sd"], searched
        clears = searched
    return agrees, clears, row["sd"], ""


def _by_splitting(
    synthesis: Synthesis, name: str, where: BiasTarget, unbiased: SplitResult, best: float
) -> Estimate | str:
    """A source that meets the rest at several nodes is split again at each bias. Or why none will do."""
    request = SplitRequest(name, "source", where.evidence)
    planned = with_spread(synthesis.mean_slopes, request, plan(synthesis.mean_slopes, request))

    @cache
    def surprise(bias: float) -> Estimate | None:
        """How far the p is below 0.05, in normal scores."""
        graph = where.biased_by(synthesis.graph, bias)
        test = split(synthesis, request, planned, where.aside, synthesis.goal, graph) if bias else unbiased
        if math.isnan(test["p"]):
            return None
        score = -float(special.ndtri(max(test["p"], 1e-300) / 2))
        error = min(test["p_mcse"] * math.sqrt(math.pi / 2) * math.exp(min(score**2 / 2, 700)), 1)
        return {"value": score + float(special.ndtri(CLEARED_ABOVE / 2)), "se": error}

    if not (least := surprise(best)):
        return FAILED
    if least["value"] >= 0:
        return "No one bias clears its conflict: it differs from the rest in more than a shift."
    return crossing(surprise, 0.0, best)


def crossing(function: Callable[[float], Estimate | None], near: float, far: float) -> Estimate:
    """The root of a function that has Monte Carlo error, by false position.

    It is not negative at `near`, and is at `far`; elsewhere it may fail.
    """
    first, last = function(near), function(far)
    assert first and last
    estimates = [_between(near, first, far, last)]
    for _ in range(REFINEMENTS):
        # Aiming a little past the crossing, towards the further end, makes both ends of the bracket close in.
        guess = estimates[-1]["value"]
        further = max(near, far, key=lambda end: abs(end - guess))
        place = guess + 0.15 * (further - guess)
        if abs(further - guess) < 6 * estimates[-1]["se"] or not (value := function(place)):
            break
        near, first, far, last = (near, first, place, value) if value["value"] < 0 else (place, value, far, last)
        estimates.append(_between(near, first, far, last))
    # The last step's change stands for what the straight line between the ends still misses.
    error = math.hypot(estimates[-1]["se"], estimates[-1]["value"] - estimates[-2:][0]["value"])
    return {"value": estimates[-1]["value"], "se": error}


def _between(near: float, first: Estimate, far: float, last: Estimate) -> Estimate:
    fall = first["value"] - last["value"]
    share = first["value"] / fall
    error = math.hypot((1 - share) * first["se"], share * last["se"]) * abs(far - near) / fall
    return {"value": near + share * (far - near), "se": error}
