"""The checks of a network, against closed forms for normal data and against published figures."""

import itertools
import math
import random

import numpy as np
import pytest
from helpers import assert_near, quietly
from scipy import integrate, special, stats

import consilience as cs
from consilience.analysis.options import Options
from consilience.analysis.switching import Switchboard
from consilience.engine.sampling.workers.cluster.shipping import packed, unpacked
from consilience.engine.sampling.workers.pool import Workers
from consilience.inputs.study.reading import open_study

# Simulated: a trial, and each arm's treatment, mean and standard error. C against B is inconsistent, and D hangs on C.
NETWORK = {
    "One": [("A", 10.0, 0.3), ("B", 11.1, 0.3)],
    "Two": [("A", 7.0, 0.4), ("B", 7.8, 0.5)],
    "Three": [("A", 9.0, 0.3), ("C", 11.0, 0.4)],
    "Four": [("B", 12.0, 0.3), ("C", 11.0, 0.3)],
    "Five": [("A", 8.0, 0.5), ("B", 9.0, 0.4), ("C", 9.6, 0.6)],
    "Six": [("C", 5.0, 0.4), ("D", 5.5, 0.4)],
    "Seven": [("A", 6.0, 0.3), ("C", 7.9, 0.3)],
}
ARMS = [(trial, *arm) for trial, arms in NETWORK.items() for arm in arms]
ARM_HEADINGS = "study,treatment,mean,se"
COMMON = 'effects = "common"\nbetter = "higher"\nreference = "A"'


def analysed(folder, headings, rows, settings="", rest="", **options):
    (folder / "trials.csv").write_text("\n".join([headings, *(",".join(map(str, row)) for row in rows)]) + "\n")
    (folder / "study.toml").write_text(f'model = "trials.csv"\n{rest}\n[trials]\n{settings}\n')
    return quietly(cs.analyse, folder, **{"seed": 1, **options}).to_dict()


def normal_network(folder, arms=ARMS, settings=COMMON, **options):
    return analysed(folder, ARM_HEADINGS, arms, settings, **options)


class LeastSquares:
    """The exact posterior under flat priors: a baseline for each trial, effects against A, and any `more` columns."""

    def __init__(self, arms=ARMS, more=()):
        self.trials, self.treatments = sorted({arm[0] for arm in arms}), sorted({arm[1] for arm in arms})
        columns = [[arm[1] == name for arm in arms] for name in self.treatments[1:]]
        columns += [*more, *([arm[0] == name for arm in arms] for name in self.trials)]
        self.design, self.se = np.array(columns, float).T, np.array([arm[3] for arm in arms])
        self.values = np.array([arm[2] for arm in arms])
        self.hat = np.linalg.pinv(self.design / self.se[:, None]) / self.se
        self.mean, self.covariance = self.hat @ self.values, (self.hat * self.se**2) @ self.hat.T

    def contrast(self, treatment, comparator):
        found = np.zeros(len(self.mean))
        found[: len(self.treatments) - 1] = [(name == treatment) - (name == comparator) for name in self.treatments[1:]]
        return found

    def moments(self, weights):
        return weights @ self.mean, math.sqrt(weights @ self.covariance @ weights)

    @property
    def deviances(self):
        leverages = np.diag(self.design @ self.hat)
        return ((self.values - self.design @ self.mean) / self.se) ** 2 + leverages


def halves(pair, trials):
    return np.array([((arm[1] == pair[0]) - (arm[1] == pair[1])) / 2 * (arm[0] in trials) for arm in ARMS])


def trials_of(pair):
    return [name for name, arms in NETWORK.items() if set(pair) <= {arm[0] for arm in arms}]


def exact_sides(arms, pair):
    """The mean and SD of each side, from two separate fits."""
    both = set.intersection(*({arm[0] for arm in arms if arm[1] == name} for name in pair))
    own, rest = [arm for arm in arms if arm[0] in both and arm[1] in pair], [arm for arm in arms if arm[0] not in both]
    direct, indirect = (each.moments(each.contrast(*pair)) for each in map(LeastSquares, (own, rest)))
    gap = direct[0] - indirect[0], math.hypot(direct[1], indirect[1])
    return {"direct": direct, "indirect": indirect, "difference": gap}


