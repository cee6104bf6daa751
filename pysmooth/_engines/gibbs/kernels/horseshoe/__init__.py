"""The HSC's updates of θ.

smooth.py      updates one smooth and the level, with their coefficients integrated out
  walk.py        by many Metropolis steps,
  moves.py       which are proposed here,
  score.py       and weighed here;
  taylor.py      a quadratic stands in for most rows of a large table,
  plan.py        and warm-up fits the moves to the posterior
amplitudes.py  rescales whole terms against each other
"""
