import base64
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import ROOT, analyse, fit
from matplotlib.text import Text
from scipy import stats

import consilience as cs
from consilience.analysis.parts import part_names
from consilience.analysis.results import storage
from consilience.analysis.results.profiles import LEVELS
from consilience.output.references import WORKS
from consilience.output.sections import report_of
from consilience.output.wording import digits_for, percentage, signif


class Page(HTMLParser):
    def __init__(self, results, folder):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        results.report(folder / "report.html")
        self.feed((folder / "report.html").read_text(encoding="utf-8"))
        images = [value.partition(",")[2] for name, value in self.attributes if name == "src"]
        self.plots = ["".join(ElementTree.fromstring(base64.b64decode(image)).itertext()) for image in images]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data

    def assert_self_contained(self):
        assert not self.tags & {"script", "link", "iframe", "object"}
        targets = {f"#{value}" for name, value in self.attributes if name == "id"}
        assert all(value in targets for name, value in self.attributes if name == "href")
        assert all(value.startswith("data:") for name, value in self.attributes if name == "src")
        assert not re.search(r"url\(|@import|\bnan\b|\bNone\b(?! of)|could not be drawn", self.text)


def test_the_report_opens_with_the_findings_and_needs_nothing_else(prenatal, tmp_path):
    page = Page(prenatal, tmp_path)
    page.assert_self_contained()
    assert [finding for finding in prenatal.findings if finding not in page.text] == []
    first_page = page.text[page.text.index("What does the evidence say together?") : page.text.index("Contents")]
    answers = ("Item 4 (HIV in drug users) appear to conflict", "Item 5 (HIV in non-African-born) has the most")
    answers += ("Universal testing is the best strategy", "The doubt that matters most")
    places = [first_page.index(answer) for answer in answers]
    assert places == sorted(places)
    captions = re.findall(r"Figure (\d+)\. ([^.]+)\. \w", page.text)
    assert [int(number) for number, _ in captions] == list(range(1, 13))
    assert [title for _, title in captions[:3]] == [
        "The evidence graph",
        "Observed against fitted",
        "Direct against indirect evidence",
    ]


def test_the_methods_say_what_this_run_did_and_cite_only_that(prenatal, tmp_path):
    said, works = report_of(prenatal._record).methods
    text = " ".join(said.values())
    assert "12 observations from 12 sources" in text and "We checked 12 sources for conflict" in text
    assert list(dict.fromkeys(re.findall(r"\[(\d+)\]", text))) == [str(k + 1) for k in range(len(works))]
    assert WORKS["splits"] in works and WORKS["cut"] not in works
    said, works = report_of(fit("y ~ dnorm(m, 1); m ~ dnorm(0, 1)", {"y": 1}, ess=200)._record).methods
    assert list(said) == ["Model and data", "Computation", "Summaries"]
    assert WORKS["nuts"] in works and WORKS["splits"] not in works


def test_each_result_has_a_plot_and_shows_in_a_notebook(prenatal):
    def words(figure):
        assert figure._repr_png_().startswith(b"\x89PNG")
        return " ".join(text.get_text() for text in figure.findobj(Text))

    model = cs.Model("cases ~ dbin(share, n); share ~ dbeta(1, 1)", {"cases": 9, "n": 40})
    outcomes = {"a": (x := np.random.default_rng(1).normal(size=1000)), "b": 0 * x}
    expected = [
        (prenatal, "Already diagnosed"),
        (model.fit(seed=1), "share"),
        (model.prior_predictive(seed=1), "cases"),
        (cs.prior("beta", estimate=0.2, se=0.05, name="share"), "share"),
        (cs.voi(outcomes, {"cost of care": x}), "cost of care"),
    ]
    for result, word in expected:
        assert word in words(result.plot())
        assert word in getattr(result, "_repr_html_", result.__repr__)()
    assert "Item 12" in words(prenatal.plot("influence"))
    with pytest.raises(cs.InputError, match=r"no figure called influense.\nDid you mean influence"):
        prenatal.plot("influense")


def test_every_figure_is_documented_and_stamped(prenatal):
    record = replace(prenatal._record, document={**prenatal._record.document, "simulated": True, "converged": False})
    charts = report_of(record).charts
    assert set(charts) <= set(re.findall(r"`([\w-]+)`", (ROOT / "docs/reference/report.md").read_text()))
    for name in ("graph", "influence"):
        assert "Not converged · Simulated data" in "".join(ElementTree.fromstring(charts[name].svg()).itertext())


def test_the_strips_have_the_quantiles_of_the_prior_the_posterior_and_each_scenario(tmp_path):
    rest = '[[scenarios]]\nname = "fewer"\ndata = { n = 10 }'
    results = analyse(tmp_path, "p ~ dbeta(2, 3); r ~ dbin(p, n)", "list(r = 4, n = 40)", rest, only="scenarios")
    results.save(tmp_path / "out")
    record = storage.load(tmp_path / "out")
    for profile, shapes in zip(record.profiles[:, 0], [(2, 3), (6, 39), (6, 9)], strict=True):
        # Kolmogorov's bound for 1,000 independent draws is 0.07 at a level of 0.0001.
        assert np.abs(stats.beta.cdf(profile, *shapes) - LEVELS).max() < 0.07
    assert "profiles" not in record.document["scenarios"]["fewer"]
    assert any("Prior" in plot and "fewer" in plot for plot in Page(cs.load(tmp_path / "out"), tmp_path).plots)


