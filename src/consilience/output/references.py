"""The works that a methods section can cite, numbered in the order in which it cites them."""

from typing import NamedTuple


class Work(NamedTuple):
    authors: str
    title: str
    place: str


WORKS = {
    "synthesis": Work(
        "Ades AE, Cliffe S",
        "Markov chain Monte Carlo estimation of a multi-parameter decision model: consistency of evidence, "
        "and the accurate assessment of uncertainty",
        "Medical Decision Making 2002;22:359-371",
    ),
    "bugs": Work(
        "Lunn DJ, Thomas A, Best N, Spiegelhalter D",
        "WinBUGS - a Bayesian modelling framework: concepts, structure, and extensibility",
        "Statistics and Computing 2000;10:325-337",
    ),
    "nuts": Work(
        "Hoffman MD, Gelman A",
        "The No-U-Turn sampler: adaptively setting path lengths in Hamiltonian Monte Carlo",
        "Journal of Machine Learning Research 2014;15:1593-1623",
    ),
    "slice": Work("Neal RM", "Slice sampling", "Annals of Statistics 2003;31:705-767"),
    "cut": Work("Plummer M", "Cuts in Bayesian graphical models", "Statistics and Computing 2015;25:37-43"),
    "rhat": Work(
        "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner P-C",
        "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of MCMC",
        "Bayesian Analysis 2021;16:667-718",
    ),
    "strips": Work("Jackson CH", "Displaying uncertainty with shading", "The American Statistician 2008;62:340-347"),
    "dic": Work(
        "Spiegelhalter DJ, Best NG, Carlin BP, van der Linde A",
        "Bayesian measures of model complexity and fit",
        "Journal of the Royal Statistical Society, Series B 2002;64:583-639",
    ),
    "psis": Work(
        "Vehtari A, Simpson D, Gelman A, Yao Y, Gabry J",
        "Pareto smoothed importance sampling",
        "Journal of Machine Learning Research 2024;25(72):1-58",
    ),
    "bridge": Work(
        "Meng X-L, Wong WH",
        "Simulating ratios of normalizing constants via a simple identity: a theoretical exploration",
        "Statistica Sinica 1996;6:831-860",
    ),
    "splits": Work(
        "Presanis AM, Ohlssen D, Spiegelhalter DJ, De Angelis D",
        "Conflict diagnostics in directed acyclic graphs, with applications in Bayesian evidence synthesis",
        "Statistical Science 2013;28:376-397",
    ),
    "step-down": Work(
        "Westfall PH, Young SS",
        "Resampling-based multiple testing: examples and methods for p-value adjustment",
        "New York: Wiley; 1993",
    ),
    "holm": Work(
        "Holm S",
        "A simple sequentially rejective multiple test procedure",
        "Scandinavian Journal of Statistics 1979;6:65-70",
    ),
    "false-discovery": Work(
        "Benjamini Y, Hochberg Y",
        "Controlling the false discovery rate: a practical and powerful approach to multiple testing",
        "Journal of the Royal Statistical Society, Series B 1995;57:289-300",
    ),
    "power-scaling": Work(
        "Kallioinen N, Paananen T, Bürkner P-C, Vehtari A",
        "Detecting and diagnosing prior and likelihood sensitivity with power-scaling",
        "Statistics and Computing 2024;34:57",
    ),
    "acceptability": Work(
        "Fenwick E, Claxton K, Sculpher M",
        "Representing uncertainty: the role of cost-effectiveness acceptability curves",
        "Health Economics 2001;10:779-787",
    ),
    "evppi": Work(
        "Strong M, Oakley JE, Brennan A",
        "Estimating multiparameter partial expected value of perfect information from a probabilistic "
        "sensitivity analysis sample: a nonparametric regression approach",
        "Medical Decision Making 2014;34:311-326",
    ),
    "evsi": Work(
        "Strong M, Oakley JE, Brennan A, Breeze P",
        "Estimating the expected value of sample information using the probabilistic sensitivity analysis "
        "sample: a fast, nonparametric regression-based method",
        "Medical Decision Making 2015;35:570-583",
    ),
    "precision": Work(
        "Jackson C, Presanis A, Conti S, De Angelis D",
        "Value of information: sensitivity analysis and research design in Bayesian evidence synthesis",
        "Journal of the American Statistical Association 2019;114:1436-1449",
    ),
}


class Citations:
    """The works cited so far. A call with a key of `WORKS` cites one, and returns its number in brackets."""

    def __init__(self) -> None:
        self.cited: list[Work] = []

    def __call__(self, key: str) -> str:
        if WORKS[key] not in self.cited:
            self.cited.append(WORKS[key])
        return f"[{self.cited.index(WORKS[key]) + 1}]"
