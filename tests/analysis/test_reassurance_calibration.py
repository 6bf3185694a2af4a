"""A few syntheses of reassurance_calibration.py, which catch only gross faults."""

import pytest
from reassurance_calibration import DESIGNS, outcomes

# As many of each design as it takes to meet one in which the reassurance would be false.
COUNTS = {"product": 1, "strata": 2, "one_source_of_an_input": 3, "tipped_by_a_trial": 1}
CASES = [(words, design) for words, designs in DESIGNS.items() for design in designs if design.__name__ in COUNTS]


@pytest.mark.parametrize(("reassurance", "design"), CASES)
def test_a_false_reassurance_is_not_given(reassurance, design):
    false, given = outcomes(reassurance, design, COUNTS[design.__name__]).T
    assert false.any() and not given[false].any()
