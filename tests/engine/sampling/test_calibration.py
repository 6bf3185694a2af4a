"""The quick part of simulation-based calibration. It finds gross faults; tests/calibration.py finds small ones."""

import pytest
from calibration import CASES, FALSE_ALARMS, p_value, ranks

REPLICATES = 20


@pytest.mark.parametrize("name", CASES)
def test_ranks_are_uniform(name):
    found, failures = ranks(name, REPLICATES)
    assert p_value(found) > FALSE_ALARMS
    assert failures <= 1


@pytest.mark.parametrize(("right", "wrong"), [("2 * b, 4)", "2 * b, 40)"), ("2 * b, 4)", "2 * b, 0.001)")])
def test_a_posterior_that_is_too_sure_or_ignores_the_data_is_caught(right, wrong):
    model = CASES["constrained"][0].replace(right, wrong)
    assert p_value(ranks("constrained", REPLICATES, model)[0]) < FALSE_ALARMS
