"""When what the other evidence says of a node is little but the priors."""

from dataclasses import dataclass

import numpy as np

from consilience.analysis.evidence.rank import spread
from consilience.analysis.posterior import weighted
from consilience.analysis.posterior.draws import Draws
from consilience.analysis.synthesis.priors import width_ratio
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.graph.scales import Scale
from consilience.language.maths.arrays import Array, Index, Mask

# In SDs of the node: how much wider than with all the evidence, and what share of the priors' own.
FAR_WIDER, UNIDENTIFIED_WIDER, UNIDENTIFIED_SHARE = 10, 30, 1 / 3
# A parameter is left to its prior if it is this much wider than with all the evidence, and keeps this much of that.
LOOSENED, SHARE_OF_PRIOR = 3, 0.2
# Under a flat prior, p times the widening cannot be small. Below this, even the wide prediction is contradicted.
CONTRADICTED = 0.01


@dataclass(frozen=True)
class RemainingEvidence:
    """By slot, once some evidence is left out: what the rest bears on, and what it cannot determine.

    A node is `loose` if a parameter above it is identified in name only, and is mostly left to its prior.
    """

    on_data: Mask
    unidentified: Mask
    loose: Mask

    @classmethod
    def of_refit(cls, synthesis: Synthesis, informed: Mask, refit: Draws, aside: Index) -> "RemainingEvidence":
        """What has lost all its data is unidentified. The caller may add what the rank shows."""
        graph, full = refit.graph, synthesis.draws
        common = np.intersect1d(full.given[graph.free[full.given] & informed[full.given]], refit.given)
        before, after = full.nodes(common), refit.nodes(common)
        widened = np.flatnonzero(spread(after) > LOOSENED * spread(before))
        priors = synthesis.priors.nodes(common[widened])
        loose = [
            common[k] for k, prior in zip(widened, priors, strict=True) if width_ratio(prior, after[k]) > SHARE_OF_PRIOR
        ]
        bare = graph.free & ~informed
        # A parameter with no data, whose prior is set aside too, could be anything.
        on_data = graph.descendants(informed) & ~graph.descendants(bare & graph.mask(aside))
        return cls(on_data, graph.descendants(bare), graph.descendants(graph.mask(np.array(loose, np.int64))))

    def is_uninformative(self, slots: Index, p: Array, own: Array, full: Array, prior: Array) -> Mask:
        """Whether each node is left to the priors, from its `widths`: now, with all the evidence, and with none."""
        with np.errstate(all="ignore"):
            widening, share = np.fmax(*(own / full)), own[1] / prior[1]
            weak = self.loose[slots] & (widening > FAR_WIDER)
            lost = self.unidentified[slots] & (~(widening < UNIDENTIFIED_WIDER) | (share > UNIDENTIFIED_SHARE))
            return ~self.on_data[slots] | ((weak | lost) & ~(p * widening < CONTRADICTED))


def widths(values: Array, scale: Scale, weights: Array | None = None) -> Array:
    """(2, row): the SD, and the SD on the unbounded scale, where a prediction that is stuck at zero is wide."""
    weights = np.full(values.shape[1], 1 / values.shape[1]) if weights is None else weights
    return np.array([weighted.sd(values, weights), weighted.sd(scale.unbounded(values), weights)])
