"""The two sides of a split: their summaries, and the direct side's posterior under Jeffreys's prior."""

from typing import TypedDict

import numpy as np
from scipy import special

from consilience.analysis.posterior import weighted
from consilience.engine.graph.graph import Evidence
from consilience.engine.graph.jacobian import Jacobian
from consilience.engine.graph.nodes import Nodes
from consilience.engine.graph.patterns.estimands import Scale, scale_of_law, scales_of_nodes
from consilience.language.distributions.jeffreys import JeffreysPosterior
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import inputs_of
from consilience.language.maths.terms import INPUT, Term

ENDS = (0.025, 0.5, 0.975)

Side = TypedDict("Side", {"mean": float, "mcse": float, "sd": float, "q2.5": float, "median": float, "q97.5": float})


def sides(columns: list[Array]) -> list[Side]:
    """A side for each row, from an array for each of its values."""
    return [
        {"mean": mean, "mcse": error, "sd": sd, "q2.5": lower, "median": median, "q97.5": upper}
        for mean, error, sd, lower, median, upper in np.column_stack(np.broadcast_arrays(*columns)).tolist()
    ]


def sides_of_draws(values: Array, weights: Array) -> list[Side]:
    return sides(
        [
            *weighted.mean_and_error(values, weights),
            weighted.sd(values, weights),
            *weighted.quantiles(values, weights, ENDS),
        ]
    )


def resolution(direct: Side, indirect: Side, scale: Scale) -> float:
    """The standard error of the sides' difference on the unbounded scale, going by their longer tails."""
    with np.errstate(all="ignore"):
        own, rest = (
            np.diff(scale.unbounded(np.array([s["q2.5"], s["median"], s["q97.5"]]))) for s in (direct, indirect)
        )
        return float(np.hypot(own, rest[::-1]).max() / special.ndtri(ENDS[-1]))


def resolution_of_draws(differences: Array) -> float:
    with np.errstate(all="ignore"):
        return float(np.diff(np.quantile(differences, ENDS)).max() / special.ndtri(ENDS[-1]))


def no_side() -> Side:
    return sides([np.array([np.nan])] * 6)[0]


def has_reference_posterior(evidence: Evidence, nodes: Nodes) -> bool:
    """Whether it has a closed form. If so the distribution's first argument is split, and if not the observation."""
    law = evidence.rows.block.law
    if (posterior := law.distribution.jeffreys) is None or evidence.kind != "measured" or law.renormalised:
        return False
    size = inputs_of(posterior.size(*law.arguments)) if posterior.needs_known_size else ()
    return all(nodes.known[evidence.rows.block.inputs[k]].all() for k in size)


def reference_posterior(evidence: Evidence) -> JeffreysPosterior:
    """That of evidence which `has_reference_posterior`."""
    posterior = evidence.rows.block.law.distribution.jeffreys
    assert posterior is not None
    return posterior


def are_spreads(slopes: Jacobian, evidence: Index, nodes: Index) -> Mask:
    """Whether each moves none of the evidence's means. An SD does not, even where it multiplies a standard normal."""
    graph = slopes.graph
    if (standard := graph.top_level & ~graph.free).any():
        slopes = Jacobian(graph, np.where(standard, 0, slopes.point))
    still = np.count_nonzero(slopes.of_evidence(evidence, nodes, fixing=True), axis=0) == 0
    # No slope passes through a discrete parameter, or into a user's own likelihood.
    tricks = graph.mask(joined([part.rows.slots for part in graph.evidence if part.kind == "trick"]))
    labels = np.flatnonzero(graph.discrete & graph.informed(graph.full_weights()))
    return still & ~graph.ancestors(joined([labels, graph.parents_of(tricks)]))[nodes]


def reference_scales(slopes: Jacobian, evidence: Index, nodes: Index) -> list[Scale]:
    """The scale of each node's reference prior: the evidence's, if it estimates it directly. An SD is no share."""
    graph, found = slopes.graph, scales_of_nodes(slopes.graph, nodes, slopes.point)
    for number in np.flatnonzero(are_spreads(slopes, evidence, nodes)):
        if found[number] is Scale.LOGIT:
            found[number] = Scale.LOG
    for part in graph.evidence:
        law, rows = part.rows.block.law, part.rows.where(graph.mask(evidence))
        if has_reference_posterior(part, graph.nodes) and law.arguments[0].operation is INPUT:
            for number in np.flatnonzero(np.isin(nodes, rows.block.inputs[int(law.arguments[0].number)][rows.numbers])):
                found[number] = scale_of_law(law)
    return found


def reference_terms(evidence: Evidence) -> tuple[Term, Term, Term, Term]:
    """The node; the direct side's probability below it; the smallest expected count; and the total or variance."""
    posterior, arguments = reference_posterior(evidence), evidence.rows.block.law.arguments
    below = posterior.cdf(evidence.value, *arguments)
    return arguments[0], below, posterior.least_expected_count(*arguments), posterior.size(*arguments)


def reference_posteriors(evidence: Evidence, y: Array, size: Array) -> list[Side]:
    """The direct side of each observation. `size` is the mean of the last of the `reference_terms`."""
    posterior = reference_posterior(evidence)
    mean, variance = posterior.moments(y, size)
    return sides([mean, 0 * y, np.sqrt(variance), *(posterior.quantile(p, y, size) for p in ENDS)])
