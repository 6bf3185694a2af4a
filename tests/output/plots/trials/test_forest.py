"""Forest plots put each trial and each summary where its numbers say."""

import math

import numpy as np
import pytest
from drawn import Z, accuracy, artist, meta_analysis, own_estimate, spans, summary, text_rows, ticks, with_checks, words

from consilience.output.plots import trials as figures
from consilience.output.plots.canvas import PAGE_HEIGHT
from consilience.output.plots.trials.naming import MAX_PAGES

NETWORK = ("Placebo", "A", "B", "C")


def forest(analysis):
    (chart,) = figures.forest_charts(analysis)
    figure = chart.figure()
    return figure, figure.axes[1]


def row_of(figure, label):
    return next((height, cells) for height, cells in text_rows(figure).items() if cells[0] == label)


def test_trials_and_summaries_share_one_logarithmic_axis():
    analysis = meta_analysis()
    analysis["studies"]["Trial 2"]["estimates"] = [own_estimate("Drug", "Placebo", math.log(0.47), 0.22)]
    figure, axes = forest(analysis)
    own = [trial["estimates"][0] for trial in analysis["studies"].values()]
    assert len(figure.axes) == 2
    assert spans(axes, "trial intervals") == pytest.approx(np.array([[each["lower"], each["upper"]] for each in own]))
    assert artist(axes, "trial").get_offsets()[:, 0].tolist() == pytest.approx([each["estimate"] for each in own])
    assert "1" in ticks(axes) and len(ticks(axes)) > 2
    assert all(place == pytest.approx(math.log(float(label))) for label, place in ticks(axes).items())
    assert spans(axes, "null").tolist() == [[0, 0]]
    diamond = artist(axes, "pooled").get_paths()[0].vertices[:4, 0]
    assert diamond == pytest.approx([-0.25 - Z * 0.1, -0.25, -0.25 + Z * 0.1, -0.25])
    assert spans(axes, "predictive")[0] == pytest.approx([-0.25 - Z * 0.3, -0.25 + Z * 0.3])

    height, cells = row_of(figure, "Trial 2")
    weights = np.array([trial["weight"] for trial in analysis["studies"].values()])
    assert cells == ["Trial 2", "11/120", "21/100", "0.47 (0.31 to 0.72)", f"{weights[1]:.1%}"]
    assert abs(artist(axes, "trial").get_offsets()[1, 1] - height) < 0.05
    areas = artist(axes, "trial").get_sizes()
    assert areas / areas.sum() == pytest.approx(weights)
    assert row_of(figure, "Random effects, 5 trials")[1][1] == "0.78 (0.64 to 0.95)"


def test_a_difference_has_a_linear_axis_and_its_arms_means():
    analysis = meta_analysis(measure="mean difference")
    analysis["studies"]["Trial 1"]["arms"] = {
        "Drug": {"mean": -1.5, "sd": 4.28, "se": 0.44, "total": 95},
        "Placebo": {"mean": 2, "se": 0.5},
    }
    figure, axes = forest(analysis)
    assert all(place == pytest.approx(float(label)) for label, place in ticks(axes).items())
    assert row_of(figure, "Trial 1")[1][1:3] == ["-1.5 (4.28), 95", "2 [0.5]"]
    assert {"mean (SD), n", "mean [SE]"} <= set(words(figure))


@pytest.mark.parametrize(
    ("better", "expected"),
    [
        ("lower", [["← Favours Drug", "Favours Placebo →"]]),
        ("higher", [["← Favours Placebo", "Favours Drug →"]]),
        ("", []),
    ],
)
def test_the_sides_are_named_only_if_the_study_says_which_is_better(better, expected):
    figure, _ = forest(meta_analysis(better=better))
    assert [cells for cells in text_rows(figure).values() if "Favours" in cells[0]] == expected


def test_a_huge_interval_gets_arrows_and_does_not_squash_the_rest():
    analysis = meta_analysis()
    analysis["studies"]["Trial 3"]["estimates"] = [own_estimate("Drug", "Placebo", 30, 400)]
    figure, axes = forest(analysis)
    low, high = axes.get_xlim()
    assert -3 < low < high < 3
    assert spans(axes, "trial intervals")[2] == pytest.approx([low, high])
    arrows = {line.get_marker(): line.get_xdata().tolist() for line in axes.lines if line.get_label() == "arrows"}
    assert arrows == {"<": [low], ">": [high]}
    assert len(artist(axes, "trial").get_offsets()) == 4
    assert row_of(figure, "Trial 3")[1][3] == ">10,000 (<0.0001 to >10,000)"


