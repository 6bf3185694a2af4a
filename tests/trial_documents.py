"""Hand-made results of trials, with normal posteriors, for testing what is said of them without a fit."""

import math
from itertools import combinations, permutations

from scipy import stats

Z = stats.norm.ppf(0.975)


def between(lower, median, upper, converged=True):
    sd = (upper - lower) / (2 * Z)
    errors = dict.fromkeys(("mcse", "sd_mcse", "median_mcse"), sd / 60) | dict.fromkeys(
        ("q2.5_mcse", "q97.5_mcse"), sd / 25
    )
    mixing = {"ess": 3600.0, "ess_tail": 3000.0, "rhat": 1.0, "converged": converged, "heavy_tail": False}
    return {"mean": median, "sd": sd, "q2.5": lower, "median": median, "q97.5": upper, **errors, **mixing}


def normal(mean, sd, converged=True):
    return between(mean - Z * sd, mean, mean + Z * sd, converged)


def spread(sd=(0.01, 0.1, 0.3), i2=(0.01, 0.1, 0.4), freedom=12):
    return between(*sd) | {"freedom": freedom} | ({"i2": between(*i2)} if freedom else {})


GREAT = spread((0.39, 0.65, 1.2), (0.8, 0.92, 0.98))


def _record(arms):
    estimates = [
        {"treatment": b, "comparator": a, "estimate": -0.5, "se": 0.3, "lower": -1.1, "upper": 0.1, "corrected": False}
        for a, b in combinations(arms, 2)
    ]
    data = {name: {"events": 10.0 + k, "total": 100.0} for k, name in enumerate(arms)}
    about = {"covariates": {}, "subgroup": "", "risk_of_bias": "", "weight": 0.1}
    return {"reports": "binary", "arms": data, "estimates": estimates, **about}


def meta_analysis(effects, designs=None, sd=0.2, heterogeneity=None, model="random", **changes):
    """`effects` are by treatment, the reference first. By default every pair is compared by two trials."""
    names = list(effects)
    designs = designs or [pair for pair in combinations(names, 2) for _ in range(2)]
    heterogeneity = heterogeneity or spread()
    found = {
        "measure": "odds ratio",
        "model": model,
        "reference": names[0],
        "better": "",
        "treatments": names,
        "categories": [],
        "likelihood": "binomial, with the logit link",
        "priors": {"effect": "Normal(0, 100²)", "heterogeneity": "Uniform(0, 5)"},
        "assumptions": [],
        "nodes": {"effect": "effect"},
        "studies": {f"Trial {k}": _record(arms) for k, arms in enumerate(designs, 1)},
        "other_evidence": [],
        "uninformed": {},
        "effects": {name: {} for name in names},
    }
    wider = math.hypot(sd, heterogeneity["median"])
    for a, b in permutations(names, 2):
        mean = effects[a] - effects[b]
        row = normal(mean, sd) | {"p_below": {"value": 0.5 * math.erfc(mean / sd / 2**0.5), "se": 0.004}}
        row["trials"] = sum(a in arms and b in arms for arms in designs)
        if model == "random":
            row["predictive"] = normal(mean, wider)
            row["p_below_new"] = {"value": 0.5 * math.erfc(mean / wider / 2**0.5), "se": 0.004}
        found["effects"][a][b] = row
    return found | ({"heterogeneity": heterogeneity} if model == "random" else {}) | changes


def pairwise(trials=13, effect=-0.76, **changes):
    return meta_analysis({"Placebo": 0, "Drug": effect}, [("Placebo", "Drug")] * trials, **changes)


def network(**changes):
    return meta_analysis({"Placebo": 0, "A": -0.2, "B": -0.9}, **changes)


def split(p, adjusted=None, detectable=0.7):
    sides = {"direct": normal(1.4, 0.4), "indirect": normal(0.16, 0.06), "difference": normal(1.24, 0.4)}
    tests = {"p": p, "p_mcse": 0.001, "p_adjusted": adjusted or min(1, 3 * p), "detectable": detectable}
    return sides | tests | {"trials": ["Trial 1", "Trial 2"]}


