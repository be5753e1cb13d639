"""Judging a lane detector on recorded frames, with no simulator."""
