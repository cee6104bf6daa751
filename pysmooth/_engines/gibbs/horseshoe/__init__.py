"""The HSC's updates of θ.

smooth.py      updates one smooth and the level, with their coefficients integrated out
  in_full.py     many times in one compiled call, if it scores all rows,
  walk.py        by many Metropolis steps,
  moves.py       which are proposed here,
  score.py       and weighed here,
  band.py        on rows that are stored so;
  taylor.py      a quadratic stands in for most rows of a large table,
  geometry.py    and warm-up fits the moves to the posterior
amplitudes.py  rescales whole terms against each other
"""
