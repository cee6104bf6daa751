"""Draws in; distributions of y, copulas, effects and diagnostics out. Knows no engine."""
