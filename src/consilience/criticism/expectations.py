"""Posterior means of what each observation's law says, accumulated without keeping the draws."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from consilience.diagnostics import BatchMeans
from consilience.graph.graph import Evidence
from consilience.graph.simulation import Simulation, at_random
from consilience.maths.arrays import Array, Mask, joined
from consilience.maths.calculus import evaluate
from consilience.maths.terms import Term, as_term
from consilience.sampling.chains import Chains

# Larger problems are thinned, down to the fewest draws; the Monte Carlo errors then show it.
MAX_EVALUATIONS = 20_000_000
FEWEST_DRAWS = 1000
MAX_KEPT_VALUES = 10_000_000


@dataclass(frozen=True)
class Expectations:
    """For each row of `evidence`: the means of named terms, and (row, draw) some draws of the fitted value."""

    evidence: Evidence
    means: dict[str, BatchMeans]
    fitted_draws: Array


def fitted_value(evidence: Evidence) -> Term:
    """The observation's expected value. A truncated law's has no simple form, and is not given."""
    law = evidence.rows.block.law
    return as_term(math.nan if law.truncated and law.bounded else law.distribution.mean(*law.arguments))


def tail_probability(evidence: Evidence) -> Term:
    """The mid-p of a replicate's falling below the observation."""
    return evidence.rows.block.law.mid_p(evidence.value) if evidence.kind == "measured" else as_term(math.nan)


def expectations(chains: Chains, chosen: Mask, terms_of: Callable[[Evidence], dict[str, Term]]) -> list[Expectations]:
    graph = chains.density.graph
    parts = [Evidence(rows, part.kind) for part in graph.evidence if len(rows := part.rows.where(chosen))]
    count = max(1, sum(len(part.rows) for part in parts))
    draws = chains.flat[:, :: math.ceil(chains.flat.shape[1] / max(FEWEST_DRAWS, MAX_EVALUATIONS // count))]
    total = draws.shape[1]
    stride = math.ceil(total / max(200, MAX_KEPT_VALUES // count))
    terms = [terms_of(part) for part in parts]
    means = [{name: BatchMeans(len(p.rows), total) for name in named} for p, named in zip(parts, terms, strict=True)]
    kept: list[list[Array]] = [[] for _ in parts]
    simulation = Simulation(graph, chains.density.parameters, joined([part.rows.parents for part in parts]))
    for section, values in simulation.chunks(draws, at_random((chains.seeds / "expectations").generator())):
        chains.workers.check()
        for part, named, totals, sample in zip(parts, terms, means, kept, strict=True):
            fitted, *results = evaluate([fitted_value(part), *named.values()], part.rows.reader(values))
            for accumulator, result in zip(totals.values(), results, strict=True):
                accumulator.add(section, result)
            fitted = np.broadcast_to(fitted, (len(part.rows), section.stop - section.start))
            sample.append(fitted[:, -section.start % stride :: stride].copy())
    return [
        Expectations(part, totals, np.concatenate(sample, axis=1))
        for part, totals, sample in zip(parts, means, kept, strict=True)
    ]
