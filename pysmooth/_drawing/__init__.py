"""The work behind `pysmooth.plots` and `fit.plot()`. Importing it loads matplotlib."""
