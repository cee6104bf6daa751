"""Procedures that refit: cross-validation, and choosing among candidates."""
