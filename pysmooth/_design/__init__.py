"""Rows in, B out: the formula, covariates, bases and terms. Knows no prior."""
