"""Simulating a model: Monte Carlo estimates, and simulated logs."""
