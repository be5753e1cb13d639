"""Statecharts with delays and open choices.

`chart` reads and checks a statechart, `interpreter` explores all that it can do, and `model` makes
it a kind of model and finds its worst case.
"""
