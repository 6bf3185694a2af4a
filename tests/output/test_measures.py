"""Estimates are written in their own measure, to a precision that suits their intervals."""

from math import log, nan

import pytest

from consilience.output.measures import MeasureScale


@pytest.mark.parametrize(
    ("measure", "values", "expected"),
    [
        ("odds ratio", (log(0.47), log(0.3), log(0.72)), "0.47 (0.30 to 0.72)"),
        ("risk ratio", (log(12.34), log(0.0043), log(720.4)), "12.3 (0.0043 to 720)"),
        ("hazard ratio", (0, -0.004, 0.005), "1.000 (0.996 to 1.005)"),
        ("odds ratio", (log(0.97), log(0.9535), log(0.9867)), "0.97 (0.95 to 0.99)"),
        ("rate ratio", (0, -900, 900), "1.00 (<0.0001 to >10,000)"),
        ("mean difference", (-1.234, -20, 14), "-1.2 (-20.0 to 14.0)"),
        ("mean difference", (-0.001, -0.5, 0.5), "0.00 (-0.50 to 0.50)"),
        ("risk difference", (-0.012, -0.03, 0.004), "-0.012 (-0.030 to 0.004)"),
        ("proportion", (0.123, 0.0004, 0.9996), "12.3% (0.040% to 99.96%)"),
        ("proportion", (0, 0, 1), "0% (0% to 100%)"),
        ("rate", (0.00251, 0.00146, 0.00403), "0.0025 (0.0015 to 0.0040)"),
        ("odds ratio", (log(0.88), log(0.78), log(0.996)), "0.88 (0.78 to 0.996)"),
        ("odds ratio", (log(2.2), log(1.0004), log(5.2)), "2.20 (1.0004 to 5.20)"),
        ("mean difference", (-12, -24, -0.03), "-12.0 (-24.0 to -0.03)"),
        ("mean difference", (1, 0, 2), "1.00 (0.00 to 2.00)"),
        ("risk difference", (-0.88, -1.3, -0.36), "-0.88 (-1.00 to -0.36)"),
        ("risk difference", (1.02, 0.5, 1.4), "1.00 (0.50 to 1.00)"),
        ("odds ratio", (nan, nan, nan), "–"),
    ],
)
def test_an_interval_is_written_in_its_measure(measure, values, expected):
    assert MeasureScale(measure).interval(*values) == expected