def test_zero_cells_are_marked_and_a_trial_without_events_is_not_drawn():
    analysis = meta_analysis()
    assert not any(text.startswith(("*", "†")) for text in words(forest(analysis)[0]))
    analysis["studies"]["Trial 1"]["estimates"][0]["corrected"] = True
    analysis["studies"]["Trial 2"]["estimates"] = [own_estimate("Drug", "Placebo", math.nan, math.nan)]
    figure, axes = forest(analysis)
    assert row_of(figure, "Trial 2 †")[1][-1] == "Not estimable" and "Trial 1 *" in words(figure)
    assert len(spans(axes, "trial intervals")) == 4
    assert sorted(text[0] for text in words(figure) if text.startswith(("*", "†"))) == ["*", "†"]


def test_an_effect_that_rests_on_its_prior_is_not_drawn_as_an_estimate():
    analysis = meta_analysis() | {"uninformed": {"Drug": "no events"}}
    figure, axes = forest(analysis)
    assert row_of(figure, "Random effects, 5 trials ‡")[1][1] == "Not estimable"
    assert not {"pooled", "predictive", "guide"} & {each.get_label() for each in axes.collections}
    network = meta_analysis(9, NETWORK) | {"uninformed": {"B": "no events"}}
    figure = figures.effects_charts(network)[0].figure()
    assert row_of(figure, "B ‡")[1][-1] == "Not estimable"
    assert artist(figure.axes[1], "estimate").get_offsets()[:, 0].tolist() == [-0.75, -0.25]
    assert not figures.effects_charts(network | {"uninformed": {"Placebo": "no events"}})


def test_subgroups_have_their_own_trials_and_diamonds():
    levels = {"Young": {"effects": {"Drug": summary(-0.5, 0.2)}}, "Old": {"effects": {"Drug": summary(0.1, 0.2)}}}
    figure, axes = forest(meta_analysis() | {"subgroup": "Age", "subgroups": levels})
    labels = [cells[0] for cells in text_rows(figure).values()]
    assert " | ".join(labels[labels.index("Age: Young") :][:9]) == (
        "Age: Young | Trial 1 | Trial 3 | Trial 5 | Subgroup | Age: Old | Trial 2 | Trial 4 | Subgroup"
    )
    assert spans(axes, "pooled").mean(axis=1) == pytest.approx([-0.5, 0.1, -0.25])


def test_a_subgroup_has_its_diamond_though_another_and_so_the_whole_have_none():
    lost = {"uninformed": {"Drug": "no events"}}
    levels = {"Young": {"effects": {"Drug": summary(-0.5, 0.2)}}, "Old": {"effects": {"Drug": summary(-9, 5)}} | lost}
    _, axes = forest(meta_analysis() | {"subgroup": "Age", "subgroups": levels} | lost)
    assert spans(axes, "pooled").mean(axis=1) == pytest.approx([-0.5])


def test_a_network_is_drawn_by_comparison_whichever_way_round_a_trial_is_held():
    analysis = with_checks(meta_analysis(3, NETWORK))
    analysis["studies"]["Trial 2"]["estimates"] = [own_estimate("Placebo", "B", 0.6, 0.2)]
    figure, axes = forest(analysis)
    headings = [text for text in words(figure) if " against " in text]
    assert headings == ["A against Placebo", "B against Placebo", "C against Placebo"]
    assert spans(axes, "trial intervals")[1] == pytest.approx([-0.6 - Z * 0.2, -0.6 + Z * 0.2])
    assert row_of(figure, "Trial 2")[1][1:3] == ["11/120", "21/100"]
    assert spans(axes, "pooled").mean(axis=1) == pytest.approx([-0.25, -0.5, -0.75])
    assert spans(axes, "direct intervals").mean(axis=1) == pytest.approx([-0.45, -0.7, -0.95])


