"""From model files to the processes that `markov` solves."""
