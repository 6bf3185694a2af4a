"""Simulated results of trials, pooled by inverse variances, and ways to read back what a figure draws."""

import math
from itertools import combinations, permutations

import numpy as np
from matplotlib.text import Text

Z = 1.959964


def summary(centre, sd):
    ends = {"q2.5": centre - Z * sd, "median": centre, "q97.5": centre + Z * sd}
    return {"mean": centre + 0.01, "sd": sd, **ends, "mcse": 0.004, "median_mcse": 0.005}


def own_estimate(treatment, comparator, estimate, se, corrected=False):
    ends = {"estimate": estimate, "se": se, "lower": estimate - Z * se, "upper": estimate + Z * se}
    return {"treatment": treatment, "comparator": comparator, **ends, "corrected": corrected}


def meta_analysis(trials=5, treatments=("Placebo", "Drug"), measure="odds ratio", better="lower", name="Trial {}"):
    """Treatment k has the effect -k / 4. The first trials each compare one with the reference; the rest are random."""
    rng, truth, studies = np.random.default_rng(1), {each: -k / 4 for k, each in enumerate(treatments)}, {}
    for number in range(trials):
        drawn = sorted(rng.choice(len(treatments), 2, replace=False))
        second, first = (treatments[k] for k in ((0, number + 1) if number + 1 < len(treatments) else drawn))
        se = rng.uniform(0.1, 0.6)
        studies[name.format(number + 1)] = {
            "reports": "binary",
            "arms": {second: {"events": 20 + number, "total": 100}, first: {"events": 10 + number, "total": 120}},
            "estimates": [own_estimate(first, second, rng.normal(truth[first] - truth[second], se), se)],
            "covariates": {"Age": float(rng.uniform(40, 70))},
            "subgroup": ("Young", "Old")[number % 2],
            "weight": 1 / (se**2 + 0.04) if len(treatments) == 2 else math.nan,
        }
    whole = sum(trial["weight"] for trial in studies.values())
    for trial in studies.values():
        trial["weight"] /= whole
    effects = {each: {} for each in treatments}
    for first, second in permutations(treatments, 2):
        centre, count = truth[first] - truth[second], sum({first, second} == set(t["arms"]) for t in studies.values())
        effects[first][second] = summary(centre, 0.1) | {"predictive": summary(centre, 0.3), "trials": count}
    return {
        "measure": measure,
        "model": "random",
        "reference": treatments[0],
        "control": treatments[0],
        "better": better,
        "treatments": list(treatments),
        "studies": studies,
        "other_evidence": [],
        "uninformed": {},
        "effects": effects,
        "heterogeneity": summary(0.2, 0.05),
    }


def with_checks(analysis):
    """The results with ranks, a regression and every check."""
    names, studies, effects = analysis["treatments"], analysis["studies"], analysis["effects"]
    count, rng = len(names), np.random.default_rng(2)
    order = rng.normal([effects[name].get(names[0], {"median": 0})["median"] for name in names], 0.3, (500, count))
    ranks = order.argsort(axis=1).argsort(axis=1)
    analysis["ranks"] = {
        name: {
            "mean": own.mean() + 1,
            "sucra": 1 - own.mean() / (count - 1),
            "probabilities": (np.bincount(own, minlength=count) / len(own)).tolist(),
            "probabilities_mcse": [0.01] * count,
        }
        for name, own in zip(names, ranks.T, strict=True)
    }
    lines = {}
    for name in names[1:]:
        median = effects[name][names[0]]["median"] + np.array([-0.15, 0, 0.15])
        lines[name] = {
            "x": [40, 55, 70],
            "median": list(median),
            "lower": list(median - 0.2),
            "upper": list(median + 0.2),
        }
    analysis["covariates"] = {"Age": summary(0.01, 0.004) | {"centre": 55, "lines": lines}}
    for second, first in combinations(names, 2):
        if (effect := effects[first][second])["trials"]:
            sides = {"direct": summary(effect["median"] - 0.2, 0.2), "indirect": summary(effect["median"] + 0.3, 0.4)}
            effect["split"] = sides | {"p": 0.26, "p_adjusted": 0.52}
    own = [{"trial": name, **trial["estimates"][0]} for name, trial in studies.items()]
    points = [
        each | {"centred": each["estimate"] - effects[each["treatment"]][each["comparator"]]["median"]} for each in own
    ]
    analysis["small_study_effects"] = {"points": points, "p": 0.31}
    analysis["models"] = {
        model: {"points": [each | {"deviance": rng.gamma(shape), "deviance_mcse": 0.02} for each in own]}
        for model, shape in (("common", 3), ("random", 1.5), ("unrelated", 1))[: 3 if count > 2 else 2]
    }
    analysis["without"] = {
        each["trial"]: {
            "effects": {name: summary(effects[name][names[0]]["median"] + k / 500, 0.12) for name in names[1:]},
            "shift": {"value": k / len(own), "se": 0.01},
            "moved": [each["treatment"], each["comparator"]],
            "best": names[-1],
        }
        for k, each in enumerate(own)
    }
    lower = {"value": -0.5, "se": 0.01, "to": names[0], "verified": True}
    upper = {"value": math.nan, "se": math.nan, "to": "", "verified": False}
    rows = [each | {"reach": 4.6, "lower": lower, "upper": upper, "sensitive": Z * each["se"] > 0.5} for each in own]
    analysis["thresholds"] = {"best": names[-1], "trials": rows, "comparisons": [rows[0] | {"trial": ""}]}
    return analysis