def assert_summary(row, mean, sd):
    assert_near(row["mean"], mean, row["mcse"])
    assert_near(row["sd"], sd, row["sd_mcse"])


@pytest.fixture(scope="module")
def document(tmp_path_factory):
    return normal_network(tmp_path_factory.mktemp("network"))


@pytest.fixture(scope="module")
def outcome(document):
    return document["trials"]["outcome"]


@pytest.mark.parametrize("pair", list(itertools.permutations("ABC", 2)))
def test_a_split_sets_the_trials_of_a_comparison_against_the_network_without_them(outcome, pair):
    split, sides = outcome["effects"][pair[0]][pair[1]]["split"], exact_sides(ARMS, pair)
    assert split["trials"] == trials_of(pair)
    for side, moments in sides.items():
        assert_summary(split[side], *moments)
    mean, sd = sides["difference"]
    p = 2 * stats.norm.sf(abs(mean) / sd)
    if split["extrapolated"]:
        assert p / 3 < split["p"] < 0.005
    else:
        assert_near(split["p"], p, split["p_mcse"], p / 2)
    assert split["p"] <= split["p_adjusted"] <= 3 * split["p"]
    assert split["detectable"] == pytest.approx(sd * (stats.norm.isf(0.1 / 3 / 2) + stats.norm.ppf(0.95)), rel=0.12)


@pytest.mark.parametrize("as_contrasts", [False, True])
def test_a_precise_third_arm_does_not_hide_an_inconsistency(tmp_path, as_contrasts):
    """The first trial would tie B to A by itself, on both sides. Its last arm is the only one of the reference."""
    arms = [("One", "A", 0, 0.05), ("One", "B", 1, 0.05), ("One", "C", 2, 0.05), ("One", "D", 1, 0.05)]
    arms += [("Two", "A", 0, 0.05), ("Two", "C", 2, 0.05), ("Three", "A", 0, 0.3), ("Three", "B", 2.5, 0.3)]
    settings = 'effects = "common"\nreference = "D"\nmeasure = "mean difference"'
    if as_contrasts:
        rows = [(trial, name, "A", mean, se * math.sqrt(2), se) for trial, name, mean, se in arms if name != "A"]
        headings = "study,treatment,comparator,estimate,se,comparator se"
    document = analysed(
        tmp_path, *((headings, rows) if as_contrasts else (ARM_HEADINGS, arms)), settings, only="trials"
    )
    split = document["trials"]["outcome"]["effects"]["C"]["B"]["split"]
    for side, moments in exact_sides(arms, "CB").items():
        assert_summary(split[side], *moments)
    assert split["p_adjusted"] < 0.05


def test_a_comparison_that_is_not_split_says_why(outcome):
    assert "all the evidence is direct" in outcome["effects"]["D"]["C"]["split"]["reason"]
    assert "No trial compares them" in outcome["effects"]["A"]["D"]["split"]["reason"]


def test_the_checks_for_conflict_hold_the_same_splits_and_no_other_loops(document, outcome):
    loops = [row for row in document["conflict"].values() if row["kind"] == "loop"]
    assert [row["comparison"] for row in loops] == [["outcome", "B", "A"], ["outcome", "C", "A"], ["outcome", "C", "B"]]
    for row in loops:
        split = outcome["effects"][row["comparison"][1]][row["comparison"][2]]["split"]
        assert (row["p"], row["p_adjusted"], row["detectable"]) == (
            split["p"],
            split["p_adjusted"],
            split["detectable"],
        )
    assert document["conflict"]["Direct evidence on C against B"]["suspect"]


def test_the_common_model_has_the_deviances_of_least_squares(document, outcome):
    found, exact = outcome["models"]["common"], LeastSquares()
    assert found["observations"] == len(ARMS)
    assert_near(found["residual_deviance"], exact.deviances.sum(), found["residual_deviance_mcse"])
    assert_near(found["pD"], len(exact.mean), found["pD_mcse"])
    assert found["DIC"] == pytest.approx(document["fit"]["residual_DIC"])
    expected = dict(zip((arm[:2] for arm in ARMS), exact.deviances, strict=True))
    for point in found["points"]:
        assert_near(point["deviance"], expected[point["trial"], point["treatment"]], point["deviance_mcse"])


