"""The sampler warns of what the user asked for, and of nothing else."""

from helpers import analyse, fit

SPREAD = "for (i in 1:4) { y[i] ~ dnorm(t[i], 1); t[i] ~ dnorm(0, tau) }; tau <- pow(sd, -2); sd ~ dunif(0, 2)"
DATA = "list(y = c(0.1, -0.4, 0.3, 0.6))"


def long_tails(result):
    return [warning for warning in result.warnings if "long tail" in warning]


def test_a_long_tail_that_nobody_asked_about_is_only_marked(tmp_path):
    for rest in ("", 'quantities = ["sd"]'):
        result = analyse(tmp_path, SPREAD, DATA, rest, only="summary")
        assert result.summary().loc["tau", "heavy_tail"]
        assert not long_tails(result)


def test_a_long_tail_in_a_quantity_a_monitor_or_a_net_benefit_is_warned_of(tmp_path):
    (quantity,) = long_tails(analyse(tmp_path, SPREAD, DATA, 'quantities = ["sd", "tau"]', only="summary"))
    (monitor,) = long_tails(fit(SPREAD, {"y": [0.1, -0.4, 0.3, 0.6]}, monitor="sd,tau"))
    assert quantity == monitor
    assert "MCSE of tau are" in monitor
    decision = '[decision.net_benefit]\nwait = "0"\nact = "tau - 5"'
    benefit = long_tails(analyse(tmp_path, SPREAD, DATA, decision, only="decision"))[-1]
    assert "of the net benefit of act are" in benefit and "Use the median" not in benefit


def test_a_mean_in_a_gap_is_warned_of_where_it_is_shown():
    model = "m ~ dnorm(0, 1); k ~ dbern(0.5); y ~ dnorm(m, 1); apart <- m + 20 * k; third <- k / 3"
    (warning,) = fit(model, {"y": 0}, monitor="m,apart,third").warnings
    assert warning.startswith("The posterior of apart has separate modes")
    assert not fit(model, {"y": 0}, monitor="m").warnings
