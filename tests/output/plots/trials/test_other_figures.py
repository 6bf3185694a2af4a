"""The network, the ranks and the figures of the checks show their results' numbers."""

import math

import numpy as np
import pytest
from drawn import Z, accuracy, artist, meta_analysis, spans, summary, text_rows, ticks, with_checks, words
from matplotlib.path import Path

from consilience.output.plots import trials as figures

NAMES = ("Placebo", "A", "B", "C")


@pytest.fixture
def pair():
    return with_checks(meta_analysis(8))


@pytest.fixture
def network():
    return with_checks(meta_analysis(14, NAMES))


def test_the_network_shows_each_treatments_people_and_each_comparisons_trials(network):
    ground = figures.network_charts(network)[0].figure().axes[0]
    nodes, lines = artist(ground, "nodes"), artist(ground, "lines")
    people = np.array(
        [sum(t["arms"].get(name, {"total": 0})["total"] for t in network["studies"].values()) for name in NAMES]
    )
    assert nodes.get_sizes() / nodes.get_sizes().max() == pytest.approx(people / people.max())
    places = np.asarray(nodes.get_offsets())
    for name, place in zip(NAMES, places, strict=True):
        assert (
            min(
                ground.texts, key=lambda text: math.dist(text.get_position(), place) if text.get_text() in NAMES else 99
            ).get_text()
            == name
        )
    numbers = [text for text in ground.texts if text.get_text().isdigit()]
    counts = []
    for (start, end), number in zip(lines.get_segments(), numbers, strict=True):
        first, second = (NAMES[np.abs(places - each).sum(axis=1).argmin()] for each in (start, end))
        counts.append(network["effects"][first][second]["trials"])
        spot = number.get_position()
        assert int(number.get_text()) == counts[-1]
        assert math.dist(start, spot) + math.dist(spot, end) == pytest.approx(math.dist(start, end))
    assert sum(counts) == 14
    assert lines.get_linewidths() / np.array(counts) == pytest.approx(lines.get_linewidths()[0] / counts[0])


def test_nodes_count_trials_if_any_arm_has_no_size(network):
    network["studies"]["Trial 1"]["arms"]["A"] = {}
    (chart,) = figures.network_charts(network)
    assert "number of trials" in chart.caption and not any("n =" in text for text in words(chart.draw()))


def test_ranks_run_from_the_best_and_the_shaded_share_is_the_sucra(network):
    bars, curves = (chart.figure().axes[1:] for chart in figures.rank_charts(network))
    assert [axes.get_label() for axes in bars] == ["C", "B", "A", "Placebo"]
    for separate, cumulative in zip(bars, curves, strict=True):
        rank = network["ranks"][separate.get_label()]
        heights, edges, _ = separate.patches[0].get_data()
        assert heights[::2] == pytest.approx(rank["probabilities"])
        assert edges.reshape(-1, 2).mean(axis=1) == pytest.approx([1, 2, 3, 4])
        heights, edges, _ = cumulative.patches[0].get_data()
        assert heights @ np.diff(edges) / np.ptp(cumulative.get_xlim()) == pytest.approx(rank["sucra"])


def test_direct_indirect_and_network_estimates_share_an_axis_and_a_conflict_is_marked(network):
    network["effects"]["B"]["Placebo"]["split"] |= {"p": 0.002, "p_adjusted": 0.012}
    network["effects"]["C"]["Placebo"]["split"] = {"reason": "There is no indirect evidence."}
    (chart,) = figures.split_charts(network)
    figure = chart.figure()
    _, axes = figure.axes
    assert spans(axes, "direct intervals")[1] == pytest.approx([-0.7 - Z * 0.2, -0.7 + Z * 0.2])
    assert spans(axes, "estimate intervals")[1] == pytest.approx([-0.2 - Z * 0.4, -0.2 + Z * 0.4])
    assert spans(axes, "pooled")[1].mean() == pytest.approx(-0.5)
    marked = [cells for cells in text_rows(figure).values() if cells[-1].startswith("!")]
    assert marked == [["B against Placebo", "Indirect", "0.82 (0.37 to 1.79)", "0.002", "! 0.012"]]
    assert "C against Placebo" not in words(figure) and "Not drawn: 1 comparison" in chart.caption