def test_looser_models_take_up_the_inconsistency(outcome):
    common, unrelated, random_effects = (outcome["models"][name] for name in ("common", "unrelated", "random"))
    assert_near(unrelated["pD"], len(LeastSquares().mean) + 1, unrelated["pD_mcse"])
    assert max(unrelated["residual_deviance"], random_effects["residual_deviance"]) < common["residual_deviance"] - 4


def assert_left_out(outcome, trial):
    found, exact, full = outcome["without"][trial], LeastSquares([a for a in ARMS if a[0] != trial]), LeastSquares()
    assert list(found["effects"]) == exact.treatments[1:]
    for name, row in found["effects"].items():
        mean, sd = exact.moments(exact.contrast(name, "A"))
        assert_near(row["mean"], mean, row["mcse"])
        assert (row["sd"], row["median"]) == pytest.approx((sd, mean), abs=0.15 * sd)
        assert row["q97.5"] == pytest.approx(mean + 1.96 * sd, abs=0.4 * sd)
    before, sd = full.moments(full.contrast(*found["moved"]))
    shift = (exact.moments(exact.contrast(*found["moved"]))[0] - before) / sd
    assert_near(found["shift"]["value"], shift, found["shift"]["se"], 0.03 * abs(shift))


@pytest.mark.parametrize("trial", NETWORK)
def test_the_effects_without_a_trial_are_those_of_the_others(outcome, trial):
    assert_left_out(outcome, trial)
    assert outcome["without"][trial].get("lost") == (["D"] if trial == "Six" else None)
    assert ("reason" in outcome["without"][trial]) == (trial == "Six")


def test_the_interval_without_an_outlying_trial_is_that_of_the_others(tmp_path):
    """It reaches where the draws with every trial do not."""
    arms = [(f"Trial {k}", name, k + 2.8 * (k == 0 and name == "B"), 0.35) for k in range(9) for name in "AB"]
    found = normal_network(tmp_path, arms, only="trials")["trials"]["outcome"]["without"]["Trial 0"]["effects"]["B"]
    sd = 0.35 * math.sqrt(2 / 8)
    assert (found["q2.5"], found["q97.5"]) == pytest.approx((-1.96 * sd, 1.96 * sd), abs=0.25 * sd)
    assert found["sd"] == pytest.approx(sd, rel=0.08)


def test_with_no_budget_reweighting_still_leaves_trials_out_and_the_rest_says_that_it_was_skipped(tmp_path):
    document = normal_network(tmp_path, only="trials", budget=0)
    outcome = document["trials"]["outcome"]
    assert_left_out(outcome, "Two")
    assert outcome["effects"]["B"]["A"]["split"]["failed"] and "budget" in outcome["models"]["random"]["reason"]
    assert not any(row[side]["verified"] for row in outcome["thresholds"]["trials"] for side in ("lower", "upper"))
    assert any("splitting comparisons" in each["text"] for each in document["messages"])


def test_a_trial_whose_split_is_not_affordable_is_checked_by_the_prediction_of_its_contrasts(tmp_path):
    rows = normal_network(tmp_path, only="conflict", budget=0)["conflict"]
    for trial in ("Two", "Five"):
        rest, (first, *others) = LeastSquares([arm for arm in ARMS if arm[0] != trial]), NETWORK[trial]
        weights = np.array([rest.contrast(arm[0], first[0]) for arm in others])
        gaps = np.array([arm[1] - first[1] for arm in others]) - weights @ rest.mean
        covariance = weights @ rest.covariance @ weights.T + first[2] ** 2 + np.diag([arm[2] ** 2 for arm in others])
        p = stats.chi2.sf(gaps @ np.linalg.solve(covariance, gaps), len(gaps))
        assert rows[trial]["method"] == "prediction"
        assert_near(rows[trial]["p"], p, rows[trial]["p_mcse"], 0.01)
    assert "No other trial compares D against C" in rows["Six"]["reason"]


