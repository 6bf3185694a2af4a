"""Which splits a synthesis has, and which of them follow from a leave-out fit without a refit of their own."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from consilience.analysis.budget import Demand, Ledger
from consilience.analysis.conflict.comparisons import as_test
from consilience.analysis.conflict.loops import EvidenceLoop, LoopSearch, split_loop
from consilience.analysis.conflict.splitting import UNDEFINED_SIDE, SplitResult, no_test, skipped_test, split
from consilience.analysis.evidence.rank import in_span
from consilience.analysis.evidence.sides import has_reference_posterior, resolution
from consilience.analysis.evidence.splits import SplitKind, SplitPlan, SplitRequest, name_of, plan, with_spread
from consilience.analysis.goodness_of_fit.assessment import ASSESSMENT
from consilience.analysis.leave_out.leave_out import LeftOut
from consilience.analysis.leave_out.prediction import PValue, can_be_compared
from consilience.analysis.leave_out.rounds import SCREENED_SOURCES
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.sensitivity.between_trials import SPREADS, model_with
from consilience.analysis.synthesis.nuisances import trial_data
from consilience.analysis.synthesis.priors import placed_in, pressed_sides, width_ratio
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.analysis.trials.checks.evidence import OUTCOMES, OutcomeEvidence
from consilience.analysis.trials.checks.residuals import ContrastPrediction, contrast_predictions
from consilience.analysis.trials.checks.splits import COMPARISONS, Comparison
from consilience.analysis.trials.network import linked_treatments
from consilience.engine.density.transforms import unbounded_density
from consilience.engine.graph.blocks import Rows, Stochastic, all_rows
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.patterns.estimands import Scale, compact_labels, scale_of_law
from consilience.engine.graph.patterns.separation import groups
from consilience.engine.sampling.fit import Goal
from consilience.errors import listing
from consilience.inputs.tables.trials.dataset import Trial
from consilience.language.distributions.continuous import Symmetric
from consilience.language.distributions.internal import LogOdds
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import evaluate, inputs_of
from consilience.language.maths.special import softplus
from consilience.language.maths.terms import INPUT, input_term

# So many are split before the other checks get more than their least.
MIN_LOOPS, MIN_PRIORS = 4, 2
ASKED, LOOPS, SOURCES, PRIORS = (
    "the study's splits",
    "splitting loops",
    "splitting sources and groups",
    "splitting priors",
)
# A prior falls away on a side if its log density this far into the tail is this much below that at its median.
FAR_TAIL, FALL = 0.005, 0.5
# A prior is swamped if the posterior is this much narrower, unless that lies this many SDs out.
SWAMPED, CONTRADICTED = 0.1, 3
# One whose parameter the data do not identify, or is an SD between trials, is split only if the posterior has moved by
# this many of its SDs.
MOVED = 1


def informative_priors(synthesis: Synthesis) -> Iterator[SplitRequest]:
    graph, rank = synthesis.graph, synthesis.rank
    candidates = synthesis.fit.chains.density.informed & graph.free & ~graph.discrete & ~synthesis.nuisances
    evidence = graph.is_likelihood & (synthesis.weights > 0)
    stated = graph.informed(synthesis.weights * ~graph.is_likelihood) & ~graph.informed(0 * synthesis.weights)
    pressed = pressed_sides(synthesis, np.arange(graph.nodes.size))
    for block in graph.blocks:
        if not isinstance(block, Stochastic):
            continue
        rows = all_rows(block).where(candidates & (stated | block.law.distribution.proper))
        if not len(rows) or (block.about is not None and not isinstance(block.law.distribution, LogOdds)):
            continue
        priors, posteriors = np.sort(synthesis.priors.nodes(rows.slots), axis=1), synthesis.draws.nodes(rows.slots)
        low, high = _falling(rows, priors, synthesis.mean_slopes.point)
        # A pseudo-observation may give a flat prior its tails.
        low, high = low | stated[rows.slots], high | stated[rows.slots]
        bounds = pressed[rows.slots]
        if isinstance(block.law.distribution, LogOdds):
            # A flat one does so only because it has many shares, and is meant as vaguely as a uniform prior.
            own, later = evaluate(block.law.arguments, rows.reader(lambda slots: graph.nodes.values[slots]))
            high = high & ~((own <= 1) & (later < max(each.slots.shape[1] for each in graph.vectors)))
        for row in np.flatnonzero(low | high | (bounds != 0)).tolist():
            slot, side, bound = int(rows.slots[row]), int(high[row]) - int(low[row]), int(bounds[row])
            score = float(special.ndtri(placed_in(priors[row], np.median(posteriors[row]))))
            outwards = side * score if side else abs(score)
            # A Dirichlet prior falls away above each share. One that lies below cannot contradict that.
            if isinstance(block.law.distribution, LogOdds) and outwards < 0:
                continue
            if not (bound or width_ratio(priors[row], posteriors[row]) > SWAMPED or outwards > CONTRADICTED):
                continue
            if outwards < MOVED and model_with(synthesis, slot, *SPREADS):
                continue
            if rank and outwards < MOVED and not in_span(rank.gradients(rows.slots[[row]]), rank.basis).all():
                continue
            direct = np.flatnonzero(graph.descendants(graph.mask(rows.slots[[row]])) & evidence)
            if len(direct):
                name = f"Prior of {graph.labels(rows.slots[[row]])[0]}"
                falls = tuple(sign for sign, falling in ((-1, low), (1, high)) if falling[row])
                yield SplitRequest(name, "prior", direct, {name_of(graph, slot): slot}, falls, bound, outwards)


def _falling(rows: Rows[Stochastic], priors: Array, point: Array) -> tuple[Mask, Mask]:
    """Whether each falls away below, and above. It must do so on its own scale and on the unbounded one:
    dgamma(0.001, 0.001) is flat on one.
    """
    law, x = rows.block.law, input_term(len(rows.block.inputs))
    if isinstance(law.distribution, Symmetric) and not law.bounded:
        return np.ones(len(rows), bool), np.ones(len(rows), bool)
    own, other = law.log_density(x), unbounded_density(law, len(rows.block.inputs))
    if isinstance(law.distribution, LogOdds):
        other = own + softplus(x) + softplus(-x)
    places = np.quantile(priors, [FAR_TAIL, 0.5, 1 - FAR_TAIL], axis=1, method="inverted_cdf").T
    read = rows.reader(lambda slots: point[slots, None])
    log_densities = evaluate([own, other], lambda position: places if position == x.number else read(position))
    with np.errstate(all="ignore"):
        falls = np.all(
            [(each := np.broadcast_to(h, places.shape)) < each[:, 1:2] - FALL for h in log_densities], axis=0
        )
    return falls[:, 0], falls[:, 2]


class ClosedForms:
    """Turns the result of leaving a source out into that of its split."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    @cached_property
    def _arguments(self) -> dict[int, tuple[str, list[str], Scale]]:
        """For each observation, the node that is split, the other unknown arguments, and the node's scale."""
        nodes, found = self._graph.nodes, {}
        for part in self._graph.evidence:
            block, law = part.rows.block, part.rows.block.law
            closed, scale = has_reference_posterior(part, nodes), scale_of_law(law)
            if scale is Scale.LOGIT and not closed:
                scale = Scale.LOG
            for row in part.rows.numbers.tolist() if part.kind != "trick" else ():
                name, others = nodes.label(block.slots[row]), []
                if closed:
                    first, parents = law.arguments[0], [block.inputs[k][row] for k in inputs_of(*law.arguments[1:])]
                    own = first.operation is INPUT and nodes.label(block.inputs[int(first.number)][row])
                    name = own or f"{next(iter(law.distribution.arguments))} of {name}"
                    others = [label for slot in parents if not nodes.known[slot] and (label := nodes.label(slot))]
                found[int(block.slots[row])] = name, others, scale
        return found

    def test(self, unit: Index, left_out: LeftOut) -> SplitResult:
        if len(unit) > 1:
            return self._together(unit, left_out)
        (name, others, scale), prediction = self._arguments[int(unit[0])], left_out["prediction"]
        found = no_test(left_out["note"], [name], left_out["reliable"])
        if prediction and (comparison := prediction["comparison"]) and left_out["reliable"]:
            found["direct"], found["indirect"] = comparison["direct"], comparison["indirect"]
            found["method"], found["cut"] = left_out["method"], others
            if not left_out["note"]:
                _set_p(found, comparison["p"])
                found["scale"], found["resolution"] = str(scale), resolution(found["direct"], found["indirect"], scale)
        return found

    def _together(self, unit: Index, left_out: LeftOut) -> SplitResult:
        names, prediction = [self._arguments[slot][0] for slot in unit.tolist()], left_out["prediction"]
        found = no_test(left_out["note"], names, left_out["reliable"])
        if prediction and (joint := left_out["together"]) and left_out["reliable"]:
            found["by_node"] = {
                name: {
                    "p": math.nan if vague else each["p"]["value"],
                    "direct": each["direct"],
                    "indirect": each["indirect"],
                }
                for name, each, vague in zip(names, joint["each"], prediction["from_prior"], strict=True)
            }
            found["direct"], found["indirect"] = joint["each"][0]["direct"], joint["each"][0]["indirect"]
            found["method"] = left_out["method"]
            _set_p(found, joint["p"])
            scales = [self._arguments[slot][2] for slot in unit.tolist()]
            resolutions = [
                resolution(each["direct"], each["indirect"], scale)
                for each, scale, vague in zip(joint["each"], scales, prediction["from_prior"], strict=True)
                if scale is scales[0] and not vague
            ]
            found["scale"], found["resolution"] = str(scales[0]), max(resolutions, default=math.nan)
            found["reason"] = (found["reason"] or UNDEFINED_SIDE) if math.isnan(found["p"]) else ""
        return found


