"""The priors that settings state, and the published ones by name."""

import numpy as np
import pytest
from scipy import stats
from trial_outcomes import entry, fitted, outcome, refusal, study_of, trial, trials

from consilience.inputs.tables.trials.models.empirical import PUBLISHED, empirical_prior
from consilience.inputs.tables.trials.models.names import prefixes
from consilience.inputs.tables.trials.models.scales import effect_unit

PAIR = [trial("T", {"C": (5, 20), "T": (9, 20)}, risk_of_bias="high")]


@pytest.mark.parametrize(
    ("name", "measure", "log_variance"),
    [
        ("Turner et al. (2015): pain, non-pharmacological vs control", "odds ratio", stats.norm(-2.05, 1.71)),
        ("rhodes", "standardised mean difference", stats.t(5, -3.44, 2.59)),
    ],
)
def test_one_trial_leaves_the_published_prior_of_the_variance(name, measure, log_variance):
    posterior = fitted(outcome(trials([{"C": (0, 0), "T": (0.3, 0.2)}], "contrasts"), measure, heterogeneity=name))
    below = log_variance.cdf(2 * np.log(posterior.draws("heterogeneity")))
    assert np.quantile(below, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.05)


def test_every_published_prior_is_found_by_its_own_name():
    for name, table in PUBLISHED.items():
        for kind, figures in table.outcomes.items():
            for comparison, location in zip(table.comparisons, figures[::2], strict=True):
                prior = empirical_prior(entry(f"{name}: {kind}, {comparison}"), table.measure)
                assert f"({location / 2:g}, " in prior.definition.text


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"heterogeneity": "Rhodes 2015"}, "are for the standardised mean difference"),
        ({"heterogeneity": "Turner 2012"}, "Turner 2012: all-cause mortality, pharmacological vs placebo"),
        (
            {"heterogeneity": "Turner 2015: mortality, pharmacological vs placebo"},
            "all-cause mortality; cause-specific",
        ),
        ({"heterogeneity": "Turner 2019"}, "no priors of Turner 2019"),
        ({"heterogeneity": "dnorm(0, 1)"}, "can be negative"),
        ({"heterogeneity": "0"}, "set effects to common"),
        ({"heterogeneity": "dunif(0, top)"}, "top has no prior"),
        ({"heterogeneity": "dunif(0, abs(effect[T]))"}, "a result of the trials"),
        ({"bias": {"high": "0.82 (0.7 to 0.95)"}}, "could be a ratio"),
        ({"bias": {"high": "0.82"}}, "could be a ratio"),
        ({"baseline": "dnorm(-2.2, 3.3)"}, "between 0 and 1"),
        ({"baseline": "20"}, "between 0 and 1"),
    ],
)
def test_priors_that_cannot_be_meant_are_refused(settings, said):
    assert said in refusal(outcome(PAIR, **settings))


def test_the_prior_of_a_ratio_is_not_taken_for_that_of_its_logarithm():
    assert "could be that of the ratio" in refusal(
        outcome(PAIR), parameters="parameter,prior\neffect[T],1 (0.5 to 2)\n"
    )


def test_a_prior_that_no_outcome_would_take_is_refused():
    parts = outcome(PAIR, name="death"), outcome(PAIR, name="stroke")
    assert "death.heterogeneity" in refusal(*parts, parameters="parameter,prior\nheterogeneity,0 to 1\n")


def test_any_text_names_an_outcome():
    names = ["30-day mortality", "Décès", "a/b", "a b", "<?>"]
    assert prefixes(names) == ["outcome.30.day.mortality.", "Décès.", "a.b.2.", "a.b.", "outcome."]
    study = study_of(*(outcome(PAIR, name=name) for name in names))
    assert [model.nodes["effect"] for model in study.trials] == [f"{prefix}effect" for prefix in prefixes(names)]
    assert {name: len(own) for name, own in study.sources.items()} == {"T": 10}


def test_a_tiny_trial_does_not_set_the_unit_but_a_clear_difference_does():
    large = [{"Placebo": (40, 10_000), "Drug": (20, 10_000)}] * 3

    def unit_with(arms):
        return effect_unit(outcome(trials([*large, arms]), "risk difference"))

    assert unit_with({"Placebo": (1, 8), "Drug": (0, 8)}) == pytest.approx(0.004, rel=0.03)
    assert unit_with({"Placebo": (500, 1000), "Drug": (200, 1000)}) == pytest.approx(0.3 - 2 * 0.02025, rel=0.01)
