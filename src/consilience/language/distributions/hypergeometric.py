"""Fisher's non-central hypergeometric distribution: one cell of a 2 by 2 table, given its margins."""

from typing import ClassVar

from consilience.language.distributions.base import POSITIVE, WHOLE, Derived, Distribution, Inverted
from consilience.language.distributions.counts import Summed
from consilience.language.maths import special as m
from consilience.language.maths.loops import series
from consilience.language.maths.terms import Term, Value, choose

_series = series(
    "hypergeometric",
    lambda k, n1, n2, drawn, log_odds: m.log((n1 - k) * (drawn - k) / ((k + 1) * (n2 - drawn + k + 1))) + log_odds,
    (None, None, None, m.real_stride),
)


def _log_weight(y: Term, n1: Term, n2: Term, drawn: Term, odds: Term) -> Term:
    return m.log_choose(n1, y) + m.log_choose(n2, drawn - y) + y * m.log(odds)


class Hypergeometric(Summed, Inverted, names=("dhyper.jags",)):
    meaning = "events in the first of two groups, given the events in both"
    arguments: ClassVar = {"first group": WHOLE, "second group": WHOLE, "events": WHOLE, "odds ratio": POSITIVE}

    def support(self, n1: Term, n2: Term, drawn: Term, odds: Term) -> tuple[Term, Term]:
        return m.maximum(0, drawn - n2), m.minimum(n1, drawn)

    def log_relative_sum(self, first: Term, last: Term, n1: Term, n2: Term, drawn: Term, odds: Term) -> Term:
        return _series(first, last, n1, n2, drawn, m.log(odds))

    def _log_total(self, *arguments: Term) -> Term:
        least, most = self.support(*arguments)
        return _log_weight(least, *arguments) + self.log_relative_sum(least, most, *arguments)

    def log_density(self, y: Term, *arguments: Term) -> Term:
        return _log_weight(y, *arguments) - self._log_total(*arguments)

    def mean(self, n1: Term, n2: Term, drawn: Term, odds: Term) -> Value:
        # Since y C(n1, y) = n1 C(n1 - 1, y - 1), the weighted sum is a smaller table's total.
        ratio = m.exp(self._log_total(n1 - 1, n2, drawn - 1, odds) - self._log_total(n1, n2, drawn, odds))
        return choose((n1 > 0) & (drawn > 0), n1 * odds * ratio, 0)


class HypergeometricByMargins(Derived, names=("dhyper.openbugs",)):
    meaning = "events in one group, given the events and the number of subjects in both groups together"
    arguments: ClassVar = {"group": WHOLE, "events": WHOLE, "subjects": WHOLE, "odds ratio": POSITIVE}
    parent, discrete = Hypergeometric(), True

    def parent_arguments(self, n1: Term, drawn: Term, subjects: Term, odds: Term) -> tuple[Value, ...]:
        return n1, subjects - n1, drawn, odds


class EitherHypergeometric(Distribution, names=("dhyper",)):
    meaning = "dhyper.jags or dhyper.openbugs, whichever alone fits the data; refused if both do"
    arguments: ClassVar = Hypergeometric.arguments
    discrete = True
    readings = (Hypergeometric(), HypergeometricByMargins())