def test_what_only_vague_priors_could_predict_is_not_refitted(tmp_path):
    """Only the third trial bounds A, only the fourth has B, and nothing bounds C."""
    counts = [("One", "A", 5, 0), ("Two", "A", 3, 0), ("Three", "A", 6, 1), ("Four", "B", 30, 20), ("Five", "C", 4, 0)]
    rows = [(trial, *arm, 200) for trial, name, a, b in counts for arm in (("Placebo", a), (name, b))]
    document = analysed(tmp_path, "study,treatment,events,total", rows, only="conflict,cross_validation", ess=400)
    assert list(document["conflict"]) == ["Five", "Four", "One", "Three", "Two"]
    assert "empty cells leave A against Placebo without a limit" in document["conflict"]["Three"]["reason"]
    for arm in ("Four: Placebo", "Three: A", "Three: Placebo", "One: Placebo"):
        assert document["cross_validation"][f"events[{arm}]"]["method"] != "refit"
    assert document["cross_validation"]["events[One: A]"]["reliable"]


@pytest.mark.parametrize("effects", ["common", "random"])
def test_a_difference_between_designs_is_found_where_no_split_can_see_it(tmp_path, effects):
    """A does better in trials of three arms. Errors are equal, so each test is one of ordinary least squares."""
    arms = [
        (f"Trial {k}", name, k + (name == "A") * (0.4 * (k % 3) + 2 * (k > 5)), 0.15)
        for k, design in enumerate(["AB"] * 3 + ["AC"] * 3 + ["ABC"] * 3)
        for name in design
    ]
    found = normal_network(tmp_path, arms, f'effects = "{effects}"', only="trials", budget=0)["trials"]["outcome"]
    own = [[arm[0] > "Trial 5" and arm[1] == name for arm in arms] for name in "BC"]
    whole, within = (
        np.square((each.values - each.design @ each.mean) / each.se).sum()
        for each in (LeastSquares(arms), LeastSquares(arms, own))
    )
    q = (whole - within) / (within / 8 if effects == "random" else 1)
    p = stats.f.sf(q / 2, 2, 8) if effects == "random" else stats.chi2.sf(q, 2)
    assert found["between_designs"] == pytest.approx({"Q": q, "freedom": 2, "p": p}, rel=1e-3, abs=0) and p < 0.01


def test_thresholds_are_those_of_least_squares(outcome):
    found, exact = outcome["thresholds"], LeastSquares()
    assert found["best"] == "D" and len(found["trials"]) == 9 and len(found["comparisons"]) == 4
    verified = 0
    for row in (*found["trials"], *found["comparisons"]):
        pair = row["treatment"], row["comparator"]
        moves = exact.hat @ halves(pair, [row["trial"]] if row["trial"] else trials_of(pair))
        leads = {name: exact.contrast("D", name) for name in "ABC"}
        biases = {name: lead @ exact.mean / (lead @ moves) for name, lead in leads.items() if abs(lead @ moves) > 1e-9}
        for side, sign in (("lower", -1), ("upper", 1)):
            own = {name: bias for name, bias in biases.items() if 0 < sign * bias < row["reach"]}
            if own and abs(nearest := min(own.values(), key=abs)) < 10 * row["se"]:
                assert_near(row[side]["value"], nearest, row[side]["se"])
                assert own[row[side]["to"]] == nearest
                verified += row[side]["verified"]
            else:
                assert not abs(row[side]["value"] or math.inf) < 8 * row["se"]
        assert row["sensitive"] == (pair == ("D", "C"))
    assert verified >= 4


def test_with_random_effects_every_threshold_near_its_interval_is_verified(tmp_path):
    """Four rivals are about three standard errors behind E, each with its own trials against A."""
    effects = {"B": 0.02, "C": 0.04, "D": 0.06, "E": 0.6}
    arms = [
        (f"{name} {k}", own, k + ord(name) + (own == name) * effects[name], 0.2)
        for name in effects
        for k in range(3)
        for own in ("A", name)
    ]
    found = normal_network(tmp_path, arms, 'better = "higher"', only="trials")["trials"]["outcome"]["thresholds"]
    sides = [(row[side], row["se"]) for row in found["comparisons"] for side in ("lower", "upper")]
    near = [each for each, se in sides if abs(each["value"] or math.inf) < 3.7 * se]
    assert len(near) == 4 and all(each["verified"] for each in near)
    # In a star, a bias in all of a comparison's trials moves its effect by as much.
    for each, lead in zip(near, (-0.58, -0.56, -0.54, 0.54), strict=True):
        assert_near(each["value"], lead, each["se"], 0.02)


