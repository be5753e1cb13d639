"""Statecharts with delays and open choices.

`chart` reads and checks a statechart, `interpreter` explores all the `configurations` that it can
reach, `solver` finds its worst case, and `model` makes it a kind of model.
"""
