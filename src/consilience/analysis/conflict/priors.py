"""Which priors say enough for the data to contradict them."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from consilience.analysis.evidence.rank import in_span
from consilience.analysis.evidence.splits import SplitRequest, name_of
from consilience.analysis.synthesis.priors import placed_in, pressed_sides, width_ratio
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.density.transforms import unbounded_density
from consilience.engine.graph.blocks import Rows, Stochastic, all_rows
from consilience.language.distributions.continuous import Symmetric
from consilience.language.distributions.elements import LogOdds
from consilience.language.maths.arrays import Array, Mask
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.special import softplus
from consilience.language.maths.terms import input_term

# A prior falls away on a side if its log density this far into the tail is this much below that at its median.
TAIL, FALL = 0.005, 0.5
# A prior is swamped if the posterior is this much narrower, unless that lies this many SDs out.
SWAMPED, CONTRADICTED = 0.1, 3
# One whose parameter the data do not identify is split only if the posterior has moved by this many of its SDs.
MOVED = 1


def informative_priors(synthesis: Synthesis) -> Iterator[SplitRequest]:
    graph, rank = synthesis.graph, synthesis.rank
    candidates = synthesis.fit.chains.density.informed & graph.free & ~graph.discrete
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
    places = np.quantile(priors, [TAIL, 0.5, 1 - TAIL], axis=1, method="inverted_cdf").T
    read = rows.reader(lambda slots: point[slots, None])
    log_densities = evaluate([own, other], lambda position: places if position == x.number else read(position))
    with np.errstate(all="ignore"):
        falls = np.all(
            [(each := np.broadcast_to(h, places.shape)) < each[:, 1:2] - FALL for h in log_densities], axis=0
        )
    return falls[:, 0], falls[:, 2]
