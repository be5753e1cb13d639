"""Semi-Markov processes: races between clocks, renewal equations and random paths."""