def with_splits(analysis, *splits):
    """The splits go to the direct comparisons in order; any others have no indirect evidence."""
    left = list(splits)
    for a, b in combinations(analysis["treatments"], 2):
        effect = analysis["effects"][b][a]
        effect["split"] = left.pop(0) if left and effect["trials"] else {"reason": "No other trials join them."}
    return analysis


def model_fit(dic, **more):
    errors = dict.fromkeys(("residual_deviance_mcse", "pD_mcse", "DIC_mcse"), 0.2)
    return {"residual_deviance": dic - 15, "pD": 15.0, "DIC": dic, "observations": 26, **errors, **more}


def ranks(**chances):
    """From each treatment's probabilities by rank."""
    found = {}
    for name, own in chances.items():
        mean, places = sum(k * p for k, p in enumerate(own, 1)), [k for k, p in enumerate(own, 1) if p > 0.025]
        found[name] = {
            "mean": mean,
            "median": round(mean),
            "lower": min(places),
            "upper": max(places),
            "sucra": (len(own) - mean) / (len(own) - 1),
            "best": own[0],
            "probabilities": list(own),
            "probabilities_mcse": [0.005] * len(own),
        } | dict.fromkeys(("mean_mcse", "sucra_mcse", "best_mcse"), 0.005)
    return found


def left_out(mean, sd, shift, best=""):
    own = {"mean": mean, "median": mean, "sd": sd, "q2.5": mean - Z * sd, "q97.5": mean + Z * sd, "mcse": 0.004}
    return {"effects": {"Drug": own}, "shift": {"value": shift, "se": 0.02}, "moved": ["Drug", "Placebo"], "best": best}


def thresholds(value, se=0.2, verified=True):
    none = {"value": math.nan, "se": math.nan, "to": "", "verified": False}
    found = {"value": value, "se": 0.004, "to": "Placebo", "verified": verified}
    row = {"trial": "", "treatment": "Drug", "comparator": "Placebo", "estimate": -0.76, "se": se, "reach": 4.6}
    row |= {"lower": found, "upper": none, "sensitive": abs(value) < Z * se}
    return {"best": "Drug", "lead": {"value": 0.76, "se": 0.004}, "trials": [], "comparisons": [row]}


def accuracy(studies=14, sd=(0.8, 1.3, 2.2)):
    record = {"tp": 45.0, "fp": 20.0, "fn": 5.0, "tn": 130.0}
    record |= {"sensitivity": [0.9, 0.78, 0.97], "specificity": [0.87, 0.8, 0.92]}
    return {
        "model": "random",
        "priors": {"sensitivity": "Normal(0, 100²) for its logit"},
        "nodes": {"sensitivity": "sensitivity", "specificity": "specificity"},
        "studies": {f"Study {k}": record for k in range(studies)},
        "other_evidence": [],
        "sensitivity": between(0.85, 0.93, 0.97) | {"predictive": between(0.4, 0.93, 0.99)},
        "specificity": between(0.7, 0.78, 0.85) | {"predictive": between(0.42, 0.78, 0.95)},
        "positive_likelihood_ratio": between(3.2, 4.2, 5.8),
        "negative_likelihood_ratio": between(0.04, 0.09, 0.19),
        "diagnostic_odds_ratio": between(24, 46, 105),
        "credible_region": {"sensitivity": [0.85, 0.97, 0.93], "specificity": [0.85, 0.7, 0.85]},
        "heterogeneity": {
            "sensitivity": between(*sd),
            "specificity": between(*sd),
            "correlation": between(-0.95, -0.7, -0.2),
        },
    }


def document(outcome=None, converged=True, tests=None, **outcomes):
    about = {"title": "Trials", "credit": "", "currency": "", "quantities": [], "labels": {}, "glossary": {}}
    sampling = {"chains": 4, "draws": 1000, "warmup": 500, "parameters": 28, "summed": 0, "stepped": 0, "thinning": 1}
    found = {
        "format": 2,
        "seed": 1,
        "versions": {"consilience": "0"},
        "study": about | {"sources": {}},
        "converged": converged,
        "messages": [],
        "warnings": [],
        "summary": {},
        "sampling": sampling | {"divergences": 0, "stages": 1, "target_ess": 1000},
    }
    trials = {"outcome": outcome} if outcome else outcomes
    return found | ({"trials": trials} if trials else {}) | ({"accuracy": tests} if tests else {})
