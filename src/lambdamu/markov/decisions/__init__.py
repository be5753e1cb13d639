"""Continuous-time Markov decision processes (CTMDPs), whose open choices are taken at their worst.

A `transition_system` says what can happen in which order. `ctmdp` adds the times of its delays, and
`worst_case` and `blind` find the extreme probabilities of its critical state.
"""
