"""Saved fits: today's classes ↔ records ↔ the file of one format version."""
