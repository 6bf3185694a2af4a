"""A short run of conflict_calibration.py, which catches only gross faults."""

import pytest
from conflict_calibration import DESIGNS, conflicts, uniformity


def test_consistent_syntheses_give_uniform_p_values():
    runs = [conflicts(name, number) for name, count in (("priors", 14), ("prenatal", 6)) for number in range(count)]
    assert uniformity(runs).pvalue > 0.001


@pytest.mark.parametrize("name", ["network", "priors"])
def test_a_gross_bias_is_found(name):
    assert conflicts(name, 0, 1.5 * DESIGNS[name].biases[1])[DESIGNS[name].planted]["suspect"]
