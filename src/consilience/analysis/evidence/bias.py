"""A bias in a source: where it acts, and how it is added to the model.

It acts on the contrast between the source's arms if that is a comparison, and otherwise on all of it alike.
"""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from consilience.analysis.evidence.rank import independent, outside, row_basis, unit_rows
from consilience.analysis.evidence.splits import SplitRequest, name_of, plan
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.jacobian import Jacobian, expected_value
from consilience.engine.graph.patterns.arms import ArmLayout, ParameterSum, difference, equal_rows, layout
from consilience.engine.graph.patterns.estimands import NARROW_SD, Estimands, Scale, ordinary_point
from consilience.engine.graph.surgery import Surgery
from consilience.language.distributions.continuous import Gamma, Symmetric
from consilience.language.distributions.counts import Geometric, NegativeBinomial
from consilience.language.maths.arrays import Array, Index, Mask, joined, slots_of
from consilience.language.maths.terms import INPUT

# Points ever nearer to zero, since a large covariate can take a probability so near 0 or 1 that its slopes are lost.
SPREADS, LARGEST_LOG_ODDS = (NARROW_SD, 1e-2, 1e-4), 12
MAX_STRATEGIES, MAX_QUANTITIES = 12, 100


@dataclass(frozen=True)
class BiasTarget:
    """Where a bias acts: it moves what each observation of the `evidence` estimates by its multiple, on the `scale`.

    If they have no centre to move, it moves some `nodes` as the evidence sees them. `acts_on` says what is shifted;
    if it is `linked`, those names are on the scale already, as a log odds ratio is; or the observations are of their
    logarithm or log odds, which is `within`. The source alone would estimate so many `parameters`.
    If it has several effects, `parts` shift each by itself. Observations on several scales have `links`, one each.
    The observations that are `aside` are no part of the rest, with which the source is compared.
    """

    evidence: Index
    scale: Scale
    multiples: Array
    acts_on: list[str]
    linked: bool = False
    parameters: int = 1
    nodes: dict[str, int] = field(default_factory=dict)
    parts: tuple["BiasTarget", ...] = ()
    within: Scale | None = None
    links: tuple[Scale, ...] = ()
    aside: Index = field(default_factory=lambda: joined([]))

    @classmethod
    def of_formula(cls, evidence: Index, link: Scale, multiples: Array, formula: ParameterSum) -> "BiasTarget":
        linked = formula.scale is Scale.IDENTITY
        return cls(evidence, link, multiples, [formula.text], linked, within=None if linked else formula.scale)

    @property
    def measure(self) -> Scale:
        """The scale of the bias, as it bears on what it acts on."""
        return self.within or self.scale

    @property
    def is_common(self) -> bool:
        return len(self.evidence) > 1 and not self.nodes and bool((self.multiples == self.multiples[0]).all())

    def graft(self, surgery: Surgery, bias: int) -> None:
        if not self.nodes:
            links = np.array(self.links or [self.scale] * len(self.evidence))
            for link in dict.fromkeys(links.tolist()):
                surgery.add_bias(self.evidence[links == link], bias, Scale(link), self.multiples[links == link])
            return
        graph = surgery.graph
        shifted = {slot: surgery.shifted(slot, self.scale, bias) for slot in self.nodes.values()}
        replaced = graph.mask(slots_of(self.nodes))
        between = graph.ancestors(graph.parents_of(graph.mask(self.evidence)), replaced) & graph.descendants(replaced)
        # Formulas on the way are made twice, so that a decision which reads one gets it free of the bias.
        surgery.redirect(self.evidence, shifted, joined([]) if graph.random[between].any() else np.flatnonzero(between))

    def biased_by(self, graph: Graph, bias: float) -> Graph:
        surgery = Surgery(graph)
        self.graft(surgery, surgery.constant(bias, int(self.evidence[0])))
        return surgery.finish()


