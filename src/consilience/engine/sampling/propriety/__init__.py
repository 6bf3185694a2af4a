"""Whether a posterior with flat priors exists.

Chains cannot tell: the part with infinite mass may lie beyond a valley that they never cross. So each flat parameter
is sent along `paths` to either end of its range, and the tails of the density there are judged.
"""