def test_neither_the_order_of_rows_nor_the_reference_changes_a_check(tmp_path, outcome, monkeypatch):
    """The second analysis sends its tasks as it would to a cluster, and keeps their results in a journal."""
    real = Workers.complete

    def sending(workers, activity, tasks):
        return real(workers, activity, dict(zip(tasks, unpacked(packed(list(tasks.values())), workers), strict=True)))

    monkeypatch.setattr(Workers, "complete", sending)
    arms = random.Random(1).sample(ARMS, len(ARMS))
    other = normal_network(tmp_path, arms, COMMON.replace('"A"', '"C"'), only="trials", resume=tmp_path / "kept")[
        "trials"
    ]["outcome"]
    for a, b in itertools.permutations("ABC", 2):
        for side in ("direct", "indirect"):
            one, two = (each["effects"][a][b]["split"][side] for each in (outcome, other))
            assert_near(one["mean"], two["mean"], math.hypot(one["mcse"], two["mcse"]))
    for name, one in outcome["models"].items():
        two = other["models"][name]
        assert_near(one["DIC"], two["DIC"], math.hypot(one["DIC_mcse"], two["DIC_mcse"]))
    one, two = (each["without"]["Four"] for each in (outcome, other))
    assert set(one["moved"]) == set(two["moved"]) and one["best"] == two["best"]


def test_a_trial_that_is_switched_off_opens_the_loop(tmp_path):
    normal_network(tmp_path, only="summary")
    board = Switchboard.of(open_study(tmp_path), Options(), Workers())
    *_, document = board.without(["Four", "Five"], Workers())
    outcome = document["trials"]["outcome"]
    assert "all the evidence is direct" in outcome["effects"]["B"]["A"]["split"]["reason"]
    assert "no loop" in outcome["models"]["unrelated"]["reason"]
    assert outcome["models"]["random"]["observations"] == len(ARMS) - 5 and "Four" not in outcome["without"]


def test_other_evidence_stands_in_for_a_trial_and_a_decision_gets_the_tipping_point_of_an_inconsistency(tmp_path):
    tables = (
        "source,estimates,estimate,se\nRegistry,effect[D],2,0.5\n\nstrategy,net benefit\nB,effect[B]\nC,effect[C]\n"
    )
    (tmp_path / "more.csv").write_text(tables)
    document = normal_network(tmp_path, rest='data = ["more.csv"]', only="trials,bias")
    outcome = document["trials"]["outcome"]
    without = outcome["without"]["Six"]["effects"]["D"]
    assert_near(without["mean"], 2, without["mcse"])
    common = outcome["models"]["common"]
    assert_near(common["residual_deviance"], LeastSquares().deviances.sum(), common["residual_deviance_mcse"])
    # The registry says little of B and C.
    exact = LeastSquares()
    lead = exact.contrast("C", "B")
    bias = lead @ exact.mean / (lead @ exact.hat @ halves("CB", trials_of("CB")))
    switch = document["bias"]["Direct evidence on C against B"]["switches"]["above" if bias > 0 else "below"]
    assert_near(switch["value"], bias, switch["se"], 0.05)


def test_the_bias_of_a_suspect_trial_of_three_arms_is_in_its_odd_arm(tmp_path):
    arms = [("Odd", "B", 0, 0.2), ("Odd", "C", 0, 0.2), ("Odd", "D", 1.5, 0.2)]
    arms += [(f"{name} {k}", own, k + ord(name), 0.2) for name in "BCD" for k in (0, 10) for own in ("A", name)]
    found = normal_network(tmp_path, arms, only="bias")["bias"]
    assert found["Odd"]["acts_on"] == ["D against the other arms"]
    for row in (found["Odd"], found["Direct evidence on D against B"]):
        assert_near(row["agrees"]["value"], 1.5, row["agrees"]["se"])
        assert 0.5 < row["clears"]["value"] < 1.2


FEW = [("One", 0.1, 0.15), ("Two", 0.5, 0.2), ("Three", 0.3, 0.2)]


def exact_heterogeneity(prior, limit, trials=FEW):
    """The posterior mean of the SD between trials, with their mean integrated out."""
    values, errors = np.array([row[1:] for row in trials]).T

    def density(sd):
        weights = 1 / (errors**2 + sd**2)
        squares = weights @ (values - weights @ values / weights.sum()) ** 2
        return prior(sd) * math.sqrt(weights.prod() / weights.sum()) * math.exp(-squares / 2)

    return integrate.quad(lambda sd: sd * density(sd), 0, limit)[0] / integrate.quad(density, 0, limit)[0]


