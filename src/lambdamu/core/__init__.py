"""Errors, units, expressions, distributions and the result row."""
