"""Establishing how a table is read: every reading that fits is held against the table's rows.

`choose` is the way in. Samples are too many to check beforehand, so `sample_checks` goes on with
them while they stream.
"""