def test_with_few_trials_other_priors_for_the_heterogeneity_change_the_interval(tmp_path):
    rows = [(name, "New", "Placebo", value, se) for name, value, se in FEW]
    settings = 'measure = "standardised mean difference"\nheterogeneity = "dunif(0, 2)"'
    document = analysed(tmp_path, "study,treatment,comparator,estimate,se", rows, settings)
    outcome = document["trials"]["outcome"]
    wide, narrow = (
        outcome["heterogeneity_priors"][name] for name in ("uniform from 0 to 5", "half-normal with a scale of 0.5")
    )
    for found, exact in (
        (wide, exact_heterogeneity(lambda _: 1, 5)),
        (narrow, exact_heterogeneity(stats.halfnorm(0, 0.5).pdf, 5)),
    ):
        assert_near(found["heterogeneity"]["mean"], exact, found["heterogeneity"]["mcse"])
    assert "New against Placebo in a new trial" in narrow["changes"]
    assert "Heterogeneity half-normal with a scale of 0.5" in document["other_priors"]["refits"]
    (row,) = document["heterogeneity"].values()
    assert row["i2"]["median"] == outcome["heterogeneity"]["i2"]["median"]
    assert list(outcome["models"]) == ["common", "random"]
    assert (
        "higher or lower" in outcome["thresholds"]["reason"]
        and "at least 10" in outcome["small_study_effects"]["reason"]
    )


def test_with_many_trials_reweighting_shows_that_the_prior_for_the_heterogeneity_matters_little(tmp_path):
    trials = [
        (f"Trial {k}", round(value, 3), 0.2) for k, value in enumerate(stats.norm.ppf(np.arange(1, 25) / 25, 0, 0.6))
    ]
    rows = [(name, "New", "Placebo", value, se) for name, value, se in trials]
    settings = 'measure = "standardised mean difference"\nheterogeneity = "dunif(0, 2)"'
    document = analysed(tmp_path, "study,treatment,comparator,estimate,se", rows, settings, only="trials")
    found = document["trials"]["outcome"]["heterogeneity_priors"]["half-normal with a scale of 0.5"]
    assert found["method"] == "reweighting" and not found["changes"]
    exact = exact_heterogeneity(stats.halfnorm(0, 0.5).pdf, 2, trials)
    assert_near(found["heterogeneity"]["mean"], exact, found["heterogeneity"]["mcse"])


@pytest.mark.parametrize(
    ("measure", "link"),
    [("risk ratio", np.log), ("risk difference", lambda p: p), ("hazard ratio", lambda p: np.log(-np.log1p(-p)))],
)
def test_each_side_of_a_split_of_large_trials_is_their_own_estimate_on_any_link(tmp_path, measure, link):
    counts = [("AB", 2000, 2400), ("AC", 3000, 3100), ("BC", 1500, 2000)]
    rows = [(pair, name, events, 10_000) for pair, *both in counts for name, events in zip(pair, both, strict=True)]
    settings = f'effects = "common"\nmeasure = "{measure}"'
    outcome = analysed(tmp_path, "study,treatment,events,total", rows, settings, only="trials")["trials"]["outcome"]
    own = {pair: link(second / 10_000) - link(first / 10_000) for pair, first, second in counts}
    split = outcome["effects"]["C"]["B"]["split"]
    for side, value in (("direct", own["BC"]), ("indirect", own["AC"] - own["AB"])):
        assert_near(split[side]["mean"], value, split[side]["mcse"], split[side]["sd"] / 20)


