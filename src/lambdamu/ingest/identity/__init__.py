"""Whether two logs are one recording, so that every hour of observation counts once.

`rule.py` decides that. `traces.py` finds the few logs that are worth comparing, and
`common_rows.py` compares two of them row by row. `table_rows.py` has the separate rule for tables
of counts and of lives.
"""
