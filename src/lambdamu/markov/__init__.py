"""Markov and semi-Markov processes and their solvers, on arrays and in seconds.

Only `fitted`, `semi_markov_model` and `two_state_model` are public. They are defined in the layer
`api`, above this package, and `lambdamu/__init__.py` makes them available here.
"""