@dataclass(frozen=True, eq=False)
class BiasTargetFinder:
    """Finds where a bias acts. It needs no fit, so scenarios, tipping points and simulated data have the same bias.

    A trial and a survey of two sexes can have one form. What the study reads from them, its `strategies` and then
    its `quantities`, tells them apart: it rises with one arm of a trial, and falls with the other.
    """

    graph: Graph
    strategies: Index
    quantities: Index

    def of(self, evidence: Index) -> BiasTarget | str:
        """The target of a bias in these observations, or the reason why there is none."""
        estimands = self._estimands(np.sort(evidence))
        if not estimands.shiftable.all():
            return self._through_nodes(estimands) or "its distribution has no single centre to shift"
        found = layout(estimands, self._read)
        if found and (contrast := self._between_arms(found) if found.comparisons else self._between_parameters(found)):
            return contrast
        if len(scales := set(estimands.scales)) > 1:
            reason = f"its observations are on different scales ({' and '.join(sorted(scales))})"
            return self._through_nodes(estimands) or reason
        return _common(estimands, found)

    @cached_property
    def _read(self) -> Mask:
        return self.graph.ancestors(joined([self.strategies, self.quantities[:MAX_QUANTITIES]]))

    @cached_property
    def _decisive(self) -> Mask:
        """What the decision reads, or if there is none, the quantities."""
        return self.graph.ancestors(self.strategies) if len(self.strategies) else self._read

    def _estimands(self, evidence: Index) -> Estimands:
        for spread in SPREADS:
            found = Estimands(self.graph, evidence, ordinary_point(self.graph, spread))
            shares = found.values[[scale is Scale.LOGIT for scale in found.scales]]
            if np.isfinite(found.values).all() and (np.abs(Scale.LOGIT.unbounded(shares)) < LARGEST_LOG_ODDS).all():
                break
        return found

    def _readings(self, found: ArmLayout) -> list[Array]:
        """Slopes in the parameters: of the differences between the strategies together, and then of each quantity."""
        strategies, quantities = self.strategies[:MAX_STRATEGIES], self.quantities[:MAX_QUANTITIES]
        slopes = found.estimands.slopes.of_nodes(joined([strategies, quantities]), found.parameters, fixing=True)
        pairs = [difference(*pair) for pair in itertools.combinations(slopes[: len(strategies)], 2)]
        return [np.array(pairs).reshape(len(pairs), len(found.parameters)), *slopes[len(strategies) :, None]]

    def _between_arms(self, found: ArmLayout) -> BiasTarget | None:
        slopes, evidence = found.slopes, found.estimands.observations
        varying = self._effects(found, np.any([_varies(slopes[each.rows]) for each in found.comparisons], axis=0))
        if len({each.link for each in found.comparisons}) > 1 or not self._is_a_trial(found, varying):
            return None
        # Of effects that could stand in for each other, the one that enters as it is, and then the later: so the
        # earliest treatment is the reference, whatever the order of the arms.
        candidates = np.flatnonzero(varying)
        order = candidates[np.lexsort((-candidates, np.abs(np.log(np.abs(slopes[:, varying]).max(axis=0))).round(4)))]
        levels = np.array([np.isin(np.arange(len(evidence)), each.rows) for each in found.comparisons], float)
        effects = np.sort(order[independent(outside(unit_rows(slopes[:, order].T), row_basis(levels)))])
        treatment = slopes[:, effects].sum(axis=1)
        parts = tuple(self._of_effect(found, effect, varying, treatment) for effect in effects.tolist())
        if not parts:
            return None
        return replace(
            parts[0],
            multiples=np.sum([part.multiples for part in parts], axis=0),
            acts_on=[part.acts_on[0] for part in parts],
            linked=all(part.linked for part in parts),
            parameters=len(parts) + len(found.comparisons),
            parts=parts if len(parts) > 1 else (),
        )

    def _effects(self, found: ArmLayout, varying: Mask) -> Mask:
        """Of the parameters that differ between the arms, those that are not just adjusted for.

        They are the ones that the study reads, with their variables' other elements, and that no covariate multiplies.
        """
        labels = self.graph.nodes.labels(found.parameters)
        variables = np.array([label.partition("[")[0] for label in labels], str)
        read = np.isin(variables, variables[self._decisive[found.parameters] & varying])
        sizes = np.abs(found.slopes)
        plain = (np.isclose(sizes, sizes.max(axis=0), atol=0) | (sizes == 0)).all(axis=0)
        # An effect that the study does not read is still the reference of one that it does.
        opposite = ((found.slopes < 0) & (found.slopes[:, varying & read] > 0).any(axis=1, keepdims=True)).any(axis=0)
        for kept in (read | (opposite & plain), plain):
            if (varying & kept).any():
                varying = varying & kept
        return varying

    def _is_a_trial(self, found: ArmLayout, effects: Mask) -> bool:
        """Whether it is the difference between the arms that matters, and not their level."""
        graph, baselines = self.graph, [each.baseline for each in found.comparisons]
        shared = graph.ancestors(graph.parents_of(~graph.mask(found.estimands.observations)))
        own_baseline, unread_baseline = not shared[baselines].any(), not self._decisive[baselines].any()
        shared_effect = bool(shared[found.parameters[effects]].any())
        has_control = any((~found.slopes[each.rows][:, effects].any(axis=1)).any() for each in found.comparisons)
        if own_baseline and unread_baseline and (has_control or shared_effect):
            return True
        # With no control arm, the effects alone can move every arm.
        alike = ~np.any([_varies(found.slopes[each.rows]) for each in found.comparisons], axis=0)
        columns = effects | (alike & has_control)
        arms = found.slopes[:, columns][[rows[0] for rows in equal_rows(found.slopes[:, columns])]]
        for reading in self._readings(found):
            signs = _signs(arms, reading[:, columns])
            if (np.count_nonzero(signs, axis=1) > 1).any():
                return bool(_opposed(signs, evenly=not has_control).any())
        return (own_baseline and shared_effect) or (has_control and unread_baseline)

    def _of_effect(self, found: ArmLayout, effect: int, effects: Mask, treatment: Array) -> BiasTarget:
        """`treatment` is least in the reference arm."""
        estimands, column = found.estimands, found.slopes[:, effect]
        comparison = next(each for each in found.comparisons if _varies(column[each.rows]))
        rows, link, evidence = comparison.rows, comparison.link, estimands.observations
        reference = rows[treatment[rows].argmin()]
        arm = rows[np.abs(column[rows] - column[reference]).argmax()]
        step = column[arm] - column[reference]
        contrast = difference(found.slopes[arm], found.slopes[reference]) * np.sign(step) * effects
        if formula := found.formula(contrast):
            return BiasTarget.of_formula(evidence, link, (column / abs(step)).round(9), formula)
        # An effect may be multiplied by data, such as a dose or an SD.
        elsewhere = Estimands(self.graph, evidence, ordinary_point(self.graph, SPREADS[1] / 2))
        again = elsewhere.slopes.of_evidence(evidence, found.parameters[[effect]], fixing=True)[:, 0]
        name = self.graph.nodes.label(found.parameters[effect])
        if name and np.allclose(again * link.slope(elsewhere.values), column, atol=0):
            return BiasTarget(evidence, link, column, [name], linked=True)
        treated = np.flatnonzero(column * column[np.abs(column).argmax()] > 0)
        if not len(untreated := np.setdiff1d(rows, treated)):
            treated, untreated = arm[None], reference[None]
        return _against(estimands, link, treated, untreated)

    def _between_parameters(self, found: ArmLayout) -> BiasTarget | None:
        """A trial in which each arm has a parameter of its own."""
        estimands, arms = found.estimands, equal_rows(found.slopes)
        if len(arms) < 2 or len(set(estimands.scales)) > 1:
            return None
        arms.sort(key=lambda rows: np.flatnonzero(found.slopes[rows[0]]).max(initial=0))
        signs = [_signs(found.slopes[[rows[0] for rows in arms]], reading) for reading in self._readings(found)]
        telling = [each for each in signs if (np.count_nonzero(each, axis=1) > 1).any()]
        if not (telling and len(opposed := telling[0][_opposed(telling[0], evenly=True)])):
            return None
        # A quantity such as `treated - control` says which side is the reference. A decision does not.
        compared, scale = np.flatnonzero(opposed.any(axis=0)), estimands.scales[0]
        stated = [each[0] for each in signs[1:] if _opposed(each, evenly=True)[0] and each[0, compared].min() < 0]
        first = int(compared[stated[0][compared].argmin()] if stated else compared[0])
        # Each reading that has the reference in it sets some arms against it: a stratum or an outcome each.
        sides = [
            (np.flatnonzero(row == -row[first]), np.flatnonzero(row == row[first])) for row in opposed if row[first]
        ]
        parts = tuple(_against(estimands, scale, *(joined([arms[k] for k in side]) for side in pair)) for pair in sides)
        treated, reference = (np.unique(joined([arms[k] for pair in sides for k in pair[side]])) for side in (0, 1))
        whole = _against(estimands, scale, np.setdiff1d(treated, reference), reference)
        return replace(whole, parameters=len(arms), parts=parts if len(parts) > 1 else ())

    def _through_nodes(self, estimands: Estimands) -> BiasTarget | None:
        """A vector's means; or else those at which the source meets the other evidence, if they share a scale."""
        evidence = estimands.observations
        if len(evidence) == 1:
            return None
        if len(means := _means(estimands)):
            nodes = {name_of(self.graph, slot): slot for slot in means.tolist()}
            scale, count = Scale.IDENTITY, len(means)
        else:
            split = plan(Jacobian(self.graph, estimands.point), SplitRequest("", "source", evidence))
            if len(scales := set(split.copies.values())) != 1:
                return None
            nodes, scale, count = split.nodes, scales.pop(), len(split.copies) + split.private
        whole = BiasTarget(evidence, scale, np.ones(len(evidence)), list(nodes), False, count, nodes)
        parts = tuple(replace(whole, acts_on=[name], nodes={name: slot}) for name, slot in nodes.items())
        return replace(whole, parts=parts if len(parts) > 1 else ())


