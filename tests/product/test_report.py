import base64
import io
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import analyse
from rich.console import Console
from scipy import stats

import consilience as cs
from consilience.analysis.options import PARTS
from consilience.report import terminal
from consilience.report.wording import digits_for, figure, percentage
from consilience.results import storage
from consilience.results.profiles import LEVELS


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
        assert not re.search(r"url\(|@import|\bnan\b|\bNone\b(?! of)", self.text)


def test_the_report_opens_with_the_findings_and_needs_nothing_else(prenatal, tmp_path):
    page = Page(prenatal, tmp_path)
    page.assert_self_contained()
    places = [page.text.index(finding) for finding in prenatal.findings]
    assert places == sorted(places)
    assert places[-1] < page.text.index("What should we decide?")
    assert len(page.plots) == 15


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
    assert sum(name in plot for plot in page.plots) == 7
    assert name in repr(results)
    assert "<script>" not in results._repr_html_()


@pytest.mark.parametrize("part", PARTS)
def test_any_part_alone_makes_a_whole_report(tmp_path, part):
    rest = '[decision]\nnet_benefit = { a = "m", b = "0" }\n[[scenarios]]\nname = "s"\ndrop = "y[1]"'
    model = "for (i in 1:2) { y[i] ~ dnorm(m, 1) }; m ~ dnorm(0, 1)"
    results = analyse(tmp_path, model, "list(y = c(1, 2))", rest, only=part, ess=200)
    always = {"format", "seed", "simulated", "versions", "study", "converged", "warnings", "sampling", "summary"}
    always |= {"structure"}
    assert set(results.to_dict()) == always | {part} | ({"research"} if part in ("decision", "precision") else set())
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


def test_failure_to_converge_is_said_first_and_beside_the_numbers(tmp_path):
    model = "y ~ dnorm(m * m, 100); m ~ dnorm(0, 0.1)"
    results = analyse(tmp_path, model, "list(y = 9)", inits=[{"m": 3}, {"m": -3}])
    assert results.findings[0].startswith("The sampler did not converge")
    assert Page(results, tmp_path).text.count("do not rely on these numbers") >= 3


def test_numbers_are_written_to_be_read():
    written = [figure(value) for value in (71_641, 0.000484321, -999.7, 0, 3e-9, float("nan"))]
    assert written == ["71,600", "0.000484", "-1,000", "0", "3.00e-09", "–"]
    assert figure(50_004.3, digits_for(50_004.3, 5.9)) == "50,004.3"
    assert [percentage(share) for share in (1, 0.996, 0.972, 0)] == ["over 99.9%", "99.6%", "97%", "under 0.1%"]


@pytest.mark.parametrize("width", [60, 80, 120])
def test_the_terminal_fits_its_width_and_cuts_no_number(prenatal, width):
    screen = io.StringIO()
    terminal.show(
        prenatal._record.document, True, Console(file=screen, force_terminal=True, color_system=None, width=width)
    )
    assert max(map(len, screen.getvalue().splitlines())) <= width
    numbers = [word for word in repr(prenatal).split() if re.fullmatch(r"-?[£\d.,]{3,}", word)]
    assert len(numbers) > 400
    assert set(numbers) <= set(screen.getvalue().split())
