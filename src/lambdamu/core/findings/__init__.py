"""Findings: the catalogue of their effects, and how each bears on a result."""