def test_deviances_are_matched_by_trial_and_arm_and_the_outlier_is_named(network):
    for model, fit in network["models"].items():
        for number, point in enumerate(fit["points"]):
            point["deviance"] = 6 if (model, number) == ("random", 2) else 0.5 + number / 10
    network["models"]["unrelated"]["points"].reverse()
    axes = figures.deviance_charts(network)[0].figure().axes[1]
    _, usual, apart = axes.lines[:3]
    assert usual.get_xdata() == pytest.approx(usual.get_ydata()) and apart.get_xydata().tolist() == [[6, 0.7]]
    assert "consistency" in axes.get_xlabel() and "unrelated" in axes.get_ylabel()
    assert [text.get_text() for text in axes.texts] == ["Trial 3, C"]


def test_the_funnels_contours_are_about_no_effect_and_its_limits_about_the_pooled_one(pair):
    axes = figures.funnel_charts(pair)[0].figure().axes[1]
    own = [[each["estimate"], each["se"]] for each in pair["small_study_effects"]["points"]]
    assert artist(axes, "Study").get_xydata().tolist() == own and axes.yaxis_inverted()
    x, se = artist(axes, "95% limits").get_data()
    assert np.abs(np.array(x) + 0.25) == pytest.approx(Z * np.array(se))
    for label, z in (("p from 0.05 to 0.1", 1.645), ("p from 0.01 to 0.05", 1.960), ("p under 0.01", 2.576)):
        band = Path(artist(axes, label).get_xy())
        assert band.contains_points([(0.3 * z * share, 0.3) for share in (-1.01, -0.99, 0.99, 1.01)]).tolist() == [
            True,
            False,
            False,
            True,
        ]


def test_a_networks_funnel_is_centred_on_each_comparison(network):
    network["small_study_effects"] |= {"treatment": "A", "comparator": "Placebo"}
    figure = figures.funnel_charts(network)[0].figure()
    axes, points = figure.axes[1], network["small_study_effects"]["points"]
    own = [each["centred"] for each in points if (each["treatment"], each["comparator"]) == ("A", "Placebo")]
    assert artist(axes, "A against Placebo").get_xdata().tolist() == own and not axes.patches
    assert sum(len(line.get_xdata()) for line in axes.lines if line.get_marker() != "None") == 14
    assert "Test of asymmetry in A against Placebo only: p = 0.31." in words(figure)


def test_deeks_line_is_the_weighted_regression():
    results = accuracy()
    for point, error in zip(results["small_study_effects"]["points"], (0.3, -0.2, 0.1, 0.4, -0.5, 0), strict=True):
        point["estimate"] += error
    y, x = np.array([(each["estimate"], each["se"]) for each in results["small_study_effects"]["points"]]).T
    slope, intercept = np.polyfit(x, y, 1, w=1 / x)
    results["small_study_effects"]["slope"] = slope
    figure = figures.accuracy_funnel_charts(results)[0].figure()
    across, down = artist(figure.axes[1], "Regression").get_data()
    assert across == pytest.approx(intercept + slope * down) and "Test of asymmetry: p < 0.001." in words(figure)


def test_bubbles_are_the_trials_own_estimates_with_areas_by_precision(pair):
    axes = figures.bubble_charts(pair)[0].figure().axes[1]
    own = np.array(
        [
            (t["covariates"]["Age"], t["estimates"][0]["estimate"], t["estimates"][0]["se"])
            for t in pair["studies"].values()
        ]
    )
    bubbles = artist(axes, "trials")
    assert np.asarray(bubbles.get_offsets()) == pytest.approx(own[:, :2])
    assert bubbles.get_sizes() * own[:, 2] ** 2 == pytest.approx(bubbles.get_sizes()[0] * own[0, 2] ** 2)
    assert artist(axes, "line").get_ydata() == pytest.approx([-0.4, -0.25, -0.1])
    band = artist(axes, "band").get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((-0.6, 0.1))


