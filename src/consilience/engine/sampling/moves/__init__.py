"""The moves of a chain. These functions are translated to native code.

One iteration is a NUTS step in the smooth parameters. If there are others, it follows a Gibbs or slice step at each
site, and slice steps along lines through several parameters at once.
"""
