"""From a recipe and a table to a structure, and from a structure to its draws."""
