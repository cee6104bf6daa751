"""The PSC's Markov kernels, and the parts that all kernels share.

Every kernel says what it targets, and why it leaves that distribution invariant. Step sizes adapt
at a `rate` that is zero after warm-up, so every kept draw comes from a fixed kernel. A candidate
whose density is NaN, after an overflow, is rejected.
"""
