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
    "trials": Work(
        "Dias S, Sutton AJ, Ades AE, Welton NJ",
        "Evidence synthesis for decision making 2: a generalized linear modeling framework for pairwise and network "
        "meta-analysis of randomized controlled trials",
        "Medical Decision Making 2013;33:607-617",
    ),
    "regression": Work(
        "Dias S, Sutton AJ, Welton NJ, Ades AE",
        "Evidence synthesis for decision making 3: heterogeneity - subgroups, meta-regression, bias, and "
        "bias-adjustment",
        "Medical Decision Making 2013;33:618-640",
    ),
    "unrelated": Work(
        "Dias S, Welton NJ, Sutton AJ, Caldwell DM, Lu G, Ades AE",
        "Evidence synthesis for decision making 4: inconsistency in networks of evidence based on randomized "
        "controlled trials",
        "Medical Decision Making 2013;33:641-656",
    ),
    "designs": Work(
        "Higgins JPT, Jackson D, Barrett JK, Lu G, Ades AE, White IR",
        "Consistency and inconsistency in network meta-analysis: concepts and models for multi-arm studies",
        "Research Synthesis Methods 2012;3:98-110",
    ),
    "node-splitting": Work(
        "Dias S, Welton NJ, Caldwell DM, Ades AE",
        "Checking consistency in mixed treatment comparison meta-analysis",
        "Statistics in Medicine 2010;29:932-944",
    ),
    "side-splitting": Work(
        "White IR", "Network meta-analysis", "Stata Journal 2015;15(4). doi:10.1177/1536867X1501500403"
    ),
    "glmm": Work(
        "Stijnen T, Hamza TH, Özdemir P",
        "Random effects meta-analysis of event outcome in the framework of the generalized linear mixed model with "
        "applications in sparse data",
        "Statistics in Medicine 2010;29:3046-3067",
    ),
    "i-squared": Work(
        "Higgins JPT, Thompson SG",
        "Quantifying heterogeneity in a meta-analysis",
        "Statistics in Medicine 2002;21:1539-1558",
    ),
    "prediction": Work(
        "Higgins JPT, Thompson SG, Spiegelhalter DJ",
        "A re-evaluation of random-effects meta-analysis",
        "Journal of the Royal Statistical Society, Series A 2009;172:137-159",
    ),
    "turner-2012": Work(
        "Turner RM, Davey J, Clarke MJ, Thompson SG, Higgins JPT",
        "Predicting the extent of heterogeneity in meta-analysis, using empirical data from the Cochrane Database of "
        "Systematic Reviews",
        "International Journal of Epidemiology 2012;41:818-827",
    ),
    "turner-2015": Work(
        "Turner RM, Jackson D, Wei Y, Thompson SG, Higgins JPT",
        "Predictive distributions for between-study heterogeneity and simple methods for their application in "
        "Bayesian meta-analysis",
        "Statistics in Medicine 2015;34:984-998",
    ),
    "rhodes": Work(
        "Rhodes KM, Turner RM, Higgins JPT",
        "Predictive distributions were developed for the extent of heterogeneity in meta-analyses of continuous "
        "outcome data",
        "Journal of Clinical Epidemiology 2015;68:52-60",
    ),
    "sucra": Work(
        "Salanti G, Ades AE, Ioannidis JPA",
        "Graphical methods and numerical summaries for presenting results from multiple-treatment meta-analysis: an "
        "overview and tutorial",
        "Journal of Clinical Epidemiology 2011;64:163-171",
    ),
    "thresholds": Work(
        "Phillippo DM, Dias S, Ades AE, Didelez V, Welton NJ",
        "Sensitivity of treatment recommendations to bias in network meta-analysis",
        "Journal of the Royal Statistical Society, Series A 2018;181:843-867",
    ),
    "egger": Work(
        "Egger M, Davey Smith G, Schneider M, Minder C",
        "Bias in meta-analysis detected by a simple, graphical test",
        "BMJ 1997;315:629-634",
    ),
    "harbord": Work(
        "Harbord RM, Egger M, Sterne JAC",
        "A modified test for small-study effects in meta-analyses of controlled trials with binary endpoints",
        "Statistics in Medicine 2006;25:3443-3457",
    ),
    "peters": Work(
        "Peters JL, Sutton AJ, Jones DR, Abrams KR, Rushton L",
        "Comparison of two methods to detect publication bias in meta-analysis",
        "JAMA 2006;295:676-680",
    ),
    "deeks": Work(
        "Deeks JJ, Macaskill P, Irwig L",
        "The performance of tests of publication bias and other sample size effects in systematic reviews of "
        "diagnostic test accuracy was assessed",
        "Journal of Clinical Epidemiology 2005;58:882-893",
    ),
    "bivariate": Work(
        "Chu H, Cole SR",
        "Bivariate meta-analysis of sensitivity and specificity with sparse data: a generalized linear mixed model "
        "approach",
        "Journal of Clinical Epidemiology 2006;59:1331-1332",
    ),
    "hsroc": Work(
        "Rutter CM, Gatsonis CA",
        "A hierarchical regression approach to meta-analysis of diagnostic test accuracy evaluations",
        "Statistics in Medicine 2001;20:2865-2884",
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