def _trials(outcomes: list[OutcomeEvidence], sources: Mapping[str, Index]) -> dict[str, tuple[OutcomeEvidence, Trial]]:
    """The sources that are just one trial's comparison on one outcome."""
    return {
        trial.name: (each, trial)
        for each in outcomes
        for trial in (() if each.outcome.is_pooled else each.trials)
        if trial.name in sources and np.array_equal(sources[trial.name], each.observations([trial]))
    }


def _why_unchecked(evidence: OutcomeEvidence, trial: Trial) -> str:
    """Why only priors could predict a trial of two arms; empty if other evidence may."""
    if len(trial.arms) > 2 or evidence.estimates["other_evidence"] or evidence.model.classes:
        return ""
    pair, others = evidence.pair_of(trial), [each for each in evidence.trials if each is not trial]
    place, words = tuple(map(evidence.outcome.treatments.index, pair)), evidence.in_words(pair)
    connected, bounded = linked_treatments(evidence.outcome, others)
    if not connected[place]:
        return f"No other trial compares {words}, even indirectly."
    return "" if bounded[place] else f"Without it, empty cells leave {words} without a limit."


def by_prediction(left_out: LeftOut | None) -> SplitResult:
    """The result for a source whose split was not granted: the p-value of its prediction, if it has one."""
    if left_out and left_out["method"] == "refit" and not left_out["reliable"]:
        return no_test("The budget did not allow its split, and the refit without it failed.", converged=False)
    if not (left_out and left_out["reliable"] and left_out["prediction"]):
        return skipped_test("The budget did not allow its split. Any evidence that fits worse went first.")
    found = no_test(left_out["note"])
    found["method"] = "prediction"
    _set_p(found, left_out["prediction"]["whole"])
    return found