def test_proportions_are_drawn_as_they_are_with_no_line_of_no_effect():
    analysis = meta_analysis(2, measure="proportion") | {"pooled": summary(0.2, 0.03), "effects": {}, "treatments": []}
    for trial, ends in zip(analysis["studies"].values(), ((0, 0, 0.17), (0.25, 0.09, 0.49)), strict=True):
        trial["arms"] = {"": {"events": 20 * ends[0], "total": 20}}
        trial["estimates"][0] |= dict(zip(("estimate", "lower", "upper"), ends, strict=True))
    figure, axes = forest(analysis)
    assert spans(axes, "trial intervals").tolist() == [[0, 0.17], [0.09, 0.49]]
    assert ticks(axes)["20%"] == pytest.approx(0.2) and axes.get_xlim()[0] == 0
    assert row_of(figure, "Trial 2")[1][1:3] == ["5/20", "25.0% (9.0% to 49.0%)"]
    assert "null" not in {each.get_label() for each in axes.collections}


def test_a_long_plot_is_cut_into_pages_that_each_have_the_summary_and_the_same_axis():
    charts = figures.forest_charts(meta_analysis(500))
    assert len(charts) <= MAX_PAGES and [chart.supplementary for chart in charts] == [False] + [True] * (
        len(charts) - 1
    )
    assert [chart.name for chart in charts[:2]] == ["forest", "forest-2"]
    drawn = [chart.draw() for chart in charts]
    labels = [text for figure in drawn for text in words(figure) if text.startswith("Trial ")]
    assert labels == [f"Trial {number}" for number in range(1, 501)]
    assert len({figure.axes[1].get_xlim() for figure in drawn}) == 1
    assert all(len(spans(each.axes[1], "pooled")) == 1 and each.get_figheight() < PAGE_HEIGHT + 0.1 for each in drawn)
    assert len(figures.forest_charts(meta_analysis(50))) == 1


def test_a_comparison_that_overruns_a_page_is_named_again():
    first, second = (words(chart.draw()) for chart in figures.forest_charts(meta_analysis(240, NETWORK[:3]))[:2])
    assert "A against Placebo" in first and "A against Placebo, continued" in second


def test_parts_that_are_left_out_are_owned_up_to():
    charts = figures.forest_charts(meta_analysis(1000))
    assert len(charts) == MAX_PAGES and f"Only the first {MAX_PAGES} of" in charts[0].caption


def test_treatments_are_set_against_the_reference_from_the_best_with_their_classes():
    analysis = meta_analysis(9, NETWORK, better="higher")
    axes = figures.effects_charts(analysis)[0].figure().axes[1]
    assert artist(axes, "estimate").get_offsets()[:, 0].tolist() == [-0.25, -0.5, -0.75]
    assert spans(axes, "predictive")[2] == pytest.approx([-0.75 - Z * 0.3, -0.75 + Z * 0.3])
    classes = {"A": summary(0, 1) | {"treatments": ["A"]}, "Newer": summary(-0.6, 0.2) | {"treatments": ["C", "B"]}}
    figure = figures.effects_charts(analysis | {"classes": classes})[0].figure()
    assert [cells[0] for cells in text_rows(figure).values()][2:7] == ["A", "Newer", "B", "C", "Mean of the class"]
    assert spans(figure.axes[1], "pooled").mean(axis=1) == pytest.approx([-0.6])


def test_sensitivity_and_specificity_each_have_an_axis():
    results = accuracy()
    results["studies"]["Study 1"]["sensitivity"] = [math.nan] * 3
    results["studies"]["Study 2"]["specificity"] = [1, 0.997, 1]
    figure = figures.accuracy_forest_charts(results)[0].figure()
    for axes, key in zip(figure.axes[1:], ("sensitivity", "specificity"), strict=True):
        own = np.array([study[key][1:] for study in results["studies"].values()])
        assert spans(axes, "trial intervals") == pytest.approx(own[~np.isnan(own[:, 0])])
        assert spans(axes, "pooled")[0] == pytest.approx([results[key]["q2.5"], results[key]["q97.5"]])
    study = results["studies"]["Study 1"]
    assert row_of(figure, "Study 1")[1][1:6] == [
        *(str(study[key]) for key in ("tp", "fp", "fn", "tn")),
        "Not estimable",
    ]
    assert row_of(figure, "Study 2")[1][-1] == "100 (>99 to 100)"