def test_bubbles_of_proportions_are_on_the_links_scale(pair):
    pair |= {"measure": "proportion", "pooled": summary(0.2, 0.03), "studies": dict(list(pair["studies"].items())[:2])}
    pair["covariates"]["Age"]["lines"] = {"pooled": pair["covariates"]["Age"]["lines"]["Drug"]}
    for trial, events in zip(pair["studies"].values(), (0, 5), strict=True):
        trial["arms"], trial["estimates"][0]["estimate"] = {"": {"events": events, "total": 20}}, events / 20
    axes = figures.bubble_charts(pair)[0].figure().axes[1]
    assert artist(axes, "trials").get_offsets()[:, 1].tolist() == pytest.approx(np.log([0.5 / 20.5, 5 / 15]))
    assert ticks(axes, "y")["50%"] == pytest.approx(0)


def test_leaving_out_shows_the_most_influential_first_against_the_same_statistic(pair):
    pair["without"]["Trial 1"] = {"reason": "It did not converge."}
    (chart,) = figures.leave_one_out_charts(pair)
    figure = chart.figure()
    assert [text for text in words(figure) if text.startswith("Trial")] == [f"Trial {k}" for k in range(8, 1, -1)]
    medians = [-0.25 + k / 500 for k in range(7, 0, -1)]
    assert artist(figure.axes[1], "estimate").get_offsets()[:, 0].tolist() == pytest.approx(medians)
    assert spans(figure.axes[1], "guide")[0] == pytest.approx([-0.25, -0.25]) and "Not drawn: 1" in chart.caption


def test_a_trial_that_alone_ties_a_treatment_to_the_network_comes_first(network):
    network["without"]["Trial 2"] |= {"lost": ["B"]}
    figure = figures.leave_one_out_charts(network)[0].figure()
    assert [text for text in words(figure) if text.startswith("Trial")][:2] == ["Trial 2", "Trial 14"]
    assert "No estimate of B" in words(figure)
    assert spans(figure.axes[1], "estimate intervals")[1] == pytest.approx([0, 13 / 14])


def test_evidence_that_understates_an_effect_has_its_threshold_above_the_estimate(pair, network):
    assert [chart.name for chart in figures.threshold_charts(pair)] == ["trial-thresholds"]
    (row,) = network["thresholds"]["comparisons"]
    row |= {"estimate": -0.25, "se": 0.2, "sensitive": True, "reach": 0.3}
    row["lower"] = {"value": -0.25, "se": 0.01, "to": "Placebo", "verified": False}
    figure = figures.threshold_charts(network)[0].figure()
    axes = figure.axes[1]
    assert spans(axes, "range")[0] == pytest.approx([-0.55, 0])
    assert spans(axes, "estimate intervals")[0] == pytest.approx([-0.25 - Z * 0.2, -0.25 + Z * 0.2])
    assert ["A against Placebo", "! 0.78 (0.53 to 1.15)", "Over about 1.00: Placebo"] in text_rows(figure).values()


def test_what_rests_on_the_prior_is_not_drawn(pair, network):
    pair["covariates"]["Age"]["rests_on_prior"] = True
    assert figures.bubble_charts(pair) == []
    effects = {"effects": {"A": summary(-0.5, 0.2)}}
    network["subgroups"] = {"Young": effects, "Old": effects | {"uninformed": {"A": "no events"}}}
    figure = figures.effects_charts(network)[1].figure()
    assert ["Old ‡", "Not estimable"] in text_rows(figure).values()
    assert len(spans(figure.axes[1], "estimate intervals")) == 1


def test_roc_space_has_the_false_positive_rate_across():
    results = accuracy()
    axes = figures.roc_charts(results)[0].figure().axes[1]
    own = [(t["fp"] / (t["fp"] + t["tn"]), t["tp"] / (t["tp"] + t["fn"])) for t in results["studies"].values()]
    assert np.asarray(artist(axes, "Study").get_offsets()) == pytest.approx(np.array(own))
    assert artist(axes, "Summary point").get_xydata()[0] == pytest.approx([0.3, 0.85])
    assert artist(axes, "Summary ROC curve").get_xdata() == pytest.approx([0.15, 0.3, 0.45])
    for label, radius in (("95% credible region", 0.04), ("95% predictive region", 0.12)):
        assert np.hypot(*(artist(axes, label).get_xy() - (0.3, 0.85)).T) == pytest.approx(radius)
