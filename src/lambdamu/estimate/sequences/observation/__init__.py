"""Tests of whether the observation of a log depends on its state, and the worst case if it does."""
