"""Our sampler, on the study in this folder. It is given an ESS, and finds its own length of chain."""

import numpy as np

from consilience.analysis.problem.problem import pose
from consilience.engine.density.density import Density, Program
from consilience.engine.sampling.fit import Goal, sample
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers
from consilience.inputs.study.reading import open_study
from peers.children import protocol


def main() -> None:
    _, seed, quantities = protocol.orders()
    problem = pose(open_study("study.toml"))
    program, weights = Program(problem.graph), problem.graph.full_weights()
    # Native code is made on first use, and kept.
    Density(program, weights)
    slots = np.array([problem.quantities[name] for name in quantities])

    def draw(ess: int) -> np.ndarray:
        fit = sample(program, weights, slots, Goal(ess), Seeds((seed,)), Workers(protocol.CORES))
        protocol.answer(converged=bool(fit.converged))
        return fit.draws_of(slots)

    protocol.serve(draw, resumes=False)


if __name__ == "__main__":
    main()
