"""The PSC and HSC when z or σ is unknown: with scale terms, Student noise, or intervals.

The mean μ = Bβ and the log variance log σ² = Sα are both *predictors*, and share their steps.

    sampler       a sweep; start here
    predictor     the update of one predictor, and what warm-up adapts for it
    whitened      its compiled steps on the hyperparameters, and on all coefficients
    local         its compiled steps on one λ_j of a horseshoe
    rescaling     a step that frees a chain whose σ has drowned the signal
    approximation the normal approximations that shape those steps
    rows          the likelihood of the rows, with unknown scores integrated out
    products      products with a sparse design
"""