def test_a_regression_on_baseline_risk_takes_no_inconsistency_from_the_level_of_the_risks(tmp_path):
    """One loop has one inconsistency, wherever it is split. The trials of A are in people at higher risk."""
    effects = {"Placebo": 0, "A": -0.4, "B": -0.6}
    trials = [(("Placebo", "A"), level) for level in (-0.2, 0, 0.2, 0.1)]
    trials += [(("Placebo", "B"), level) for level in (-1.2, -1, -0.8, -0.9)] + [(("A", "B"), 0.5)]
    rows = [
        (f"Trial {k}", name, round(300 * special.expit(level + effects[name] + (k == 8 and name == "B"))), 300)
        for k, (names, level) in enumerate(trials)
        for name in names
    ]
    settings = 'effects = "common"\ncovariates = ["baseline risk"]'
    outcome = analysed(tmp_path, "study,treatment,events,total", rows, settings, only="trials", budget=15)["trials"]
    first, second = (outcome["outcome"]["effects"][a][b]["split"]["difference"] for a, b in (("A", "Placebo"), "BA"))
    assert_near(first["sd"], second["sd"], math.hypot(first["sd_mcse"], second["sd_mcse"]))
    assert_near(first["mean"], second["mean"], math.hypot(first["mcse"], second["mcse"]))


def test_a_direct_estimate_from_an_empty_cell_is_bounded_and_says_so(tmp_path):
    counts = [("AB", 20, 22), ("AC", 20, 19), ("BC", 21, 0)]
    rows = [(pair, name, events, 100) for pair, *both in counts for name, events in zip(pair, both, strict=True)]
    settings = 'effects = "common"'
    outcome = analysed(tmp_path, "study,treatment,events,total", rows, settings, only="trials")["trials"]["outcome"]
    split = outcome["effects"]["C"]["B"]["split"]
    assert "direct estimate" in split["note"] and -8 < split["direct"]["median"] < -3 and split["p_adjusted"] < 0.05
    assert "indirect estimate" in outcome["effects"]["B"]["A"]["split"]["note"]


def test_a_common_proportion_without_a_study_is_that_of_the_others(tmp_path):
    rows = [("One", 30, 100), ("Two", 45, 200), ("Three", 12, 60), ("Four", 50, 150)]
    outcome = analysed(tmp_path, "study,events,total", rows, 'effects = "common"', only="trials")["trials"]["outcome"]
    for name, events, total in rows:
        found = outcome["without"][name]["effects"]["pooled"]
        assert_near(found["mean"], (137 - events) / (510 - total), found["mcse"])
    assert list(outcome["models"]) == ["common", "random"] and "thresholds" not in outcome


def test_a_rare_proportion_without_a_study_has_no_negative_limit(tmp_path):
    rows = [("One", 0, 30), ("Two", 0, 20), ("Three", 0, 50)]
    outcome = analysed(tmp_path, "study,events,total", rows, only="trials")["trials"]["outcome"]
    assert min(each["effects"]["pooled"]["q2.5"] for each in outcome["without"].values()) > 0


def test_a_prior_s_effect_on_a_high_proportion_is_judged_on_its_logit(tmp_path):
    """On the log scale the low end of a new study's range would seem to move three times as far."""
    counts = [(16, 17), (10, 12), (4, 8), (43, 58), (10, 10), (25, 42), (13, 14), (12, 12), (22, 41), (58, 68)]
    rows = [(f"Study {k}", *each) for k, each in enumerate(counts)]
    outcome = analysed(tmp_path, "study,events,total", rows, only="trials")["trials"]["outcome"]
    found = outcome["heterogeneity_priors"]["half-normal with a scale of 1"]
    before, after = (
        special.logit([[row[key] for key in ("q2.5", "median", "q97.5")] for row in (each, each["predictive"])])
        for each in (outcome["pooled"], found["effects"]["pooled"])
    )
    moves = abs(after - before) / ((before[:, 2:] - before[:, :1]) / 4)
    assert found["largest_change"]["value"] == pytest.approx(moves.max(), abs=0.03)


def test_a_pooled_value_has_no_estimate_without_a_subgroup_s_only_events(tmp_path):
    rows = [("A", 10, 100, "North"), ("B", 12, 90, "North"), ("C", 4, 30, "South"), ("D", 0, 20, "South")]
    settings = 'subgroup = "region"\neffects = "common"'
    without = analysed(tmp_path, "study,events,total,region", rows, settings, only="trials")["trials"]["outcome"][
        "without"
    ]
    assert [name for name, each in without.items() if "effects" not in each] == ["C"]


