"""Semi-Markov processes: races between clocks, the long run, and the renewal equations."""
