"""Failures counted over a time, a distance or demands."""
