"""Split a loop: fit the model with an inconsistency between the direct evidence and the rest."""

import numpy as np

from consilience.analysis.conflict.loops import EvidenceLoop
from consilience.analysis.conflict.splitting import SplitResult, no_test
from consilience.analysis.evidence import sides
from consilience.analysis.posterior import tails, weighted
from consilience.analysis.posterior.draws import Draws
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.graph.empty_cells import empty_cells, open_ended
from consilience.engine.graph.scales import Scale
from consilience.engine.graph.surgery import Surgery
from consilience.engine.sampling.chains import CHAINS
from consilience.engine.sampling.fit import Goal
from consilience.engine.sampling.workers import contained
from consilience.errors import InputError
from consilience.language.maths.arrays import Index


def split_loop(synthesis: Synthesis, loop: EvidenceLoop, aside: Index, goal: Goal) -> SplitResult:
    """The inconsistency has a flat prior, which a little added to each count makes Jeffreys's."""
    graph, names, direct = synthesis.graph, [loop.name], np.setdiff1d(loop.direct, aside)
    if len(aside) and not loop.is_closed(aside):
        return no_test("Nothing is left to compare.", names)
    if open_ended(graph)[direct].all():
        return no_test(f"The direct evidence limits {loop.name} on one side only.", names)
    surgery, target, aside = Surgery(graph), loop.target, np.union1d(aside, loop.aside)
    inconsistency = surgery.parameter(Scale.IDENTITY, int(direct[0]))
    target.graft(surgery, inconsistency)
    surgery.add_pseudo_counts(direct, target.parameters / len(direct) / 2)
    # If only empty cells close the loop, the indirect side has no limit either, and needs its own half of an event.
    empty = np.setdiff1d(synthesis.observations[empty_cells(graph)[synthesis.observations]], np.union1d(direct, aside))
    if len(empty) and not loop.is_closed(np.union1d(aside, empty)):
        surgery.add_pseudo_counts(empty, 1 / len(empty) / 2)
    inits = np.full((CHAINS, surgery.nodes.size), np.nan)
    inits[:, inconsistency] = 0
    seeds = synthesis.seeds / "loop" / loop.name / ascii(aside.tolist())
    try:
        with contained():
            fit = synthesis.fit.of_graph(surgery.finish(), aside, np.array([inconsistency]), goal, seeds, list(inits))
    except InputError as failure:
        return no_test(f"The refit failed: {failure.args[0]}", names, converged=False)
    if not fit.converged:
        return no_test("The refit did not converge.", names, converged=False)
    draws = Draws.of(fit.chains, 8 * synthesis.most_draws)
    (gaps,), (scale, indirect) = draws.nodes(np.array([inconsistency])), loop.quantity(draws)
    found = no_test("", names)
    found["direct"], found["indirect"] = sides.sides_of_draws(
        np.array([scale.bounded(scale.unbounded(indirect) + gaps), indirect]), draws.equal_weights
    )
    found["method"], (found["p"], found["extrapolated"]) = "refit", tails.two_sided(gaps, len(gaps))
    found["p_mcse"] = float(weighted.jackknife_error(lambda kept: tails.two_sided(gaps[kept], len(kept))[0], len(gaps)))
    found["scale"] = str(loop.link if scale is Scale.IDENTITY else scale)
    found["resolution"] = sides.resolution_of_draws(gaps)
    return found