def _varies(slopes: Array) -> Mask:
    return np.array(difference(slopes, slopes[:1]).any(axis=0), bool)


def _signs(arms: Array, readings: Array) -> Array:
    """(reading, arm): which way each reading moves with each arm's estimate. Both are slopes in the parameters."""
    used = arms.any(axis=0)
    sizes = np.abs(arms[:, used]).max(axis=0)
    weights = np.linalg.lstsq((arms[:, used] / sizes).T, np.nan_to_num(readings[:, used] / sizes).T)[0].T
    return np.sign(weights) * (np.abs(weights) > 1e-6 * np.abs(weights).max(axis=1, initial=0, keepdims=True))


def _opposed(signs: Array, evenly: bool) -> Mask:
    """Whether each reading rises with some arms and falls with others; if `evenly`, with as many."""
    rising, falling = (signs > 0).sum(axis=1), (signs < 0).sum(axis=1)
    return np.asarray((rising > 0) & (rising == falling if evenly else falling > 0), bool)


def _means(estimands: Estimands) -> Index:
    """The unknown nodes that are the means of multivariate normal or t observations; none if they are anything else."""
    graph, found = estimands.graph, []
    for part in graph.evidence:
        law, rows = part.rows.block.law, part.rows.where(graph.mask(estimands.observations))
        if len(rows) and not (isinstance(law.distribution, Symmetric) and expected_value(part).operation is INPUT):
            return joined([])
        if len(rows):
            found.append(rows.block.inputs[int(expected_value(part).number)][rows.numbers])
    means = np.unique(joined(found))
    return means[~graph.nodes.known[means]]


def _against(estimands: Estimands, scale: Scale, treated: Index, reference: Index) -> BiasTarget:
    multiples = np.isin(np.arange(len(estimands.observations)), treated).astype(float)
    name = " against ".join(estimands.describe(rows) for rows in (treated, reference))
    return BiasTarget(estimands.observations, scale, multiples, [name], parameters=2)


def _common(estimands: Estimands, found: ArmLayout | None) -> BiasTarget:
    """One shift in every observation."""
    evidence, scale = estimands.observations, estimands.scales[0]
    multiples = np.ones(len(evidence))
    if found and len(equal_rows(found.slopes)) == 1:
        slopes = found.slopes[0]
        # The total time to some events, or the number of trials that they took, estimates their rate.
        waiting = isinstance(estimands.laws[0].distribution, Gamma | NegativeBinomial | Geometric)
        sign = -1 if waiting and (slopes <= 0).all() else 1
        if formula := found.formula(sign * slopes):
            return BiasTarget.of_formula(evidence, scale, sign * multiples, formula)
    return BiasTarget(evidence, scale, multiples, [estimands.describe(np.arange(len(evidence)))])
