"""Comparing the rates of two releases."""
