"""Each distribution of one value, with SciPy's version of it."""

import numpy as np
from scipy import stats

from consilience.language.distributions import scalar_distribution


class HalfStudentPrecision(stats.rv_continuous):
    def _pdf(self, x, freedom):
        return stats.t.pdf(x**-0.5, freedom) * x**-1.5

    def _cdf(self, x, freedom):
        return 2 * stats.t.sf(x**-0.5, freedom)

    def _ppf(self, p, freedom):
        return stats.t.isf(p / 2, freedom) ** -2

    def _stats(self, freedom):
        return np.inf, np.inf, np.nan, np.nan


# BUGS's arguments, and what they mean in SciPy. An int is a count. Words after a name tell its cases apart.
CASES = {
    "dnorm": ((1.0, 0.25), lambda m, t: stats.norm(m, t**-0.5)),
    "dt": ((1.0, 4.0, 5.0), lambda m, t, k: stats.t(k, m, t**-0.5)),
    "dlogis": ((2.0, 4.0), lambda m, r: stats.logistic(m, 1 / r)),
    "ddexp": ((0.7, 2.0), lambda m, r: stats.laplace(m, 1 / r)),
    "dlnorm": ((0.5, 3.0), lambda m, t: stats.lognorm(t**-0.5, scale=np.exp(m))),
    "dgamma": ((2.5, 3.0), lambda a, r: stats.gamma(a, scale=1 / r)),
    "dchisqr": ((3.0,), stats.chi2),
    "dexp": ((2.0,), lambda r: stats.expon(scale=1 / r)),
    "dweib": ((2.0, 0.25), lambda v, r: stats.weibull_min(v, scale=r ** (-1 / v))),
    "dpar": ((3.0, 2.0), lambda a, c: stats.pareto(a, scale=c)),
    "dbeta": ((2.0, 0.7), stats.beta),
    "dunif": ((1.0, 3.0), lambda a, b: stats.uniform(a, b - a)),
    "dbin": ((0.3, 20), lambda p, n: stats.binom(n, p)),
    "dbern": ((0.3,), stats.bernoulli),
    "dpois": ((6.5,), stats.poisson),
    "dnegbin": ((0.4, 6.5), lambda p, r: stats.nbinom(r, p)),
    "dgen.gamma": ((2.5, 3.0, 0.8), lambda a, r, b: stats.gengamma(a, b, scale=1 / r)),
    "dweib3": ((2.0, 0.25, 1.5), lambda v, r, s: stats.weibull_min(v, s, r ** (-1 / v))),
    "dgev": ((1.0, 2.0, 0.2), lambda m, s, e: stats.genextreme(-e, m, s)),
    "dgev bounded": ((1.0, 2.0, -0.2), lambda m, s, e: stats.genextreme(-e, m, s)),
    "dgpar": ((1.0, 2.0, 0.2), lambda m, s, e: stats.genpareto(e, m, s)),
    "dgpar bounded": ((1.0, 2.0, -0.2), lambda m, s, e: stats.genpareto(e, m, s)),
    "df": ((3.0, 7.0), stats.f),
    "df placed": ((3.0, 7.0, 1.0, 4.0), lambda n, k, m, t: stats.f(n, k, m, t**-0.5)),
    "dscaled.gamma": ((2.0, 3.0), lambda s, k: HalfStudentPrecision(a=0)(k, scale=s**-2)),
    "dnchisqr": ((3.0, 2.5), stats.ncx2),
    "dnt": ((0.8, 4.0, 5.0), lambda m, t, k: stats.nct(k, m * t**0.5, scale=t**-0.5)),
    "dtriang": ((1.0, 2.0, 5.0), lambda a, b, c: stats.triang((b - a) / (c - a), a, c - a)),
    "dtrap": (
        (1.0, 3.5, 4.5, 8.0),
        lambda a, b, c, d: stats.trapezoid((b - a) / (d - a), (c - a) / (d - a), a, d - a),
    ),
    "dgeom0": ((0.2,), lambda p: stats.geom(p, -1)),
    "dgeom1": ((0.2,), stats.geom),
    "dzipf": ((2.2,), stats.zipf),
    "dbetabin": ((2.0, 3.5, 20), lambda a, b, n: stats.betabinom(n, a, b)),
    "dhyper.jags": ((30, 20, 25, 1.8), lambda a, b, k, psi: stats.nchypergeom_fisher(a + b, a, k, psi)),
    "dhyper.openbugs": ((30, 25, 50, 1.8), lambda a, k, n, psi: stats.nchypergeom_fisher(n, a, k, psi)),
}


def name_of(case):
    return case.split()[0]


def entry_of(case):
    return scalar_distribution(name_of(case), len(CASES[case][0]))


def nudged(arguments):
    """BUGS text in which unknowns u[] scale each argument but the counts, a value for u, and the arguments there."""
    free = [k for k, value in enumerate(arguments) if isinstance(value, float)]
    written, moved, point = list(map(str, arguments)), list(arguments), np.array([0.05, -0.03, 0.1, 0.02])[: len(free)]
    for position, k in enumerate(free):
        written[k] += f" * exp(u[{position + 1}])"
        moved[k] *= np.exp(point[position])
    return ", ".join(written), point, moved