def test_the_users_words_stay_words(tmp_path):
    name = "<script>$a$ [bold]&amp;"
    rest = f"""title = "{name}"
        [sources]
        "{name}" = "y[1]"
        [decision]
        net_benefit = {{ "{name}" = "m", other = "0" }}
        [[scenarios]]
        name = "{name}"
        drop = "{name}\""""
    model = "for (i in 1:2) { y[i] ~ dnorm(m, 1) }; m ~ dnorm(0, 1) # </pre><script>"
    results = analyse(tmp_path, model, "list(y = c(1, 2))", rest)
    page = Page(results, tmp_path)
    page.assert_self_contained()
    assert name in page.text
    assert sum(name in plot for plot in page.plots) == 8
    assert name in repr(results)
    assert "<script>" not in results._repr_html_()


COMPANIONS = {"decision": ["research"], "precision": ["research"], "sensitivity": ["other_priors"]}
COMPANIONS |= {"conflict": ["heterogeneity"], "sources": ["heterogeneity"]}


@pytest.mark.parametrize("part", part_names())
def test_any_part_alone_makes_a_whole_report(tmp_path, part):
    rest = '[decision]\nnet_benefit = { a = "m", b = "0" }\n[[scenarios]]\nname = "s"\ndrop = "y[1]"'
    model = "for (i in 1:2) { y[i] ~ dnorm(m, 1) }; m ~ dnorm(0, 1)"
    results = analyse(tmp_path, model, "list(y = c(1, 2))", rest, only=part, ess=200)
    always = {"format", "seed", "simulated", "versions", "study", "converged", "warnings", "sampling", "summary"}
    always |= {"date", "structure", "messages"}
    # This model has no trials to check.
    assert set(results.to_dict()) == always | {part, *COMPANIONS.get(part, ())} - {"trials"}
    Page(results, tmp_path).assert_self_contained()


@pytest.mark.parametrize(
    "model",
    [
        "a <- y",
        "a ~ dpois(3); b <- y",
        "y ~ dnorm(0, 1)",
        "y ~ dnorm(x, 1); x ~ dnorm(0, 1); m ~ dnorm(0, 1.0E-42)",
        "y ~ dnorm(m, 1) T(0, ); z ~ dnorm(m, 1) I(2, ); m ~ dnorm(0, 1)",
    ],
)
def test_unusual_models_make_a_whole_report(tmp_path, model):
    results = analyse(tmp_path, model, "list(y = 1)", ess=200)
    Page(results, tmp_path).assert_self_contained()
    assert "Converged" in repr(results)


def test_many_counts_of_all_sizes_are_drawn_and_the_page_stays_small(tmp_path):
    size = np.geomspace(0.1, 1e4, 2000).round(2)
    data = {"size": size, "y": np.random.default_rng(1).poisson(size)}
    model = cs.Model("for (i in 1:2000) { y[i] ~ dpois(rate * size[i]) }; rate ~ dexp(1)", data)
    page = Page(cs.analyse(model, only="items", ess=200, seed=1), tmp_path)
    page.assert_self_contained()
    assert "The observations that fit worst" in page.text
    assert (tmp_path / "report.html").stat().st_size < 1e6


def test_a_figure_that_fails_is_named_and_the_results_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("consilience.output.sections.computation._plot_traces", lambda _: 1 / 0)
    fit("y ~ dnorm(m, 1); m ~ dnorm(0, 1)", {"y": 1}, ess=200).save(tmp_path)
    assert "mix most slowly.</b> This figure could not be drawn" in (tmp_path / "report.html").read_text()
    assert "m" in cs.load(tmp_path).summary().index


def test_a_rank_is_shaded_by_the_probability_of_each_place(tmp_path):
    results = analyse(tmp_path, "k ~ dcat(p[])", "list(p = c(0.2, 0.8))", only="scenarios")
    (image,) = results.plot("strips").axes[0].images
    shades = image.get_array()[-5, :, 3]
    assert shades[len(shades) // 4] == pytest.approx(0.25, abs=0.06) and shades[3 * len(shades) // 4] == 1


def test_failure_to_converge_is_said_first_and_beside_the_numbers(tmp_path):
    model = "y ~ dnorm(m * m, 100); m ~ dnorm(0, 0.1)"
    results = analyse(tmp_path, model, "list(y = 9)", inits=[{"m": 3}, {"m": -3}])
    assert results.findings[0].startswith("The sampler did not converge")
    assert Page(results, tmp_path).text.count("do not rely on these numbers") >= 3


def test_numbers_are_written_to_be_read():
    written = [signif(value) for value in (71_641, 0.000484321, -999.7, 0, 3e-9, float("nan"))]
    assert written == ["71,600", "0.000484", "-1,000", "0", "3.00e-09", "–"]
    assert signif(50_004.3, digits_for(50_004.3, 5.9)) == "50,004.3"
    assert [percentage(share) for share in (1, 0.996, 0.972, 0)] == ["over 99.9%", "99.6%", "97%", "under 0.1%"]
