"""Estimating rates: from inspections to sequences, and from sequences to fits.

Only `fit_durations`, `read_sequences` and `to_lifelines` are public. They are defined in the layer
`api`, above this package, and `lambdamu/__init__.py` makes them available here.
"""
