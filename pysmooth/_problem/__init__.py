"""The posterior to be found: observations, their likelihood, and the structure around them."""
