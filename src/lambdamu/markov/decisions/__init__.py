"""Continuous-time Markov decision processes, whose open choices are taken at their worst."""
