"""The BVSC: γ, g and the intercept's variance τ0² with β integrated out, and then β.

    sampler           a sweep; start here
    walk              its Metropolis-Hastings steps
    likelihood        the density that they follow
    proposals         which indicators to flip: one, or two that can stand in for each other
    block_proposal    or several, as in a model that warm-up saw
    flips, subsets    the linear algebra of a flip

A posterior with separate modes also needs these, and a plain one does not:

    tempering         chains at higher temperatures, and when to run them
    nodes             the few weighted rows that they run on
    modes             a search for modes in warm-up, and the jump between them
"""
