"""How large a source's bias must be to clear its conflict, or to change the decision."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict

import numpy as np

from consilience.analysis.conflict.splitting import SplitResult
from consilience.analysis.evidence.bias import BiasTarget, BiasTargetFinder
from consilience.analysis.evidence.precision import link_precisions
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.analysis.tipping.agreement import agreement, crossing, refitted
from consilience.analysis.tipping.worst_bias import worst_bias
from consilience.engine import diagnostics
from consilience.engine.diagnostics import NO_ESTIMATE, Estimate
from consilience.engine.graph.scales import Scale
from consilience.engine.sampling.fit import Goal
from consilience.language.maths.arrays import Array, Index, slots_of

# The search reaches an odds ratio or a ratio of 100; on an additive scale, this many SDs of the bias, or of the data.
LARGEST_RATIO, LARGEST_ADDITIVE = 100, 50
STEPS, ADDITIVE_STEPS, LOOKS_INTO_A_DIP = (1 / 9, 1 / 3, 1), (1 / 27, 1 / 9, 1 / 3, 1), 3
MOST_PARTS = 4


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
    """A source whose split has no p has no conflict to clear. One that is not among the `splits` may have.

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
        worst = worst_bias(synthesis, replace(where, parts=where.parts[:MOST_PARTS]))
        for part in (*where.parts[:MOST_PARTS], *([worst] if worst else ())):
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
    """Outwards until the decision changes, and then by false position. Each step is an exact refit."""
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
        fit = refitted(synthesis, where.biased_by(synthesis.graph, bias), strategies, goal, name, repr(bias))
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
