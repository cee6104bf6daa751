"""Markov chain Monte Carlo that knows no model. The Gibbs samplers are built from it.

    chains                    warm-up, thinning and parallel chains, for any sampler
    metropolis                the decision to accept, and the one rule that adapts step sizes
    hamiltonian               a Hamiltonian step, which reports divergences
    autoregressive            a proposal for one coordinate, which is fitted in warm-up
    skew_t, fitting           a proposal for all coordinates, which is fitted beforehand
    blocks                    steps on a few of those coordinates at a time
    tempering                 exchanges between chains at different temperatures
    linear                    triangular solves, which Numba lacks

Every kernel states its target, and why it leaves that distribution invariant. Adaptation runs at a
`rate` that is zero after warm-up, so every kept draw comes from a fixed kernel. A proposal whose
density is NaN, after an overflow, is rejected.
"""
