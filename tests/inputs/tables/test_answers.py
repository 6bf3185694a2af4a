"""Each kind of row gives the posterior that its closed form, or quadrature, does."""

import numpy as np
import pytest
from helpers import assert_moments, assert_near, moments, run
from scipy import special, stats
from tables import HEADER, posterior_of, saved

from consilience.inputs.study.reading import open_study


def assert_law(posterior, node, law):
    assert_moments(posterior, node, law.mean(), law.std())


def test_counts_estimates_and_weights(tmp_path):
    found = posterior_of(
        saved(
            tmp_path,
            """source,estimates,events,total,exposure,estimate,se,sd,lower,upper,scale,weight
A,p,3,40
B,p,11 / 61,,,,,,,,,0.5
C,rate,14,,410
D,rate,9,,100,,,,,,,25%
E,mu,,,,1.2,0.5
F,mu,,25,,2.0,,5,,,,0.25
G,rr,,,,0.62,,,0.41,0.94,log
H,q,,,,30%,,,20,42,logit

parameter,prior,family
rate,"dgamma(2, 10)"
mu,0 (se 10),normal
rr,"dlnorm(0, 1)"
q,"0.5 (0.123486, 0.876514)",logit-normal
""",
        )
    )
    assert_law(found, "p", stats.beta(1 + 3 + 5.5, 1 + 37 + 25))
    assert_law(found, "rate", stats.gamma(2 + 14 + 2.25, scale=1 / (10 + 410 + 25)))
    precision = 0.01 + 4 + 0.25
    assert_moments(found, "mu", (1.2 * 4 + 2 * 0.25) / precision, precision**-0.5)
    own = (2 * 1.959964 / np.log(0.94 / 0.41)) ** 2
    assert_law(found, "rr", stats.lognorm((1 + own) ** -0.5, scale=0.62 ** (own / (1 + own))))
    own = (2 * 1.959964 / (special.logit(0.42) - special.logit(0.2))) ** 2
    logits = stats.norm(special.logit(0.3) * own / (1 + own), (1 + own) ** -0.5).ppf((np.arange(1e5) + 0.5) / 1e5)
    assert_moments(found, "q", special.expit(logits).mean(), special.expit(logits).std())


def test_categories_and_shares(tmp_path):
    found = posterior_of(
        saved(
            tmp_path,
            """source,estimates,events,total,kind
Census,a,10,,multinomial
Census,b,20,,multinomial
Census,c,70,,multinomial
Survey,a,5,50,multinomial
Survey,b,15,,multinomial
Among some,a,3,,multinomial
Among some,b,9,,multinomial

parameter,prior,sums to one
a,4,groups
b,,Groups
c,6,groups
""",
        )
    )
    # The last source says nothing of c, and the share of a in a + b is independent of c.
    rest, within = stats.beta(7 + 70 + 30, 5 + 15 + 1 + 35), stats.beta(5 + 15 + 3, 1 + 35 + 9)
    assert_law(found, "c", rest)
    assert_near(found.summary().loc["a", "mean"], (1 - rest.mean()) * within.mean(), found.summary().loc["a", "mcse"])
    assert [each for each in found.warnings if "share of their sum" in each and "Among some" not in each] == []
    assert any("Among some estimate does not add up to 1" in each for each in found.warnings)


def test_random_effects_and_biases(tmp_path):
    found = posterior_of(
        saved(
            tmp_path,
            """source,estimates,estimate,se,events,total,exposure,random effect,bias
A,mu,1.0,0.5,,,,tau
B,mu,2.5,0.4,,,,tau
C,mu,0.2,1.0,,,,tau
D,mu,4.0,0.3,,,,tau,"dnorm(1, 0.25)"
E,p,,,30,100,,,ratio 2
F,rate,,,30,,100,,ratio 1 (0.5 to 2)

parameter,prior
mu,-20 to 20
tau,0 to 3
rate,0 to 5
""",
        )
    )
    mu, tau = np.meshgrid(np.linspace(-20, 20, 2001), np.linspace(0.005, 2.995, 300))
    rows = [(1, 0.25), (2.5, 0.16), (0.2, 1), (4 - 1, 0.09 + 4)]
    joint = sum(stats.norm.logpdf(value, mu, np.sqrt(variance + tau**2)) for value, variance in rows)
    assert_moments(found, "mu", *moments(mu, joint))
    assert_moments(found, "tau", *moments(tau, joint))
    p = np.linspace(1e-4, 1 - 1e-4, 5000)
    assert_moments(found, "p", *moments(p, stats.binom.logpmf(30, 100, 2 * p / (1 + p))))
    rate, shift = np.meshgrid(np.linspace(0.001, 5, 4000), np.linspace(-3, 3, 601))
    joint = stats.poisson.logpmf(30, 100 * rate * np.exp(shift)) + stats.norm.logpdf(shift, 0, np.log(2) / 1.959964)
    assert_moments(found, "rate", *moments(rate, joint))


