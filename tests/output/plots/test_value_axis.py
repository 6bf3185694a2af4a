"""Ticks are round numbers at their true places, and never touch."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from consilience.engine.graph.patterns.estimands import Scale
from consilience.output.plots.canvas import text_width
from consilience.output.plots.value_axis import ValueAxis, limits_for


@given(
    st.sampled_from([Scale.IDENTITY, Scale.LOG, Scale.LOGIT]), st.floats(-8, 4), st.floats(-3, 1.2), st.floats(1.8, 5)
)
def test_an_axis_has_ticks_that_say_where_they_are(scale, low, log_length, inches):
    axis = ValueAxis(low, low + 10**log_length, scale=scale)
    found = axis.ticks(inches)
    assert len(found) >= 2
    values = np.array([float(label.replace(",", "")) for label in found.values()])
    assert scale.unbounded(values) == pytest.approx(list(found), abs=1e-4 * 10**log_length)
    for (left, first), (right, second) in pairwise(found.items()):
        assert (right - left) * inches / 10**log_length > (text_width(first) + text_width(second)) / 2


def test_the_limits_hold_no_effect_and_a_precise_outlier_but_not_a_vague_one():
    usual = [(2, 1.5, 2.5), (2.2, 1.6, 2.8), (1.9, 1.2, 2.6)]
    low, high = limits_for([*usual, (9, 8.5, 9.5), (-40, -240, 160)], null=0)
    assert -2 < low < 0 and 9.5 < high < 10.5
    low, high = limits_for([(np.nan,) * 3], null=0)
    assert low < 0 < high
