"""The compiled kernels for scale terms and latent scores. They write into one chain's arrays.

rows, events, terms, regression, chain   the likelihood, the priors, and a chain's position
walks                                    proposals that warm-up fits
hamiltonian, local                       steps for the coefficients of the mean or of the scale
stretches, rescaling, marginal           steps for their hyperparameters
baseline, handover                       more of those, for the horseshoe with scale terms
scale, latent, termwise                  what a sweep calls
rounds                                   the compiled loop over the scale's steps
"""
