"""The plain HSC: the variances a_j = λ_j² with β integrated out, and then β from its normal.

sampler       a sweep; start here
block         the update of some terms' variances, given the other terms
likelihood    the likelihood of those variances
columns       steps on one λ_j, or on two
    pairs         the proposal for two
terms         steps on all the variances of a term
quadratic     a cheap approximation to the likelihood, for many rows
"""
