"""Transitions whose times come from estimated rates.

`choice` finds the fit that a transition takes, `times` makes distributions from fits, and `ages`
finds where a state machine restarts a clock. `feeds` puts these together for a whole model.
"""