def test_a_random_effect_on_counts_is_on_the_log_odds(tmp_path):
    rows = [(3, 50), (20, 60), (9, 40)]
    text = "".join(f"S{r},p,{r},{n},yes\n" for r, n in rows)
    found = posterior_of(saved(tmp_path, f"{HEADER[:-1]},random effect\n{text}\nparameter,prior\nsd.p,0.8\n"))
    p, z = np.linspace(1e-4, 1 - 1e-4, 2000), np.linspace(-6, 6, 301)[:, None]
    own = special.expit(special.logit(p) + 0.8 * z)
    likelihood = sum(np.log((stats.binom.pmf(r, n, own) * stats.norm.pdf(z)).sum(axis=0)) for r, n in rows)
    assert_moments(found, "p", *moments(p, likelihood))


def test_the_decision_and_a_proposed_study(tmp_path):
    """With a normal gain, the value of perfect and of sample information have closed forms."""
    text = """source,estimates,estimate,se
Trial,gain,0.1,0.2

parameter,prior
gain,-5 to 5

strategy,cost,effect
Old,0,0
New,"£1,000",gain
willingness to pay,"£20,000"
population,100
horizon,2
discount rate,10%

study,estimates,sizes,sd,fixed cost,cost each
More,gain,25; 100,1,500,2
"""
    decision = posterior_of(saved(tmp_path, text), only="decision").decision

    def value(sd):
        return 100 * (1 / 1.1 + 1 / 1.21) * (sd * stats.norm.pdf(1000 / sd) - 1000 * stats.norm.sf(1000 / sd))

    assert decision["best"] == "New"
    assert_near(decision["evpi"]["value"], value(4000), decision["evpi"]["se"])
    study = decision["evsi"]["More"]["100"]
    assert_near(study["value"], value(4000 * 0.8**0.5), study["se"])
    assert decision["enbs"]["More"]["100"]["value"] == pytest.approx(study["value"] - 700)


def test_the_prenatal_workbook_agrees_with_the_bugs_example(prenatal):
    found, expected = posterior_of("prenatal-hiv-workbook", only="decision,conflict"), prenatal.summary()
    checks, same = (each.to_dict()["conflict"].values() for each in (found, prenatal))
    assert [(row["kind"], row["suspect"]) for row in checks] == [(row["kind"], row["suspect"]) for row in same]
    for node in "a b c d e f g h w inb".split():
        own, other = found.summary().loc[node], expected.loc[node]
        assert_near(own["mean"], other["mean"], np.hypot(own["mcse"], other["mcse"]))
    # By importance sampling, with a standard error of 120.
    assert_near(found.decision["evpi"]["value"], 71_960, found.decision["evpi"]["se"])


def test_a_new_study_runs_and_its_bugs_gives_the_same_numbers(tmp_path):
    assert run("new", "study", cwd=tmp_path).returncode == 0
    with (tmp_path / "study/study.toml").open("a") as file:
        file.write('title = "Mine"\n[[scenarios]]\nname = "No trial"\ndrop = ["Trial"]\n')
    assert run("check", "study", "--out", "bugs", cwd=tmp_path).returncode == 0
    table, bugs = (posterior_of(tmp_path / name, ess=400) for name in ("study", "bugs"))
    assert table.summary().equals(bugs.summary())
    assert table.to_dict()["study"] | {"glossary": {}} == bugs.to_dict()["study"] | {"sections": ["translation"]}
    assert table.to_dict()["simulated"] and bugs.to_dict()["simulated"]
    assert "invented for the example" in table.warnings[0]
    for name in ("study", "bugs"):
        study = open_study(tmp_path / name)
        assert (study.title, [each.name for each in study.scenarios]) == ("Mine", ["No trial", "Without the audit"])
    table.save(tmp_path / "results")
    assert open_study(tmp_path / "results/inputs").translation == open_study(tmp_path / "study").translation
    again = run("new", "study", cwd=tmp_path)
    assert (again.returncode, "already holds" in again.stderr) == (2, True)


def test_findings_use_the_tables_own_words(tmp_path):
    table = "source,estimates,events,total\nTrial,p,60,400\nTrial,p*rr,40,400\nRegistry,p,300,2100\n\n"
    said = " ".join(posterior_of(saved(tmp_path, table + "parameter,prior\nrr,0 to 2\n"), only="conflict").findings)
    assert "no check of Trial: row 3" in said and "[" not in said


def test_an_sd_between_rows_is_not_the_main_quantity(tmp_path):
    table = "source,estimates,events,total,random effect\nA,p,10,500,yes\nB,p,50,520,yes\nC,p,22,480,yes\n"
    assert "intervals. p: " in " ".join(posterior_of(saved(tmp_path, table), ess=400).findings)
