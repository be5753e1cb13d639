"""Model files: reading and checking them, and turning them into processes that `markov` solves."""
