"""Rows in, B out: table checks, the formula, terms and bases. Knows no prior."""
