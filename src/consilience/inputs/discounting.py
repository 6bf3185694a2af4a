"""Discounting of a benefit that recurs each year."""

# A discount rate above this may be a percentage without its sign.
HIGHEST_USUAL_RATE = 0.2


def discounted_years(horizon: float, rate: float) -> float:
    """The present value of one unit a year. The first year is discounted too, as in Ades and Cliffe."""
    return horizon if rate == 0 else (1 - (1 + rate) ** -horizon) / rate
