"""Continuous-time Markov chains: their structure, steady state and transients."""
