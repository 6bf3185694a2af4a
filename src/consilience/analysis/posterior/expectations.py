"""Posterior means of what each observation's law says, accumulated without keeping the draws."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from consilience.engine.diagnostics import BatchMeans
from consilience.engine.graph.graph import Evidence
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.engine.sampling.fit import Fit
from consilience.language.maths.arrays import Array, Mask, joined
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.special import exp
from consilience.language.maths.terms import Term, as_term

# Larger problems are thinned, down to the fewest draws; the Monte Carlo errors then show it.
MAX_EVALUATIONS = 20_000_000
MIN_DRAWS = 1000
MAX_KEPT_VALUES = 10_000_000


@dataclass(frozen=True)
class Expectations:
    """The `means` of named terms, by row. `fitted_draws` is (row, draw)."""

    evidence: Evidence
    means: dict[str, BatchMeans]
    fitted_draws: Array


def fitted_value(evidence: Evidence) -> Term:
    """The observation's expected value. A truncated law's has no simple form, and is not given."""
    law = evidence.rows.block.law
    return as_term(math.nan if law.renormalised else law.distribution.mean(*law.arguments))


def tail_probability(evidence: Evidence) -> Term:
    """The mid-p of a replicate's falling below the observation. All values within censoring bounds are tied."""
    law = evidence.rows.block.law
    if evidence.kind == "measured":
        return law.mid_p(evidence.value)
    return law.up_to(law.upper) - exp(law.log_probability()) / 2


def expectations(fit: Fit, chosen: Mask, terms_of: Callable[[Evidence], dict[str, Term]]) -> list[Expectations]:
    graph = fit.chains.density.graph
    parts = [Evidence(rows, part.kind) for part in graph.evidence if len(rows := part.rows.where(chosen))]
    count = max(1, sum(len(part.rows) for part in parts))
    draws = fit.chains.flat[:, :: math.ceil(fit.chains.flat.shape[1] / max(MIN_DRAWS, MAX_EVALUATIONS // count))]
    total = draws.shape[1]
    stride = math.ceil(total / max(200, MAX_KEPT_VALUES // count))
    terms = [terms_of(part) for part in parts]
    found = [
        Expectations(
            part,
            {name: BatchMeans(len(part.rows), total) for name in named},
            np.empty((len(part.rows), math.ceil(total / stride))),
        )
        for part, named in zip(parts, terms, strict=True)
    ]
    simulation = Simulation(graph, fit.chains.density.parameters, joined([part.rows.parents for part in parts]))
    for section, values in simulation.chunks(draws, at_random((fit.seeds / "expectations").generator())):
        fit.workers.check()
        kept = slice(math.ceil(section.start / stride), math.ceil(section.stop / stride))
        for result, named in zip(found, terms, strict=True):
            rows = result.evidence.rows
            fitted, *others = (
                np.broadcast_to(value, (len(rows), section.stop - section.start))
                for value in evaluate([fitted_value(result.evidence), *named.values()], rows.reader(values))
            )
            result.fitted_draws[:, kept] = fitted[:, -section.start % stride :: stride]
            for name, value in zip(named, others, strict=True):
                result.means[name].add(section, value)
    return found
