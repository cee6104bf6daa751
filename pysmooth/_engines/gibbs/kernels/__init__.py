"""Markov kernels. Each says what it targets, and why it leaves that distribution invariant.

The compiled kernels of the extensions write into one chain's arrays. They share the likelihood in
rows.py, the priors in terms.py, and the proposals in walks.py.

Step sizes adapt at a `rate` that is zero after warm-up, so every kept draw comes from a fixed
kernel. A candidate whose density is NaN, after an overflow, is rejected.
"""
