"""Every figure of trials fits a page and can be read, whatever its names and numbers."""

import math
import re
from dataclasses import replace

import pytest
from drawn import accuracy, meta_analysis, misplaced, summary, with_checks, words

from consilience.output.plots import trials as figures
from consilience.output.plots.canvas import PAGE_HEIGHT, PAGE_WIDTH

LONG = "Cognitive behavioural therapy {} with weekly telephone calls"
OF_TESTS = (figures.accuracy_forest_charts, figures.accuracy_funnel_charts, figures.roc_charts)
OF_TRIALS = [
    make for name in figures.__all__ if name != "of_outcome" and (make := getattr(figures, name)) not in OF_TESTS
]


def charts_of(analysis):
    return [chart for make in OF_TRIALS for chart in make(analysis)]


def assert_legible(charts):
    for chart in charts:
        figure = replace(chart, stamp="Not converged").figure()
        assert misplaced(figure) == [], chart.name
        assert figure.get_figwidth() < 1.15 * PAGE_WIDTH and figure.get_figheight() < 1.1 * PAGE_HEIGHT, chart.name
        assert "Not converged" in words(figure) and chart.alt and chart.caption
        assert not re.search(r"\b(nan|inf)\b", " ".join([*words(figure), chart.caption, chart.alt])), chart.name


@pytest.mark.parametrize(
    ("trials", "treatments"),
    [
        (1, ["None", "1"]),
        (2, [LONG.format("A"), LONG.format("B")]),
        (7, [LONG.format("A"), "Отказ", "_a<b>", "$x^$", "5-FU + LV"]),
    ],
)
def test_no_text_overlaps_or_is_cut_off(trials, treatments):
    assert_legible(
        charts_of(with_checks(meta_analysis(trials, treatments, name="The $5 {} of Infarct Survival, 1988")))
    )


def test_thirty_treatments_with_long_names_stay_apart():
    analysis = with_checks(meta_analysis(45, [LONG.format(number) for number in range(30)]))
    assert_legible([*figures.network_charts(analysis), figures.rank_charts(analysis)[1]])
    shown = " ".join(words(figures.network_charts(analysis)[0].draw()))
    assert all(name in shown for name in analysis["treatments"])


@pytest.mark.parametrize("studies", [1, 12])
def test_the_figures_of_a_test_are_legible(studies):
    assert_legible(chart for make in OF_TESTS for chart in make(accuracy(studies, "Pharmacotherapy of smoking {}")))


@pytest.mark.parametrize("measure", ["risk ratio", "mean difference"])
@pytest.mark.parametrize("sd", [1e9, math.inf, math.nan])
def test_wild_or_missing_summaries_leave_the_trials_readable(measure, sd):
    analysis = meta_analysis(measure=measure)
    analysis["effects"]["Drug"]["Placebo"] |= summary(math.nan if math.isnan(sd) else 5e4, sd)
    analysis["heterogeneity"] = summary(math.nan, sd) | {"i2": summary(math.nan, sd)}
    (chart,) = figures.forest_charts(analysis)
    assert_legible([chart])
    assert max(map(abs, chart.draw().axes[1].get_xlim())) < 3


def test_a_fit_without_checks_has_only_its_own_figures():
    assert [chart.name for chart in charts_of(meta_analysis())] == ["forest"]
    assert [chart.name for chart in charts_of(meta_analysis(5, ["P", "A", "B"]))] == ["effects", "forest", "network"]


def test_outcomes_give_their_figures_distinct_names_that_are_safe_for_files():
    outcomes = ["Death", "death", "../a/b", "死亡", "2", "Pain at 6 months", "2 Pain at 6 months"]
    charts = figures.forest_charts(meta_analysis(70))
    named = [chart for outcome in outcomes for chart in figures.of_outcome(charts, outcome, outcomes)]
    assert len({chart.name for chart in named}) == 2 * len(outcomes)
    assert all(re.fullmatch("[a-z0-9_-]+", chart.name) for chart in named)
    assert named[10].name == "forest-pain-at-6-months" and named[10].title.endswith(": Pain at 6 months")
    assert figures.of_outcome(charts, "Death", ["Death"]) == charts
