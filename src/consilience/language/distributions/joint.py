"""Distributions of vectors and matrices, or with a vector for an argument.

The graph writes each as the laws of single elements, so sampling, prediction and criticism need know no others.
"""

from dataclasses import dataclass

from consilience.language.syntax import Signature


@dataclass(frozen=True)
class Joint(Signature):
    """A joint distribution's names, arguments and meaning. Its writer is in `engine/graph/binding/joint/`."""

    names: tuple[str, ...]
    arguments: tuple[str, ...]
    meaning: str

    @property
    def name(self) -> str:
        return self.names[0]


JOINT = {
    name: entry
    for entry in (
        Joint(("dcat",), ("weights",), "one of 1 to K, in proportion to the weights"),
        Joint(
            ("ddirch", "ddirich"),
            ("shapes",),
            "Dirichlet, of a vector or a table; a shape of 0 in the data makes that element 0",
        ),
        Joint(("dinterval",), ("t", "cut points"), "how many cut points lie below t; observed, it censors t"),
        Joint(("dmnorm",), ("means", "precision matrix"), "multivariate normal, by its precision"),
        Joint(("dmnorm.vcov",), ("means", "covariance matrix"), "multivariate normal"),
        Joint(
            ("dmstate",),
            ("state before", "time", "rate matrix"),
            "the state of a continuous-time Markov process after that time; each row of rates adds up to 0",
        ),
        Joint(("dmt",), ("locations", "precision matrix", "degrees of freedom"), "multivariate Student t"),
        Joint(
            ("dmulti", "dmultinom"),
            ("weights", "total"),
            "multinomial, of a vector or a table, in proportion to the weights",
        ),
        Joint(("dnormmix",), ("means", "precisions", "weights"), "a mixture of normal distributions"),
        Joint(("dordered.logit",), ("location", "cut points"), "P(y ≤ k) = ilogit(cut[k] - location)"),
        Joint(("dordered.probit",), ("location", "cut points"), "P(y ≤ k) = phi(cut[k] - location)"),
        Joint(("dpick",), ("probability", "first", "second"), "the first value with this probability, else the second"),
        Joint(("dround",), ("t", "digits"), "t to that many decimal places; observed, it censors t"),
        Joint(("dsample",), ("weights", "size"), "ones for a weighted sample without replacement, zeros for the rest"),
        Joint(("dscaled.wishart",), ("scales", "degrees of freedom"), "a precision matrix whose SDs are half-t"),
        Joint(("dsum",), ("part", "..."), "the sum of the parts; observed, it ties them together"),
        Joint(("dwish",), ("R", "degrees of freedom"), "Wishart, with mean (degrees of freedom) × inverse(R)"),
        Joint(("sum",), ("parts", "..."), "as dsum, over all the elements of its arguments"),
    )
    for name in entry.names
}