def test_other_priors_for_a_test_keep_its_correlation_within_its_range(tmp_path):
    rows = [("A", 40, 10, 8, 90), ("B", 25, 30, 2, 70), ("C", 30, 5, 15, 95), ("D", 60, 20, 9, 150), ("E", 9, 4, 3, 40)]
    document = analysed(tmp_path, "study,TP,FP,FN,TN", rows, only="sensitivity,trials", ess=200, budget=5)
    first, second = (each["priors"] for each in list(document["other_priors"]["refits"].values())[:2])
    assert first["correlation"].endswith("on its range") and second["correlation"].endswith("on its range")
    assert first["sensitivity.sd"].startswith("uniform") and second["specificity.sd"].startswith("half-normal")
    assert len(document["accuracy"]["test"]["small_study_effects"]["points"]) == 5


def test_the_smoking_network_fits_as_nice_s_fourth_technical_support_document_has_it():
    """Its figures are as the R package multinma records them, from another prior and with errors of their own."""
    settings = {"reference": "No contact", "heterogeneity": "dunif(0, 5)"}
    document = quietly(cs.analyse, "smoking-cessation", only="trials", trials=settings, seed=1).to_dict()
    outcome = document["trials"]["outcome"]
    for name, deviance, effective in (("random", 54.0, 45.0), ("unrelated", 53.4, 46.1)):
        found = outcome["models"][name]
        assert_near(found["residual_deviance"], deviance, found["residual_deviance_mcse"], 0.5)
        assert_near(found["pD"], effective, found["pD_mcse"], 0.8)
    splits = [each["split"] for row in outcome["effects"].values() for each in row.values()]
    assert len(splits) == 12 and min(split["p_adjusted"] for split in splits) > 0.1
    # From JAGS, with an effect of their own for the trials of both, and without those trials' other arms.
    split = outcome["effects"]["Group counselling"]["Individual counselling"]["split"]
    assert_near(split["direct"]["mean"], -0.09, split["direct"]["mcse"], 0.03)
    assert_near(split["indirect"]["mean"], 1.75, split["indirect"]["mcse"], 0.05)
    assert_near(split["p"], 0.08, split["p_mcse"], 0.01)


# Trials of thrombolytics (Caldwell, Ades and Higgins 2005), as the R package nmathresh has them.
THROMBOLYTICS = {
    1: [("SK", 1472, 20251), ("Acc", 652, 10396), ("Both", 723, 10374)],
    2: [("SK", 9, 130), ("tPA", 6, 123)],
    3: [("SK", 5, 63), ("tPA", 2, 59)],
    4: [("SK", 3, 65), ("tPA", 3, 64)],
    5: [("SK", 887, 10396), ("tPA", 929, 10372)],
    6: [("SK", 1455, 13780), ("tPA", 1418, 13746)],
    7: [("SK", 7, 85), ("tPA", 4, 86)],
    8: [("SK", 12, 159), ("tPA", 7, 157)],
    9: [("SK", 10, 135), ("tPA", 5, 135)],
    10: [("SK", 4, 107), ("Both", 6, 109)],
    11: [("SK", 285, 3004), ("rPA", 270, 3006)],
    34: [("Acc", 522, 8488), ("TNK", 523, 8461)],
    35: [("Acc", 356, 4921), ("rPA", 757, 10138)],
    36: [("Acc", 13, 155), ("rPA", 7, 169)],
}


def test_thresholds_agree_with_those_that_nmathresh_publishes(tmp_path):
    """Its vignette adjusts study 11 by -0.14 for r-PA and by 0.87 for t-PA. An adjustment is minus a bias."""
    rows = [(f"Study {number}", *arm) for number, arms in THROMBOLYTICS.items() for arm in arms]
    settings = 'effects = "common"\nbetter = "lower"\nreference = "SK"'
    document = analysed(tmp_path, "study,treatment,events,total", rows, settings, only="trials")
    found = document["trials"]["outcome"]["thresholds"]
    (row,) = (row for row in found["trials"] if row["trial"] == "Study 11")
    # SK and t-PA are level, to within Monte Carlo error.
    assert (found["best"], row["upper"]["to"]) == ("Acc", "rPA") and row["lower"]["to"] in ("tPA", "SK")
    assert_near(row["upper"]["value"], 0.14, row["upper"]["se"], 0.01)
    assert_near(row["lower"]["value"], -0.87, row["lower"]["se"], 0.03)
    assert {f"Study {n}" for n in (11, 34, 35)} <= {row["trial"] for row in found["trials"] if row["sensitive"]}
