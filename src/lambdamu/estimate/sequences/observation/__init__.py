"""Tests of how a log was observed, and its worst case where they fail."""
