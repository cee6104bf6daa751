"""The HSC's updates of θ.

sweeps.py        runs the next two in one compiled call
in_full.py       updates each smooth and the level, with their coefficients integrated out;
between.py       rescales whole terms against each other, by amplitudes.py, and draws all of β
delayed.py       stands in for in_full.py on a large table, where taylor.py replaces most rows

walk.py          takes one smooth's many Metropolis steps,
  smooth.py        which are counted here,
  moves.py         proposed here,
  score.py         and weighed here,
  band.py          on rows that are stored so;
  geometry.py      warm-up fits the moves to the posterior,
  steps.py         and their sizes

by_term.py and stack.py lay the design out for compiled code, and normal.py draws coefficients.
"""
