"""The plain PSC: θ with β integrated out, and then β from its normal.

sampler       the two samplers; start here
posterior     p(θ | z), in coordinates in which it is nearly normal
proposal      the fit of a proposal to it
expansion     its sums over many rows, at a cost free of n
"""
