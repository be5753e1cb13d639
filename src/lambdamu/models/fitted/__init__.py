"""Transitions whose times come from estimated rates."""
