"""The sides of a split are on a real axis, which only rows of one scale share."""

import numpy as np
import pytest
from drawn import misplaced, spans, ticks, words
from scipy.special import logit

from consilience.output.plots.sides import plot_sides


def split(node, direct, indirect, scale="log odds"):
    sides = [dict(zip(("q2.5", "median", "q97.5"), ends, strict=True)) for ends in (direct, indirect)]
    row = {"kind": "source", "nodes": [node], "p": 0.3, "p_adjusted": 0.6, "suspect": False, "by_node": {}}
    return row | {"scale": scale, "direct": sides[0], "indirect": sides[1]}


def test_only_proportions_and_elements_of_one_variable_share_an_axis():
    rows = {
        "Survey": split("prevalence", (0.01, 0.02, 0.04), (0.002, 0.005, 0.01)),
        "Trial 1": split("delta[1]", (0.1, 0.4, 0.7), (0.2, 0.5, 0.9)),
        "Register": split("uptake", (0.5, 0.7, 0.9), (0.3, 0.6, 0.8)),
        "Trial 2": split("delta[2]", (-1, 0, 1), (-0.5, 0.5, 2)),
        "Weight": split("mu", (-1, 0.2, 1), (-0.4, 0.5, 2), "additive"),
        "B against A": split("B against A", (-1, 0, 1), (0, 1, 2)) | {"comparison": ["B", "A"]},
    }
    _, shares, effects, means = plot_sides(rows).axes
    assert spans(shares, "direct intervals") == pytest.approx(logit([[0.01, 0.04], [0.5, 0.9]]))
    assert all(place == pytest.approx(logit(float(label))) for label, place in ticks(shares).items())
    assert spans(effects, "estimate intervals").tolist() == [[0.2, 0.9], [-0.5, 2]]
    assert spans(means, "direct intervals").tolist() == [[-1, 1]]
    assert all(len(ticks(axes)) > 2 for axes in (shares, effects, means))


def test_rows_that_a_shared_axis_would_squash_get_their_own():
    rows = {
        "Small": split("mu[1]", (-0.02, 0, 0.02), (0, 0.03, 0.05), "additive"),
        "Large": split("mu[2]", (-900, -500, -100), (-700, -400, 0), "additive"),
    }
    figure = plot_sides(rows)
    assert len(figure.axes) == 3 and {"mu[1]", "mu[2]"} <= set(words(figure))
    assert all(np.ptp(spans(axes, "direct intervals")) > np.ptp(axes.get_xlim()) / 3 for axes in figure.axes[1:])


def test_the_node_that_differs_most_is_drawn_under_its_whole_name():
    row, node = split("effect[A]", (0, 1, 2), (0, 1, 2)), "mean of effect[Standard of care]"
    row["by_node"] = {"effect[A]": dict(row), node: split(node, (3, 4, 5), (0, 1, 2)) | {"p": 0.001}}
    figure = plot_sides({"Trial": row})
    assert spans(figure.axes[1], "direct intervals").tolist() == [[3, 5]] and node in " ".join(words(figure))


def test_every_item_of_the_prenatal_example_can_be_read(prenatal):
    figure = prenatal.plot("direct-indirect")
    assert misplaced(figure) == []
    assert sum(len(spans(axes, "direct intervals")) for axes in figure.axes[1:]) == 12
    for axes in figure.axes[1:]:
        widths = [np.ptp(spans(axes, f"{mark} intervals"), axis=1) for mark in ("direct", "estimate")]
        assert np.max(widths, axis=0).min() > 0.05 * np.ptp(axes.get_xlim())
