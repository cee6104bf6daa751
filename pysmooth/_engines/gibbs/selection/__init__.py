"""The parts of the BVSC's sampler, from the bottom up.

rows, subsets, target        the density, and the factors that make a small change cheap
proposals, recall, tuning    what to try, and what warm-up learns about it
flips, variances, exchange   the kernels
walk                         the compiled loop over the first two kernels
ladder, nodes, plan          tempered chains, the few rows they run on, and when to use them
tableau, tabu, survey        the search for separate modes, in warm-up
atlas                        the models that it found, and the jump between them
"""
