"""A bias in a source, and how it is added to the model."""

from dataclasses import dataclass, field

import numpy as np

from consilience.engine.graph.arms import Formula
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.scales import Scale
from consilience.engine.graph.surgery import Surgery
from consilience.language.maths.arrays import Array, Index, joined, slots_of


@dataclass(frozen=True)
class Target:
    """The bias moves what each observation of the `evidence` estimates by its multiple of the bias, on the `scale`.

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
    parts: tuple["Target", ...] = ()
    within: Scale | None = None
    links: tuple[Scale, ...] = ()
    aside: Index = field(default_factory=lambda: joined([]))

    @classmethod
    def of_formula(cls, evidence: Index, link: Scale, multiples: Array, formula: Formula) -> "Target":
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