def _set_p(test: SplitResult, p: PValue) -> None:
    test["p"], test["p_mcse"], test["extrapolated"] = p["value"], p["se"], p["extrapolated"]


class SplitList:
    """The splits to be made: of the sources that are left out, those that the study asks for, and `automatic` ones.

    A source of one observation is split in closed form, from its leave-out fit. Where refits are slow, so is a source
    that needs a refit anyway, if its observations each have a node to split. Any other split is a refit of its own.
    """

    def __init__(self, analysis: Analysis, automatic: bool = True) -> None:
        sources, self._assessment = analysis[SCREENED_SOURCES], analysis[ASSESSMENT]
        self.leave_out, self.synthesis = sources.leave_out, analysis.synthesis
        self.requests = {name: SplitRequest(name, "source", sources.units[name]) for name in sources.found}
        self.requests |= {request.name: request for request in analysis.problem.splits}
        self.loops: dict[str, EvidenceLoop] = {}
        self.comparisons: dict[str, Comparison] = {}
        self.search, self.closed = LoopSearch(self.synthesis), ClosedForms(self.synthesis.graph)
        self._plans: dict[str, SplitPlan] = {}
        self.trials = _trials(analysis[OUTCOMES], {name: sources.units[name] for name in sources.found})
        for name, (evidence, trial) in self.trials.items():
            if reason := _why_unchecked(evidence, trial):
                self._plans[name] = replace(self.plan(name), reason=reason)
        self._spared = {
            name
            for name in (sources.waiting if self.leave_out.splits_too else ())
            if can_be_compared(self.synthesis.graph, direct := sources.units[name])
            and len(self.plan(name).copies) == len(direct)
        }
        if automatic:
            self._add_automatic(analysis[OUTCOMES], analysis[COMPARISONS])

    def _add_automatic(self, outcomes: list[OutcomeEvidence], comparisons: list[Comparison]) -> None:
        """The groups, priors and loops; and a row for whatever cannot be split, so that its absence is seen."""
        graph, taken = self.synthesis.graph, {slots.tobytes() for slots in self.synthesis.sources.values()}
        found = [
            SplitRequest(f"Group of {listing(list(nodes), 3)}", "group", observations, nodes)
            for effects, observations in groups(graph, self.synthesis.weights)
            if observations.tobytes() not in taken and not self._of_trials[observations].all()
            for nodes in [dict(zip(graph.nodes.labels(effects), effects.tolist(), strict=True))]
        ]
        # No data could contradict the vague prior of an effect that they leave unbounded.
        unbounded = {slot for each in outcomes for slot in each.unbounded_effects.tolist()}
        priors = (each for each in informative_priors(self.synthesis) if unbounded.isdisjoint(each.nodes.values()))
        for request in (*found, *priors):
            self._add(request)
        taken |= {request.direct.tobytes() for request in found}
        # The trials of an outcome that nothing else bears on have no loops but those of their comparisons.
        apart = joined([each.observations(each.trials) for each in outcomes if not each.estimates["other_evidence"]])
        for each in sorted(comparisons, key=lambda each: each.position):
            direct = each.inconsistency.evidence
            self.comparisons[self._add(SplitRequest(each.title, "loop", direct))] = each
            taken.add(direct.tobytes())
        if (loops := [] if len(apart) == len(self.synthesis.observations) else self.search.found()) is None:
            self._add(SplitRequest("Direct evidence on each quantity", "loop", joined([])))
        if len(tricks := np.setdiff1d(np.flatnonzero(graph.is_likelihood), graph.observations)):
            self._add(
                SplitRequest(f"Likelihood terms in {listing(compact_labels(graph, tricks), 3)}", "trick", joined([]))
            )
        loops = [
            loop for loop in loops or () if loop.direct.tobytes() not in taken and not np.isin(loop.direct, apart).all()
        ]
        for name, loop in zip(self.search.titles(loops), loops, strict=True):
            self.loops[self._add(SplitRequest(name, "loop", loop.direct))] = loop

    def _add(self, request: SplitRequest) -> str:
        name = request.name
        while name in self.requests:
            name += " (automatic)"
        self.requests[name] = replace(request, name=name)
        return name

    def is_closed(self, name: str) -> bool:
        return self.requests[name].kind == "source" and (len(self.requests[name].direct) == 1 or name in self._spared)

    def misfit(self, name: str) -> float:
        """Minus the mean deviance of its direct evidence, so that the worst fitting sorts first.

        A trial's own effects would hide its misfit, so that is taken from its prediction.
        """
        if prediction := self._predictions.get(name):
            return -prediction.mean_square
        return -self._assessment.mean_deviance(self.synthesis.graph.nodes.labels(self.requests[name].direct))

    @cached_property
    def _predictions(self) -> dict[str, ContrastPrediction]:
        outcomes = () if self.synthesis.is_cut else dict.fromkeys(evidence for evidence, _ in self.trials.values())
        found = {name: own for each in outcomes for name, own in contrast_predictions(each).items()}
        return {name: found[name] for name in self.trials if name in found}

    def unrefitted(self, name: str, left_out: LeftOut | None) -> SplitResult:
        """The result for a source whose split was not granted. A trial's baseline cannot be predicted, so only its
        contrasts are.
        """
        direct = self.requests[name].direct
        if name in self.trials and name in self._plans and (reason := self._plans[name].reason):
            return no_test(reason)
        if prediction := self._predictions.get(name):
            found = no_test("")
            found["method"], found["p"], found["p_mcse"] = "prediction", prediction.p, prediction.p_mcse
            found["scale"], found["resolution"] = str(self.trials[name][0].scale), prediction.resolution
            return found
        found = by_prediction(left_out)
        return by_prediction(None) if math.isnan(found["p"]) and self._of_trials[direct].all() else found

    @cached_property
    def _of_trials(self) -> Mask:
        return trial_data(self.synthesis.graph, self.synthesis.trials)

    def plan(self, name: str) -> SplitPlan:
        if name not in self._plans:
            slopes, request = self.synthesis.mean_slopes, self.requests[name]
            self._plans[name] = with_spread(slopes, request, plan(slopes, request))
        return self._plans[name]

    def split(self, name: str, aside: Index, goal: Goal) -> SplitResult:
        """By a refit, with some evidence or priors set `aside`."""
        if name in self.comparisons:
            return as_test(self.comparisons[name], self.comparisons[name].split(aside, goal))
        if name in self.loops:
            return split_loop(self.synthesis, self.loops[name], aside, goal)
        return split(self.synthesis, self.requests[name], self.plan(name), aside, goal)

    @cached_property
    def _queues(self) -> dict[str, list[str]]:
        """By purpose, those that need a refit: the worst fitting first, or the priors that the data moved most."""

        def of_kind(*kinds: SplitKind) -> list[str]:
            own = (name for name, each in self.requests.items() if each.kind in kinds and len(each.direct))
            return [name for name in own if not (self.is_closed(name) or name in self.comparisons)]

        return {
            ASKED: of_kind("split"),
            LOOPS: sorted(of_kind("loop"), key=self.misfit),
            SOURCES: sorted(of_kind("source", "group"), key=self.misfit),
            PRIORS: sorted(of_kind("prior"), key=lambda name: -self.requests[name].moved),
        }

    def demands(self) -> list[Demand]:
        seconds, least = self.synthesis.refit_seconds, {LOOPS: MIN_LOOPS, PRIORS: MIN_PRIORS}
        return [
            Demand(purpose, len(names), seconds, least.get(purpose, 0), required=purpose == ASKED)
            for purpose, names in self._queues.items()
        ]

    def granted(self, ledger: Ledger) -> list[str]:
        names = {name for purpose, queue in self._queues.items() for name in queue[: ledger.take(purpose)]}
        return [name for name in self.requests if name in names]


SPLIT_LIST = Part("list of splits", SplitList, needs=(ASSESSMENT, SCREENED_SOURCES, OUTCOMES, COMPARISONS), entry=False)
