"""A few syntheses of each design. docs/validation.md has the full run."""

import pytest
from reassurance_calibration import DESIGNS, outcomes


@pytest.mark.parametrize("reassurance", DESIGNS)
def test_no_reassurance_is_false_in_the_first_synthesis_of_each_design(reassurance):
    found = [each for design in DESIGNS[reassurance] for each in outcomes(reassurance, design, 1)]
    assert [given for false, given in found if false] == [False] * sum(false for false, _ in found) != []