def accuracy(studies=6, name="Study {}"):
    rng, rows, turn = np.random.default_rng(3), {}, np.linspace(0, 2 * np.pi, 40)
    for number in range(studies):
        size = 20 * (1 + number % 9)
        tp, tn = int(rng.binomial(size, 0.85)), int(rng.binomial(2 * size, 0.7))
        shares = {"sensitivity": tp / size, "specificity": tn / size / 2}
        rows[name.format(number + 1)] = {"tp": tp, "fn": size - tp, "tn": tn, "fp": 2 * size - tn} | {
            key: [share, share - 0.1, min(share + 0.08, 1)] for key, share in shares.items()
        }

    def region(radius):
        return {"sensitivity": list(0.85 + radius * np.sin(turn)), "specificity": list(0.7 + radius * np.cos(turn))}

    points = [{"estimate": 2 + k / 10, "centred": k / 10, "se": 0.1 + k / 50} for k in range(min(studies, 12))]
    return {
        "studies": rows,
        "sensitivity": summary(0.85, 0.02) | {"predictive": summary(0.85, 0.06)},
        "specificity": summary(0.7, 0.02) | {"predictive": summary(0.7, 0.06)},
        "credible_region": region(0.04),
        "predictive_region": region(0.12),
        "curve": {"sensitivity": [0.7, 0.85, 0.92], "specificity": [0.85, 0.7, 0.55]},
        "small_study_effects": {"points": points, "slope": 5.0, "p": 0.0001},
    }


def artist(axes, label):
    (found,) = [each for each in axes.get_children() if each.get_label() == label]
    return found


def spans(axes, label):
    """(row, 2): the left and right of each of a collection's shapes, from the top down."""
    return np.array(
        [(path.vertices[:, 0].min(), path.vertices[:, 0].max()) for path in artist(axes, label).get_paths()]
    )


def ticks(axes, which="x"):
    axis = getattr(axes, f"{which}axis")
    return {label.get_text(): place for label, place in zip(axis.get_ticklabels(), axis.get_ticklocs(), strict=True)}


def words(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_text()]


def text_rows(figure):
    """The lines of a figure's table, each from left to right, by their heights."""
    rows = {}
    for text in sorted(figure.axes[0].texts, key=lambda text: text.get_position()[0]):
        rows.setdefault(round(text.get_position()[1], 6), []).append(text.get_text())
    return dict(sorted(rows.items()))


def misplaced(figure):
    """The texts that leave the figure, and the pairs that overlap."""
    texts = list(figure.texts)
    for axes in figure.axes:
        texts += axes.texts
        texts += axes.get_legend().get_texts() if axes.get_legend() else []
        for axis in (axes.xaxis, axes.yaxis):
            texts += [axis.label, *axis.get_ticklabels()] if axes.axison and axis.get_visible() else []
    texts = [text for text in texts if text.get_text() and text.get_visible()]
    boxes = np.array([text.get_window_extent().padded(-1).extents for text in texts])
    outside = (boxes[:, :2] < 0).any(axis=1) | (boxes[:, 2:] > figure.bbox.size).any(axis=1)
    meet = (boxes[:, None, :2] < boxes[None, :, 2:]).all(axis=2)
    pairs = [(texts[a].get_text(), texts[b].get_text()) for a, b in np.argwhere(np.triu(meet & meet.T, 1))]
    return [texts[number].get_text() for number in np.flatnonzero(outside)] + pairs
